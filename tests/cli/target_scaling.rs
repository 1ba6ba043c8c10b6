//! `scale` in a regression task: the model learns scaled targets, and all that a user sees is in the data's units.

use std::fmt::Write;

use serde_json::Value;

use crate::support::{Sandbox, assert_near, dice, numbers};

const SPEC: &str = "\
dataset: {nodes: nodes.csv, edges: edges.csv, features: [x]}
task: {node_regression: {label: price, scale: standard}}
model: [sage: classes]
train: {epochs: 60, optimizer: {adam: {lr: 0.05}}}
";
const ROWS: usize = 120;

/// Prices near 400,000 and rates near 0.002 that follow `x`, on nodes, on edges and on graphs of one node each.
fn houses() -> (Sandbox, Vec<f64>) {
    let (sandbox, mut roll, mut prices) = (Sandbox::with_spec(SPEC), dice(3), Vec::new());
    let [mut nodes, mut edges, mut graphs] =
        ["id,graph,x,price,rate,split\n", "src,dst,price,split\n", "id,price,split\n"].map(String::from);
    for row in 0..ROWS {
        let (x, noise) = (roll(200) as f64 / 100.0 - 1.0, roll(2000) as f64);
        let (price, rate) = (400_000.0 + 90_000.0 * x + noise, 0.002 - x / 1000.0 + noise / 1e8);
        let split = ["train", "train", "val", "test"][row % 4];
        writeln!(nodes, "{row},{row},{x},{price:.0},{rate},{split}").unwrap();
        writeln!(edges, "{row},{row},{price:.0},{split}").unwrap();
        writeln!(graphs, "{row},{price:.0},{split}").unwrap();
        prices.push(price.round());
    }
    for (name, text) in [("nodes.csv", nodes), ("edges.csv", edges), ("graphs.csv", graphs)] {
        sandbox.write(name, &text);
    }
    (sandbox, prices)
}

fn rmse(result: &Value) -> f64 {
    result["metrics"]["test"]["rmse"].as_f64().unwrap()
}

#[test]
fn prices_are_learned_and_predicted_in_their_own_units() {
    let (sandbox, prices) = houses();
    assert!(rmse(&sandbox.result(&["task.node_regression.scale=none"])) > 300_000.0);
    for overrides in [
        &[][..],
        &["task.node_regression.scale=min_max"],
        &["sampler.neighbor={fanout: [2], batch_size: 32}"],
        &["sampler.neighbor={fanout: [2], batch_size: 32}", "cache.disk={}"],
        &["task={edge_regression: {label: price, scale: standard}}", "model=[pair_concat: 16]"],
        &[
            "task={graph_regression: {label: price, scale: standard}}",
            "dataset.graphs=graphs.csv",
            "model=[pool, linear: classes]",
        ],
    ] {
        let result = sandbox.run_into("out", overrides);
        assert!(rmse(&result) < 10_000.0, "{overrides:?}: {}", result["metrics"]);
        // With `--data` nothing is fitted again, so the saved scaling is what counts.
        for command in [&["predict", "out"][..], &["predict", "out", "--data", "."]] {
            let predicted: Vec<f64> = sandbox.gnnc(command).succeeds().column("prediction");
            let errors = (3..ROWS).step_by(4).map(|row| (predicted[row] - prices[row]).powi(2));
            assert_near(&[(errors.sum::<f64>() / 30.0).sqrt()], &[rmse(&result)], 1e-3);
        }
    }
}

#[test]
fn each_column_is_fitted_on_the_training_rows_of_its_own_split() {
    let (sandbox, prices) = houses();
    let saved = |run: &str| {
        serde_json::from_str::<Value>(&sandbox.read(&format!("{run}/signature/sizes.json"))).unwrap()["targets"]
            .clone()
    };
    sandbox.run_into("out", &["task.node_regression.label=[price, rate]"]);
    let trained = Vec::from_iter((0..ROWS).filter(|row| row % 4 < 2).map(|row| prices[row]));
    let mean = trained.iter().sum::<f64>() / 60.0;
    let deviation = (trained.iter().map(|price| (price - mean).powi(2)).sum::<f64>() / 60.0).sqrt();
    assert_near(&["shift", "divisor"].map(|key| numbers(&saved("out")[key])[0]), &[mean, deviation], 1e-12);
    let rates: Vec<f64> = sandbox.gnnc(&["predict", "out"]).succeeds().column("prediction_1");
    let expected = Vec::from_iter(prices.iter().map(|price| 0.002 - (price - 401_000.0) / 9e7));
    assert_near(&rates, &expected, 1e-4);

    sandbox.run_into("folds", &["task.node_regression.split={kfold: {folds: 2}}"]);
    assert_ne!(saved("folds/run-0"), saved("folds/run-1"));
}

#[test]
fn a_run_that_pauses_and_resumes_ends_with_the_same_bits() {
    let sandbox = houses().0;
    // Successive halving pauses each point at a checkpoint.
    let swept = sandbox.result(&["sweep={grid: {train.optimizer.adam.lr: [0.05, 0.0001]}, halving: {}}"]);
    let whole = sandbox.result(&[]);
    assert_eq!((&swept["digest"], &swept["metrics"]), (&whole["digest"], &whole["metrics"]));
}

#[test]
fn predict_refuses_another_scale_than_the_runs() {
    let sandbox = houses().0;
    sandbox.run_into("out", &[]);
    let outcome = sandbox.gnnc(&["predict", "out", "--set", "task.node_regression.scale=none"]);
    outcome.refuses(&["`scale`"]);
}
