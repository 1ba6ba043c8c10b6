//! The engine for snapshots and series: their data, splits, baselines, `predict` and `init`.

use serde_json::Value;

use crate::events::probe;
use crate::support::{Outcome, Sandbox, assert_near, dice, numbers};

pub const NODES: u64 = 6;
pub const STEPS: u64 = 40;
/// These replace the forecast of [`with_steps`].
pub const LINKS: [&str; 2] = ["dataset.series=null", "task.snapshot_link_prediction.window=2"];
pub const GRAPHS: [&str; 2] = ["dataset.series=null", "task.snapshot_forecast={window: 2, horizon: 2}"];

/// Random readings and edges, which from the step `edited` on are others.
pub fn write_steps(sandbox: &Sandbox, folder: &str, edited: u64) {
    let (mut series, mut edges) = (String::from("time,node,value\n"), String::from("src,dst,time\n"));
    for step in 0..STEPS {
        let mut below = dice(step + 1000 * u64::from(step >= edited));
        for node in 0..NODES {
            series += &format!("{step},{node},{}\n", below(100));
            edges += &format!("{},{node},{step}\n", (node + 1 + below(NODES - 1)) % NODES);
        }
    }
    sandbox.write(&format!("{folder}/series.csv"), &series);
    sandbox.write(&format!("{folder}/edges.csv"), &edges);
}

pub fn with_steps() -> Sandbox {
    let sandbox = Sandbox::with_spec(
        "dataset: {series: data/series.csv, edges: data/edges.csv}\ntask: {forecast: {window: 3, horizon: 2}}\n\
         sampler: {windows: {batch_size: 4}}\nmodel: [linear: classes]\ntrain: {epochs: 1}\n",
    );
    write_steps(&sandbox, "data", STEPS);
    sandbox
}

/// A spec that forecasts one step of this table from two, unscaled.
fn with_series(table: &str) -> Sandbox {
    let sandbox = Sandbox::with_spec(
        "dataset: {series: series.csv}\nmodel: [linear: classes]\ntrain: {epochs: 0}\n\
         task: {forecast: {window: 2, scale: none, split: {chronological: {train: 1, val: 0}}}}\n",
    );
    sandbox.write("series.csv", table);
    sandbox
}

/// What `predict` writes for an untrained model of these equations.
pub fn predicted(sandbox: &Sandbox, forward: &str, overrides: &[&str], flags: &[&str]) -> Outcome {
    let [layer, model] = probe(forward);
    sandbox.run_into("out", &[&[&*layer, &model, "train.epochs=0"], overrides].concat());
    sandbox.gnnc(&[&["predict", "out"], flags].concat()).succeeds()
}

fn figures(scores: &Value, names: &[&str]) -> Vec<f64> {
    names
        .iter()
        .map(|name| scores[name].as_f64().unwrap_or_else(|| panic!("no {name} in {scores}")))
        .collect()
}

#[test]
fn a_gap_takes_the_last_reading_and_a_zero_is_none_only_on_request() {
    let wide = with_series("day,a,b\n1,5,1\n2,0,\n4,7,3\n5,8,4\n");
    let long = with_series("time,node,value\n5,b,4\n5,a,8\n1,a,5\n1,b,1\n2,a,0\n4,a,7\n4,b,3\n");
    for sandbox in [wide, long] {
        let seen = |forward, overrides: &[&str]| {
            predicted(&sandbox, forward, overrides, &["--backtest"]).column::<f64>("prediction")
        };
        assert_eq!(seen("readings[-1:]", &[]), [0.0, 1.0, 7.0, 3.0]);
        assert_eq!(seen("sum(observed)", &[]), [1.0, 0.0, 1.0, 1.0]);
        assert_eq!(seen("readings[-1:]", &["task.forecast.missing=0"]), [5.0, 1.0, 7.0, 3.0]);
    }
}

#[test]
fn forecasts_are_dated_in_the_table_s_own_calendar() {
    let weekdays = (1..=19).filter(|day| !matches!(day % 7, 6 | 0)).map(|day| format!("2024-01-{day:02}"));
    let listed = |dates: &str| Vec::from_iter(dates.split(';').map(String::from));
    for (dates, next) in [
        (listed("2023-10-31;2023-11-30;2023-12-31;2024-01-31"), "2024-02-29;2024-03-31"),
        (listed("2023-01;2023-04;2023-07;2024-01"), "2024-04-01;2024-07-01"),
        (listed("20231229;20231230;20231231;20240101"), "2024-01-02;2024-01-03"),
        (
            listed("2024-03-01 23:00;2024-03-01 23:15;2024-03-01 23:30;2024-03-01 23:45"),
            "2024-03-02 00:00:00;2024-03-02 00:15:00",
        ),
        (
            listed("2023-08-31;2023-09-29;2023-10-31;2023-11-30;2023-12-29;2024-01-31"),
            "2024-02-29;2024-03-29",
        ),
        (
            listed("2024-01-01;2024-02-01;2024-03-01;2024-04-01;2024-05-01;2024-06-03"),
            "2024-07-01;2024-08-01",
        ),
        (
            listed(
                "2023-08-01T00:00:00+02:00;2023-09-01T00:00:00+02:00;2023-10-01T00:00:00+02:00;2023-11-01T00:00:00+01:00",
            ),
            "2023-12-01;2024-01-01",
        ),
        (listed("10;20;40;50"), "60;70"),
        (weekdays.collect(), "2024-01-22;2024-01-23"),
    ] {
        let sandbox = with_series(&format!(
            "when,=a\n{}",
            String::from_iter(dates.iter().map(|date| format!("{date},1\n")))
        ));
        let sheet = predicted(&sandbox, "readings", &["task.forecast.horizon=2"], &[]);
        assert_eq!(sheet.column::<String>("when"), listed(next));
        assert_eq!(sheet.column::<f64>("\"'=a\""), [1.0; 2]);
    }
}

#[test]
fn later_data_is_held_to_the_run_s_calendar() {
    let weekdays =
        (1..=19).filter(|day| !matches!(day % 7, 6 | 0)).map(|day| format!("7,2024-01-{day:02},1\n"));
    let sandbox = with_series(&format!("a,date,b\n{}", String::from_iter(weekdays)));
    predicted(&sandbox, "readings[-1:]", &[], &[]);
    let later = |table: &str| {
        sandbox.write("later.csv", table);
        sandbox.gnnc(&["predict", "out", "--data", "later.csv"])
    };
    assert_eq!(later("date,b,a\n2024-01-25,1,2\n2024-01-26,3,4\n").stdout, "date,b,a\n2024-01-29,3,4\n");
    later("date,a,b\n2024-01-25 10:00,1,2\n2024-01-25 11:00,3,4\n").refuses(&["at the run's pace"]);
    later("date,a,b\n2024-01-26,1,2\n2024-01-27,3,4\n").refuses(&["the next step is 2024-01-29"]);
    later("date,a,b\n1,1,2\n2,3,4\n").refuses(&["the run's times were dates"]);
    later("date,a,b\n2024-01-26,1,2\n").refuses(&["give it more steps"]);
    later("date,a,c\n2024-01-25,,2\n2024-01-26,,4\n").succeeds().says(&[
        "never saw: 1, such as \"c\"",
        "lacks: 1, such as \"b\"",
        "without any reading: 1, such as \"a\"",
    ]);
}

#[test]
fn monthly_snapshots_go_on_by_months() {
    let sandbox = with_steps();
    let rows = (0..24).map(|at| format!("a,b,{}{:02}\n", 2022 + at / 12, 1 + at % 12));
    sandbox.write("data/edges.csv", &format!("src,dst,time\n{}", String::from_iter(rows)));
    let mut times = predicted(&sandbox, "linear(degree, classes)", &GRAPHS, &[]).column::<String>("time");
    times.dedup();
    assert_eq!(times, ["2024-01-01", "2024-02-01"]);
}

#[test]
fn the_last_snapshot_decides_no_earlier_negative() {
    let sandbox = with_steps();
    let ring = (0..20).flat_map(|step| (0..5).map(move |node| (node, (node + 1 + step % 2) % 5, step)));
    let both_ways = String::from_iter(ring.map(|(a, b, step)| format!("{a},{b},{step}\n{b},{a},{step}\n")));
    let [one, other] = ["5,0,19\n0,5,19\n", "5,0,19\n"].map(|last| {
        sandbox.write("data/edges.csv", &format!("src,dst,time\n{both_ways}{last}"));
        let mut result = sandbox.result(&[LINKS[0], LINKS[1], "model=[embedding: 4]"]);
        (result["digest"].take(), result["metrics"]["val"].take())
    });
    assert_eq!(one, other);
}

#[test]
fn scaling_is_fitted_on_the_training_steps_and_metrics_are_in_the_data_s_units() {
    let sandbox = with_series(&format!(
        "time,a\n{}",
        String::from_iter((0..20).map(|step| format!("{step},{}\n", 10 * step)))
    ));
    let task = "task.forecast={window: 2, horizon: 2, scale: min_max}";
    assert_eq!(predicted(&sandbox, "0 * readings + 1", &[task], &[]).column::<f64>("a"), [130.0; 2]);
    sandbox.write("later.csv", "time,a\n100,500\n101,900\n");
    assert_eq!(
        sandbox.gnnc(&["predict", "out", "--data", "later.csv"]).succeeds().stdout,
        "time,a\n102,130\n103,130\n"
    );

    let [layer, model] = probe("readings[-1:] + 0 * readings");
    let result = sandbox.result(&[task, &layer, &model, "expect={test.mae@2: {max: 21}}"]);
    for scores in [&result["metrics"]["test"], &result["baseline"]["test"]] {
        assert_near(&figures(scores, &["mae", "mae@1", "mae@2", "rmse@2"]), &[15.0, 10.0, 20.0, 20.0], 1e-5);
    }
    assert_near(
        &figures(&result["metrics"]["val"], &["scaled_mape", "loss"]),
        &[(10.0 / 270.0 + 20.0 / 280.0) / 2.0, 15.0 / 130.0],
        1e-5,
    );
}

#[test]
fn rse_and_corr_compare_a_forecast_with_the_series_own_variation() {
    // `up` is a line, `flip` alternates, and `flat` has no correlation. The test steps are 16 to 19.
    let rows = (0..20).map(|step| format!("{step},{step},{},3\n", step % 2));
    let sandbox = with_series(&format!("time,up,flip,flat\n{}", String::from_iter(rows)));
    let [layer, model] = probe("readings[-1:]");
    let task = "task.forecast={window: 2, horizon: 1}";
    let result = sandbox.result(&[task, &layer, &model, "train.monitor=corr"]);
    let targets = [16.0, 17.0, 18.0, 19.0, 0.0, 1.0, 0.0, 1.0, 3.0, 3.0, 3.0, 3.0];
    let variation: f64 = targets.iter().map(|target| (target - 7.0) * (target - 7.0)).sum();
    for scores in [&result["metrics"]["test"], &result["baseline"]["test"]] {
        let rse = (8.0 / variation).sqrt();
        assert_near(&figures(scores, &["rse", "rse@1", "corr"]), &[rse, rse, (1.0 - 1.0) / 2.0], 1e-5);
    }
    let result = sandbox.result(&[task, &layer, &model, "dataset.series={path: series.csv, ignore: [flip]}"]);
    assert_near(&figures(&result["metrics"]["test"], &["corr"]), &[1.0], 1e-5);
    let flat = "dataset.series={path: series.csv, ignore: [up, flip]}";
    sandbox.on_spec(&["run"], &[task, &layer, &model, flat, "train.monitor=rse"]).refuses(&["`rse`"]);
}

#[test]
fn events_are_cut_by_time_or_by_changes() {
    let sandbox = Sandbox::with_spec(
        "dataset: {edges: edges.csv, undirected: true}\nmodel: [linear: classes]\ntrain: {epochs: 0}\n\
         task: {snapshot_forecast: {window: 1, split: {chronological: {train: 1, val: 0}}}}\n",
    );
    sandbox.write("edges.csv", "src,dst,time\na,b,0\nb,a,5\nb,c,14\na,c,15\n");
    // The times, from the second on, at which each of the three pairs is linked.
    let linked = |cut: &str| {
        let sheet = predicted(
            &sandbox,
            "linear(degree, classes)",
            &[&format!("dataset.snapshots={cut}")],
            &["--backtest"],
        );
        let (times, truths) = (sheet.column::<u32>("time"), sheet.column::<u32>("truth"));
        [0, 1, 2].map(|pair| {
            Vec::from_iter(
                (pair..times.len()).step_by(3).filter(|&row| truths[row] == 1).map(|row| times[row]),
            )
        })
    };
    assert_eq!(linked("{every: 1, keep: 7}"), [Vec::from_iter(2..=12), vec![16], vec![15, 16]]);
    assert_eq!(linked("{every: 4}"), [vec![8], vec![16], vec![16]]);
    assert_eq!(linked("{changes: 2, keep: 7}"), [vec![], vec![15], vec![15]]);
    assert_eq!(linked("null"), [vec![5], vec![15], vec![14]]);
}

#[test]
fn each_step_has_its_own_edges_whatever_the_batch() {
    let sandbox = with_series("time,a,b\n0,1,10\n1,2,20\n2,3,30\n3,4,40\n");
    // The first edge is from before the series.
    sandbox.write("edges.csv", "src,dst,time,weight\na,b,-1,9\na,b,0,2\na,b,0,3\nb,a,1,7\na,b,1.5,1\n");
    for size in ["sampler.windows.batch_size=1", "sampler.windows.batch_size=5"] {
        let seen = |forward| {
            predicted(&sandbox, forward, &["dataset.edges=edges.csv", size], &["--backtest"])
                .column::<f64>("prediction")
        };
        assert_eq!(seen("weighted_degree"), [7.0, 0.0, 0.0, 1.0]);
        assert_eq!(seen("use_snapshot(0)\nsum_in(edge_weight * src(readings[:1]))"), [0.0, 5.0, 140.0, 0.0]);
        assert_eq!(
            seen("use_snapshot(0, 1)\nsum_in(1 + edge_step) + 10 * out_degree"),
            [12.0, 11.0, 11.0, 12.0]
        );
        assert_eq!(
            seen("mix(pairwise(readings, readings[:1] + 0 * readings), readings[-1:])"),
            [606.0, 6060.0, 3030.0, 30300.0]
        );
        assert_eq!(seen("mix(reshape(arange(4), [2, 2]), readings[-1:])"), [20.0, 64.0, 30.0, 96.0]);
        // A sum over rows stays within one window.
        assert_eq!(seen("mean_rows(readings[-1:]) + 0 * degree"), [11.0, 11.0, 16.5, 16.5]);
    }
}

#[test]
fn a_copy_of_the_last_snapshot_scores_as_the_baseline_does() {
    let sandbox = with_steps();
    let own = "own = of_node(arange(nodes)) == arange(nodes)\nlinked = pairwise(own, sum_in(src(own)))\n";
    for (task, rest) in [(LINKS, "sum(head(linked) * tail(own))"), (GRAPHS, "concat(linked, linked)")] {
        let [layer, model] = probe(&format!("{own}{rest}"));
        let result = sandbox.result(&[task[0], task[1], &layer, &model]);
        assert_eq!(result["baseline"]["method"], "last_snapshot");
        assert_eq!(
            figures(&result["metrics"]["test"], &["auc", "ap"]),
            figures(&result["baseline"]["test"], &["auc", "ap"])
        );
    }
    sandbox.run_into("out", &[LINKS[0], LINKS[1], "model=[embedding: 4]"]);
    let best = sandbox.gnnc(&["predict", "out", "--top", "2", "--from", "3"]).succeeds();
    assert_eq!((best.column::<u32>("src"), best.column::<u32>("rank")), (vec![3, 3], vec![1, 2]));
}

#[test]
fn nodes_are_classified_from_all_snapshots_without_their_held_out_labels() {
    let sandbox = Sandbox::with_spec(
        "dataset: {generate: {nodes: 200, classes: 2, features: 4, signal: 1, homophily: 0.9, snapshots: 3}}\n\
         task: snapshot_node_classification\nmodel: [snapshot_gru: 8, linear: classes]\ntrain: {epochs: 30}\n",
    );
    let result = sandbox.run_into("out", &[]);
    let [model, naive] = ["metrics", "baseline"].map(|key| figures(&result[key]["test"], &["accuracy"])[0]);
    assert!(model > 0.8 && (naive - 0.5).abs() < 0.03, "{model} and {naive}");
    assert_eq!(
        sandbox.gnnc(&["predict", "out", "--probabilities"]).succeeds().column::<u32>("prediction").len(),
        200
    );
    let [layer, model] = probe("record(\"known\", sum(labels))\nlinear(x, classes)");
    assert_near(&figures(&sandbox.result(&[&layer, &model])["recorded"], &["known"]), &[0.6], 1e-6);
}

#[test]
fn attacks_reach_only_the_parts_that_they_name() {
    let sandbox = Sandbox::with_spec(
        "dataset: {generate: {nodes: 100, classes: 4, features: 4, signal: 2, homophily: 0.9, snapshots: 10}}\n\
         task: snapshot_link_prediction\nmodel: [gcn: 8]\ntrain: {epochs: 5}\n",
    );
    let run = |attack: &str| {
        let result = sandbox.result(&[&format!("dataset.attack={attack}")]);
        (
            numbers(&result["losses"]),
            figures(&result["metrics"]["test"], &["auc"])[0],
            result["baseline"]["test"].clone(),
        )
    };
    let [clean, noisy, noisier, evaded, poisoned, withheld] = [
        "{}",
        "{feature_noise: 0.5}",
        "{feature_noise: 1.5}",
        "{edits: 4}",
        "{edits: 4, poisoning: true}",
        "{withhold: 2}",
    ]
    .map(run);
    assert!(
        clean.1 > noisy.1 && noisy.1 > noisier.1 && clean.1 > evaded.1 + 0.03,
        "{clean:?} {noisy:?} {noisier:?} {evaded:?}"
    );
    assert!(clean.0 == noisy.0 && clean.0 == evaded.0 && clean.0 != poisoned.0 && clean.0 != withheld.0);
    let [aimed, unaimed] = ["true", "false"].map(|it| run(&format!("{{edits: 1, targeted: {it}}}")));
    assert!(aimed.0 == clean.0 && aimed.1 < unaimed.1, "{aimed:?} {unaimed:?}");
    assert!(clean.2 == withheld.2 && evaded.2 == poisoned.2);
    sandbox.on_spec(&["run"], &["dataset.attack.withhold=7"]).refuses(&["no edge has the type \"7\""]);
}

#[test]
fn a_targeted_attack_does_not_give_its_targets_away() {
    let sandbox = Sandbox::with_spec(
        "dataset: {edges: edges.csv, undirected: true, attack: {edits: 2, targeted: true}}\n\
         task: {snapshot_link_prediction: {window: 1}}\nmodel: [window_degree]\ntrain: {epochs: 0}\n",
    );
    let mut below = dice(0);
    let edges = (0..6000).map(|at| format!("{},{},{}\n", below(400), below(400), at / 60));
    sandbox.write("edges.csv", &format!("src,dst,time\n{}", String::from_iter(edges)));
    assert_near(&figures(&sandbox.result(&[])["metrics"]["test"], &["auc"]), &[0.5], 0.04);
}

#[test]
fn a_wide_or_a_long_table_goes_through_init_run_predict_and_report() {
    let sandbox = Sandbox::new();
    let date = |at: u32| format!("2024-05-{:02} {:02}:00", 1 + at / 24, at % 24);
    let wave =
        |at: u32, shift: f64| 20.0 + 5.0 * (f64::from(at) * std::f64::consts::TAU / 24.0 + shift).sin();
    let wide = (0..240).map(|at| format!("{},{:.2},{:.2},ok\n", date(at), wave(at, 0.0), wave(at, 2.0)));
    sandbox.write("wide.csv", &format!("date,roof,Cellar,status\n{}", String::from_iter(wide)));
    let long = (0..240)
        .map(|at| format!("roof,{0},{1:.2}\nCellar,{0},{2:.2}\n", date(at), wave(at, 0.0), wave(at, 2.0)));
    sandbox.write("long.csv", &format!("place,date,celsius\n{}", String::from_iter(long)));
    let [wide, long] = ["wide", "long"].map(|form| {
        sandbox
            .gnnc(&["init", form, "--data", &format!("{form}.csv")])
            .succeeds()
            .says(&["a forecast of the next 8"]);
        let (spec, out) = (format!("{form}/experiment.yaml"), format!("{form}/out"));
        let summary =
            sandbox.gnnc(&["run", &spec, "--out", &out, "--set", "train.epochs=30"]).succeeds().stdout;
        assert!(summary.contains("(last value, on test)") && summary.contains("mae@8"), "{summary}");
        sandbox.gnnc(&["predict", &out]).succeeds()
    });
    assert!(wide.stdout.starts_with("date,roof,Cellar\n2024-05-11 00:00:00,"), "{}", wide.stdout);
    assert_near(&wide.column("roof"), &Vec::from_iter((240..248).map(|at| wave(at, 0.0))), 0.03);
    assert_eq!(long.column::<String>("place")[..2], ["Cellar", "roof"]);
    assert_eq!(long.column::<f64>("prediction")[1], wide.column::<f64>("roof")[0]);
    sandbox.gnnc(&["report", "wide/out"]).succeeds();
    assert!(
        ["Forecast against truth: roof", "test, last value"]
            .iter()
            .all(|text| sandbox.read("report.html").contains(text))
    );
}

#[test]
fn init_says_how_it_reads_doubtful_dates_and_names() {
    let sandbox = Sandbox::new();
    let rows = |row: fn(u32) -> String| String::from_iter((1..=12).map(row));
    sandbox.write("a.csv", &format!("date,a,b\n{}", rows(|day| format!("03/{day:02}/2024,{day}.5,1\n"))));
    sandbox.gnnc(&["init", "a", "--data", "a.csv"]).succeeds().says(&["the month first"]);
    sandbox.gnnc(&["run", "a/experiment.yaml", "--out", "out"]).succeeds();
    assert_eq!(sandbox.gnnc(&["predict", "out"]).succeeds().column::<String>("date"), ["2024-03-13"]);

    sandbox.write(
        "b.csv",
        &format!("source,target,date\n{}", rows(|day| format!("n{day},n1,{day:02}/03/2024\n").repeat(3))),
    );
    sandbox
        .gnnc(&["init", "b", "--data", "b.csv"])
        .succeeds()
        .says(&["the day first", "temporal_link_prediction"]);
    sandbox.write("c.csv", &format!("{}n1,n2,soon\n", sandbox.read("b.csv")));
    sandbox.gnnc(&["init", "c", "--data", "c.csv"]).says(&["time: none", "soon"]);
    sandbox.write(
        "d.csv",
        &format!("day,room,value\n13,Hall,1\n{}", rows(|day| format!("{day},hall,1.5\n{day},roof,2\n"))),
    );
    sandbox.gnnc(&["init", "d", "--data", "d.csv"]).succeeds().says(&["\"Hall\" and \"hall\" are two"]);
}

#[test]
fn init_tells_the_usual_forms_of_a_series_apart() {
    let rows = |row: fn(u32) -> String| String::from_iter((1..=24).map(row));
    let in_long_form = "with `value` for each `date` and `sensor`";
    for (table, status, phrase) in [
        (
            format!("date,sensor,value\n{}", rows(|day| format!("2024-03-{day:02},17,{day}.5\n"))),
            0,
            in_long_form,
        ),
        (
            format!(
                "date,sensor,unit,value\n{}",
                rows(|day| format!("2024-03-{day:02},a,K,1.5\n2024-03-{day:02},b,K,2\n"))
            ),
            0,
            in_long_form,
        ),
        (
            format!(
                "date,store,sales\n{}",
                rows(|day| format!("2024-03-{day:02},1,{day}\n2024-03-{day:02},2,7\n2024-03-{day:02},3,9\n"))
            ),
            0,
            "with `sales` for each `date` and `store`",
        ),
        (
            format!("date,a\n{}", rows(|at| format!("01/{:02}/{},1.5\n", 1 + at % 12, 2019 + at / 12))),
            0,
            "the day first",
        ),
        (
            format!(
                "year,month,a,b\n{}",
                rows(|at| format!("{},{},{at}.5,2.5\n", 2019 + at / 12, 1 + at % 12))
            ),
            2,
            "its time in one column",
        ),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("table.csv", &table);
        sandbox.gnnc(&["init", "--data", "table.csv"]).exits(status).says(&[phrase]);
    }
    let sandbox = Sandbox::new();
    sandbox.write(
        "data/speeds.csv",
        &format!("date,a,b\n{}", rows(|day| format!("2024-03-{day:02},{day}.5,1\n"))),
    );
    sandbox.write("data/roads.csv", "from,to\na,b\nb,c\n");
    sandbox.gnnc(&["init", "--data", "data"]).succeeds().says(&["a forecast", "edges: roads.csv"]);
    sandbox.gnnc(&["run", "experiment.yaml"]).succeeds().says(&["without any reading: 1, such as \"c\""]);
}

#[test]
fn init_takes_edges_of_few_times_for_snapshots() {
    let sandbox = Sandbox::new();
    sandbox.gnnc(&["data", "generate", "data", "--nodes", "60", "--snapshots", "10"]).succeeds();
    sandbox.gnnc(&["init", "--data", "data/edges.parquet"]).succeeds().says(&["snapshot_link_prediction"]);
    assert!(sandbox.gnnc(&["run", "experiment.yaml"]).succeeds().stdout.contains("last snapshot"));
}

#[test]
fn bad_series_and_settings_are_refused_with_their_place() {
    for (table, phrase) in [
        ("time,a\n1,1\n2,2\n2,3\n3,4\n", "also has the time 2"),
        ("time,a\n1,1\n2,2\n3.5,3\n4.5,4\n", "not evenly spaced"),
        ("time,a\n1,1\n2,2\n1e12,3\n", "not evenly spaced"),
        ("time,a\n1,1\n2,oops\n3,3\n4,4\n", "oops"),
        ("time,a\n1,1\n,2\n3,3\n", "expected a time"),
        ("time,a\n1,1\n", "at least two"),
        ("time,a\n1,1\n2,2\n", "nothing to predict"),
        ("time,a\n1,\n2,\n3,\n", "no reading"),
    ] {
        with_series(table).on_spec(&["run"], &[]).refuses(&[phrase]);
    }
    let sandbox = with_steps();
    for (overrides, phrase) in [
        (&["task.forecast.window=41"][..], "the data has 40"),
        (&["task.forecast.horizon=5"], "`val` has 4 of the 40 steps"),
        (&["expect={test.mae@3: {max: 1}}"], "no figure"),
        (&["task=link_prediction"], "`dataset.series` does not fit"),
        (&[LINKS[0], LINKS[1], "dataset.snapshots.every=1 month"], "not a length of time"),
        (&[LINKS[0], LINKS[1], "dataset.snapshots.every=1e-9"], "there must be 1 to"),
        (&[LINKS[0], LINKS[1], "dataset.snapshots={every: 2, seed: 1}"], "no effect without `jitter`"),
        (&[LINKS[0], "task.snapshot_link_prediction.split.random={}"], "train on the future"),
    ] {
        sandbox.on_spec(&["run"], overrides).refuses(&[phrase]);
    }
}
