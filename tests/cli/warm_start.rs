//! Runs that start from another's weights, and frozen layers.

use safetensors::SafeTensors;

use crate::support::{GCN, Sandbox};

/// The tensors that differ between two runs.
fn changed(sandbox: &Sandbox, runs: [&str; 2]) -> Vec<String> {
    let bytes =
        runs.map(|run| std::fs::read(sandbox.path(&format!("runs/{run}/model.safetensors"))).unwrap());
    let [before, after] = [0, 1].map(|at| SafeTensors::deserialize(&bytes[at]).unwrap());
    let differs = |name: &&str| before.tensor(name).unwrap() != after.tensor(name).unwrap();
    let mut names: Vec<String> = before.names().into_iter().filter(differs).map(String::from).collect();
    names.sort();
    names
}

#[test]
fn frozen_layers_keep_the_weights_and_averages_that_they_were_given() {
    let sandbox = Sandbox::with_spec(&GCN.replace("relu", "batch_norm"));
    let (first, from) = (sandbox.result(&[]), "train.init_from=runs/spec-1");
    assert_eq!(sandbox.result(&[from, "train.epochs=0", "train.seed=5"])["metrics"], first["metrics"]);
    sandbox.result(&[from, "train.freeze=[0, 1, 3.b]"]);
    assert_eq!(changed(&sandbox, ["spec-1", "spec-3"]), ["3.W"]);
}

#[test]
fn a_layer_of_another_shape_must_start_afresh() {
    let sandbox = Sandbox::with_spec(GCN);
    sandbox.result(&[]);
    let other = ["train.init_from=runs/spec-1/model.safetensors", "dataset.generate.classes=5"];
    sandbox.on_spec(&["run"], &other).refuses(&["`3.W` is F32 [8, 3]", "`train.reinit`"]);
    sandbox.result(&[other[0], other[1], "train.reinit=[3]", "train.freeze=[0]"]);
    assert_eq!(changed(&sandbox, ["spec-1", "spec-2"]), ["3.W", "3.b"]);

    sandbox.on_spec(&["run"], &["train.init_from=runs"]).refuses(&["there is no such file"]);
    sandbox.on_spec(&["check"], &["train.freeze=[1]"]).refuses(&["no parameter has this position"]);
    sandbox.on_spec(&["check"], &["train.freeze=[0, 3]"]).refuses(&["every parameter is frozen"]);
    sandbox.on_spec(&["check"], &["train.reinit=[0]"]).refuses(&["no effect without `init_from`"]);
}
