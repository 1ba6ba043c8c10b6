//! What the planner makes of a model, without data.

use std::path::Path;

use gnnc_dsl::Document;

use crate::check::stand_ins;
use crate::layout::Layout;
use crate::lower::{Goal, Model, lower};

fn document(task: &str, forward: &str, overrides: &[&str]) -> Document {
    let layers =
        format!("layers: {{own: {{params: {{items: {{shape: [nodes, 1]}}}}, forward: {forward:?}}}}}");
    let spec = format!("dataset: {{name: toy}}\ntask: {task}\n{layers}\nmodel: [linear: 8, own]");
    let overrides = Vec::from_iter(overrides.iter().map(|text| text.to_string()));
    gnnc_dsl::parse("spec", &spec, Path::new(""), &overrides).unwrap()
}

fn lowered(document: &Document) -> (Model, Layout) {
    let mut layout = Layout::new(stand_ins(document)[0], false);
    (lower(document, &mut layout, Goal::Outputs).unwrap(), layout)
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
