//! Specs that extend others and import layers.

use crate::support::{GCN, Sandbox};

const SCALED: &str = "params: {W: {shape: [in, in]}}\nforward: x @ W\n";

#[test]
fn a_spec_is_its_bases_with_its_own_keys_laid_over_them() {
    let sandbox = Sandbox::new();
    sandbox.gnnc(&["data", "generate", "common/data", "--nodes", "200"]).succeeds();
    sandbox.write("common/layers/scaled.yaml", SCALED);
    sandbox.write(
        "common/base.yaml",
        "imports: layers/scaled.yaml\ndataset: {path: data, normalize: row}\ntask: node_classification\n\
         model: [scaled, gcn: classes]\nsampler: {neighbor: {fanout: [2]}}\n\
         train: {epochs: 3, optimizer: {adam: {lr: 0.1}}, clip: {norm: 1}}\n",
    );
    sandbox.write("common/decay.yaml", "train: {optimizer: {adam: {weight_decay: 0.1}}}\n");
    sandbox.write(
        "spec.yaml",
        "extends: [common/base.yaml, common/decay.yaml]\nsampler: null\ntrain: {clip: {value: 0.01}}\n",
    );
    sandbox.write(
        "flat.yaml",
        "dataset: {path: common/data, normalize: row}\ntask: node_classification\nmodel: [scaled, gcn: classes]\n\
         layers: {scaled: {params: {W: {shape: [in, in]}}, forward: x @ W}}\n\
         train: {epochs: 3, optimizer: {adam: {lr: 0.1, weight_decay: 0.1}}, clip: {value: 0.01}}\n",
    );
    sandbox.result(&[]);
    sandbox.gnnc(&["run", "flat.yaml"]).succeeds();
    assert_eq!(sandbox.read("runs/spec-1/spec.yaml"), sandbox.read("runs/flat-1/spec.yaml"));

    sandbox.write("spec.yaml", "extends: common/base.yaml\ndataset: {generate: {nodes: 50}}\n");
    assert_eq!(sandbox.result(&[])["data"]["nodes"], 50);
}

#[test]
fn a_mistake_points_into_the_file_that_has_it() {
    let sandbox = Sandbox::with_spec("extends: bases/a.yaml\n");
    sandbox.on_spec(&["check"], &[]).refuses(&["cannot read bases/a.yaml", "spec.yaml:1:10"]);
    sandbox.write("bases/a.yaml", &GCN.replace("epochs", "epocs"));
    sandbox.on_spec(&["check"], &[]).refuses(&["bases/a.yaml:10:3", "did you mean `epochs`"]);
    sandbox.write("bases/a.yaml", "extends: ../spec.yaml\n");
    sandbox.on_spec(&["check"], &[]).refuses(&["leads back to itself"]);

    sandbox.write("spec.yaml", &format!("imports: [own.yaml, more.yaml]\n{GCN}"));
    sandbox.write("own.yaml", &SCALED.replace("x @ W", "x @ V"));
    sandbox.write("more.yaml", "imports: own.yaml\nlayers: {twice: {forward: 2 * own(x)}}\n");
    sandbox.on_spec(&["check"], &["model.1=twice"]).refuses(&["own.yaml:2:14"]);
    sandbox.write("more.yaml", "layers: {own: {forward: x}}\n");
    sandbox.on_spec(&["check"], &[]).refuses(&["two imports define `own`"]);
    sandbox.write("more.yaml", GCN);
    sandbox.on_spec(&["check"], &[]).refuses(&["a layer file cannot have this `dataset`"]);
    sandbox.write("spec.yaml", GCN);
    sandbox.on_spec(&["check"], &["extends=more.yaml"]).refuses(&["`--set` cannot change `extends`"]);
}

#[test]
fn a_series_that_a_base_names_is_found_beside_the_base() {
    let sandbox = Sandbox::with_spec("extends: bases/a.yaml\n");
    let rows = String::from_iter((0..40).map(|time| format!("{time},{},{}\n", time % 5, time % 7)));
    sandbox.write("bases/values.csv", &format!("time,a,b\n{rows}"));
    sandbox.write(
        "bases/a.yaml",
        "dataset: {series: values.csv}\ntask: {forecast: {window: 2}}\nmodel: [linear: classes]\ntrain: {epochs: 1}\n",
    );
    assert_eq!(sandbox.result(&[])["data"]["nodes"], 2);
}
