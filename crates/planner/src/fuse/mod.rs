//! Turns a program into kernels.
//!
//! `anchors` picks the values that are computed exactly once; the rest are recomputed wherever they are
//! read. `regions` gives each anchor a kernel, and `emit` writes the instructions.

mod anchors;
mod emit;
mod guards;
mod reads;
mod regions;
mod report;

use gnnc_dsl::spec::{Pass, PlanOptions};
use gnnc_ir::{Catalog, Executable, Graph, MapId, Node, Op, Program, SetId, TableId, Value};
pub(crate) use report::decisions;
use rustc_hash::FxHashMap;

/// Whether a value is loaded, recomputed by its readers, or computed once.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Materialization {
    /// An input, a table, or a view of something stored.
    Stored,
    /// Computed in each kernel that reads it.
    Inline,
    /// An anchor is computed once, in one kernel.
    Anchor,
}

/// The state of fusing one program. Each output gets a value of its own, an identity of the value to be
/// stored.
struct FusionState<'a> {
    graph: Graph,
    catalog: &'a Catalog,
    options: &'a PlanOptions,
    sinks: FxHashMap<Value, TableId>,
    classes: Vec<Materialization>,
    guards: Vec<Option<Value>>,
}

/// Counts of the changes that fusion made to one program.
#[derive(Clone, Copy, Default)]
pub(crate) struct FusionCounts {
    pub operators: usize,
    /// Row-wise values that are computed more than once, and not stored.
    pub recomputed: usize,
}

pub(crate) fn fuse(program: Program, catalog: &Catalog, options: &PlanOptions) -> (Executable, FusionCounts) {
    let mut graph = program.graph.clone();
    let mut sinks = FxHashMap::default();
    for &(table, value) in &program.outputs {
        let value = behind_view(&graph, value);
        sinks
            .insert(graph.push(Node { op: Op::StopGradient, args: vec![value], ty: graph[value].ty }), table);
    }
    let guards = guards::find(&graph);
    let mut fusion = FusionState { graph, catalog, options, sinks, guards, classes: Vec::new() };
    let recomputed = fusion.choose_anchors();
    let schedule = fusion.schedule();
    let (kernels, temps) = fusion.emit(&schedule);
    let operators = program.graph.values().filter(|&value| !program.graph[value].args.is_empty()).count();
    let reuse_buffers = options.allows(Pass::BufferReuse);
    (Executable { program, kernels, temps, reuse_buffers }, FusionCounts { operators, recomputed })
}

fn behind_view(graph: &Graph, value: Value) -> Value {
    if graph[value].op == Op::View { graph[value].args[0] } else { value }
}

impl FusionState<'_> {
    fn class(&self, value: Value) -> Materialization {
        self.classes[value.index()]
    }

    fn guard(&self, value: Value) -> Option<Value> {
        self.guards[value.index()]
    }

    /// The map that groups a value's own rows, if they are edges or the like.
    fn grouping(&self, value: Value) -> Option<MapId> {
        self.catalog[self.graph[value].ty.set].grouped_by
    }

    fn is_total(&self, value: Value) -> bool {
        matches!(self.graph[value].op, Op::SumRows | Op::Outer { .. })
    }

    /// The set that an anchor's kernel iterates over, and the map whose members (such as a node's incoming
    /// edges) the anchor is computed on, if any.
    fn site(&self, anchor: Value) -> (SetId, Option<MapId>) {
        let node = &self.graph[anchor];
        let rows = if self.is_total(anchor) { node.args[0] } else { anchor };
        let group = if let Op::Segment { map, .. } = node.op { Some(map) } else { self.grouping(rows) };
        (group.map_or(self.graph[rows].ty.set, |map| self.catalog[map].to), group)
    }
}
