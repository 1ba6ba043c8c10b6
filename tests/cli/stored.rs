//! What a release stored still opens. The files under `tests/fixtures/stored` are never made again.

use std::fs;
use std::path::Path;

use crate::support::{Sandbox, assert_near, numbers, repository};

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() { copy(&from, &to) } else { _ = fs::copy(from, to).unwrap() }
    }
}

fn version_1() -> Sandbox {
    let sandbox = Sandbox::new();
    copy(&repository("tests/fixtures/stored/1"), &sandbox.path(""));
    sandbox
}

#[test]
fn runs_predict_what_they_did_and_are_reported() {
    let sandbox = version_1();
    for (run, data, column) in [
        ("nodes", "graph", "output_0"),
        ("events", "later.csv", "output"),
        ("scaled-events", "later-amounts.csv", "output"),
        ("series", "later-months.csv", "a"),
    ] {
        let found = sandbox.gnnc(&["predict", run, "--data", data]).succeeds().column(column);
        let stored = serde_json::from_str(&sandbox.read(&format!("{run}-outputs.json"))).unwrap();
        assert_near(&found, &numbers(&stored), 1e-5);
    }
    sandbox.gnnc(&["report", "nodes", "events", "series", "stopped"]).succeeds();
}

#[test]
fn a_plan_a_checkpoint_and_a_lock_lead_to_the_stored_losses() {
    let sandbox = version_1();
    let stored: serde_json::Value = serde_json::from_str(&sandbox.read("nodes/result.json")).unwrap();
    let planned = sandbox.gnnc(&["run", "nodes/plan.json", "--json"]).succeeds().json();
    let resumed = sandbox
        .gnnc(&["run", "stopped/spec.yaml", "--out", "stopped", "--resume", "--json"])
        .succeeds()
        .json();
    assert_eq!(resumed["resumed_from_epoch"], 2);
    for result in [planned, resumed] {
        assert_near(&numbers(&result["losses"]), &numbers(&stored["losses"]), 1e-5);
    }
    sandbox.gnnc(&["verify", "nodes.yaml"]).succeeds();
}

#[test]
fn an_imported_data_set_gives_its_own_ids_back() {
    let sandbox = version_1();
    sandbox.write(
        "spec.yaml",
        "dataset: {path: imported}\ntask: {link_prediction: {split: {random: {train: 1, val: 0}}}}\nmodel: [embedding: 2]\ntrain: {epochs: 1}\n",
    );
    sandbox.run_into("out", &[]);
    let ids = sandbox.gnnc(&["predict", "out", "--embeddings"]).succeeds().column::<String>("id");
    assert_eq!(ids, Vec::from_iter(('a'..='h').map(String::from)));
}

#[test]
fn a_stream_with_encoded_columns_predicts_what_it_did() {
    let sandbox = Sandbox::new();
    copy(&repository("tests/fixtures/stored/3"), &sandbox.path(""));
    let found =
        sandbox.gnnc(&["predict", "run", "--data", "later"]).succeeds().says(&["going on from the run's"]);
    let stored = serde_json::from_str(&sandbox.read("outputs.json")).unwrap();
    assert_near(&found.column("output_1"), &numbers(&stored), 1e-5);
}
