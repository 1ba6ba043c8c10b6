//! Trains a whole-graph model on only the nodes that its loss depends on.

use gnnc_dsl::spec::{HeadRows, Pass, Sampler};
use gnnc_ir::Program;

use super::PassContext;
use crate::blocks::{self, HopLimit};
use crate::head::head_of;
use crate::layout::{Layout, SetRole};
use crate::statistics::GraphSize;
use crate::words::{counted, grouped};

/// A hop that reaches at least this share of the nodes is computed on the whole graph.
const NEARLY_ALL: f64 = 0.8;

/// Returns the restricted program and a description of what it keeps, or the reason for not restricting it.
pub(crate) fn run(
    program: &Program,
    layout: &mut Layout,
    setting: PassContext,
) -> Result<(Program, String), String> {
    let (spec, statistics) = (setting.spec, setting.sizes.statistics);
    if matches!(spec.sampler, Some(Sampler::Neighbor(_) | Sampler::Events(_))) {
        return Err("the sampler already keeps only the rows that the loss needs".into());
    }
    let has_fixed_point =
        program.graph.values().any(|it| matches!(program.graph[it].op, gnnc_ir::Op::Implicit { .. }));
    let head = head_of(spec);
    if !head.loss.is_supervised() || layout.has_windows() || has_fixed_point {
        return Err("the loss reads every node".into());
    }
    if head.rows == HeadRows::Graphs || pools(program, layout) {
        return Err("pooling reads every node".into());
    }
    if spec.sampler.is_some() {
        return Err("each batch would need a search of its own".into());
    }
    if statistics.ranks.is_some() {
        return Err("a rank has only its part of the graph".into());
    }
    if spec.plan.forces(Pass::Hag) {
        return Err("`hag` is forced, and needs the whole graph".into());
    }
    let nodes = statistics.whole.nodes;
    let small =
        statistics.hops.iter().take_while(|hop| (hop.nodes as f64) < NEARLY_ALL * nodes as f64).count();
    if small == 0 && !setting.forced {
        return Err("the loss reads nearly every node".into());
    }
    let used = small.clamp(1, blocks::hops(program, layout) + 1);
    let size = |(hop, extent): (usize, &GraphSize)| match hop {
        0 => format!("the loss reads {} of {}", grouped(extent.nodes), counted(nodes, "node")),
        _ => format!("{} are within {}", grouped(extent.nodes), counted(hop, "hop")),
    };
    let kept = statistics.hops.iter().take(used).enumerate().map(size).collect::<Vec<_>>().join("; ");
    Ok((blocks::restrict(program, layout, HopLimit::WholeFrom(used)), kept))
}

pub(crate) fn pools(program: &Program, layout: &Layout) -> bool {
    let pooled = |value| match program.graph[value].op {
        gnnc_ir::Op::Gather(map) => layout.catalog[map].to,
        _ => program.graph[value].ty.set,
    };
    program.graph.values().any(|value| layout.set_role(pooled(value)) == SetRole::Graphs)
}
