//! `gnnc spectrum`.

use serde_json::Value;

use crate::events::probe;
use crate::steps::with_steps;
use crate::support::{GCN, Sandbox, assert_near};

fn column(spectrum: &Value, name: &str) -> Vec<f64> {
    spectrum["bands"].as_array().unwrap().iter().map(|band| band[name].as_f64().unwrap()).collect()
}

#[test]
fn a_wave_on_a_ring_lies_in_one_band() {
    let sandbox = Sandbox::with_spec(
        "dataset: {path: data}\ntask: node_regression\nmodel: [relu]\ntrain: {epochs: 0, monitor: rmse}\n",
    );
    let wave = |node: u32| (f64::from(node) * std::f64::consts::TAU * 30.0 / 200.0).cos();
    let nodes = (0..200)
        .map(|node| format!("{node},{0},{0},{1}\n", wave(node), if node < 100 { "val" } else { "test" }));
    sandbox.write("data/nodes.csv", &format!("id,features,label,split\n{}", String::from_iter(nodes)));
    sandbox.write(
        "data/edges.csv",
        &format!(
            "src,dst\n{}",
            String::from_iter((0..200).map(|node| format!("{node},{}\n", (node + 1) % 200)))
        ),
    );
    for (out, forward) in [("exact", "x"), ("other", "3 * x + 1")] {
        sandbox.run_into(out, &probe(forward).each_ref().map(|it| &**it));
    }
    let spectrum = |flags: &[&str]| {
        sandbox.gnnc(&[&["spectrum", "exact", "--swap", "other", "--json"], flags].concat()).succeeds().json()
    };
    let (size, all) = (0.5f64.sqrt(), spectrum(&["--bands", "4"]));
    assert_near(&column(&all, "energy"), &[0.0, 1.0, 0.0, 0.0], 1e-4);
    assert_near(&column(&all, "removed"), &[0.0, size, 0.0, 0.0], 1e-4);
    assert_near(&column(&all, "swapped"), &[1.0, 2.0 * size, 0.0, 0.0], 1e-4);
    assert_near(&column(&spectrum(&["--bands", "1", "--frequencies", "9"]), "removed"), &[0.0, size], 1e-3);
    sandbox.gnnc(&["report", "exact"]).succeeds();
    assert!(sandbox.read("report.html").contains("Score by frequency band"));
}

#[test]
fn it_repeats_the_score_of_any_run_on_nodes() {
    for (sandbox, metric) in [(Sandbox::with_spec(GCN), "accuracy"), (with_steps(), "mae")] {
        let result = sandbox.run_into("out", &[]);
        let spectrum = sandbox.gnnc(&["spectrum", "out", "--json"]).succeeds().json();
        assert_eq!(spectrum["score"], result["metrics"]["test"][metric]);
        assert_near(&[column(&spectrum, "energy").iter().sum()], &[1.0], 1e-3);
    }
    let sandbox = Sandbox::with_spec(GCN);
    sandbox.run_into("links", &["task=link_prediction"]);
    sandbox.gnnc(&["spectrum", "links"]).refuses(&["predictions for nodes"]);
}
