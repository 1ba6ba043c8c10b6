//! `gnnc run`: what it prints, what it saves, and how it ends.

use safetensors::SafeTensors;
use serde_json::{Value, json};

use crate::support::{GCN, Sandbox, example};

#[test]
fn the_run_folder_holds_the_whole_run() {
    let sandbox = Sandbox::with_spec(GCN);
    let outcome = sandbox.on_spec(&["run", "--json", "--out", "out"], &[]).succeeds().says(&["epoch 4/4"]);
    let files = [
        "breakdown.json",
        "checksums.json",
        "events.out.tfevents.0.gnnc",
        "history.jsonl",
        "model.safetensors",
        "plan.json",
        "plan.svg",
        "predictions.parquet",
        "result.json",
        "signature",
        "spec.yaml",
    ];
    assert_eq!(sandbox.list("out"), files);
    assert_eq!(outcome.stdout, sandbox.read("out/result.json"));

    let history = sandbox.read("out/history.jsonl");
    let losses = history.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["loss"].take());
    assert_eq!(losses.collect::<Value>(), outcome.json()["losses"]);

    let bytes = std::fs::read(sandbox.path("out/model.safetensors")).unwrap();
    let model = SafeTensors::deserialize(&bytes).unwrap();
    let shapes = model.iter().map(|(name, tensor)| (name, json!(tensor.shape())));
    assert_eq!(shapes.collect::<Value>(), json!({"0.W": [8, 8], "0.b": [8], "3.W": [8, 3], "3.b": [3]}));

    let predictions = sandbox.read_table("out/predictions.parquet");
    let columns: Vec<_> =
        predictions.schema_ref().fields().iter().map(|field| field.name().as_str()).collect();
    assert_eq!((columns, predictions.num_rows()), (vec!["id", "output", "prediction"], 300));

    let breakdown: Value = serde_json::from_str(&sandbox.read("out/breakdown.json")).unwrap();
    let count = |truth: usize, predicted: usize| breakdown["counts"][truth][predicted].as_f64().unwrap();
    let all: f64 = (0..9).map(|cell| count(cell / 3, cell % 3)).sum();
    assert_eq!(
        (count(0, 0) + count(1, 1) + count(2, 2)) / all,
        outcome.json()["metrics"]["test"]["accuracy"]
    );

    let again = sandbox.gnnc(&["run", "out/spec.yaml", "--json"]).succeeds();
    assert_eq!(again.json()["digest"], outcome.json()["digest"]);
}

#[test]
fn the_summary_is_short_and_progress_is_a_few_lines() {
    let sandbox = Sandbox::with_spec(GCN);
    let outcome = sandbox.on_spec(&["run"], &["train.epochs=100", "cache.quantize=scalar"]).succeeds();
    let result: Value = serde_json::from_str(&sandbox.read("runs/spec-1/result.json")).unwrap();
    let accuracy = format!("accuracy {:.4}", result["metrics"]["test"]["accuracy"].as_f64().unwrap());
    let best = format!("{} of 100", result["best_epoch"]);
    for phrase in [&accuracy, &best, result["digest"].as_str().unwrap(), "approximate  quantize", "spec-1"] {
        assert!(outcome.stdout.contains(phrase), "no `{phrase}` in:\n{}", outcome.stdout);
    }
    assert_eq!(outcome.stderr.lines().filter(|line| line.starts_with("epoch")).count(), 5);
    assert!(!(outcome.stdout + &outcome.stderr).contains('\u{1b}'));
    assert_eq!(sandbox.on_spec(&["run", "--quiet"], &["cache.quantize=scalar"]).succeeds().stderr, "");
    assert_eq!(sandbox.list("runs"), ["spec-1", "spec-2"]);
}

#[test]
fn several_runs_give_means_and_deviations() {
    let sandbox = Sandbox::with_spec(GCN);
    let outcome = sandbox.on_spec(&["run", "--out", "out"], &["train.seed=[3, 4]"]).succeeds();
    assert!(outcome.says(&["run 2/2 (split, seed 4)"]).stdout.contains(" ± "));
    assert_eq!(
        sandbox.list("out"),
        ["checksums.json", "plan.json", "plan.svg", "result.json", "run-0", "run-1", "spec.yaml"]
    );
    let result: Value = serde_json::from_str(&sandbox.read("out/result.json")).unwrap();
    let loss = |of: &Value| of["metrics"]["test"]["loss"].as_f64().unwrap();
    assert_eq!(loss(&result), (loss(&result["runs"][0]) + loss(&result["runs"][1])) / 2.0);
    assert_eq!(result["runs"][1]["digest"], sandbox.result(&["train.seed=4"])["digest"]);
}

#[test]
fn a_used_folder_is_refused_before_the_data_is_read() {
    let sandbox = Sandbox::with_spec(GCN);
    sandbox.write("out/notes.txt", "mine");
    sandbox.on_spec(&["run", "--out", "out"], &["dataset={path: absent}"]).refuses(&["out is not empty"]);
    sandbox.on_spec(&["run", "--out", "out/notes.txt"], &[]).refuses(&["notes.txt"]);
    assert_eq!((sandbox.list("out").len(), &*sandbox.read("out/notes.txt")), (1, "mine"));
    std::fs::create_dir(sandbox.path("empty")).unwrap();
    sandbox.on_spec(&["run", "--out", "empty"], &[]).succeeds();
}

#[test]
fn a_refused_spec_leaves_no_folder() {
    let sandbox = Sandbox::with_spec(GCN);
    for mistake in ["train.epocs=1", "dataset={path: absent}", "run.memory=1MB"] {
        sandbox.on_spec(&["run"], &[mistake]).exits(2);
        sandbox.on_spec(&["run", "--out", "out"], &[mistake]).exits(2);
    }
    assert_eq!(sandbox.list("."), ["spec.yaml"]);
}

#[test]
fn a_missed_expectation_fails_and_keeps_the_result() {
    let sandbox = Sandbox::with_spec(GCN);
    let outcome = sandbox.on_spec(&["run", "--json", "--quiet"], &["expect={test.loss: {max: 0.001}}"]);
    let outcome = outcome.exits(1).says(&["`test.loss`", "above the expected 0.001"]);
    assert_eq!(outcome.json()["missed"].as_array().unwrap().len(), 1);
    assert_eq!(outcome.stdout, sandbox.read("runs/spec-1/result.json"));
}

#[test]
fn divergence_stops_the_run_and_names_the_epoch() {
    let sandbox = Sandbox::with_spec(GCN);
    let outcome = sandbox.on_spec(&["run"], &["train.optimizer.adam.lr=1e30"]);
    assert_eq!(outcome.exits(1).says(&["diverged in epoch 1"]).stdout, "");
    assert!(!sandbox.path("runs/spec-1/result.json").exists());
}

#[test]
fn a_users_attention_layer_learns_on_sampled_batches() {
    let sandbox = Sandbox::with_spec(&example("custom_layer.yaml"));
    let result = sandbox.result(&["sampler.neighbor={fanout: [10], batch_size: 256}", "train.epochs=20"]);
    assert!(result["metrics"]["test"]["accuracy"].as_f64().unwrap() > 0.7);
}

#[test]
fn a_profile_counts_each_kernel_s_runs_and_changes_no_result() {
    let sandbox = Sandbox::with_spec(GCN);
    let profiled = sandbox.on_spec(&["run", "--json", "--profile"], &["train.seed=[0, 1]"]).succeeds();
    let line = profiled.stderr.lines().find(|line| line.trim_start().starts_with("train k")).unwrap();
    assert_eq!(line.split_whitespace().nth(3), Some("8"), "{line}");
    assert_eq!(profiled.json()["digest"], sandbox.result(&["train.seed=[0, 1]"])["digest"]);
    sandbox
        .on_spec(&["run", "--profile"], &["run.device=reference"])
        .succeeds()
        .says(&["Stages", "Single kernels are timed only"]);
}
