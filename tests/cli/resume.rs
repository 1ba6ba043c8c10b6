//! Checkpoints and `--resume`.

use std::fs;
use std::process::{Child, Stdio};
use std::time::Duration;

use serde_json::Value;

use crate::support::{GCN, Outcome, SAMPLED, Sandbox};

/// Adam, dropout, sampling, running averages and early stopping, with a checkpoint after every step.
const LONG: &str = "\
dataset: {generate: {nodes: 600, features: 8, classes: 3}}
task: node_classification
sampler: {neighbor: {fanout: [4, 4], batch_size: 60, macrobatch: 2}}
model: [sage: 8, batch_norm, relu, dropout: 0.5, sage: classes]
train: {epochs: 2000, early_stopping: {patience: 150}, optimizer: {adam: {lr: 0.003}}}
run: {checkpoint_seconds: 0, threads: 1}
";
const RESUME: [&str; 7] = ["run", "spec.yaml", "--out", "out", "--resume", "--json", "--quiet"];
const UNBROKEN: &str = "run.checkpoint_seconds=1000";

fn start(sandbox: &Sandbox, args: &[&str]) -> Child {
    sandbox.command(args).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

/// Waits until the file differs from `before`, or the run has ended.
fn await_change(sandbox: &Sandbox, file: &str, before: Option<Vec<u8>>, child: &mut Child) {
    while fs::read(sandbox.path(file)).ok() == before && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Resumes, and kills the run some time after its next checkpoint.
fn run_and_kill(sandbox: &Sandbox, checkpoint: &str, microseconds: u64) {
    let before = fs::read(sandbox.path(checkpoint)).ok();
    let mut child = start(sandbox, &RESUME);
    await_change(sandbox, checkpoint, before, &mut child);
    std::thread::sleep(Duration::from_micros(microseconds));
    child.kill().unwrap();
    child.wait().unwrap();
}

/// Kills a run of `spec.yaml` soon after its first checkpoint, and compares its end with the unbroken run's.
pub fn assert_survives_a_kill(sandbox: &Sandbox, overrides: &[&str]) {
    fs::remove_dir_all(sandbox.path("out")).ok();
    let sets = overrides.iter().chain(&["run.checkpoint_seconds=0"]).flat_map(|text| ["--set", text]);
    let mut child = start(sandbox, &Vec::from_iter(RESUME.into_iter().chain(sets)));
    await_change(sandbox, "out/checkpoint", None, &mut child);
    for _ in 0..3 {
        await_change(sandbox, "out/checkpoint", fs::read(sandbox.path("out/checkpoint")).ok(), &mut child);
    }
    child.kill().unwrap();
    child.wait().unwrap();
    let resumed =
        sandbox.on_spec(&["run", "--out", "out", "--resume", "--json"], overrides).succeeds().json();
    let unbroken = sandbox.result(overrides);
    assert_eq!(
        (&resumed["digest"], &resumed["metrics"]),
        (&unbroken["digest"], &unbroken["metrics"]),
        "{overrides:?}"
    );
}

fn epochs_in_checkpoint(sandbox: &Sandbox) -> usize {
    let bytes = fs::read(sandbox.path("out/checkpoint")).unwrap();
    let progress: Value = serde_json::from_slice(bytes.split(|&byte| byte == b'\n').nth(1).unwrap()).unwrap();
    progress["history"].as_array().unwrap().len()
}

fn history(sandbox: &Sandbox, folder: &str) -> Vec<[Value; 3]> {
    let record = |line: &str| {
        let mut record: Value = serde_json::from_str(line).unwrap();
        ["epoch", "loss", "val"].map(|key| record[key].take())
    };
    sandbox.read(&format!("{folder}/history.jsonl")).lines().map(record).collect()
}

#[test]
fn killed_at_twenty_moments_a_run_ends_as_the_unbroken_one_each_time() {
    let sandbox = Sandbox::with_spec(&LONG.replace("patience: 150", "patience: 30"));
    let unbroken = sandbox.result(&[UNBROKEN]);
    assert!(unbroken["losses"].as_array().unwrap().len() < 2000);
    let mut resumed = 0;
    for kill in 0..20 {
        run_and_kill(&sandbox, "out/checkpoint", kill * 7919 % 40_000);
        let saved = (!sandbox.path("out/result.json").exists()).then(|| epochs_in_checkpoint(&sandbox));
        let result = Outcome::of(sandbox.command(&RESUME).args(["--set", UNBROKEN])).succeeds().json();
        for field in ["digest", "metrics", "best_epoch", "counters"] {
            assert_eq!(result[field], unbroken[field], "{field}");
        }
        assert!(saved.is_none_or(|epochs| result["resumed_from_epoch"] == epochs));
        resumed += usize::from(saved.is_some());
        assert_eq!(history(&sandbox, "out"), history(&sandbox, "runs/spec-1"));
        assert_eq!(sandbox.list("out"), sandbox.list("runs/spec-1"));
        fs::remove_dir_all(sandbox.path("out")).unwrap();
    }
    assert!(resumed > 10);
}

#[test]
fn without_a_checkpoint_it_starts_afresh_and_a_finished_run_is_only_shown() {
    let sandbox = Sandbox::with_spec(GCN);
    let first = sandbox.on_spec(&["run", "--resume", "--json"], &[]).succeeds().json();
    assert_eq!(first["resumed_from_epoch"], 0);
    let saved = sandbox.read("runs/spec-1/result.json");
    let again = sandbox.on_spec(&["run", "--resume", "--json"], &["run.threads=1"]).succeeds().json();
    assert_eq!((&again["digest"], &again["resumed_from_epoch"]), (&first["digest"], &4.into()));
    assert_eq!((sandbox.list("runs").len(), sandbox.read("runs/spec-1/result.json")), (1, saved));
    sandbox.write("mine/notes.txt", "");
    sandbox.on_spec(&["run", "--resume", "--out", "mine"], &[]).refuses(&["holds no run to resume"]);
}

#[test]
fn another_spec_other_data_and_a_damaged_checkpoint_are_refused() {
    let sandbox =
        Sandbox::with_spec(&LONG.replace("generate: {nodes: 600, features: 8, classes: 3}", "path: data"));
    sandbox.gnnc(&["data", "generate", "data", "--nodes", "600"]).succeeds();
    run_and_kill(&sandbox, "out/checkpoint", 0);
    let resume = |set: &str| Outcome::of(sandbox.command(&RESUME).args(["--set", set]));
    resume("train.optimizer.adam.lr=0.1").refuses(&["`train.optimizer.adam.lr` was 0.003, and is 0.1"]);
    sandbox.gnnc(&["data", "generate", "other", "--nodes", "600", "--seed", "1"]).succeeds();
    resume("dataset.path=other").refuses(&["the data set (", "other) has changed"]);
    sandbox.on_spec(&["run", "--out", "out"], &[]).refuses(&["`--resume` goes on"]);

    let sound = fs::read(sandbox.path("out/checkpoint")).unwrap();
    let mut flipped = sound.clone();
    flipped[sound.len() - 40] ^= 1;
    for damaged in [&flipped, &sound[..sound.len() / 2], &[]] {
        fs::write(sandbox.path("out/checkpoint"), damaged).unwrap();
        resume(UNBROKEN).refuses(&["checkpoint: it is damaged"]);
    }
    fs::write(sandbox.path("out/checkpoint"), "gnnc checkpoint 9\n").unwrap();
    resume(UNBROKEN).refuses(&["its version is 9"]);
}

#[cfg(unix)]
#[test]
fn a_signal_leaves_a_checkpoint_and_a_running_folder_is_not_shared() {
    let endless = LONG.replace("epochs: 2000, early_stopping: {patience: 150}", "epochs: 100000000");
    for signal in ["-INT", "-TERM"] {
        let sandbox = Sandbox::with_spec(&endless.replace("checkpoint_seconds: 0, ", ""));
        let mut child = start(&sandbox, &RESUME);
        await_change(&sandbox, "out/history.jsonl", None, &mut child);
        let second = sandbox.gnnc(&RESUME);
        Outcome::of(std::process::Command::new("sh").args(["-c", &format!("kill {signal} {}", child.id())]));
        let output = child.wait_with_output().unwrap();
        second.refuses(&["another process is running in it"]);
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).contains("--resume --out out"));
        assert_eq!(epochs_in_checkpoint(&sandbox), history(&sandbox, "out").len());
    }
}

#[cfg(unix)]
#[test]
fn a_failed_write_leaves_the_last_checkpoint_whole() {
    let sandbox = Sandbox::with_spec(LONG);
    run_and_kill(&sandbox, "out/checkpoint", 0);
    let before = fs::read(sandbox.path("out/checkpoint")).unwrap();
    // A limit on the size of files fails a write as a full disk does.
    let mut limited = std::process::Command::new("sh");
    limited
        .args(["-c", "trap '' XFSZ; ulimit -f 2; exec \"$@\"", "sh", env!("CARGO_BIN_EXE_gnnc")])
        .args(RESUME);
    let outcome = Outcome::of(limited.current_dir(sandbox.path(".")).env("CUDA_VISIBLE_DEVICES", ""));
    outcome.exits(1).says(&["cannot write out/checkpoint", "goes on from the last checkpoint"]);
    assert_eq!(fs::read(sandbox.path("out/checkpoint")).unwrap(), before);
}

#[test]
fn a_sweep_resumes_with_the_same_choices() {
    let sweep = "sweep: {grid: {model.0.gcn.out: [2, 4, 8, 16]}, halving: {min_epochs: 3, factor: 2}}\n";
    let sandbox = Sandbox::with_spec(&format!("{GCN}  seed: [0, 1]\n{sweep}"));
    let settings = [SAMPLED, "train.epochs=20"];
    let unbroken = sandbox.result(&settings);
    fs::copy(sandbox.path("runs/spec-1/spec.yaml"), sandbox.path("spec.yaml")).unwrap();
    let best = format!("out/point-{}/run-0", unbroken["sweep"]["best"]);
    for watched in
        ["out/point-1/run-0/checkpoint".into(), format!("{best}/checkpoint"), format!("{best}/result.json")]
    {
        run_and_kill(&sandbox, &watched, 0);
    }
    let resumed = sandbox.gnnc(&RESUME).succeeds().json();
    assert_eq!(resumed["sweep"]["points"], unbroken["sweep"]["points"]);
    assert_eq!(resumed["digest"], unbroken["digest"]);
}

#[test]
fn two_runs_share_a_cache() {
    let sandbox = Sandbox::with_spec(GCN);
    let derived = ["cache.quantize=vector", "partition.metis.parts=4", "sampler=cluster"];
    let [first, second] = std::thread::scope(|scope| {
        [(); 2].map(|()| scope.spawn(|| sandbox.result(&derived))).map(|run| run.join().unwrap())
    });
    assert_eq!([&first["digest"], &second["digest"]], [&sandbox.result(&derived)["digest"]; 2]);
    assert_eq!(sandbox.list("runs").len(), 3);
}
