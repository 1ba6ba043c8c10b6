//! Plans that are too large for the machine, and results under a budget. `benches/budgets.py` measures the peaks.

use crate::support::Sandbox;
#[cfg(target_os = "linux")]
use crate::support::{GCN, Outcome};

/// Runs gnnc under a resource limit of 2 GiB, such as `-v`.
#[cfg(target_os = "linux")]
fn limited(sandbox: &Sandbox, limit: &str, args: &[&str]) -> Outcome {
    let (gnnc, mut shell) = (sandbox.command(args), std::process::Command::new("sh"));
    shell.args(["-c", &format!("ulimit {limit} 2097152; exec \"$@\""), "sh"]);
    shell.arg(gnnc.get_program()).args(args).current_dir(sandbox.path("."));
    // Each thread's stack and heap take address space.
    shell.env("MALLOC_ARENA_MAX", "1").env("RUST_MIN_STACK", "2097152");
    Outcome::of(shell.envs(gnnc.get_envs().filter_map(|(name, value)| Some((name, value?)))))
}

#[cfg(target_os = "linux")]
#[test]
fn a_plan_past_a_resource_limit_is_refused_by_every_command_that_runs_it() {
    let wide = GCN.replace("- relu", "- repeat: {body: [linear: 9000], times: 5}");
    let sandbox = Sandbox::with_spec(&wide);
    let phrases = ["needs at least", "`ulimit -v`", "`model.1`", "9,000 × 9,000"];
    limited(&sandbox, "-v", &["run", "spec.yaml", "-o", "out"]).refuses(&phrases);
    assert!(!sandbox.path("out").exists());
    limited(&sandbox, "-v", &["lock", "spec.yaml"]).refuses(&phrases);
    limited(&sandbox, "-d", &["run", "spec.yaml"]).refuses(&["`ulimit -d`"]);
    for command in ["check", "explain", "compile"] {
        limited(&sandbox, "-v", &[command, "spec.yaml"]).succeeds();
    }

    sandbox.write("small.yaml", GCN);
    limited(&sandbox, "-v", &["run", "small.yaml", "-o", "small"]).succeeds();
    let sweep = "sweep={grid: {model.0.gcn.out: [4, 1000000]}}";
    limited(&sandbox, "-v", &["run", "small.yaml", "--set", "dataset.generate.nodes=2000", "--set", sweep])
        .refuses(&["needs at least", "narrower layers"]);
}

#[cfg(target_os = "linux")]
#[test]
fn many_classes_are_explained_and_then_refused() {
    let sandbox = Sandbox::with_spec(
        &GCN.replace("nodes: 300", "nodes: 60000").replace("classes: 3", "classes: 30000"),
    );
    limited(&sandbox, "-v", &["explain", "spec.yaml"]).succeeds();
    limited(&sandbox, "-v", &["run", "spec.yaml"])
        .refuses(&["30,000 outputs", "task.node_classification.label"]);
}

#[cfg(target_os = "linux")]
#[test]
fn predict_refuses_data_that_its_model_has_no_room_for() {
    let sandbox = Sandbox::with_spec(&GCN.replace("out: 8", "out: 20000"));
    sandbox.run_into("out", &["train.epochs=1"]);
    let larger = ["predict", "out", "--embeddings", "--set", "dataset.generate.nodes=50000"];
    limited(&sandbox, "-v", &larger).refuses(&["needs at least", "the layers' outputs"]);
    sandbox.gnnc(&[&larger[..], &["--set", "run.memory=500MB"]].concat()).refuses(&["`run.memory` is"]);
}

#[test]
fn predict_takes_data_that_is_too_large_for_the_runs_own_budget() {
    let sandbox = Sandbox::with_spec(&GCN.replace("out: 8", "out: 500"));
    sandbox.run_into("out", &["train.epochs=1", "run.memory=32MiB"]);
    sandbox
        .gnnc(&[
            "predict",
            "out",
            "--embeddings",
            "--set",
            "dataset.generate.nodes=20000",
            "-o",
            "rows.parquet",
        ])
        .succeeds()
        .says(&["more than the run's budget of 32"]);
    assert!(sandbox.path("rows.parquet").exists());
}

#[cfg(target_os = "linux")]
#[test]
fn a_huge_batch_is_explained_if_it_need_not_be_drawn_and_is_refused() {
    let spec = "dataset: {generate: {nodes: 20000, edges: 300000, features: 1}}\n\
                task: {link_prediction: {negatives: {count: 10000}}}\n\
                model: [linear: 1, pair_mlp: 1000000, linear: 1]\n";
    let sandbox = Sandbox::with_spec(spec);
    let plan = sandbox.on_spec(&["explain", "--format", "json"], &[]).succeeds().json();
    assert!(plan["memory"]["total"].as_u64().unwrap() > 1 << 38, "{}", plan["memory"]);
    let sampled = ["explain", "spec.yaml", "--set", "sampler.neighbor={fanout: [], batch_size: 100000}"];
    limited(&sandbox, "-v", &sampled).refuses(&["a batch of 1000100000 pairs", "negatives.count"]);
    limited(&sandbox, "-v", &["run", "spec.yaml"]).refuses(&["needs at least", "`negatives.count`"]);
}

/// Under this budget, more than 2²⁰ outputs go to disk, and about 170,000 are ranked at once.
const BUDGET: &str = "run.memory=250MiB";

#[test]
fn outputs_that_pass_through_the_disk_give_the_same_results_and_files() {
    let cases = [
        (
            "nodes: 400, snapshots: 16",
            "{snapshot_forecast: {window: 2, horizon: 2}}",
            "linear: classes",
            "--top=3",
        ),
        (
            "nodes: 6000, graphs: 3000, classes: 400",
            "graph_classification",
            "pool: mean, linear: classes",
            "--probabilities",
        ),
    ];
    for (settings, task, model, product) in cases {
        let sandbox = Sandbox::with_spec(&format!(
            "dataset: {{generate: {{features: 2, {settings}}}}}\ntask: {task}\nmodel: [{model}]\ntrain: {{epochs: 1}}\n"
        ));
        let split = "task.snapshot_forecast.split={chronological: {train: 0.4, val: 0.2}}";
        let split = Vec::from_iter(task.contains("snapshot").then_some(split));
        let (roomy, tight) =
            (sandbox.run_into("roomy", &split), sandbox.run_into("tight", &[&split[..], &[BUDGET]].concat()));
        for field in ["digest", "metrics", "baseline"] {
            assert_eq!(tight[field], roomy[field], "{task}: {field}");
        }
        assert_eq!(sandbox.read("tight/breakdown.json"), sandbox.read("roomy/breakdown.json"));
        assert!(
            sandbox.read_table("tight/predictions.parquet")
                == sandbox.read_table("roomy/predictions.parquet")
        );
        for run in ["roomy", "tight"] {
            sandbox.gnnc(&["predict", run, product, "-o", &format!("{run}.parquet")]).succeeds();
        }
        assert!(sandbox.read_table("tight.parquet") == sandbox.read_table("roomy.parquet"));

        // Only the run with the budget needs the cache's folder for scratch files.
        std::fs::remove_dir_all(sandbox.path(".cache")).unwrap();
        sandbox.write(".cache", "not a folder");
        sandbox.result(&split);
        sandbox.on_spec(&["run"], &[&split[..], &[BUDGET]].concat()).exits(1).says(&[".cache"]);
    }
}

#[test]
fn the_estimate_counts_the_graph_of_every_split() {
    let sandbox = Sandbox::with_spec(
        "dataset: {generate: {nodes: 2000}}\ntask: link_prediction\nmodel: [gcn: 4, dot]\n",
    );
    let [one, five] = [1, 5].map(|repeats| {
        let split = format!("task={{link_prediction: {{split: {{random: {{repeats: {repeats}}}}}}}}}");
        let plan = sandbox.on_spec(&["explain", "--format", "json"], &[&split]).succeeds().json();
        plan["memory"]["graph"].as_u64().unwrap()
    });
    assert!(five > 2 * one, "{five} against {one}");
}

#[test]
fn a_budget_counts_each_use_of_a_shared_weight() {
    // Each of 200 LSTM steps packs the same weights, and sums their gradient. The run peaks at about 650 MiB.
    let sandbox = Sandbox::with_spec(
        "dataset: {generate: {nodes: 100}}\ntask: node_classification\n\
         model: [linear: 4, jumping_knowledge: {body: [linear: 4], times: 100, merge: lstm}, linear: classes]\n",
    );
    sandbox.on_spec(&["explain"], &["run.memory=600MiB"]).refuses(&["run.memory"]);
    sandbox.on_spec(&["explain"], &["run.memory=1500MiB"]).succeeds();
}
