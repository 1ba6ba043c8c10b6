//! The deep, continuous and spiking models, and the parts of the language that they rest on.

use gnnc_planner::layout::SetRole;

use super::case::{Case, ROUNDING, assert_close};
use super::gradients::check;

/// Each of these layers is tested between a linear encoder and a linear head.
const MAIN: &[&str] = &[
    "omega_gnn: {layers: 2, energy: true}",
    "omega_gnn: {operator: gat, heads: 2, per: layer}",
    "pgnn: {p: 1.5, k: 2}",
    "egld: {time: 1, steps: 1}",
    "csgo: {out: 6, root: true, dropout: 0.2, spiking: false}",
    "ode: {body: [{linear: in}, tanh], method: dopri5, time: 0.01, steps: 1, max_steps: 2, recompute: true}",
];
const VARIANTS: &[&str] = &[
    "omega_gnn: {layers: 3, per: model, recompute: true}",
    "omega_gnn: {layers: 2, operator: sum, batch_norm: true}, pool: sum",
    "pgnn: {p: 1, k: 2, eps: 0.01, weighted: true, entropy: true}",
    "pgnn: {p: 2.5, k: 2, source: 2, scale_by: sender, gcn: 4}",
    "jumping_knowledge: {body: [{linear: 4}, {pgnn: {k: 1}}], merge: lstm}",
    "jumping_knowledge: {body: [{gcn: 4}], times: 3, merge: max}",
    "jumping_knowledge: {body: [{linear: 2}], times: 20}",
    "egld: {steps: 1, method: rk4, per_class: mean, tau: 0.5}",
    "egld: {mask: fixed, share: 0.3}",
    "pool: mean, coordination_loss",
    "csgo: {out: 6, neuron: 1, steps: 2, spiking: false, readout: spikes}",
    "csgo: {out: 6, coupling: gat, gamma: 0.5, damping: 0.5, dt: 0.5, spiking: false}",
    "repeat: {body: [{gat: in}, {dropout: 0.2}, relu], times: 3, recompute: true}",
    "branches",
];

/// Each side of an `if` is taken once and left once. A side that is left has no finite value or gradient.
const BRANCHES: &str = "layers:
  branches:
    params: {W: {shape: [in, in]}, b: {shape: [in], init: uniform}}
    forward: |
      size = mean_rows(mean(x ** 2))
      for step in range(2):
          if size * (2 * step - 1) > 0:
              x = tanh(gcn(x, in)) * sqrt(size * (2 * step - 1))
              add_loss(log(size * (2 * step - 1)))
              if size < 0:
                  x = log(x @ W - 100)
          else:
              x = propagate(x @ W + b) * log(1 + size * (1 - 2 * step) - 1000 * step)
      x
";

fn between(layers: &str, seed: u64) -> Case {
    let own = if layers == "branches" { BRANCHES } else { "" };
    Case::new(format!("{own}model: [linear: 5, tanh, {layers}, linear: classes]"), seed)
}

fn cases() -> impl Iterator<Item = Case> {
    MAIN.iter().chain(VARIANTS).zip(0..).map(|(layers, seed)| between(layers, seed))
}

/// One case for each main layer, and one with real spikes.
pub fn one_of_each() -> impl Iterator<Item = Case> {
    MAIN.iter().chain(&["csgo: {out: 6, ode: 1, steps: 1, latency: 3}"]).map(|layers| between(layers, 0))
}

#[test]
fn gradients_agree_with_finite_differences() {
    cases().for_each(|case| check(&case));
}

/// The steps' sizes get no gradient, which shows less as the tolerance falls.
#[test]
fn so_do_those_through_adapted_steps() {
    check(&between(
        "ode: {body: [{gcn: in}, tanh], method: dopri5, rtol: 0, atol: 1.0e-7, max_steps: 12}",
        0,
    ));
}

#[test]
fn passes_agree_with_the_plain_reference() {
    for case in cases().chain(one_of_each().last()) {
        let expected = case.with(&["run.device=reference", "plan.disable=all"]).numbers();
        assert_close(&case, &expected, ROUNDING);
        assert_close(&case.with(&["plan.disable=all"]), &expected, ROUNDING);
        let everything = ["plan.force=[edge_to_node, reorder, sparse_inputs, hag]", "plan.hag.capacity=1"];
        assert_close(&case.with(&everything), &expected, ROUNDING);
        let alike = case.with(&["plan.disable=[buffer_reuse]", "run.threads=3"]);
        assert_close(&alike, &case.numbers(), 0.0);
    }
}

#[test]
fn one_full_batch_equals_the_whole_graph() {
    let sees_the_batch = |case: &Case| case.model.contains("dopri5") || case.model.contains("mean_rows");
    for case in cases().filter(|case| !case.on_graphs && !sees_the_batch(case)) {
        let hops = case.hops();
        let sampler = format!("sampler.neighbor={{fanout: {:?}, batch_size: 100}}", vec![-1; hops]);
        assert_close(&case.with(&[&sampler]), &case.numbers(), ROUNDING);
    }
}

#[test]
fn recomputing_keeps_the_result_and_plans_less_memory() {
    for layers in [
        "ode: {body: [{gcn: 40}, tanh, {linear: 5}], steps: 8, method: rk4, recompute: FLAG}",
        "ode: {body: [{gcn: 40}, tanh, {linear: 5}], method: dopri5, max_steps: 8, recompute: FLAG}",
        // This body has few weights, because on so small a graph their gradients would outweigh the rest.
        "repeat: {body: [{gcn: 40}, tanh, sigmoid, {linear: 5}], times: 16, recompute: FLAG}",
    ] {
        let [stored, recomputed] = ["false", "true"].map(|flag| between(&layers.replace("FLAG", flag), 0));
        assert_close(&recomputed, &stored.numbers(), 1e-6);
        let [before, after] = [stored, recomputed].map(|case| case.compile().0.plans()[0].1.memory.tensors);
        assert!(2 * after < before, "{after} against {before} for {layers}");
    }
}

#[test]
fn a_long_chain_of_concatenations_is_joined_once() {
    let case = |times: usize, merge: &str| {
        let forward = format!(
            "all = x\nfor step in separate({times}):\n    x = tanh(linear(x, in))\n    all = concat(all, x)\n{merge}"
        );
        Case::new(
            format!(
                "layers: {{chain: {{forward: {forward:?}}}}}\nmodel: [linear: 2, chain, linear: classes]"
            ),
            0,
        )
    };
    let cells = |times| {
        let experiment = case(times, "all").compile().0;
        let graph = &experiment.plans()[0].1.train.executable.program.graph;
        graph.values().map(|value| graph[value].ty.width).sum::<usize>()
    };
    assert!(cells(200) <= 10 * cells(20), "{} against {}", cells(200), cells(20));
    // The last slice lies across two parts.
    let sliced = case(20, "all[-2:] + all[:2] * all[1:3]");
    let direct = case(20, "x + all[:4][:2] * all[:4][1:3]");
    assert_close(&sliced, &direct.numbers(), 1e-5);
}

#[test]
fn the_products_of_steps_not_taken_can_be_skipped() {
    let unguarded = |max_steps: usize| {
        let layers = format!("ode: {{body: [{{gcn: in}}, tanh], method: dopri5, max_steps: {max_steps}}}");
        let experiment = between(&layers, 0).compile().0;
        let plan = experiment.plans()[0].1;
        let kernels = [&plan.train, &plan.evaluate].into_iter().flat_map(|stage| &stage.executable.kernels);
        let always = kernels.filter(|kernel| kernel.guard.is_none()).flat_map(|kernel| kernel.instructions());
        use gnnc_ir::Instr::{Aggregate, MatMul, Outer};
        always.filter(|(_, instr)| matches!(instr, MatMul { .. } | Outer { .. } | Aggregate { .. })).count()
    };
    assert_eq!(unguarded(2), unguarded(6));
}

#[test]
fn pgnn_stores_only_single_numbers_on_edges() {
    for (width, p) in [(4, 1.0), (16, 1.5), (16, 2.0), (64, 2.5)] {
        let case = Case::new(format!("model: [linear: {width}, relu, pgnn: {p}, linear: classes]"), 0);
        let experiment = case.compile().0;
        let plan = experiment.plans()[0].1;
        let temps = [&plan.train, &plan.evaluate].into_iter().flat_map(|stage| &stage.executable.temps);
        let tables = plan.layout.catalog.tables.iter().map(|table| (table.set, table.width));
        for (set, stored) in temps.map(|ty| (ty.set, ty.width)).chain(tables) {
            assert!(stored == 1 || !matches!(plan.layout.set_role(set), SetRole::Edges(_)), "{width}, {p}");
        }
    }
}
