//! Random specs across all features. Each matches the reference, or is refused with a reason.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::Value;

use crate::steps::{STEPS, write_steps};
use crate::support::{Outcome, Sandbox, dice, numbers, repository};

/// A spec has one feature of each dimension. An empty name is the default.
const DIMENSIONS: [&[&str]; 7] = [
    &["nodes", "graphs", "edges", "links", "alignment", "events", "snapshots", "forecast"],
    &["gcn", "gat", "lstm", "batch_norm", "ode", "fixed_point", "embedding", "memory", "snapshot_gru"],
    &["", "neighbor", "buffer", "cluster"],
    &["", "quantize", "aggregate", "disk"],
    &["", "metis", "streaming", "random"],
    &["", "cuda"],
    &["", "ranks"],
];
const TIMED: &str = "events snapshots forecast";
/// Each feature, those of which it needs one, and those that it does not combine with.
const RULES: [(&str, &str, &[&str]); 17] = [
    ("gcn", "", &[]),
    ("gat", "", &[]),
    ("lstm", "", &[]),
    ("batch_norm", "", &[]),
    ("ode", "", &[]),
    ("fixed_point", "", &["events neighbor buffer aggregate disk"]),
    ("embedding", "", &[]),
    ("memory", "events", &[]),
    ("snapshot_gru", "snapshots forecast", &[]),
    ("neighbor", "nodes edges links", &[]),
    ("buffer", "nodes edges links", &["ranks"]),
    ("cluster", "nodes", &["ranks"]),
    ("quantize", "", &[TIMED, "alignment"]),
    ("aggregate", "neighbor buffer", &["gat lstm embedding"]),
    ("disk", "neighbor buffer", &["ranks"]),
    ("metis streaming random", "", &[TIMED, "alignment"]),
    ("ranks", "nodes events", &[]),
];

type Draw = [&'static str; 7];

fn has(draw: &[&str], any: &str) -> bool {
    any.split(' ').any(|feature| !feature.is_empty() && draw.contains(&feature))
}

fn is_allowed(draw: &Draw) -> bool {
    let is_kept = |(feature, needs, without): &(&str, &str, &[&str])| {
        !has(draw, feature)
            || (needs.is_empty() || has(draw, needs)) && !without.iter().any(|it| has(draw, it))
    };
    RULES.iter().all(is_kept) && (!has(draw, "cluster") || !draw[4].is_empty())
}

fn pairs(draw: &Draw) -> Vec<[&'static str; 2]> {
    let named = Vec::from_iter(draw.iter().copied().filter(|it| !it.is_empty()));
    (0..named.len())
        .flat_map(|at| named[..at].iter().map(|&first| [first, named[at]]).collect::<Vec<_>>())
        .collect()
}

fn spec(draw: &Draw, seed: u64) -> String {
    let generated = |more: &str| {
        format!("{{generate: {{nodes: 60, edges: 150, features: 6, classes: 3, seed: {seed}, {more}}}}}")
    };
    let (dataset, task, head) = match draw[0] {
        "nodes" => (
            generated(""),
            ["node_classification", "node_regression: {label: target}"][seed as usize % 2],
            "linear: classes",
        ),
        "graphs" => (generated("graphs: 10"), "graph_classification", "pool: mean, linear: classes"),
        "edges" => (generated("snapshots: 1"), "edge_classification: {label: type}", "pair_mlp"),
        "links" => (generated(""), "link_prediction", "dot"),
        "alignment" => (generated(""), "alignment: {perturb: {edges: 0.05}, maps: {basis: 8}}", "linear: 4"),
        "events" => (generated("snapshots: 5"), "temporal_link_prediction", "pair_concat"),
        "snapshots" => (generated("snapshots: 10"), "snapshot_link_prediction", "dot"),
        _ => (
            "{series: data/series.csv, edges: data/edges.csv}".into(),
            "forecast: {window: 3}",
            "linear: classes",
        ),
    };
    let (layer, hops) = match draw[1] {
        "gcn" => ("gcn: 4", 1),
        "gat" => ("gat: {out: 2, heads: 2}", 1),
        "lstm" => ("sage: {out: 4, aggregate: lstm}", 1),
        "batch_norm" => ("sage: 4, batch_norm, dropout: 0.2", 1),
        "ode" => ("ode: {body: [propagate, linear: in, tanh], steps: 2}", 2),
        "fixed_point" => ("linear: 4, fixed_point: {body: [gcn: in, sigmoid], steps: 3}", 4),
        "embedding" => ("embedding: 4, gin: 4", 1),
        "memory" => ("memory: {out: 4, time: 2}, temporal_attention: {out: 4, time: 2}", 1),
        _ => ("snapshot_gru: 4", 1),
    };
    let fanout = format!("fanout: {:?}, batch_size: {}", vec![2 + seed % 3; hops], 16 + seed % 50);
    let sampler = match draw[2] {
        "neighbor" => format!("{{neighbor: {{{fanout}}}}}"),
        "buffer" => format!("{{neighbor: {{{fanout}, buffer: {{parts: 2}}}}}}"),
        "cluster" => "{cluster: {batch_size: 2}}".into(),
        _ => "null".into(),
    };
    let cache = match draw[3] {
        "quantize" => ["quantize: {scalar: {bits: 4}}", "quantize: {vector: {width: 3, length: 8}}"]
            [seed as usize / 2 % 2],
        "aggregate" => "aggregate: true",
        "disk" => "disk: {}",
        _ => "",
    };
    let task = if task.contains(':') { format!("{{{task}}}") } else { task.into() };
    let partition = if draw[4].is_empty() {
        String::new()
    } else {
        format!("partition: {{{}: {{parts: 4}}}}\n", draw[4])
    };
    let sampler = if sampler == "null" { String::new() } else { format!("sampler: {sampler}\n") };
    format!(
        "dataset: {dataset}\ntask: {task}\nmodel: [{layer}, tanh, {head}]\n{sampler}{partition}cache: {{{cache}}}\n\
         train: {{epochs: 2, seed: {seed}, clip: {{norm: 1}}, optimizer: {{sgd: {{lr: 0.05}}}}}}\nrun: {{threads: 1}}\n"
    )
}

fn run(sandbox: &Sandbox, draw: &Draw, overrides: &[&str]) -> Outcome {
    let args = ["run", "spec.yaml", "--json", "--quiet"];
    if has(draw, "ranks") {
        return crate::ranks::on_ranks_with_devices(sandbox, 2, &args, overrides);
    }
    let sets = overrides.iter().flat_map(|text| ["--set", text]);
    Outcome::of(sandbox.command(&args).args(sets).env_remove("CUDA_VISIBLE_DEVICES"))
}

/// Whether it ran. The error says how it fails this test.
fn judge(draw: &Draw, seed: u64) -> Result<bool, String> {
    let sandbox = Sandbox::with_spec(&spec(draw, seed));
    write_steps(&sandbox, "data", STEPS);
    let found = run(&sandbox, draw, &[if has(draw, "cuda") { "run.device=cuda" } else { "run.device=cpu" }]);
    match (found.code, is_allowed(draw)) {
        (2, false) if found.stderr.contains("spec.yaml") => return Ok(false),
        (0, true) => {}
        (code, _) => return Err(format!("exit status {code}: {}", found.stderr)),
    }
    let expected = run(&sandbox, draw, &["run.device=reference", "plan.disable=all"]);
    let losses = |result: Value| {
        numbers(&result["losses"])
            .into_iter()
            .chain(result["metrics"]["test"]["loss"].as_f64())
            .collect::<Vec<_>>()
    };
    if expected.code != 0 {
        return Err(format!("the reference fails: {}", expected.stderr));
    }
    let (found, expected) = (losses(found.json()), losses(expected.json()));
    let is_near = found.len() == expected.len()
        && found.iter().zip(&expected).all(|(a, b)| (a - b).abs() <= 2e-4 * b.abs().max(1.0));
    if is_near { Ok(true) } else { Err(format!("{found:?} is not {expected:?}")) }
}

/// Every combination of the first so many dimensions, in a seeded order.
fn all_draws(dimensions: usize) -> Vec<Draw> {
    let (mut draws, mut below) = (vec![[""; 7]], dice(0));
    for (at, features) in DIMENSIONS.iter().enumerate().take(dimensions) {
        let with = |draw: Draw| {
            features
                .iter()
                .map(move |feature| std::array::from_fn(|it| if it == at { *feature } else { draw[it] }))
        };
        draws = draws.into_iter().flat_map(with).collect();
    }
    draws.sort_by_cached_key(|_| below(1 << 30));
    draws
}

fn check(count: usize, dimensions: usize) {
    let (allowed, others): (Vec<Draw>, Vec<Draw>) = all_draws(dimensions).into_iter().partition(is_allowed);
    // The first draws cover every allowed pair. CUDA and ranks take seconds, and get only those.
    let (mut open, mut draws) = (BTreeSet::from_iter(allowed.iter().flat_map(pairs)), Vec::new());
    let wanted = open.len();
    while !open.is_empty() {
        let news = |draw: &&Draw| {
            (pairs(draw).iter().filter(|pair| open.contains(*pair)).count(), draw[5].is_empty())
        };
        draws.extend(allowed.iter().max_by_key(news));
        pairs(&draws[draws.len() - 1]).iter().for_each(|pair| _ = open.remove(pair));
    }
    let more = (count - count / 7).saturating_sub(draws.len());
    draws.extend(allowed.iter().filter(|draw| !has(*draw, "cuda ranks")).cycle().take(more));
    draws.extend(others.iter().filter(|draw| !has(*draw, "cuda")).take(count / 7));

    let next = AtomicUsize::new(0);
    let work = || {
        let claimed = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|&at| at < draws.len());
        Vec::from_iter(claimed.map(|at| {
            judge(&draws[at], at as u64).map_err(|fault| format!("{:?}, seed {at}: {fault}", draws[at]))
        }))
    };
    let verdicts = std::thread::scope(|scope| {
        [scope.spawn(work), scope.spawn(work)].map(|it| it.join().unwrap()).concat()
    });
    let faults = Vec::from_iter(verdicts.iter().filter_map(|verdict| verdict.clone().err()));
    let ran = verdicts.iter().filter(|verdict| **verdict == Ok(true)).count();
    println!("{} specs: {ran} ran, and cover {wanted} pairs; {} failed", verdicts.len(), faults.len());
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn random_specs_match_the_reference_or_are_refused() {
    check(70, 5);
}

#[test]
#[ignore = "needs mpirun and scripts/with-emulated-cuda, and takes minutes"]
fn at_length_with_ranks_and_on_a_device() {
    check(500, DIMENSIONS.len());
}

#[test]
fn the_manual_has_these_rules() {
    let listed = |features: &str| {
        Vec::from_iter(features.split(' ').filter(|it| !it.is_empty()).map(|it| format!("`{it}`"))).join(", ")
    };
    let rules = RULES.iter().filter(|rule| !rule.1.is_empty() || !rule.2.is_empty());
    let rows = rules.map(|(feature, needs, without)| {
        format!("| {} | {} | {} |\n", listed(feature), listed(needs), listed(&without.join(" ")))
    });
    let table = String::from_iter(rows);
    assert!(std::fs::read_to_string(repository("docs/combining.md")).unwrap().contains(&table), "\n{table}");
}
