//! Scaling is fitted and applied in 64 bits, so adding a large number to a column changes nothing.

use crate::later_data::{ECHO, lines};
use crate::support::{Sandbox, assert_near, numbers};

const OFFSET: u64 = 1_650_000_000;

/// The features that a run gives its own data, and the same data as `--data`.
fn scaled(spec: &str, nodes: &str) -> Vec<f64> {
    let sandbox = Sandbox::with_spec(spec);
    sandbox.write("data/nodes.csv", nodes);
    sandbox.write("data/edges.csv", "src,dst\n0,1\n");
    sandbox.run_into("out", &[]);
    let own = sandbox.gnnc(&["predict", "out"]).succeeds();
    assert_eq!(sandbox.gnnc(&["predict", "out", "--data", "data"]).succeeds().stdout, own.stdout);
    own.column("output")
}

#[test]
fn numbers_lists_and_dates_keep_their_small_differences() {
    let cells: [fn(usize) -> String; 4] = [
        |row| (OFFSET + row as u64).to_string(),
        |row| format!("[{}]", OFFSET + row as u64),
        |row| format!("2022-04-15 05:20:{row:02}"),
        |row| format!("1.000000000{row:02}"),
    ];
    // The rows 0 to 10 train, and the mean fills the last.
    let part = |row: usize| if row <= 10 { "train" } else { "test" };
    for (scale, shift, divisor) in [("min_max", 0.0, 10.0), ("standard", 5.0, 10f64.sqrt())] {
        let expected = (0..15).chain([5]).map(|row| (f64::from(row) - shift) / divisor);
        for cell in cells {
            let row =
                |row| format!("{row},{},1,{}", if row < 15 { cell(row) } else { String::new() }, part(row));
            let spec = format!("dataset: {{path: data, features: x, fill: mean, scale: {scale}}}\n{ECHO}");
            assert_near(
                &scaled(&spec, &lines("id,x,label,split", 16, row)),
                &Vec::from_iter(expected.clone()),
                1e-4,
            );
        }
    }
}

/// Runs a spec on a table with and without the offset. Gives both sandboxes, whose losses agree.
fn with_and_without(spec: &str, table: impl Fn(u64) -> String) -> [(Sandbox, serde_json::Value); 2] {
    let runs = [OFFSET, 0].map(|offset| {
        let sandbox = Sandbox::with_spec(spec);
        sandbox.write("table.csv", &table(offset));
        let result = sandbox.run_into("out", &[]);
        (sandbox, result)
    });
    assert_near(&numbers(&runs[0].1["losses"]), &numbers(&runs[1].1["losses"]), 1e-5);
    runs
}

#[test]
fn the_features_of_events_and_of_a_task_on_edges_do_too() {
    let table = |offset| {
        lines("src,dst,time,amount,label", 40, |it| {
            format!("n{it},m{},{},{},{}", it % 5, it * 7 % 40, offset + it as u64 * 3 % 11, it % 2)
        })
    };
    for spec in [
        "dataset: {edges: {path: table.csv, features: amount}, scale: standard}\n\
         task: temporal_link_prediction\nmodel: [memory: 4, pair_concat]\nsampler: {events: {batch_size: 4}}",
        "dataset:\n  nodes: [{name: n, path: table.csv, id: src, features: amount}]\n  \
         edges: [{path: table.csv, src_type: n, dst_type: m}]\n  scale: standard\n\
         task: edge_classification\nmodel: [linear: 4, pair_mlp]",
    ] {
        let outputs =
            with_and_without(&format!("{spec}\ntrain: {{epochs: 2}}"), table).map(|(sandbox, _)| {
                let found = sandbox.gnnc(&["predict", "out", "--data", "table.csv"]).succeeds();
                found.column(if found.stdout.contains("output_1") { "output_1" } else { "output" })
            });
        assert_near(&outputs[0], &outputs[1], 1e-4);
    }
}

#[test]
fn a_series_is_trained_scored_and_continued_in_64_bits() {
    let reading = |offset: u64, step: usize, node: usize| offset + 1 + (step as u64 * (3 + node as u64)) % 17;
    let wide = |offset| {
        lines("time,a,b", 60, |it| format!("{it},{},{}", reading(offset, it, 0), reading(offset, it, 1)))
    };
    let long = |offset| {
        lines("time,node,value", 120, |it| {
            format!("{},{},{}", it / 2, it % 2, reading(offset, it / 2, it % 2))
        })
    };
    let spec = "dataset: {series: table.csv}\ntask: {forecast: {window: 4, horizon: 2}}\nmodel: [linear: 2]\ntrain: {epochs: 2}";
    for (table, column) in [(&wide as &dyn Fn(u64) -> String, "b"), (&long, "prediction")] {
        let [(far, result), (near, expected)] = with_and_without(spec, table);
        let [mae, expected] = [&result, &expected].map(|it| it["metrics"]["test"]["mae"].as_f64().unwrap());
        let mape = result["metrics"]["test"]["mape"].as_f64().unwrap();
        assert_near(&[mae, mape * OFFSET as f64], &[expected; 2], 1e-4);
        for (flags, column) in
            [(&[][..], column), (&["--backtest"], "prediction"), (&["--backtest"], "truth")]
        {
            let read = |sandbox: &Sandbox| {
                sandbox.gnnc(&[&["predict", "out"], flags].concat()).succeeds().column::<f64>(column)
            };
            assert_near(&Vec::from_iter(read(&far).iter().map(|it| it - OFFSET as f64)), &read(&near), 1e-4);
        }
    }
}
