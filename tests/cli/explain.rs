//! `gnnc explain`.

use insta::assert_snapshot;

use crate::support::{GCN, SAMPLED, Sandbox, example};

fn explained(spec: &str, flags: &[&str], overrides: &[&str]) -> String {
    Sandbox::with_spec(spec).on_spec(&[&["explain"], flags].concat(), overrides).succeeds().stdout
}

#[test]
fn gcn() {
    assert_snapshot!(explained(&example("quickstart.yaml"), &[], &[]));
}

#[test]
fn gcn_sampled_and_quantised() {
    assert_snapshot!(explained(&example("quickstart.yaml"), &[], &[SAMPLED, "cache.quantize=scalar"]));
}

#[test]
fn attention() {
    assert_snapshot!(explained(&example("custom_layer.yaml"), &[], &[]));
}

#[test]
fn attention_sampled() {
    let sampler = "sampler.neighbor={fanout: [10], batch_size: 256}";
    assert_snapshot!(explained(&example("custom_layer.yaml"), &[], &[sampler]));
}

#[test]
fn every_format_shows_the_same_steps_on_any_thread_count() {
    let in_format = |format| {
        let [one, many] = ["run.threads=1", "run.threads=4"]
            .map(|it| explained(GCN, &["--format", format], &[SAMPLED, it]));
        assert_eq!(one, many);
        one
    };
    let plan: serde_json::Value = serde_json::from_str(&in_format("json")).unwrap();
    let [steps, flows] = ["steps", "flows"].map(|name| plan[name].as_array().unwrap().len());
    assert_eq!(plan["version"], 1);
    assert!(plan["compression_estimate"]["bits"].is_u64());
    let (dot, svg) = (in_format("dot"), in_format("svg"));
    assert_eq!((dot.matches("\\l\"").count(), dot.matches(" -> ").count()), (steps, flows));
    assert_eq!(svg.matches("<g>").count(), steps);
    assert!(svg.starts_with("<svg ") && svg.ends_with("</svg>\n") && !svg.contains("href"));
}

#[test]
fn kernels_are_listed_on_request() {
    for format in ["text", "json", "dot", "svg"] {
        assert!(explained(GCN, &["--format", format, "--kernels"], &[]).contains("for edges+loops"));
        assert!(!explained(GCN, &["--format", format], &[]).contains("for edges+loops"));
    }
}

#[test]
fn an_unused_partition_and_further_splits_are_noted() {
    let text = explained(GCN, &[], &["partition=metis", "task.node_classification.split.kfold.folds=3"]);
    assert!(text.contains("`partition` is unused") && text.contains("Each of the 3 splits"), "{text}");
}

/// A message for each edge would take 2.56 GB.
const LARGE: [&str; 3] = [
    "dataset.generate={nodes: 100000, edges: 2500000, features: 128, degrees: uniform}",
    "model=[gat: {out: 128}, relu, gcn: {out: 128}, relu, gcn: {out: classes}]",
    "train.epochs=2",
];

#[test]
fn a_large_graph_fits_a_gigabyte_and_a_small_budget_is_refused() {
    let sandbox = Sandbox::with_spec(GCN);
    let within =
        |budget| sandbox.on_spec(&["explain", "--format", "json"], &[&LARGE[..], &[budget]].concat());
    let plan = within("run.memory=1GB").succeeds().json();
    assert!(plan["data"]["edges"].as_u64().unwrap() > 4_990_000);
    assert!(plan["memory"]["total"].as_u64().unwrap() < 1_000_000_000);
    within("run.memory=10MB").refuses(&["an estimated", "MiB", "run.memory"]);
}

#[test]
#[ignore = "trains on five million edges"]
fn a_large_graph_trains_in_a_gigabyte() {
    let result = Sandbox::with_spec(GCN).result(&[&LARGE[..], &["run.memory=1GB"]].concat());
    assert!((100_000_000..1_000_000_000).contains(&result["peak_rss_bytes"].as_u64().unwrap()));
}

#[test]
fn cached_statistics_give_the_same_explanation_and_follow_the_files() {
    let sandbox = Sandbox::new();
    sandbox.write("spec.yaml", "dataset: {path: data}\ntask: node_classification\nmodel: [gcn: classes]\n");
    let nodes = (0..40).map(|id| format!("{id},{},{}\n", id % 7, id % 2)).collect::<String>();
    let edges = (0..40).map(|id| format!("{id},{},2\n", id * 3 % 40)).collect::<String>();
    sandbox.write("data/nodes.csv", &format!("id,features,label\n{nodes}"));
    sandbox.write("data/edges.csv", &format!("src,dst,weight\n{edges}"));
    let explain = |overrides: &[&str]| {
        ["text", "json"]
            .map(|format| sandbox.on_spec(&["explain", "--format", format], overrides).succeeds().stdout)
    };
    let entry = || {
        let folder = ".cache/derived/statistics";
        let modified =
            |name| sandbox.path(&format!("{folder}/{name}")).metadata().unwrap().modified().unwrap();
        Vec::from_iter(sandbox.list(folder).into_iter().map(modified))
    };
    let (first, written) = (explain(&[]), entry());
    assert_ne!(explain(&["model=[gcn: {out: classes, bias: false}]"]), first);
    assert_eq!(entry(), written, "the data was loaded again");

    let changes = [
        "model=[gcn: {out: classes, weighted: true}]",
        "model=[sage: 4, sage: {out: classes, aggregate: lstm}]",
        "sampler.neighbor={fanout: [2], batch_size: 5}",
        "task=link_prediction",
    ];
    for change in changes {
        let overrides = ["model=[gcn: 4, dot]", change];
        let overrides = &overrides[usize::from(!change.starts_with("task"))..];
        let [after_others, warm] = [(); 2].map(|()| explain(overrides));
        sandbox.gnnc(&["cache", "clean"]).succeeds();
        let cold = explain(overrides);
        assert_eq!([&after_others, &warm], [&cold; 2], "{change}");
        assert_eq!(explain(&[]), first);
    }
    sandbox.write("data/edges.csv", &format!("src,dst,weight\n{edges}0,5,1\n"));
    assert_ne!(explain(&[]), first);
}
