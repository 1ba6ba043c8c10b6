//! The specs of `specs/papers`, taken together.

use std::fs;
use std::path::Path;

use gnnc_backend::Simd;
use serde_json::{Value, json};

use crate::shipped::files;
use crate::support::{Outcome, Sandbox, repository};

/// Overrides that keep a spec's model, sampler and caches, and give it one short run on small data.
fn shortened(spec: &Path) -> Vec<String> {
    let spec = json!(gnnc_dsl::load_with(spec, &[], &gnnc_planner::check).unwrap().spec);
    let (task, _) = spec["task"].as_object().unwrap().iter().next().unwrap();
    let stream = json!({"nodes": 120, "edges": 60, "features": 4, "snapshots": 5});
    let snapshots = json!({"nodes": 30, "edges": 60, "features": 4, "snapshots": 60});
    let (dataset, more): (Value, &[&str]) = match task.as_str() {
        "node_classification" => (
            json!({"generate": {"nodes": 1100, "edges": 3000, "features": 24}}),
            &["task.node_classification.split=split"],
        ),
        "graph_classification" => {
            (json!({"name": "mutag"}), &["task.graph_classification.split={random: {train: 0.6, val: 0.2}}"])
        }
        "link_prediction" if spec["dataset"]["name"] == "cora" => (json!({"name": "texas"}), &[]),
        "link_prediction" => (json!({"name": "umls"}), &[]),
        "alignment" => (
            json!({"generate": {"nodes": 320, "features": 8}}),
            &["task.alignment.perturb={edges: 0.01, targets: 1}"],
        ),
        "temporal_link_prediction" => (json!({"generate": stream}), &[]),
        "snapshot_link_prediction" | "snapshot_forecast" => (json!({"generate": snapshots}), &[]),
        "forecast" if spec["dataset"]["name"] == "los-loop" => (json!({"name": "chickenpox"}), &[]),
        "forecast" => (spec["dataset"].clone(), &[]),
        other => panic!("no small data for {other}"),
    };
    let epochs = spec["train"]["epochs"].as_u64().unwrap().min(1);
    let common = [format!("dataset={dataset}"), format!("train.epochs={epochs}"), "train.seed=0".into()];
    common.into_iter().chain(["expect={}"].iter().chain(more).map(|it| it.to_string())).collect()
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn a_lock_of_each_verifies_on_the_other_simd_paths() {
    let data = std::env::var_os("GNNC_DATA").expect("GNNC_DATA must name the folder of data sets");
    let (specs, paths, mut faults) =
        (files(&repository("specs/papers"), "yaml"), Simd::available(), Vec::new());
    for spec in &specs {
        let sandbox = Sandbox::with_spec(&format!("extends: {}\n", json!(spec)));
        let sets = shortened(spec);
        for (at, path) in paths.iter().enumerate() {
            let mut command = sandbox.command(&[if at == 0 { "lock" } else { "verify" }, "spec.yaml"]);
            command.args(sets.iter().flat_map(|it| ["--set", it])).env("GNNC_DATA", &data);
            // Derived data, such as eigenvectors, is made again too.
            command.env("GNNC_SIMD", path.name()).env("GNNC_CACHE", sandbox.path(path.name()));
            let Outcome { code, stdout, stderr } = Outcome::of(&mut command);
            if code != 0 || at > 0 && !stdout.contains("the same bits") {
                faults.push(format!("{} on {}:\n{stdout}{stderr}", spec.display(), path.name()));
                break;
            }
        }
    }
    println!("{} specs on {paths:?}", specs.len());
    assert!(paths.len() > 1 && faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn the_table_of_results_has_a_row_for_each_claim() {
    let [claims, studies, page] =
        ["specs/papers/claims.toml", "specs/papers/studies.toml", "docs/results.md"]
            .map(|path| fs::read_to_string(repository(path)).unwrap());
    let lines = claims.lines().chain(studies.lines());
    let specs = Vec::from_iter(lines.filter_map(|line| line.strip_prefix("spec = \"")?.strip_suffix('"')));
    assert!(specs.len() >= 24);
    for spec in specs {
        assert!(repository(&format!("specs/papers/{spec}.yaml")).is_file(), "{spec}");
        assert!(page.contains(&format!("](../specs/papers/{spec}.yaml) |")), "{spec}");
    }
}
