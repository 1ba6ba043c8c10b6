//! The binary on a CUDA device. Those that read a trace or shrink the device need the stand-in libraries.

mod feeding;
mod fitting;
mod machine_code;

use std::process::Command;

use serde_json::Value;

use crate::resume::assert_survives_a_kill;
use crate::shipped::files;
use crate::support::{GCN, Outcome, SAMPLED, Sandbox, assert_near, numbers, repository};

const ON_CUDA: &str = "run.device=cuda";

/// A call that can see the device.
fn command(sandbox: &Sandbox, args: &[&str], overrides: &[&str]) -> Command {
    let mut command = sandbox.command(args);
    command.args(overrides.iter().flat_map(|text| ["--set", text])).env_remove("CUDA_VISIBLE_DEVICES");
    command.env("GNNC_EMULATOR_STATS", sandbox.path("trace"));
    command
}

fn run(sandbox: &Sandbox, overrides: &[&str]) -> Command {
    command(sandbox, &["run", "--json", "spec.yaml"], overrides)
}

fn result(mut command: Command) -> Value {
    Outcome::of(&mut command).succeeds().json()
}

/// Two runs on the device have one digest, and the losses of a run on `other`.
#[track_caller]
fn assert_agrees(other: &str, run: impl Fn(&str) -> Command) -> Value {
    let [first, second, expected] =
        [ON_CUDA, ON_CUDA, &format!("run.device={other}")].map(|on| result(run(on)));
    assert!(first["device"].as_str().unwrap().starts_with("cuda:0"));
    assert_eq!(first["digest"], second["digest"]);
    let losses = |result: &Value| serde_json::from_value::<Vec<f64>>(result["losses"].clone()).unwrap();
    let (found, expected) = (losses(&first), losses(&expected));
    assert!(found.len() == expected.len() && found.len() > 1);
    let worst = found.iter().zip(&expected).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
    println!("{} losses differ from those of {other} by at most {worst:.1e}", found.len());
    assert!(worst <= 1e-4, "{found:?}\n{expected:?}");
    first
}

/// Compiling a model takes seconds, so only every so many run unless `GNNC_TEST_STRIDE` is 1.
pub fn some_of<T>(models: Vec<T>) -> impl Iterator<Item = T> {
    models.into_iter().step_by(std::env::var("GNNC_TEST_STRIDE").map_or(7, |text| text.parse().unwrap()))
}

#[track_caller]
pub fn assert_follows_the_reference(sandbox: &Sandbox, overrides: &[&str]) {
    let brief = ["train.epochs=2", "train.optimizer={sgd: {lr: 0.05}}"];
    assert_agrees("reference", |on| run(sandbox, &[overrides, &brief, &[on]].concat()));
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn every_example_agrees_with_the_reference() {
    let mut examples = files(&repository("examples"), "yaml");
    examples.retain(|path| !path.starts_with(repository("examples/public")));
    for path in examples {
        let sandbox = Sandbox::new();
        let mut overrides = vec!["train.epochs=2", "expect={}"];
        let spec = std::fs::read_to_string(&path).unwrap();
        if spec.contains("generate:") {
            overrides.push("dataset.generate.nodes=1000");
        }
        // A learned frequency times an age of days in seconds turns a rounding error into another phase.
        // `every_model_on_cuda` trains these layers on short times.
        if spec.contains("time: date") {
            overrides.push("train.optimizer={sgd: {lr: 1e-12}}");
        }
        let args = ["run", "--json", path.to_str().unwrap()];
        assert_agrees("reference", |device| command(&sandbox, &args, &[&overrides[..], &[device]].concat()));
    }
}

#[test]
#[ignore = "needs GNNC_DATA, and CUDA or scripts/with-emulated-cuda"]
fn cora_trains_as_on_the_cpu() {
    let (sandbox, spec) = (Sandbox::new(), repository("specs/papers/gcn.yaml"));
    let sage = [
        "model=[sage: 16, relu, dropout: 0.5, sage: classes]",
        "sampler.neighbor={fanout: [4, 3], batch_size: 48, macrobatch: 2}",
        "cache.quantize={scalar: {bits: 1}}",
    ];
    for variant in [&[][..], &sage, &["plan.force=[hag]"]] {
        let trained = assert_agrees("cpu", |device| {
            let overrides =
                [&["train.epochs=20", "train.seed=0", "train.eval_every=10", "expect={}", device], variant];
            let mut command =
                command(&sandbox, &["run", "--json", spec.to_str().unwrap()], &overrides.concat());
            command.env("GNNC_DATA", std::env::var_os("GNNC_DATA").expect("GNNC_DATA must be set"));
            command
        });
        assert_eq!(trained["losses"].as_array().unwrap().len(), 20);
    }
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn loading_changes_no_bit_and_kernels_are_compiled_once() {
    let sandbox = Sandbox::with_spec(GCN);
    let digest =
        |setting| result(run(&sandbox, &[ON_CUDA, SAMPLED, "train.epochs=2", setting]))["digest"].clone();
    let compiled = || {
        let folder = sandbox.path(".cache/derived/kernels");
        let written = |name: String| std::fs::metadata(folder.join(name)).unwrap().modified().unwrap();
        sandbox.list(".cache/derived/kernels").into_iter().map(written).collect::<Vec<_>>()
    };
    let (expected, images) = (digest("cache.prefetch=2"), compiled());
    for setting in ["cache.prefetch=0", "sampler.neighbor.macrobatch=1", "plan.disable=[buffer_reuse]"] {
        assert_eq!(digest(setting), expected, "{setting}");
    }
    assert!(!images.is_empty() && images == compiled());
}

/// What the last run did on the device.
struct Trace(String);

impl Trace {
    fn of(sandbox: &Sandbox, mut command: Command) -> (Self, Value) {
        let result = Outcome::of(&mut command).succeeds().json();
        (Self(sandbox.read("trace")), result)
    }

    fn count(&self, event: &str) -> usize {
        self.0.lines().filter(|line| line.split(' ').next() == Some(event)).count()
    }

    fn bytes(&self, event: &str) -> usize {
        self.0.lines().filter_map(|line| line.strip_prefix(event)?.trim().parse::<usize>().ok()).sum()
    }
}

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn models_by_type_and_relation_agree_with_the_cpu() {
    let sandbox = crate::hetero::with_graph();
    let sampled = Some("sampler.neighbor={fanout: [2, 2], batch_size: 4, per_relation: true}");
    let others = some_of(vec![6, 2, 7, 9]).map(|at| (at, None));
    for (at, sampler) in [(0, sampled)].into_iter().chain(others) {
        let model = crate::hetero::model(crate::hetero::ENCODERS[at].0);
        let keys = Vec::from_iter(model.iter().map(String::as_str).chain(sampler));
        assert_agrees("cpu", |on| run(&sandbox, &[&keys[..], &[on]].concat()));
    }
}

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn only_the_approximate_precisions_use_tensor_cores() {
    let sandbox = Sandbox::with_spec(GCN);
    let wide = ["dataset.generate.features=64", "model=[sage: 64, relu, sage: classes]", "train.epochs=2"];
    let [exact, rough] = ["f32", "tf32"].map(|precision| {
        let precision = format!("run.precision={precision}");
        Trace::of(&sandbox, run(&sandbox, &[&wide[..], &[ON_CUDA, &precision]].concat()))
    });
    assert!(exact.0.count("blas") > 0 && !exact.0.0.contains("blas GemmEx "));
    assert_eq!(rough.0.0.matches("blas GemmEx tf32").count(), rough.0.count("blas"));
    assert!(rough.1["approximate"][0] == "tf32" && rough.1["digest"] != exact.1["digest"]);
    assert_near(&numbers(&rough.1["losses"]), &numbers(&exact.1["losses"]), 2e-3);

    assert_agrees("cpu", |on| run(&sandbox, &[&wide[..], &[on, "run.precision=bf16"]].concat()));
    let (rounded, _) =
        Trace::of(&sandbox, run(&sandbox, &[&wide[..], &[ON_CUDA, "run.precision=bf16"]].concat()));
    assert_eq!(rounded.0.matches("blas GemmEx bf16").count(), rounded.count("blas"));
}

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn a_run_resumes_with_its_sampler_and_its_memories_on_the_device() {
    assert_survives_a_kill(&Sandbox::with_spec(GCN), &[ON_CUDA, SAMPLED]);
    let events = Vec::from_iter((0..300u32).map(|at| format!("{},{},{at},1", at * at % 7, at * 5 % 11)));
    let model = [ON_CUDA, "model=[memory: 8, pair_concat]", "train.epochs=4", "sampler.events.batch_size=20"];
    assert_survives_a_kill(&crate::events::with_events(&events), &model);
}
