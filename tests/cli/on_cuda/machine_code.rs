//! The machine code that the real NVRTC makes of the kernels.

use std::process::Command;

use super::{command, result};
use crate::shipped::files;
use crate::support::{GCN, Outcome, Sandbox, repository};

/// The shape of the graph that benches/make_graph.py writes.
const LIKE_LARGE: &str =
    "dataset={generate: {nodes: 169343, edges: 1166243, features: 128, classes: 40, train: 0.54}}";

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

/// The source of a model's training step, with the prelude, and its kernels' listings.
fn training_source(sandbox: &Sandbox, overrides: &[&str]) -> String {
    let explain = command(sandbox, &["explain", "--kernels", "--format", "json", "spec.yaml"], overrides);
    let cuda = &result(explain)["cuda"];
    [&cuda["prelude"], &cuda["stages"][1]["kernels"]].map(|text| text.as_str().unwrap()).concat()
}

/// The innermost loops of a module, each as its instructions.
fn inner_loops(sandbox: &Sandbox, source: &str, architecture: u32) -> Vec<Vec<String>> {
    let image = gnnc_backend::cuda::compile(source, architecture).unwrap().image;
    std::fs::write(sandbox.path("module.cubin"), image).unwrap();
    let listing =
        Outcome::of(Command::new("nvdisasm").arg("-c").arg(sandbox.path("module.cubin"))).succeeds();
    let (lines, mut loops, mut last_end) = (Vec::from_iter(listing.stdout.lines()), Vec::new(), 0);
    for (at, line) in
        lines.iter().enumerate().filter(|(_, line)| line.contains('@') && line.contains(" BRA "))
    {
        let label = line.split(['(', ')']).nth(1).map(|label| format!("{label}:"));
        let start = lines[..at].iter().rposition(|line| Some(*line) == label.as_deref());
        if let Some(start) = start.filter(|&start| start >= last_end) {
            loops.push(lines[start..at].iter().map(|line| line.to_string()).collect());
            last_end = at;
        }
    }
    loops
}

/// The most 128-bit loads that a loop issues before it adds any of them up.
fn wide_loads_in_flight(instructions: &[String]) -> usize {
    let between_sums = instructions.split(|it| it.contains(" FADD") || it.contains(" FFMA"));
    between_sums.map(|run| run.iter().filter(|it| it.contains("LDG.E.128")).count()).max().unwrap_or(0)
}

#[test]
#[ignore = "needs NVRTC and nvdisasm, which scripts/with-emulated-cuda installs"]
fn aggregation_keeps_four_rows_in_flight_in_128_bit_loads() {
    let sandbox = Sandbox::with_spec(GCN);
    for width in [64, 128, 256] {
        let features = format!("dataset.generate.features={width}");
        let layer = "layers={total: {params: {s: {shape: [in]}}, forward: sum_in(src(x * s))}}";
        let model = ["model=[total, linear: classes]", "plan.disable=[hoist, reorder]"];
        let source = training_source(&sandbox, &[&[&*features, layer], &model[..]].concat());
        for architecture in [80, 90] {
            let most =
                inner_loops(&sandbox, &source, architecture).iter().map(|it| wide_loads_in_flight(it)).max();
            println!("width {width}, sm_{architecture}: {most:?} loads of 128 bits in flight");
            assert!(most.unwrap() >= 4 * usize::div_ceil(width, 128));
        }
    }
}

#[test]
#[ignore = "needs NVRTC and nvdisasm, which scripts/with-emulated-cuda installs"]
fn attention_has_no_barrier_for_each_edge() {
    let sandbox = Sandbox::with_spec(GCN);
    let model = ["dataset.generate.features=128", "model=[gat: {out: 32, heads: 4}, relu, gat: classes]"];
    let source = training_source(&sandbox, &model);
    let bodies = source.split("[&](const u32 at) {").skip(1).map(|rest| rest.split("});").next().unwrap());
    assert!(bodies.clone().count() >= 10);
    assert!(!bodies.clone().any(|body| body.contains("__sync")));
    for architecture in [80, 90] {
        let mut over_edges = inner_loops(&sandbox, &source, architecture);
        over_edges.retain(|it| it.iter().any(|instruction| instruction.contains("LDG.E.128")));
        let is_barrier = |it: &&String| it.contains(" BAR.") || it.contains(" STS");
        assert!(over_edges.len() >= 3);
        assert_eq!(over_edges.concat().iter().find(is_barrier), None);
    }
}

#[test]
fn the_layers_of_a_deep_model_share_their_kernels() {
    let sandbox = Sandbox::with_spec(GCN);
    let functions = |layers: usize| {
        let model =
            format!("model=[repeat: {{times: {layers}, body: [gcn: 64, relu, dropout: 0.5]}}, gcn: classes]");
        let source = training_source(&sandbox, &[&model]);
        [source.matches("\nKERNEL ").count(), source.matches("\nKERNEL update").count()]
    };
    let (shallow, deep) = (functions(8), functions(32));
    println!("{shallow:?} kernels and updates for 9 layers, and {deep:?} for 33");
    assert!(deep[0] <= shallow[0] + 4 && deep[1] <= 2);
}
