//! The rewrites of a tensor program. Each has one file, and `compile` lists them in order.

pub(crate) mod aggregate_cache;
mod domain;
pub(crate) mod edge_to_node;
pub(crate) mod expand;
pub(crate) mod hag;
pub(crate) mod hoist;
pub(crate) mod layerwise;
pub(crate) mod long_concats;
pub(crate) mod precision;
pub(crate) mod prune_rows;
pub(crate) mod reorder;
pub(crate) mod sparse_inputs;
pub(crate) mod split_types;

use gnnc_dsl::spec::Spec;
use gnnc_ir::{Op, Program, UnaryOp};
use rustc_hash::FxHashSet;

use crate::cost::RowCountEstimates;
use crate::layout::{InputRole, Layout, MapRole, SetRole};

/// The facts that a pass is given about the program that it rewrites.
#[derive(Clone, Copy)]
pub(crate) struct PassContext<'a> {
    pub spec: &'a Spec,
    pub sizes: RowCountEstimates<'a>,
    /// Whether gradients will be taken.
    pub training: bool,
    /// Whether constant values will be hoisted, and so computed only once.
    pub hoisted: bool,
    /// Whether the pass must apply wherever it is valid.
    pub forced: bool,
}

impl PassContext<'_> {
    /// How often a value's work is done in a run of the program, counting its gradient.
    pub fn repeats(self, varies: bool, learned: bool) -> f64 {
        match (varies || !self.hoisted, learned && self.training) {
            (false, _) => 0.0,
            (true, false) => 1.0,
            (true, true) => 2.0,
        }
    }
}

/// A pass's result on one program.
pub(crate) struct PassOutput {
    pub program: Program,
    /// The number of places where the pass was valid.
    pub candidates: usize,
    /// The number of places where it was applied.
    pub applied: usize,
    /// The estimated saving in one run of the program.
    pub saved_seconds: f64,
}

/// For each value, whether it can differ between two runs on one batch. Quantised features count as
/// varying, since keeping what follows from them would undo their saving.
pub(crate) fn varying(program: &Program, layout: &Layout, spec: &Spec) -> Vec<bool> {
    let (graph, quantized) = (&program.graph, spec.cache.quantize.is_some());
    let mut scans = FxHashSet::default();
    loop {
        let varies = graph.downstream_of(|node| match node.op {
            // Rounding counts as varying so that it is not hoisted: a device can exploit it only in the
            // program that uses it.
            Op::Table(_) | Op::Random { .. } | Op::Unary(UnaryOp::Bf16) => true,
            Op::Input(input) => quantized && layout.input_role(input) == InputRole::Features,
            Op::Gather(map) => matches!(layout.map_role(map), MapRole::Halo(1..)),
            Op::Carry(id) => scans.contains(&id),
            _ => false,
        });
        let known = scans.len();
        for value in graph.values().filter(|value| varies[value.index()]) {
            if let Op::Scan { id, .. } = graph[value].op {
                scans.insert(id);
            }
        }
        if scans.len() == known {
            return varies;
        }
    }
}

/// For each value, whether it must stay on the pairs' side of `head` and `tail`. In evaluation the nodes' values
/// are computed first, so they cannot read a sum over the pairs.
pub(crate) fn after_sum_over_pairs(program: &Program, layout: &Layout, setting: PassContext) -> Vec<bool> {
    let graph = &program.graph;
    graph.downstream_of(|node| {
        let is_sum = matches!(node.op, Op::SumRows | Op::CountRows | Op::Outer { .. });
        !setting.training && is_sum && layout.set_role(graph[node.args[0]].ty.set) == SetRole::Pairs
    })
}

/// For each value, whether it depends on a parameter.
pub(crate) fn learned(program: &Program) -> Vec<bool> {
    program.graph.downstream_of(|node| matches!(node.op, Op::Table(_)))
}
