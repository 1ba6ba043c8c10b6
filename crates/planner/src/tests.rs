//! What the planner makes of a model, without data.

use std::path::Path;

use gnnc_dsl::Document;
use gnnc_ir::Op;

use crate::check::stand_ins;
use crate::layout::{HopRange, InputRole, Layout, SetRole};
use crate::lower::{EvaluationOutput, ForwardPrograms, lower};

fn document(task: &str, forward: &str, overrides: &[&str]) -> Document {
    let layers =
        format!("layers: {{own: {{params: {{items: {{shape: [nodes, 1]}}}}, forward: {forward:?}}}}}");
    let spec = format!("dataset: {{name: toy}}\ntask: {task}\n{layers}\nmodel: [linear: 8, own]");
    let overrides = Vec::from_iter(overrides.iter().map(|text| text.to_string()));
    gnnc_dsl::parse("spec", &spec, Path::new(""), &overrides).unwrap()
}

fn lowered(document: &Document) -> (ForwardPrograms, Layout) {
    let mut layout = Layout::new(stand_ins(document)[0], false);
    (lower(document, &mut layout, EvaluationOutput::Outputs).unwrap(), layout)
}

#[test]
fn of_rival_is_another_name_for_of_negative() {
    let [old, new] = ["of_rival", "of_negative"].map(|name| {
        let forward = format!("add_loss(mean_rows({name}(items, history(\"head\", 3))))\nx");
        let (model, layout) = lowered(&document("temporal_link_prediction", &forward, &[]));
        format!("{:?} {layout:?}", model.train)
    });
    assert!(old.contains("Rival"));
    assert_eq!(old, new);
}

#[test]
fn a_head_without_a_loss_gives_embeddings_and_reads_no_labels() {
    let forward = "def encode(h):\n    gcn(h, 5)\ncca_ssg(x, encode)";
    let (model, layout) = lowered(&document("node_embedding", forward, &[]));
    let outputs = &layout.catalog[model.results.outputs];
    assert_eq!((layout.set_role(outputs.set), outputs.width), (SetRole::Nodes(HopRange::Whole), 5));
    let is_labels =
        |op| matches!(op, Op::Input(input) if matches!(layout.input_role(input), InputRole::Labels(_)));
    for graph in [&model.train.graph, &model.evaluate.graph] {
        assert!(!graph.values().any(|value| is_labels(graph[value].op)));
    }
    for sampler in [&["sampler.neighbor.fanout=[5]"][..], &["sampler=cluster", "partition.metis.parts=4"]] {
        assert_eq!(crate::check(&document("node_embedding", forward, sampler)), []);
    }
}

#[test]
fn a_head_without_a_loss_refuses_a_model_that_needs_one() {
    for (forward, expected) in [
        ("x", "has no loss of its own, and no layer of the model adds one"),
        ("add_loss(mean_rows(sum(labels)))\nx", "has no training rows"),
        ("add_loss(mean_rows(sum(train_rows(x))))\nx", "has no training rows"),
        ("add_loss(mean_rows(sum(x)))\nlinear(x, classes)", "predicts no `classes`"),
    ] {
        let mistakes = crate::check(&document("node_embedding", forward, &[]));
        let messages = Vec::from_iter(mistakes.iter().map(|mistake| mistake.message.as_str()));
        assert_eq!(messages, [format!("`node_embedding` {expected}")]);
    }
}
