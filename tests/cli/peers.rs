//! The built-in layers, losses and optimisers against what PyG computed from the same initial weights.
//!
//! `tests/fixtures/make_pyg.py` and `make_pyg_typed.py` define the cases and record the numbers.

use std::collections::BTreeMap;
use std::fs;

use arrow_array::cast::AsArray;
use arrow_array::types::Float32Type;
use safetensors::SafeTensors;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::support::{Sandbox, repository};

const TOLERANCE: f64 = 1e-4;
/// The fixture rounds to seven decimals.
const ROUNDING: f64 = 1e-7;

type Tensors = BTreeMap<String, Vec<f64>>;

#[derive(Deserialize)]
struct Case {
    name: String,
    spec: Value,
    initial: Snapshot,
    gradients: Tensors,
    losses: Vec<f64>,
    trained: Snapshot,
}

#[derive(Deserialize)]
struct Snapshot {
    weights: Tensors,
    outputs: Vec<f64>,
}

#[test]
fn the_default_plan_matches_pyg() {
    compare_every_case(&json!({}));
}

#[test]
fn the_plan_without_passes_matches_pyg() {
    compare_every_case(&json!({"disable": "all"}));
}

fn compare_every_case(plan: &Value) {
    let cases = ["cases", "typed_cases"].into_iter().flat_map(|name| {
        let text = fs::read_to_string(repository(&format!("tests/fixtures/pyg/{name}.jsonl"))).unwrap();
        let (header, cases) = text.split_once('\n').unwrap();
        assert_eq!(serde_json::from_str::<Value>(header).unwrap()["version"], 1);
        Vec::from_iter(cases.lines().map(|line| serde_json::from_str::<Case>(line).unwrap()))
    });
    let mut differences: Vec<_> = cases.flat_map(|case| compare(&case, plan)).collect();
    differences.sort_by(|a, b| b.1.total_cmp(&a.1));
    println!("the largest difference: {:?}", differences[0]);
    differences.retain(|(_, difference)| *difference > TOLERANCE);
    assert!(differences.is_empty(), "{differences:#?}");
}

/// The largest difference in each tensor of the case.
fn compare(case: &Case, plan: &Value) -> Vec<(String, f64)> {
    let (initial, _) = run(case, plan, &json!({"epochs": 0}));
    assert!(
        initial.weights.keys().eq(case.initial.weights.keys())
            && initial
                .weights
                .iter()
                .all(|(name, own)| distance(own, &case.initial.weights[name]) <= ROUNDING),
        "{}: the initial weights are not the fixture's; run tests/fixtures/make_pyg.py again",
        case.name
    );
    // Without validation rows the last weights are saved, so a plain step of 1 reveals the gradients.
    let (stepped, _) = run(case, plan, &json!({"epochs": 1, "optimizer": {"sgd": {"lr": 1}}}));
    let (trained, losses) = run(case, plan, &case.spec["train"]);

    let mut differences = Vec::new();
    let mut note = |what: &str, own: &[f64], expected: &[f64]| {
        differences.push((format!("{}: {what}", case.name), distance(own, expected)));
    };
    note("initial outputs", &initial.outputs, &case.initial.outputs);
    for (name, expected) in &case.gradients {
        let pairs = initial.weights[name].iter().zip(&stepped.weights[name]);
        let gradient: Vec<_> = pairs.map(|(before, after)| before - after).collect();
        note(&format!("gradient of {name}"), &gradient, expected);
    }
    note("losses", &losses, &case.losses);
    for (name, expected) in &case.trained.weights {
        note(&format!("trained {name}"), &trained.weights[name], expected);
    }
    note("trained outputs", &trained.outputs, &case.trained.outputs);
    differences
}

/// Infinite if the lengths differ or a number is NaN.
fn distance(a: &[f64], b: &[f64]) -> f64 {
    let gaps = a.iter().zip(b).map(|(a, b)| (a - b).abs());
    if a.len() != b.len() || gaps.clone().any(f64::is_nan) { f64::INFINITY } else { gaps.fold(0.0, f64::max) }
}

/// What the run saved, and its losses.
fn run(case: &Case, plan: &Value, train: &Value) -> (Snapshot, Vec<f64>) {
    let mut spec = case.spec.clone();
    let folder = repository("tests/fixtures/pyg").join(spec["dataset"]["path"].as_str().unwrap());
    spec["dataset"]["path"] = json!(folder);
    spec["plan"] = plan.clone();
    spec["train"] = train.clone();
    let sandbox = Sandbox::with_spec(&spec.to_string());
    let result = sandbox.on_spec(&["run", "--json", "--out", "run"], &[]).succeeds().json();

    let bytes = fs::read(sandbox.path("run/model.safetensors")).unwrap();
    let weights = SafeTensors::deserialize(&bytes).unwrap().tensors().into_iter().map(|(name, tensor)| {
        let words = tensor.data().as_chunks().0.iter();
        (name, words.map(|&word| f64::from(f32::from_le_bytes(word))).collect())
    });
    let predictions = sandbox.read_table("run/predictions.parquet");
    let outputs = predictions["output"].as_fixed_size_list().values().as_primitive::<Float32Type>();
    let outputs = outputs.values().iter().map(|&output| f64::from(output)).collect();
    (Snapshot { weights: weights.collect(), outputs }, Vec::deserialize(&result["losses"]).unwrap())
}
