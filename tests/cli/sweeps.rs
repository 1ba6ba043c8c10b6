//! Sweeps: their points, their choice and their table.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use serde_json::{Value, json};

use crate::support::{GCN, Sandbox};

const GRID: &str = "sweep.grid={train.optimizer.adam.lr: [0.001, 0.1], model.0.gcn.out: [4, 8]}";

fn points(result: &Value) -> &[Value] {
    result["sweep"]["points"].as_array().unwrap()
}

fn alone(sandbox: &Sandbox, point: &Value, shared: &[&str]) -> Value {
    let values = point["values"].as_object().unwrap().iter();
    let own: Vec<String> = values.map(|(key, value)| format!("{key}={value}")).collect();
    sandbox.result(&own.iter().map(String::as_str).chain(shared.iter().copied()).collect::<Vec<_>>())
}

#[test]
fn a_grid_loads_once_and_gives_each_run_the_digest_that_it_has_alone() {
    let (sandbox, seeds) = (Sandbox::with_spec(GCN), "train.seed=[0, 1]");
    let result = sandbox.result(&[GRID, seeds, "run.threads=2"]);
    assert_eq!((points(&result).len(), &result["sweep"]["loads"]), (4, &json!(1)));
    assert_eq!(points(&result)[1]["values"], json!({"train.optimizer.adam.lr": 0.001, "model.0.gcn.out": 8}));
    for point in points(&result) {
        let alone = alone(&sandbox, point, &[seeds]);
        assert!(["digest", "metrics", "std"].iter().all(|&field| point[field] == alone[field]));
    }

    let scores: Vec<f64> =
        points(&result).iter().map(|it| it["metrics"]["val"]["accuracy"].as_f64().unwrap()).collect();
    let best = result["sweep"]["best"].as_u64().unwrap() as usize;
    assert!(scores.iter().all(|&score| score <= scores[best]) && scores[0] < scores[best]);
    assert_eq!(result["digest"], points(&result)[best]["digest"]);
    let table = sandbox.read_table("runs/spec-1/results.parquet");
    assert_eq!(table["val_accuracy"].as_primitive::<Float64Type>().values(), &scores[..]);
    assert!(table["best"].as_boolean().value(best) && table["test_accuracy_std"].null_count() == 0);

    sandbox.gnnc(&["predict", "runs/spec-1"]).succeeds().says(&[&format!("point-{best}")]);
    let summary = sandbox.gnnc(&["run", "runs/spec-1/spec.yaml"]).succeeds().stdout;
    assert!(summary.contains(result["digest"].as_str().unwrap()) && summary.contains("val accuracy"));
}

#[test]
fn only_keys_that_change_the_data_load_it_again() {
    let sandbox = Sandbox::with_spec(GCN);
    let grid = "sweep.grid={dataset.normalize: [none, row], cache.quantize: [null, {scalar: {bits: 2}}]}";
    let result = sandbox.result(&[grid]);
    assert_eq!(result["sweep"]["loads"], 2);
    assert!(points(&result).iter().all(|point| point["digest"] == alone(&sandbox, point, &[])["digest"]));
}

#[test]
fn halving_stops_the_worse_points_and_changes_no_survivor() {
    let (sandbox, epochs) = (Sandbox::with_spec(GCN), "train.epochs=12");
    let result = sandbox.result(&[GRID, epochs, "sweep.halving={min_epochs: 2, factor: 2}"]);
    let mut lengths: Vec<_> = points(&result).iter().map(|point| point["epochs"].as_u64().unwrap()).collect();
    lengths.sort_unstable();
    assert_eq!(lengths, [2, 2, 4, 12]);
    let early =
        |point: &Value| alone(&sandbox, point, &["train.epochs=2"])["metrics"]["val"]["accuracy"].as_f64();
    let (stopped, kept): (Vec<_>, Vec<_>) = points(&result).iter().partition(|point| point["epochs"] == 2);
    assert!(stopped.iter().all(|worse| kept.iter().all(|better| early(worse) <= early(better))));
    let best = &points(&result)[result["sweep"]["best"].as_u64().unwrap() as usize];
    assert_eq!(result["digest"], alone(&sandbox, best, &[epochs])["digest"]);
}

#[test]
fn random_draws_stay_in_range_and_more_draws_keep_the_first() {
    let sandbox = Sandbox::with_spec(GCN);
    let random = "sweep.random={train.optimizer.adam.lr: {log_uniform: [1e-4, 0.1]}, \
                  model.0.gcn.out: {integer: [3, 4]}, model.1: [relu, tanh]}";
    let [few, more] = ["sweep.draws=2", "sweep.draws=12"].map(|draws| sandbox.result(&[random, draws]));
    assert_eq!(points(&few), &points(&more)[..2]);
    let values = |key: &'static str| points(&more).iter().map(move |point| &point["values"][key]);
    assert!(values("train.optimizer.adam.lr").all(|lr| (1e-4..=0.1).contains(&lr.as_f64().unwrap())));
    assert!(values("train.optimizer.adam.lr").any(|lr| lr.as_f64().unwrap() < 1e-3));
    assert!([3, 4].iter().all(|width| values("model.0.gcn.out").any(|out| out == width)));
    assert!(values("model.1").any(|layer| layer == "tanh"));
}

#[test]
fn a_point_that_diverges_does_not_end_the_sweep() {
    let sandbox = Sandbox::with_spec(GCN);
    let result = sandbox.result(&["sweep.grid.train.optimizer.adam.lr=[1e30, 0.01]"]);
    assert_eq!((&points(&result)[0]["status"], &result["sweep"]["best"]), (&json!("diverged"), &json!(1)));
    sandbox.on_spec(&["run"], &["sweep.grid.train.optimizer.adam.lr=[1e30]"]).exits(1).says(&["diverged"]);
}

#[test]
fn mistakes_in_a_sweep_show_before_any_data_is_loaded() {
    let sandbox = Sandbox::with_spec(GCN);
    let many = format!("{:?}", (1..=40).collect::<Vec<_>>());
    let cases = [
        ("{grid: {train.epocs: [1]}}", "did you mean `epochs`"),
        ("{grid: {train.epochs: [1, many]}}", "at the point {\"train.epochs\":\"many\"}"),
        ("{grid: {model.1.gcn.out: [1]}}", "is `relu`, not `gcn`"),
        ("{grid: {train.epochs: []}}", "a list of at least 1"),
        ("{grid: {train.seed: [1, 2]}}", "does not choose among seeds"),
        ("{grid: {run.threads: [1, 2]}}", "cannot be swept"),
        ("{grid: {train.epochs: [1]}, draws: 3}", "no effect without `random`"),
        ("{halving: {}}", "varies no key"),
        ("{random: {train.optimizer.adam.lr: {log_uniform: [0, 1]}}}", "cannot start at 0"),
        (&format!("{{grid: {{train.epochs: {many}, train.eval_every: {many}}}}}"), "1600 points"),
    ];
    for (sweep, phrase) in cases {
        sandbox.on_spec(&["check"], &[&format!("sweep={sweep}")]).refuses(&[phrase]);
    }
    sandbox.on_spec(&["check"], &[GRID, "model.0.gcn.out=3"]).refuses(&["would undo `--set"]);
    sandbox.on_spec(&["run"], &[GRID, "dataset.generate.val=0"]).refuses(&["chooses on validation rows"]);
}
