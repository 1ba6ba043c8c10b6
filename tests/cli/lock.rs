//! `gnnc lock` and `gnnc verify`.

use std::fs;

use serde_json::{Value, json};

use crate::shipped::files;
use crate::support::{GCN, Outcome, Sandbox, repository};

fn edit_lock(sandbox: &Sandbox, edit: impl FnOnce(&mut Value)) {
    let mut lock: Value = serde_json::from_str(&sandbox.read("spec.lock")).unwrap();
    edit(&mut lock);
    sandbox.write("spec.lock", &lock.to_string());
}

#[track_caller]
fn fails_with(outcome: Outcome, phrases: &[&str]) {
    let outcome = outcome.exits(1);
    assert!(phrases.iter().all(|phrase| outcome.stdout.contains(phrase)), "{}", outcome.stdout);
}

#[test]
fn a_lock_holds_elsewhere_and_names_a_changed_key_or_file() {
    let sandbox = Sandbox::new();
    let rows = (0..40).map(|id| format!("{id},{},{}\n", f64::from(id) / 8.0, id % 2));
    let nodes = format!("id,size,label\n{}", rows.collect::<String>());
    sandbox.write("here/nodes.csv", &nodes);
    sandbox.write("here/edges.csv", "src,dst\n0,1\n1,2\n2,5\n");
    let spec = GCN.replace("generate: {nodes: 300, features: 8, classes: 3}", "{path: ., features: size}");
    sandbox.write("here/spec.yaml", &spec);
    sandbox.gnnc(&["lock", "here/spec.yaml", "--set", "run.threads=2"]).succeeds();
    assert_eq!(sandbox.list("here"), ["edges.csv", "nodes.csv", "spec.lock", "spec.yaml"]);
    assert!(!sandbox.read("here/spec.lock").contains("here"));

    fs::rename(sandbox.path("here"), sandbox.path("there")).unwrap();
    let verify = |more: &[&str]| Outcome::of(sandbox.command(&["verify", "there/spec.yaml"]).args(more));
    assert!(verify(&["--set", "run.threads=1"]).succeeds().stdout.contains("the same bits"));
    fails_with(verify(&["--set", "model.2.dropout=0.4"]), &["`model.2.dropout` was 0.5, and is 0.4"]);
    sandbox.write("there/nodes.csv", &nodes.replace("4,0.5,", "4,0.6,"));
    fails_with(verify(&[]), &["the file nodes.csv has changed"]);
    fs::remove_file(sandbox.path("there/edges.csv")).unwrap();
    fails_with(verify(&["--quick"]), &["the file edges.csv is missing"]);
}

#[test]
fn other_bits_name_the_pass_and_the_epoch_but_another_version_has_a_tolerance() {
    let sandbox = Sandbox::with_spec(GCN);
    sandbox.on_spec(&["lock"], &[]).succeeds();
    edit_lock(&sandbox, |lock| {
        let marks = lock["runs"][0]["epochs"].as_str().unwrap();
        lock["runs"][0]["epochs"] = json!(format!("{}--------", &marks[..8]));
        (lock["digest"], lock["passes"]["hag"]) = (json!("other"), json!(true));
        // A lock that is older than a key.
        lock["spec"]["train"].as_object_mut().unwrap().remove("eval_every");
    });
    fails_with(sandbox.on_spec(&["verify"], &[]), &["`hag` no longer fires", "first diverges in epoch 3"]);
    sandbox.on_spec(&["verify", "--quick"], &[]).succeeds();

    edit_lock(&sandbox, |lock| lock["gnnc"] = json!("0.0.1"));
    assert!(sandbox.on_spec(&["verify"], &[]).succeeds().stdout.contains("metrics within 0.01"));
    edit_lock(&sandbox, |lock| {
        let accuracy = &mut lock["metrics"]["test"]["accuracy"];
        *accuracy = json!(accuracy.as_f64().unwrap() + 0.03);
    });
    fails_with(sandbox.on_spec(&["verify"], &[]), &["locked by gnnc 0.0.1", "`test.accuracy` was"]);
    sandbox.on_spec(&["verify", "--tolerance", "0.05"], &[]).succeeds();
}

#[test]
fn another_device_is_held_to_the_tolerance() {
    let sandbox = Sandbox::with_spec(GCN);
    sandbox.on_spec(&["lock"], &["run.device=reference"]).succeeds();
    assert!(sandbox.on_spec(&["verify"], &[]).succeeds().stdout.contains("on reference, and run by"));
}

#[test]
fn several_specs_are_all_checked_and_reported_as_junit() {
    let sandbox = Sandbox::with_spec(&format!("{GCN}sweep: {{grid: {{model.0.gcn.out: [2, 4]}}}}\n"));
    let names = ["unlocked.yaml", "a&b.yaml", "spec.yaml"];
    names[..2].iter().for_each(|name| sandbox.write(name, GCN));
    sandbox.gnnc(&["lock", names[1], names[2]]).succeeds();
    sandbox.write(names[1], &GCN.replace("epochs: 4", "epochs: 5"));
    let verify =
        |specs: &[&str]| Outcome::of(sandbox.command(&["verify", "--junit", "ci/out.xml"]).args(specs));
    verify(&names[1..]).exits(1);
    verify(&names).exits(2).says(&["unlocked.lock: there is no lock"]);
    let xml = sandbox.read("ci/out.xml");
    for phrase in
        ["tests=\"3\" failures=\"1\" errors=\"1\"", "name=\"a&amp;b.yaml\"", "was 4, and is 5</failure>"]
    {
        assert!(xml.contains(phrase), "{xml}");
    }
}

#[test]
fn other_files_are_not_replaced_and_other_locks_are_refused() {
    let sandbox = Sandbox::with_spec(GCN);
    sandbox.write("spec.lock", "mine");
    sandbox.on_spec(&["lock"], &[]).refuses(&["is not a lock"]);
    sandbox.on_spec(&["verify", "--junit", "spec.yaml"], &[]).refuses(&["is not JUnit XML"]);
    sandbox.on_spec(&["verify"], &[]).exits(2).says(&["the lock is damaged"]);
    sandbox.write("spec.lock", "\u{feff}{\"format\": \"gnnc-lock\", \"version\": 7}");
    sandbox.on_spec(&["verify"], &[]).exits(2).says(&["its version is 7"]);
}

#[test]
fn every_lock_among_the_examples_verifies() {
    let locks = files(&repository("examples"), "lock");
    assert!(locks.len() >= 6);
    Outcome::of(Sandbox::new().command(&["verify"]).args(locks.iter().map(|it| it.with_extension("yaml"))))
        .succeeds();
}
