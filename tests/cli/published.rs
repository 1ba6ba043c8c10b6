//! The specs in `specs/papers`, on the real data sets. `--nocapture` prints the figures.

use std::env;

use serde_json::Value;

use crate::support::{Outcome, Sandbox, repository};

/// The JSON that a command prints for a spec of `specs/papers`.
fn on_paper(command: &[&str], paper: &str, overrides: &[&str]) -> Value {
    let data = env::var_os("GNNC_DATA").expect("GNNC_DATA must name the folder of data sets");
    let sandbox = Sandbox::new();
    let mut command = sandbox.command(command);
    command.arg(repository(&format!("specs/papers/{paper}.yaml"))).env("GNNC_DATA", data);
    Outcome::of(command.args(overrides.iter().flat_map(|text| ["--set", text]))).succeeds().json()
}

/// The slower models take three of their ten seeds.
const THREE_SEEDS: &str = "train.seed=[0, 1, 2]";

/// Gives the mean test accuracy.
#[track_caller]
fn reaches(paper: &str, overrides: &[&str], least: f64) -> f64 {
    let result = on_paper(&["run", "--json"], paper, &[overrides, &["expect={}"]].concat());
    let [mean, std] = ["metrics", "std"].map(|key| result[key]["test"]["accuracy"].as_f64().unwrap());
    println!("{paper} with {overrides:?}: {mean:.4} ± {std:.4}");
    assert!(mean >= least);
    mean
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn gcn_on_cora() {
    reaches("gcn", &[], 0.805);
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn gcn_on_citeseer() {
    reaches("gcn", &["dataset.name=citeseer"], 0.695);
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn gcn_on_pubmed() {
    reaches("gcn", &["dataset.name=pubmed", THREE_SEEDS], 0.78);
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn gat_on_cora() {
    reaches("gat", &[THREE_SEEDS], 0.815);
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn gin_on_proteins() {
    reaches("gin", &[], 0.70);
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn pgnn_on_cora() {
    reaches("p-gnn", &[], 0.74);
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn egld_on_texas_beats_its_low_pass_half() {
    let half = reaches("dual-channel-cgnn/low-pass", &[], 0.5);
    reaches("dual-channel-cgnn", &[], f64::max(0.80, half + 0.1));
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn gadl_on_celegans() {
    reaches("gadl", &["task.alignment.perturb.targets=3"], 0.80);
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn link_predictors_meet_their_expectations() {
    for (paper, metric, least) in [("gae", "auc", 0.89), ("rgcn", "mrr", 0.70)] {
        let found = on_paper(&["run", "--json"], paper, &[])["metrics"]["test"][metric].as_f64().unwrap();
        println!("{paper}: {metric} {found:.4}");
        assert!(found >= least);
    }
}

/// Each target is a capacity and the least ratio of aggregations.
#[track_caller]
fn hag_saves(dataset: &str, targets: &[(f64, f64)]) {
    let run = |plan: &str| {
        let name = format!("dataset.name={dataset}");
        let overrides = [&name, "train.epochs=1", "model.0.gcn.out=4", "model.2.gcn.out=4", plan];
        let result = on_paper(&["run", "--json"], "hag", &overrides);
        (result["counters"]["aggregations"].as_f64().unwrap(), result["losses"][0].as_f64().unwrap())
    };
    let (plain, plain_loss) = run("plan={disable: [hag]}");
    for (capacity, least) in targets {
        let (shared, loss) = run(&format!("plan.hag.capacity={capacity}"));
        println!("{dataset} at capacity {capacity}: {plain} / {shared} = {:.2}", plain / shared);
        assert!(shared > 0.0 && plain / shared >= *least);
        assert!((loss - plain_loss).abs() < 1e-4, "the loss went from {plain_loss} to {loss}");
    }
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn hag_on_collab() {
    hag_saves("collab", &[(0.25, 2.9), (1.0, 10.0)]);
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn hag_on_imdb_multi() {
    hag_saves("imdb-multi", &[(1.0, 3.0)]);
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn hag_on_bzr_md() {
    hag_saves("bzr-md", &[(1.0, 4.5)]);
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn hag_declines_on_cora_and_says_why() {
    let explanation = on_paper(&["explain", "--format", "json"], "gcn", &[]);
    let decisions = explanation["passes"].as_array().unwrap();
    let hag = decisions.iter().find(|decision| decision["name"] == "hag").unwrap();
    assert_eq!(hag["fired"], false);
    let reason = hag["reason"].as_str().unwrap();
    assert!(reason.contains("aggregations can be shared") && reason.contains("would"), "{reason}");
}
