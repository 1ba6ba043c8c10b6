//! `random`, `kfold` and `chronological` alone are those splits, unless a column has that name.

use crate::support::{GCN, Sandbox};

#[test]
fn a_bare_word_is_the_split_of_that_name_or_is_refused_as_that_would_be() {
    let sandbox = Sandbox::with_spec(GCN);
    let (graphs, timed) = ("dataset.generate.graphs=30", "dataset.generate={nodes: 30, snapshots: 14}");
    for (task, data, model, fitting) in [
        ("node_classification", "train.seed=0", "[gcn: classes]", "random kfold"),
        ("graph_regression", graphs, "[pool, linear: classes]", "random kfold"),
        ("link_prediction", "dataset.generate.nodes=60", "[gcn: 2]", "random kfold"),
        ("temporal_link_prediction", timed, "[linear: 2]", "chronological"),
        ("snapshot_link_prediction", timed, "[gcn: 2]", "chronological"),
        ("snapshot_node_classification", timed, "[gcn: classes]", "random kfold"),
    ] {
        for word in ["random", "kfold", "chronological"] {
            let run = |split: &str| {
                let (task, model) =
                    (format!("task={{{task}: {{split: {split}}}}}"), format!("model={model}"));
                sandbox.on_spec(&["run", "--json"], &[&task, data, &model, "train.epochs=1"])
            };
            let (bare, written) = (run(word), run(&format!("{{{word}: {{}}}}")));
            if fitting.contains(word) {
                assert_eq!(
                    bare.succeeds().json()["digest"],
                    written.succeeds().json()["digest"],
                    "{task} {word}"
                );
            } else {
                let cause = written.exits(2).stderr.lines().next().unwrap().to_owned();
                bare.refuses(&[&cause]);
            }
        }
    }
}

#[test]
fn a_column_of_that_name_comes_first() {
    let sandbox = Sandbox::with_spec(
        "dataset: {nodes: nodes.csv, edges: edges.csv}\ntask: {node_classification: {split: kfold}}\n\
         model: [gcn: classes]\ntrain: {epochs: 1}\n",
    );
    let rows = (0..40).map(|id| format!("{id},{},{}\n", id % 2, ["train", "val", "test"][id % 3]));
    sandbox.write("nodes.csv", &format!("id,label,kfold\n{}", String::from_iter(rows)));
    sandbox.write("edges.csv", "src,dst\n0,1\n");
    assert!(sandbox.run_into("out", &[]).get("runs").is_none());
    assert!(sandbox.read("out/spec.yaml").contains("split: kfold"));
}

#[test]
fn holdout_moves_training_rows_to_validation_and_keeps_the_test() {
    let sandbox = Sandbox::with_spec(
        "dataset: {nodes: n.csv, edges: e.csv}\ntask: {node_regression: {split: holdout, loss: mae}}\n\
         layers: {zero: {forward: sum(0 * x)}}\nmodel: [zero]\ntrain: {epochs: 0}",
    );
    // Each label is a power of two, so a part's total error says which rows it has.
    let row = |id: i32| format!("{id},{},{}\n", 1 << id, if id < 10 { "train" } else { "test" });
    sandbox.write("n.csv", &format!("id,label,split\n{}", String::from_iter((0..12).map(row))));
    sandbox.write("e.csv", "src,dst\n0,1\n");
    let metrics = &sandbox.result(&[])["metrics"];
    let [val, test] =
        ["val", "test"].map(|part| (2.0 * metrics[part]["mae"].as_f64().unwrap()).round() as u32);
    assert!(val.count_ones() == 2 && val < 1024 && test == 3072, "{metrics}");
}
