//! Tasks on edges, and typed graphs.

use std::sync::Arc;

use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, ListArray};

use crate::support::{Sandbox, floats, integers, strings};

const NODES: i64 = 60;

/// Each node points at the next two. An edge's type, class and weight say which.
fn ring(spec: &str) -> Sandbox {
    let sandbox = Sandbox::with_spec(&format!("dataset: {{path: ring, undirected: true}}\n{spec}"));
    let edges = || (0..NODES).flat_map(|node| [(node, 1), (node, 2)]);
    let parity = (0..NODES).map(|node| (node % 2) as f32);
    sandbox.write_table(
        "ring/nodes.parquet",
        &[("id", integers((0..NODES).map(|node| 100 + node))), ("features", floats(parity))],
    );
    let columns = [
        ("src", integers(edges().map(|(node, _)| 100 + node))),
        ("dst", integers(edges().map(|(node, step)| 100 + (node + step) % NODES))),
        ("type", strings(edges().map(|(_, step)| if step == 1 { "next" } else { "skip" }))),
        ("weight", floats(edges().map(|(_, step)| step as f32))),
    ];
    sandbox.write_table("ring/edges.parquet", &columns);
    sandbox
}

fn column_names(sandbox: &Sandbox) -> Vec<String> {
    let table = sandbox.read_table("out/predictions.parquet");
    table.schema().fields().iter().map(|field| field.name().clone()).collect()
}

#[test]
fn edges_are_classified_and_regressed_from_their_ends() {
    let sandbox = ring(
        "task: {edge_classification: {label: type}}\nmodel: [linear: 8, pair_mlp: 16]\ntrain: {epochs: 100}",
    );
    let result = sandbox.on_spec(&["run", "--json", "--out", "out"], &[]).succeeds().json();
    assert_eq!(result["metrics"]["test"]["accuracy"], 1.0);
    assert_eq!(column_names(&sandbox), ["src", "dst", "output", "prediction"]);
    assert_eq!(sandbox.read_table("out/predictions.parquet").num_rows(), 2 * NODES as usize);
    let regressed = sandbox.result(&["task.edge_regression.label=weight"]);
    assert!(regressed["metrics"]["test"]["rmse"].as_f64().unwrap() < 0.05);
}

#[test]
fn typed_links_are_ranked_and_named() {
    let sandbox = ring(
        "task: link_prediction\nmodel: [embedding: 8, rgcn: 8, distmult]\ntrain: {epochs: 5, monitor: hits@10}",
    );
    let result = sandbox.on_spec(&["run", "--json", "--out", "out"], &[]).succeeds().json();
    let hits = |cutoff: u32| result["metrics"]["test"][format!("hits@{cutoff}")].as_f64().unwrap();
    assert!(hits(1) <= hits(10) && hits(10) < 1.0 && hits(100) == 1.0);
    assert_eq!(column_names(&sandbox), ["src", "dst", "type", "output", "prediction"]);
    assert_eq!(sandbox.result(&["run.threads=1", "cache.prefetch=0"])["digest"], result["digest"]);
    // 102 training edges and their reverses, of two types and their two reverses.
    let plan = sandbox.on_spec(&["explain"], &[]).succeeds().stdout;
    assert!(plan.contains("204 edges") && plan.contains("W [32, 8]") && plan.contains("R [2, 8]"), "{plan}");
}

#[test]
fn settings_that_cannot_train_are_named() {
    let sandbox = ring("task: {edge_classification: {label: type}}\nmodel: [gcn: 4, pair_mlp]");
    sandbox
        .on_spec(&["check"], &["task.edge_classification.class_weights=[0, 0]"])
        .refuses(&["no class has any weight"]);
    sandbox
        .on_spec(&["check"], &["sampler.neighbor={fanout: [5000], replace: true}"])
        .refuses(&["at most 1000"]);
    let infinite = ["layers.broken={forward: x / 0}", "model=[broken, pair_mlp]"];
    sandbox.on_spec(&["run"], &infinite).exits(1).says(&["before epoch 1", "division by 0"]);
}

#[test]
fn a_model_that_does_not_fit_its_task_is_refused() {
    let sandbox = ring("task: {edge_classification: {label: type}}\nmodel: [linear: classes]");
    sandbox.on_spec(&["check"], &[]).refuses(&["needs a result on pairs", "pair_mlp"]);
    sandbox
        .on_spec(&["check"], &["task=node_classification", "model=[dot]"])
        .refuses(&["`head` works on the pairs"]);
    sandbox.on_spec(&["run"], &["task.link_prediction.label=weight"]).refuses(&["only 0 and 1"]);
}

#[test]
fn a_decoder_reads_its_own_edges_features() {
    let sandbox = Sandbox::with_spec(
        "dataset: {edges: {path: paid.csv, features: amount}, undirected: true, structural: constant}\n\
         task: edge_classification\nmodel: [gcn: 4, pair_mlp: {hidden: 8, with_features: true}]\ntrain: {epochs: 100}",
    );
    let row = |at: i64| format!("{at},{},{},{}\n", (at + 1) % NODES, at % 3 - 1, at % 3 == 2);
    sandbox.write(
        "paid.csv",
        &format!("src,dst,amount,label\n{}", String::from_iter((0..NODES).rev().map(row))),
    );
    for sampler in ["sampler=null", "sampler.neighbor={fanout: [2], batch_size: 16}"] {
        assert_eq!(sandbox.result(&[sampler])["metrics"]["test"]["accuracy"], 1.0);
    }
    let blind = sandbox.result(&["model.1.pair_mlp.with_features=false"]);
    assert!(blind["metrics"]["test"]["accuracy"].as_f64().unwrap() < 0.7);
    sandbox.on_spec(&["check"], &["task=link_prediction"]).refuses(&["`pair_features` needs"]);
}

#[test]
fn held_out_links_are_ranked_against_the_given_negatives() {
    // A pair scores the product of its nodes' numbers.
    let sandbox =
        Sandbox::with_spec("dataset: {path: data}\ntask: link_prediction\nmodel: [dot]\ntrain: {epochs: 0}");
    sandbox.write("data/nodes.csv", "id,features\n1,1\n2,2\n3,3\n4,4\n5,5\n6,6\n");
    sandbox.write("data/edges.csv", "src,dst,split\n1,2,train\n1,3,val\n2,5,test\n2,5,test\n5,6,test\n");
    sandbox
        .on_spec(&["run"], &["task.link_prediction.candidates=given"])
        .refuses(&["needs a table `negatives`"]);
    let mrr = |overrides: &[&str]| {
        let result = sandbox.result(overrides);
        ["val", "test"].map(|set| result["metrics"][set]["mrr"].as_f64().unwrap())
    };
    let filtered = mrr(&[]);

    sandbox.write("data/negatives.csv", "src,dst,split\n1,4,val\n3,4,test\n4,6,test\n3,5,test\n1,5,test\n");
    assert_eq!(mrr(&[]), [0.5, 0.5]);
    assert_eq!(sandbox.result(&[])["metrics"]["test"]["auc"], 5.0 / 8.0);
    assert_eq!(mrr(&["task.link_prediction.candidates=all"]), filtered);

    let lists = |rows: [&[i64]; 2]| -> ArrayRef {
        Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(
            rows.map(|row| Some(row.iter().copied().map(Some))),
        ))
    };
    let columns = [
        ("src", integers([1, 2])),
        ("dst", integers([3, 5])),
        ("split", strings(["val", "test"])),
        ("src_negatives", lists([&[], &[3, 4, 6]])),
        ("dst_negatives", lists([&[2], &[1, 3, 6]])),
    ];
    sandbox.write_table("data/candidates.parquet", &columns);
    assert_eq!(mrr(&[]), [1.0, (0.25 + 0.5) / 2.0]);
}
