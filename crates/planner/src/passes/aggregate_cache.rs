//! The first-layer aggregate cache of BatchGNN (Hoang et al. 2023). The features are aggregated once over
//! all neighbours, so the outermost hop need not be sampled.

use gnnc_ir::{Op, Program};

use super::{hoist, reorder};
use crate::blocks;
use crate::layout::{HopRange, Layout, SetRole};

/// Moves the constant aggregates to `prepare`. Returns the program and their number, or `None` if no hop is saved.
pub(crate) fn run(program: &Program, prepare: &mut Program, layout: &mut Layout) -> Option<(Program, usize)> {
    let varying = |program: &Program| {
        program.graph.downstream_of(|node| {
            matches!(node.op, Op::Table(_) | Op::Random { .. } | Op::SumRows | Op::CountRows)
        })
    };
    let reordered = reorder::aggregate_first(program, layout, &varying(program));
    let graph = &reordered.graph;
    let aggregated = graph.downstream_of(|node| matches!(node.op, Op::Segment { .. }));
    let kept = hoist::frontier(&reordered, &varying(&reordered), |value| {
        hoist::is_computed(graph, value)
            && aggregated[value.index()]
            && layout.set_role(graph[value].ty.set) == SetRole::Nodes(HopRange::Whole)
    });
    let cached = hoist::cut(&reordered, &kept, "aggregate", prepare, layout);
    (blocks::hops(&cached, layout) < blocks::hops(program, layout)).then_some((cached, kept.len()))
}
