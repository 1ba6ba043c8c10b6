//! Graphs that do not fit in memory, and the cache that holds them.

use std::fs;
use std::process::Stdio;

use serde_json::Value;

use crate::support::{Outcome, Sandbox};

/// 5 MB of features, of which each batch reads a small part.
const SPEC: &str = "\
dataset: {generate: {nodes: 20000, features: 64, train: 0.02, val: 0.02}}
task: node_classification
sampler: {neighbor: {fanout: [4, 4], batch_size: 40, macrobatch: 1}}
model: [sage: 8, relu, dropout: 0.5, gcn: classes]
train: {epochs: 2}
";
/// Its 3 MB of edges take 13 MB to load, and so stay on disk too under [`TIGHT`].
const MANY_EDGES: &str = "dataset.generate.edges=400000";
const TIGHT: &str = "run.memory=44MiB";
const ON_DISK: &str = "cache.disk.resident=0.1";
const PACKED: &str = "plan.force=[pack]";
const ON_DEMAND: &str = "plan.disable=[pack]";
const LINKS: &str = "\
dataset: {generate: {nodes: 400, homophily: 0.95, classes: 8}}
task: link_prediction
sampler: {neighbor: {fanout: [], batch_size: 64, buffer: {parts: 4}}}
partition: {random: {parts: 16}}
model: [embedding: 8, dot]
train: {epochs: 12, optimizer: {adam: {lr: 0.02}}}
";
const RESUME: [&str; 5] = ["run", "--out", "out", "--resume", "--json"];

fn counter(result: &Value, name: &str) -> u64 {
    result["counters"][name].as_u64().unwrap()
}

fn explained(sandbox: &Sandbox, overrides: &[&str]) -> Value {
    sandbox.on_spec(&["explain", "--format", "json"], overrides).succeeds().json()
}

fn epochs_done(sandbox: &Sandbox) -> usize {
    fs::read_to_string(sandbox.path("out/history.jsonl")).map_or(0, |log| log.lines().count())
}

/// Starts or resumes the run in `out`, which must not end before it is killed.
fn kill_when(sandbox: &Sandbox, overrides: &[&str], is_time: impl Fn() -> bool) {
    let mut command = sandbox.command(&RESUME);
    command.arg("spec.yaml").args(overrides.iter().flat_map(|text| ["--set", text]));
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while !is_time() {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    child.kill().unwrap();
    child.wait().unwrap();
}

#[track_caller]
fn assert_same(found: &Value, expected: &Value) {
    for field in ["digest", "metrics", "data", "approximate"] {
        assert_eq!(found[field], expected[field], "{field}");
    }
}

#[test]
fn every_way_of_reading_gives_the_digest_in_memory_and_packing_reads_least() {
    let sandbox = Sandbox::with_spec(SPEC);
    let in_memory = sandbox.result(&[]);
    let ways: [&[&str]; 4] = [
        &[ON_DISK, ON_DEMAND],
        &[ON_DISK, PACKED],
        &[ON_DISK, PACKED, "cache.disk.space=1500kB", "cache.prefetch=0"],
        &["cache.disk.resident=1", "sampler.neighbor.macrobatch=3"],
    ];
    let [on_demand, packed, _, cached] = ways.map(|overrides| {
        let result = sandbox.result(overrides);
        assert_same(&result, &in_memory);
        let (storage, read) =
            (&explained(&sandbox, overrides)["storage"], counter(&result, "disk_bytes_read"));
        let estimate = 2 * storage["epoch_bytes"].as_u64().unwrap();
        assert!(estimate <= 2 * read && read <= 2 * estimate, "{overrides:?}: {estimate} for {read}");
        read
    });
    assert!(4 * packed < on_demand && cached == 0, "{packed} against {on_demand}");
    assert_eq!(counter(&in_memory, "disk_bytes_read"), 0);
}

#[test]
fn a_budget_alone_moves_tables_to_disk_for_training_and_prediction() {
    let sandbox = Sandbox::with_spec(&SPEC.replace("features: 64", "features: 256"));
    let run = |out: &str, overrides: &[&str]| {
        sandbox.on_spec(&["run", "--json", "--out", out], overrides).succeeds().json()
    };
    let (roomy, tight) = (run("roomy", &[MANY_EDGES]), run("tight", &[MANY_EDGES, TIGHT]));
    assert_same(&tight, &roomy);
    assert!(!sandbox.read("tight/spec.yaml").contains("disk"));
    let tables = &explained(&sandbox, &[MANY_EDGES, TIGHT])["storage"]["tables"];
    assert!(tables.as_array().unwrap().iter().all(|table| table["on_disk"] == true), "{tables}");
    assert_eq!(
        sandbox.read_table("tight/predictions.parquet"),
        sandbox.read_table("roomy/predictions.parquet")
    );
    assert_eq!(sandbox.read("tight/breakdown.json"), sandbox.read("roomy/breakdown.json"));
    for product in ["--probabilities", "--embeddings"] {
        let [roomy, tight] =
            ["roomy", "tight"].map(|run| sandbox.gnnc(&["predict", run, product]).succeeds().stdout);
        assert!(roomy == tight && roomy.lines().count() == 20_001, "{product}");
    }
}

#[test]
fn a_budget_that_nothing_meets_is_refused_with_the_reason() {
    let sandbox = Sandbox::with_spec(SPEC);
    let refused =
        |overrides: &[&str], phrases: &[&str]| _ = sandbox.on_spec(&["run"], overrides).refuses(phrases);
    refused(&["run.memory=10MB"], &["needs an estimated", "with tables on disk"]);
    refused(&["run.memory=100MB", "dataset.generate.nodes=50000000"], &["50000000 nodes stay in memory"]);
    let wide = ["run.memory=100MB", "dataset.generate.features=10000", "sampler=null"];
    refused(&wide, &["the features take about 763 MiB", "`sampler.neighbor`"]);
    refused(&["sampler=null", ON_DISK], &["cannot read its tables from disk"]);
    refused(&[TIGHT, MANY_EDGES, "sampler.neighbor.buffer={}", "partition.metis.parts=8"], &["`streaming`"]);
    let centred =
        ["layers.centre.forward=x - mean_rows(x)", "model=[sage: 8, centre, sage: classes]", ON_DISK];
    refused(&centred, &["sums over all of it"]);
}

#[test]
fn the_disk_codes_macrobatches_and_an_own_layer_combine() {
    let example = crate::support::example("out_of_core.yaml");
    let sandbox = Sandbox::with_spec(&example);
    let (on_disk, in_memory) =
        (sandbox.result(&[]), sandbox.result(&["cache.disk=null", "plan={}", "expect={}"]));
    assert_same(&on_disk, &in_memory);
    assert!(counter(&on_disk, "disk_bytes_packed") > 0 && on_disk["approximate"][0] == "quantize");
}

#[test]
fn a_buffer_reads_each_part_once_whatever_its_passes_and_wherever_its_tables() {
    let sandbox = Sandbox::with_spec(&format!("{SPEC}partition: {{streaming: {{parts: 16}}}}\n"));
    let bytes = |buffer: &str, place: &[&str]| {
        let buffer = format!("sampler.neighbor.buffer={{parts: 4, {buffer}}}");
        let result = sandbox.result(&[&[MANY_EDGES, &buffer], place].concat());
        assert_same(&result, &sandbox.result(&[MANY_EDGES, &buffer]));
        assert_eq!(result["approximate"][0], "partition_buffer");
        counter(&result, "disk_bytes_read") as f64 / (2.0 * 20_000.0 * 256.0)
    };
    let once = bytes("passes: 1", &["cache.disk={}"]);
    assert!((1.0..1.02).contains(&once), "{once}");
    assert_eq!([bytes("passes: 2", &["cache.disk={}"]), bytes("swap: 1", &["cache.disk={}"])], [once; 2]);
    assert!(bytes("order: sequential", &["cache.disk={}"]) < 0.26);
    assert!(bytes("pinned: 0.01", &["cache.disk={}", TIGHT]) > 1.5, "the edges are read too");
}

#[test]
fn a_buffer_holds_at_most_twice_its_share_of_the_features() {
    let sandbox = Sandbox::with_spec(&format!("{SPEC}partition: {{streaming: {{parts: 16}}}}\n"));
    let plan = explained(&sandbox, &["sampler.neighbor.buffer={parts: 2, pinned: 0.01}", "cache.disk={}"]);
    let share = plan["memory"]["features"].as_f64().unwrap() / (20_000.0 * 256.0);
    assert!((0.25..=2.0 * (0.125 + 0.01)).contains(&share), "{share}");
}

#[test]
fn dense_sampling_draws_fewer_edges() {
    let sandbox = Sandbox::with_spec(SPEC);
    let drawn = |layers: &str, fanout: &str| {
        let (model, fanout) = (format!("model=[{layers}]"), format!("sampler.neighbor.fanout=[{fanout}]"));
        ["sampler.neighbor.dense=false", "sampler.neighbor.dense=true"]
            .map(|dense| counter(&sandbox.result(&[&model, &fanout, dense]), "edges_sampled"))
    };
    let [apart, dense] = drawn("sage: classes", "1");
    assert!(apart == dense && (780..=800).contains(&dense), "nearly all 400 seeds have an edge: {dense}");
    let [apart, dense] = drawn("sage: 4, sage: 4, sage: classes", "3, 3, 3");
    assert!(4 * dense < 3 * apart, "{dense} against {apart}");
}

#[test]
fn sizes_that_a_rule_chose_are_recorded() {
    let sandbox = Sandbox::with_spec(SPEC);
    let chosen = ["sampler.neighbor.buffer={}", "run.memory=45MiB"];
    let first = sandbox.on_spec(&["run", "--json", "--out", "first"], &chosen).succeeds().json();
    assert!(sandbox.read("first/spec.yaml").contains("streaming"));
    let again =
        sandbox.gnnc(&["run", "first/spec.yaml", "--json", "--set", "run.memory=null"]).succeeds().json();
    assert_same(&again, &first);
}

#[test]
fn a_buffers_mistakes_are_named() {
    let (nodes, links) = (Sandbox::with_spec(SPEC), Sandbox::with_spec(LINKS));
    let mistakes = [
        (&nodes, "order: beta", "does not fit `node_classification`"),
        (&nodes, "parts: 4, swap: 3", "groups of 3"),
        (&nodes, "swap: 2", "needs `parts`"),
        (&nodes, "parts: 1, order: sequential", "fill 1 parts"),
        (&links, "parts: 17", "only 16"),
        (&links, "parts: 1", "holds both"),
        (&links, "parts: 4, swap: 4", "at most half"),
        (&links, "parts: 4, order: beta, swap: 1", "no effect"),
    ];
    for (sandbox, buffer, phrase) in mistakes {
        sandbox.on_spec(&["run"], &[&format!("sampler.neighbor.buffer={{{buffer}}}")]).refuses(&[phrase]);
    }
}

#[test]
fn embeddings_on_disk_learn_links_and_survive_a_kill() {
    let sandbox = Sandbox::with_spec(LINKS);
    let unbroken = sandbox.result(&[]);
    assert!(unbroken["metrics"]["test"]["auc"].as_f64().unwrap() > 0.7, "{}", unbroken["metrics"]);
    assert!(counter(&unbroken, "disk_bytes_read") > 0);
    kill_when(&sandbox, &["run.checkpoint_seconds=0"], || epochs_done(&sandbox) >= 2);
    let resumed = sandbox.on_spec(&RESUME, &[]).succeeds().json();
    assert!(resumed["resumed_from_epoch"].as_u64().unwrap() > 0);
    assert_same(&resumed, &unbroken);
}

#[test]
fn a_kill_while_loading_or_packing_changes_nothing_in_the_next_run() {
    let sandbox = Sandbox::with_spec(&SPEC.replace("epochs: 2", "epochs: 12, eval_every: 12"));
    let overrides = [TIGHT, PACKED, ON_DISK, "run.checkpoint_seconds=0"];
    kill_when(&sandbox, &overrides, || sandbox.path(".cache/derived/features").exists());
    // An epoch begins by packing.
    for epochs in [1, 3] {
        kill_when(&sandbox, &overrides, || epochs_done(&sandbox) >= epochs);
    }
    let resumed = sandbox.on_spec(&RESUME, &overrides[..3]).succeeds().json();
    assert!(resumed["resumed_from_epoch"].as_u64().unwrap() > 0);
    assert_same(&resumed, &sandbox.result(&[]));
    assert_eq!(sandbox.list(".cache/derived"), ["features", "hashes"], "packed rows leave no file");
}

#[test]
fn a_damaged_table_is_rebuilt_or_reported() {
    let (sandbox, overrides) = (Sandbox::with_spec(SPEC), [MANY_EDGES, TIGHT, ON_DISK]);
    let expected = sandbox.result(&overrides);
    for (kind, is_found_late) in [("edges", false), ("degrees", false), ("features", true)] {
        let folder = format!(".cache/derived/{kind}");
        let path = sandbox.path(&folder).join(&sandbox.list(&folder)[0]);
        let mut bytes = fs::read(&path).unwrap();
        bytes[100_000] ^= 1;
        fs::write(&path, &bytes).unwrap();
        if is_found_late {
            sandbox.on_spec(&["run"], &overrides).exits(1).says(&["is damaged", "Run again to rebuild it"]);
        } else {
            assert_same(&sandbox.result(&overrides), &expected);
        }
        fs::write(&path, &bytes[..bytes.len() / 2]).unwrap();
    }
    assert_same(&sandbox.result(&overrides), &expected);
}

/// A limit on the size of files stands in for a full disk: writes past it fail.
#[test]
#[cfg(unix)]
fn a_full_disk_is_a_clear_error_while_loading_and_while_packing() {
    let sandbox = Sandbox::with_spec(SPEC);
    let limited = || {
        let plain = sandbox.command(&["run"]);
        let mut command = std::process::Command::new("sh");
        command.args(["-c", "trap '' XFSZ; ulimit -f 500; exec \"$0\" \"$@\""]).arg(plain.get_program());
        command.args(["run", "spec.yaml", "--set", ON_DISK, "--set", PACKED]).current_dir(sandbox.path(""));
        command.envs(plain.get_envs().filter_map(|(name, value)| Some((name, value?))));
        Outcome::of(&mut command).exits(1).says(&["cannot be written", "gnnc cache clean"])
    };
    limited().says(&["features"]);
    assert_eq!(sandbox.list(".cache/derived/features"), [""; 0]);
    assert_same(&sandbox.result(&[ON_DISK, PACKED]), &sandbox.result(&[]));
    limited();
}

#[test]
fn the_cache_shows_and_frees_what_runs_derived_and_keeps_downloads() {
    let sandbox = Sandbox::with_spec(SPEC);
    let info = || sandbox.gnnc(&["cache", "info", "--json"]).succeeds().json();
    assert_eq!(info()["derived_bytes"], 0);
    sandbox.write(".cache/data/toy/nodes.csv", "id\n0\n");
    let text = sandbox.on_spec(&["explain"], &[ON_DISK]).succeeds().stdout;
    assert!(text.contains("4.9 MiB  on disk") && text.contains("read by each epoch's steps"), "{text}");
    assert!(info()["derived_bytes"].as_u64().unwrap() > 20_000 * 256);
    assert!(sandbox.gnnc(&["cache", "info"]).succeeds().stdout.contains("features"));
    sandbox.gnnc(&["cache", "clean"]).succeeds().says(&["freed 4.9 MiB in 2 files"]);
    assert_eq!([&info()["derived_bytes"], &info()["downloaded_bytes"]], [0, 5]);
}
