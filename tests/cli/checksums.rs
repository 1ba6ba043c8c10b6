//! A flipped bit in a run's files is refused, or changes nothing.

use std::fs;
use std::path::{Path, PathBuf};

use crate::later_data::lines;
use crate::support::{GCN, Sandbox, dice, repository};

/// The bits that are flipped in each file, one at a time. `GNNC_FLIPS` asks for more.
const FLIPS: usize = 1;

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut entries = Vec::from_iter(fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()));
    entries.sort();
    entries.into_iter().flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

/// What each command that reads the run in `out` gives, or None where it refuses.
fn answers(sandbox: &Sandbox, data: Option<&str>) -> Vec<Option<String>> {
    let answer = |args: &[&str], result: &dyn Fn(String) -> String| {
        let outcome = sandbox.gnnc(args);
        (outcome.code != 2).then(|| result(outcome.succeeds().stdout))
    };
    let digest = |text: String| {
        let result: serde_json::Value = serde_json::from_str(&text).unwrap();
        format!("{} {}", result["digest"], result["metrics"])
    };
    fs::remove_dir_all(sandbox.path("again")).ok();
    let mut answers = vec![
        answer(&["predict", "out"], &|text| text),
        answer(&["report", "out"], &|_| sandbox.read("report.html")),
        answer(&["run", "spec.yaml", "--out", "out", "--resume", "--json"], &|text| text),
        answer(&["run", "out/plan.json", "--out", "again", "--json"], &digest),
    ];
    answers.extend(data.map(|data| answer(&["predict", "out", "--data", data], &|text| text)));
    answers
}

fn assert_flips_are_refused_or_harmless(sandbox: &Sandbox, data: Option<&str>) {
    sandbox.run_into("out", &[]);
    let (sound, mut roll) = (answers(sandbox, data), dice(7));
    assert!(sound.iter().all(Option::is_some));
    let flips = std::env::var("GNNC_FLIPS").map_or(FLIPS, |count| count.parse().unwrap());
    for path in files_in(&sandbox.path("out")) {
        let bytes = fs::read(&path).unwrap();
        // The low bit of a digit leaves a text file valid, so only a checksum can tell.
        let digits = Vec::from_iter((0..bytes.len()).filter(|&at| bytes[at].is_ascii_digit()));
        for flip in 0..flips {
            let (at, bit) = match flip % 2 {
                0 if !digits.is_empty() => (digits[roll(digits.len() as u64) as usize], 0),
                _ => (roll(bytes.len() as u64) as usize, roll(8)),
            };
            let mut damaged = bytes.clone();
            damaged[at] ^= 1 << bit;
            fs::write(&path, damaged).unwrap();
            for (command, (found, sound)) in answers(sandbox, data).iter().zip(&sound).enumerate() {
                assert!(
                    found.is_none() || found == sound,
                    "command {command}, bit {bit} of byte {at} of {}",
                    path.display()
                );
            }
        }
        fs::write(&path, bytes).unwrap();
    }
    assert!(answers(sandbox, data) == sound);
}

#[test]
fn in_a_run_on_scaled_and_quantised_nodes() {
    let sandbox = Sandbox::with_spec(
        "dataset: {path: data, features: [x, c], scale: standard}\ntask: node_classification\n\
         model: [gcn: classes]\ncache: {quantize: {scalar: {bits: 4}}}\ntrain: {epochs: 2}",
    );
    let node =
        |it: usize| format!("{it},{},{},{}", it * 3 % 7, ["red", "tan"][it % 2], ["a", "b", "c"][it % 3]);
    sandbox.write("data/nodes.csv", &lines("id,x,c,label", 30, node));
    sandbox.write("data/edges.csv", &lines("src,dst", 30, |it| format!("{it},{}", (it + 4) % 30)));
    assert_flips_are_refused_or_harmless(&sandbox, Some("data"));
}

#[test]
fn in_a_run_on_events() {
    let sandbox = Sandbox::with_spec(
        "dataset: {edges: calls.csv}\ntask: temporal_link_prediction\nmodel: [memory: 2]\ntrain: {epochs: 1}",
    );
    sandbox.write("calls.csv", &lines("src,dst,time", 30, |it| format!("{},{},{it}", it % 4, 4 + it % 5)));
    sandbox.write("later.csv", "src,dst,time\n1,5,40\n");
    assert_flips_are_refused_or_harmless(&sandbox, Some("later.csv"));
}

#[test]
fn in_a_forecast() {
    let sandbox = Sandbox::with_spec(
        "dataset: {series: readings.csv}\ntask: {forecast: {window: 2, horizon: 1}}\nmodel: [linear: 1]\ntrain: {epochs: 1}",
    );
    sandbox.write("readings.csv", &lines("time,a,b", 30, |it| format!("{it},{},{}", it % 4, it % 7)));
    assert_flips_are_refused_or_harmless(&sandbox, None);
}

#[test]
fn in_a_sweep_of_repeated_runs_on_links() {
    let sandbox = Sandbox::with_spec(
        "dataset: {generate: {nodes: 30, features: 2}}\ntask: link_prediction\nmodel: [embedding: 2]\n\
         train: {epochs: 1, seed: [0, 1]}\nsweep: {grid: {train.optimizer.adam.lr: [0.1]}}",
    );
    assert_flips_are_refused_or_harmless(&sandbox, None);
}

#[test]
fn damage_is_named_and_an_edit_is_noted() {
    let sandbox = Sandbox::with_spec(GCN);
    sandbox.run_into("out", &[]);
    let sound = fs::read(sandbox.path("out/model.safetensors")).unwrap();
    fs::write(sandbox.path("out/model.safetensors"), [&sound[..sound.len() - 32], &[0; 32]].concat())
        .unwrap();
    sandbox.gnnc(&["predict", "out"]).refuses(&["model.safetensors is damaged"]);
    sandbox.on_spec(&["run"], &["train.init_from=out"]).refuses(&["model.safetensors is damaged"]);
    fs::write(sandbox.path("out/model.safetensors"), sound).unwrap();

    sandbox.write("out/spec.yaml", &format!("# Mine.\n{}", sandbox.read("out/spec.yaml")));
    sandbox.gnnc(&["predict", "out"]).succeeds().says(&["spec.yaml has been edited"]);
    sandbox.gnnc(&["run", "out/spec.yaml"]).succeeds().says(&["spec.yaml has been edited"]);
    fs::remove_file(sandbox.path("out/signature/classes.parquet")).unwrap();
    sandbox.gnnc(&["predict", "out"]).refuses(&["classes.parquet"]);
}

#[test]
fn a_stored_run_with_checksums_schemas_and_64_bit_scaling_predicts_what_it_did() {
    let (sandbox, stored) = (Sandbox::new(), repository("tests/fixtures/stored/2"));
    let [run, later] = ["run", "later"].map(|name| stored.join(name).display().to_string());
    let found = sandbox.gnnc(&["predict", &run, "--data", &later]).succeeds();
    assert_eq!(found.stderr, "");
    let expected = serde_json::from_slice(&fs::read(stored.join("outputs.json")).unwrap()).unwrap();
    crate::support::assert_near(&found.column("output"), &crate::support::numbers(&expected), 1e-5);
}
