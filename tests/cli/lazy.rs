//! `train.lazy` from the command line.

use crate::resume::assert_survives_a_kill;
use crate::support::{Sandbox, dice};

/// A category with many values, and a learned row for each node.
const TABLES: &str = "\
dataset: {nodes: nodes.csv, edges: edges.csv, features: city, undirected: true}
task: node_classification
sampler: {neighbor: {fanout: [2], batch_size: 8}}
model: [linear: 4, embedding: {out: 4, append: true}, sage: classes]
train: {epochs: 3, lazy: [0, 1.E]}
";

pub fn tables() -> Sandbox {
    let (sandbox, mut roll) = (Sandbox::with_spec(TABLES), dice(3));
    let nodes = String::from_iter((0..200).map(|id| format!("{id},c{},{}\n", id % 60, roll(2))));
    sandbox.write("nodes.csv", &format!("id,city,label\n{nodes}"));
    let edges = String::from_iter((0..400).map(|_| format!("{},{}\n", roll(200), roll(200))));
    sandbox.write("edges.csv", &format!("src,dst\n{edges}"));
    sandbox
}

#[test]
fn a_lazy_run_says_so_and_predicts() {
    let sandbox = tables();
    let explained = sandbox.on_spec(&["explain"], &[]).succeeds().stdout;
    assert!(explained.contains("`0.W`") && explained.contains("`1.E`"), "{explained}");
    let result = sandbox.run_into("out", &[]);
    assert_eq!(result["approximate"], serde_json::json!(["lazy_optimizer"]));
    assert_eq!(sandbox.result(&["cache.disk={}"])["digest"], result["digest"]);
    let predict = |flags: &[&str]| sandbox.gnnc(&[&["predict", "out"], flags].concat()).succeeds();
    assert_eq!(
        predict(&[]).column::<u32>("prediction"),
        predict(&["--data", "."]).column::<u32>("prediction")
    );
}

#[test]
fn a_lazy_run_resumes_with_the_same_bits() {
    assert_survives_a_kill(&tables(), &["train.epochs=20"]);
}

#[test]
fn what_cannot_be_lazy_is_refused() {
    let sandbox = tables();
    for (change, phrase) in [
        ("sampler=null", "needs the `neighbor` sampler"),
        ("sampler.neighbor.buffer={}", "does not go with a `buffer`"),
        ("train.lazy=[7]", "no parameter has this position or name"),
        ("train.lazy=[2]", "no learned table that the model reads only by rows"),
        ("train.freeze=[1]", "no learned table that the model reads only by rows"),
        ("cache.quantize=scalar", "no learned table that the model reads only by rows"),
    ] {
        sandbox.on_spec(&["run"], &[change]).refuses(&[phrase]);
    }
    sandbox.on_spec(&["explain", "--ranks", "2"], &[]).refuses(&["ranks update every row"]);
}
