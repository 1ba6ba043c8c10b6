//! The label values that mean "no label".

use std::collections::BTreeSet;

use crate::support::{Sandbox, floats, integers};

/// Thirty nodes that take these labels in turn.
fn labelled(task: &str, labels: &[&str]) -> Sandbox {
    let model = if task == "node_regression" { "1" } else { "classes" };
    let sandbox = Sandbox::with_spec(&format!(
        "dataset: {{path: ., features: x}}\ntask: {task}\nmodel: [linear: {model}]\ntrain: {{epochs: 1}}"
    ));
    let row = |node: usize| {
        format!(
            "{node},{},{},{}\n",
            node % 7,
            labels[node % labels.len()],
            ["train", "val", "test"][node / 10]
        )
    };
    sandbox.write("nodes.csv", &format!("id,x,label,part\n{}", String::from_iter((0..30).map(row))));
    sandbox.write("edges.csv", "src,dst\n0,1\n");
    sandbox
}

fn classes(sandbox: &Sandbox, overrides: &[&str]) -> Vec<String> {
    sandbox.run_into("out", overrides);
    let output = sandbox.gnnc(&["predict", "out"]).succeeds().stdout;
    let names = output.lines().next().unwrap().split(',');
    names.filter_map(|name| name.strip_prefix("output_")).map(String::from).collect()
}

#[test]
fn a_class_that_reads_as_null_is_counted_and_can_be_kept() {
    let sandbox = labelled("node_classification", &["NA", "SA", "OC"]);
    sandbox.on_spec(&["run"], &[]).succeeds().says(&["`label` is `NA`", "10 of 30", "`unlabelled: []`"]);
    assert_eq!(classes(&sandbox, &[]), ["OC", "SA"]);
    let keep = ["task.node_classification.unlabelled=[]"];
    assert_eq!(classes(&sandbox, &keep), ["NA", "OC", "SA"]);
    assert!(!sandbox.on_spec(&["run"], &keep).succeeds().stderr.contains("unlabelled"));
}

#[test]
fn listed_values_are_no_classes_and_the_rest_are_numbers_again() {
    let sandbox = labelled("node_classification", &["10", "pending", "9", "?", "-1.0"]);
    let listed = "task.node_classification.unlabelled=[pending, '?', -1]";
    assert_eq!(classes(&sandbox, &[listed]), ["9", "10"]);
    assert_eq!(classes(&sandbox, &[listed, "task.node_classification.split=part"]), ["9", "10"]);
    let without_mark = classes(&sandbox, &["task.node_classification.unlabelled=[pending, -1]"]);
    assert_eq!(BTreeSet::from_iter(without_mark), ["10", "9", "?"].map(String::from).into());
}

#[test]
fn a_regression_skips_its_placeholders_as_it_does_empty_cells() {
    let expected = labelled("node_regression", &["1.5", "", "2", "", ""]).result(&[]);
    let sandbox = labelled("node_regression", &["1.5", "tbd", "2", "-999", "NA"]);
    sandbox.on_spec(&["run"], &[]).refuses(&["expected a number", "tbd"]);
    assert_eq!(
        sandbox.result(&["task.node_regression.unlabelled=[tbd, -999]"])["digest"],
        expected["digest"]
    );
}

#[test]
fn a_number_is_matched_in_parquet() {
    let sandbox = labelled("node_classification", &[""]);
    std::fs::remove_file(sandbox.path("nodes.csv")).unwrap();
    let columns = [
        ("id", integers(0..30)),
        ("x", floats([1.0; 30])),
        ("label", integers((0..30).map(|it| it % 3 - 1))),
    ];
    sandbox.write_table("nodes.parquet", &columns);
    assert_eq!(classes(&sandbox, &["task.node_classification.unlabelled=[-1]"]), ["0", "1"]);
}

#[test]
fn a_list_without_effect_is_warned_of() {
    let sandbox = labelled("node_classification", &["a", "b", "c"]);
    let run =
        |list: &str| sandbox.on_spec(&["run"], &[&format!("task.node_classification.unlabelled={list}")]);
    run("[c, unkown]")
        .succeeds()
        .says(&["warning: the task's `unlabelled` lists \"unkown\", which no row has"]);
    run("[]").succeeds().says(&["warning: the task's `unlabelled` has no effect"]);
    run("[a, b, c]").refuses(&["every label is null"]);
}
