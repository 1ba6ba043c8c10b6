use std::path::Path;

use insta::assert_snapshot;

use super::{MINIMAL, parse, report};
use crate::Document;
use crate::diagnostic::Diagnostic;

#[test]
fn keys_and_values() {
    let spec = r#"dataset:
  name: cora
  undirected: yes
  normalize: rows
task: node_clasification
sampler: neighbor
model: [relu]
trian:
  epocs: 5
  lr: 0.1
  eval_every: 0
  eval_every: 2
  optimizer: {adam: {lr: .nan, betas: [0.9, 1], eps: "1e-8"}}
  schedule: {cosine: , linear: }
  clip: {norm: 0}
  early_stopping:
  seed: [1, 1]
plan: {disable: [hgg], hag: {min_redundancy: 5000000000}}
run: {device: gpu, memory: 4G, threads:2}
"#;
    assert_snapshot!(report(spec, &[]));
}

#[test]
fn uses_of_layers() {
    let spec = "dataset: cora
task: node_classification
model:
  - sgae: {out: 16}
  - gcn: {out: 16, heads: 4}
  - gcn:
    out: 16
  - gcn: 16
    fanout: [5, 5]
  - fanout: [5, 5]
  - gat: {ot: 8, dropout: 1.5, concat: no}
  - sage: {out: 2.5, aggregate: maen}
  - linear
  - linear: 2 * clases
  - relu: 0.5
  - residual: [lstm_cell, 3]
";
    assert_snapshot!(report(spec, &[]));
}

#[test]
fn definitions_of_layers() {
    let spec = "dataset: {name: cora}
task: node_classification
model: [own: {mode: a}]
layers:
  my-layer: {foward: x}
  own:
    args:
      out: integer
      mode: choice
      flag: {type: bool, min: 0}
      k: {type: int, default: 0, min: 1}
      in: int
    params:
      k: {shape: [in, 0], init: zeros, scale: 2}
      W: {shape: [in, 2 *], init: xavier}
";
    assert_snapshot!(report(spec, &[]));
}

#[test]
fn rules_between_keys() {
    let cases: &[&[&str]] = &[
        &["dataset={name: a, path: b}"],
        &["dataset={}"],
        &["dataset.generate={train: 0.9, nodes: 5, graphs: 6}"],
        &["dataset.generate={}", "task=graph_regression"],
        &["task.node_classification.split.random.test=0.3"],
        &["sampler=cluster", "partition=metis"],
        &["sampler=graphs"],
        &["sampler.neighbor.fanout=[5]", "task=graph_classification"],
        &["cache={aggregate: true, prefetch: 2}"],
        &["plan={disable: [hag], force: [hoist, hag]}", "run.threads=5000"],
        &["train.seed=[]"],
        &["train={monitor: mae, early_stopping: {metric: loss}}"],
        &["expect={test.acuracy: {min: 0}, val.rmse: {max: 1}, test.f1: {}}"],
        &["expect={test.accuracy: {min: 80}, counters.bytes_sent: {min: 2, max: 1}}"],
    ];
    let mut listing = String::new();
    for overrides in cases {
        listing += &format!("{}\n", overrides.join("  "));
        for mistake in parse(MINIMAL, overrides).unwrap_err().iter() {
            listing += &format!("    {} | {}\n", mistake.message, mistake.help.as_deref().unwrap_or("-"));
        }
    }
    assert_snapshot!(listing);
}

#[test]
fn broken_yaml() {
    let texts = [
        "",
        "- gcn",
        "train:\n\tepochs: 5\n",
        "model:\n  - relu\n  fanout: [5]\n",
        "dataset: {path: \"C:\\data\"}",
        "model: [relu\ntrain: {}",
        "version: 1\n---\nversion: 1",
        "version: 1\0\nmodel: []",
        "task: !node_classification {}",
        "model: &self [*self]",
    ];
    assert_snapshot!(texts.map(|text| report(text, &[])).join("\n\n"));
}

#[test]
fn one_mistake_is_reported_once() {
    for overrides in [
        &["sampler.neighbor.fanout=[-2]", "cache.aggregate=true"][..],
        &["smapler.neighbor.fanout=[2]", "cache.aggregate=true"],
        &["dataset={nmae: cora}"],
        &["sampler=cluster", "partition.metis.parts=0"],
        &["task=regression", "train.monitor=mae"],
        &["layer.own.forward=x", "model=[own]"],
        &["layers.own={args: {k: {type: int, default: 1.5}}, forward: x}", "model=[own]"],
        &["expect.test.f1.min=high"],
        &["train.optimizer=sgd", "train.optimizer.adam.betas.0=0.5"],
    ] {
        let mistakes = parse(MINIMAL, overrides).unwrap_err();
        assert_eq!(mistakes.len(), 1, "{mistakes}");
    }
}

#[test]
fn the_callers_check_joins_the_report() {
    let check = |document: &Document| {
        let inside = Diagnostic::new(document.layers["gcn"].params[0].span, "always");
        let on_nodes = Diagnostic::new(document.span_of("model"), "only on nodes");
        let mut found = vec![inside.with_note(document.model[0].span, "in this use of `gcn`")];
        found.extend(
            (document.spec.task.heads()[0].rows != crate::spec::HeadRows::Graphs).then_some(on_nodes),
        );
        found
    };
    let run = |set: &str| {
        crate::parse_with("spec.yaml", MINIMAL, Path::new(""), &[set.into()], &check).unwrap_err()
    };
    assert_eq!(run("train.epocs=1").len(), 3);
    assert_eq!(run("model.1=rlu").len(), 1);
    let rendered = run("task=unknown").to_string();
    assert!(!rendered.contains("only on nodes"), "{rendered}");
    assert!(rendered.contains("[<library>/gcn.yaml:") && rendered.contains("[spec.yaml:3:9]"), "{rendered}");
}
