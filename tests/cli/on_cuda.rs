//! The binary on a CUDA device. Those that read a trace or shrink the device need the stand-in libraries.

use std::process::Command;

use serde_json::Value;

use crate::shipped::files;
use crate::support::{GCN, Outcome, SAMPLED, Sandbox, repository};

const ON_CUDA: &str = "run.device=cuda";
/// The shape of the graph that benches/make_graph.py writes.
const LIKE_LARGE: &str =
    "dataset={generate: {nodes: 169343, edges: 1166243, features: 128, classes: 40, train: 0.54}}";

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
#[ignore = "needs scripts/with-emulated-cuda"]
fn a_warm_step_replays_a_graph_allocates_nothing_and_returns_only_its_loss() {
    let sandbox = Sandbox::with_spec(GCN);
    let wide = ["dataset.generate.features=64", "model=[gcn: 64, relu, dropout: 0.5, gcn: classes]"];
    for (model, products) in
        [(&[][..], false), (&[&wide[..], &["dataset.generate.classes=12"]].concat(), true)]
    {
        let [short, long] = ["train.epochs=5", "train.epochs=6"].map(|epochs| {
            Trace::of(&sandbox, run(&sandbox, &[&[ON_CUDA, epochs, "train.eval_every=100"], model].concat()))
                .0
        });
        let more = |event| long.count(event) - short.count(event);
        println!("a warm step: {} kernels and {} products", more("launch"), more("blas"));
        assert_eq!([more("alloc"), more("host_alloc"), more("graph_launch"), more("d2h")], [0, 0, 1, 1]);
        assert_eq!(long.bytes("d2h") - short.bytes("d2h"), size_of::<f32>());
        assert!(long.bytes("h2d") - short.bytes("h2d") <= 32);
        assert!((1..=20).contains(&(more("launch") + more("blas"))));
        assert_eq!(more("blas") > 0, products);
    }
}

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn one_bit_codes_and_the_row_cache_cut_what_an_epoch_sends() {
    const WIDTH: usize = 2048;
    let (sandbox, features) = (Sandbox::with_spec(GCN), format!("dataset.generate.features={WIDTH}"));
    let model =
        [ON_CUDA, "model=[sage: classes]", "sampler.neighbor={fanout: [3], batch_size: 60, macrobatch: 2}"];
    // All that the second epoch sends, with its indices and labels.
    let epoch = |codes: &[&str], cache: usize| {
        let [(short, _), (long, result)] = ["train.epochs=1", "train.epochs=2"].map(|epochs| {
            let mut command =
                run(&sandbox, &[&model[..], &[&features, epochs, "train.eval_every=9"], codes].concat());
            command.env("GNNC_CUDA_FEATURE_CACHE", cache.to_string());
            Trace::of(&sandbox, command)
        });
        (long.bytes("h2d") - short.bytes("h2d"), result["digest"].clone())
    };
    let (plain, digest) = epoch(&[], 0);
    let (one_bit, _) = epoch(&["cache.quantize={scalar: {bits: 1}}"], 0);
    let [half, all] = [150, 300].map(|rows| epoch(&[], rows * WIDTH * size_of::<f32>()));
    println!("an epoch sends {plain} bytes; {one_bit} in one bit; {} and {} with a cache", half.0, all.0);
    assert!(plain >= 25 * one_bit);
    assert!(half.0 < plain / 2 && all.0 < plain / 100);
    assert_eq!([&half.1, &all.1], [&digest; 2]);
}

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn the_device_caches_rows_of_features_that_are_on_disk() {
    let sandbox = Sandbox::with_spec(GCN);
    let model = [
        ON_CUDA,
        "dataset.generate.features=512",
        "model=[sage: classes]",
        "sampler.neighbor={fanout: [3], batch_size: 60, macrobatch: 1}",
        "train={epochs: 4, eval_every: 4}",
        "cache.disk.resident=0.5",
        "plan.force=[pack]",
    ];
    let [without, with] = ["0", "1000000000"].map(|cache| {
        let mut command = run(&sandbox, &model);
        command.env("GNNC_CUDA_FEATURE_CACHE", cache);
        let (trace, result) = Trace::of(&sandbox, command);
        (trace.bytes("h2d"), result["digest"].clone())
    });
    assert!(4 * with.0 < 3 * without.0 && with.1 == without.1, "{with:?} against {without:?}");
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

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn a_plan_that_does_not_fit_is_refused() {
    let sandbox = Sandbox::with_spec(GCN);
    let mut command = run(&sandbox, &[ON_CUDA, "dataset.generate={nodes: 4000, features: 1000}"]);
    let advice = ["the plan needs about", "features 15", "use narrower layers"];
    Outcome::of(command.env("GNNC_EMULATOR_MEMORY", "10000000")).refuses(&advice);
    Outcome::of(&mut run(&sandbox, &["run.device=cuda:7"])).refuses(&["there is no device 7"]);
}

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn auto_takes_a_device_only_if_it_passes_the_doctors_check() {
    let sandbox = Sandbox::with_spec(GCN);
    let diagnosis = result(command(&sandbox, &["doctor", "--json"], &[]));
    assert!(diagnosis["devices"][0]["check"]["comparison"]["difference"].as_f64().unwrap() < 2e-4);
    assert!(diagnosis["libraries"].as_array().unwrap().iter().all(|library| library["version"].is_string()));
    let picked = Outcome::of(&mut run(&sandbox, &[])).succeeds().says(&["`device: auto` picked cuda:0"]);
    assert_eq!(picked.json()["device"], diagnosis["auto"]);

    let on_a_full_device = |mut command: Command| Outcome::of(command.env("GNNC_EMULATOR_MEMORY", "100000"));
    on_a_full_device(command(&sandbox, &["doctor"], &[])).exits(1).says(&["cuda:0 failed its check"]);
    on_a_full_device(run(&sandbox, &[]))
        .succeeds()
        .says(&["`device: auto` picked cpu", "cuda:0 cannot be used"]);
}

#[test]
#[ignore = "needs GNNC_DATA, and NVRTC, which scripts/with-emulated-cuda installs"]
fn no_kernel_of_the_benchmarks_spills_a_register() {
    for spec in files(&repository("specs/bench"), "yaml") {
        let mut overrides = vec![];
        if std::fs::read_to_string(&spec).unwrap().contains("name: large") {
            overrides.push(LIKE_LARGE);
        }
        let sandbox = Sandbox::new();
        let mut explain = command(
            &sandbox,
            &["explain", "--kernels", "--format", "json", spec.to_str().unwrap()],
            &overrides,
        );
        explain.env("GNNC_DATA", std::env::var_os("GNNC_DATA").expect("GNNC_DATA must be set"));
        let cuda = &result(explain)["cuda"];
        let (mut kernels, mut most) = (0, 0);
        for stage in cuda["stages"].as_array().unwrap() {
            let source = [&cuda["prelude"], &stage["kernels"]].map(|text| text.as_str().unwrap()).concat();
            for architecture in [75, 80, 90] {
                let log = gnnc_backend::cuda::compile(&source, architecture).unwrap().log;
                let clean = log.matches(" 0 bytes spill stores, 0 bytes spill loads").count();
                assert!(clean >= source.matches("\nKERNEL ").count(), "{}: {log}", spec.display());
                assert_eq!(clean, log.matches("spill stores").count(), "{}: {log}", spec.display());
                let used = log.split("Used ").filter_map(|rest| rest.split(' ').next()?.parse::<u32>().ok());
                most = used.fold(most, u32::max);
            }
            kernels += source.matches("\nKERNEL ").count();
        }
        println!("{}: {kernels} kernels, with at most {most} registers", spec.display());
        assert!(kernels > 0);
    }
}
