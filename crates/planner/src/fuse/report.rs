//! Reports the effect of each fusion pass on the training step.

use gnnc_dsl::spec::{Pass, PlanOptions};
use gnnc_ir::{Executable, Instr, Kernel, MapId};

use super::FusionCounts;
use crate::PassDecision;
use crate::layout::Layout;
use crate::words::counted;

pub(crate) fn decisions(
    train: &Executable,
    tally: FusionCounts,
    layout: &Layout,
    options: &PlanOptions,
) -> [PassDecision; 4] {
    let on_edges = |map: MapId| layout.set_role(layout.catalog[map].from).joins_neighbors();
    let instructions = train.kernels.iter().flat_map(Kernel::instructions);
    let reductions = instructions.filter(|(group, instr)| {
        group.is_some_and(on_edges) && matches!(instr, Instr::Aggregate { .. } | Instr::Reduce { .. })
    });
    let passes_over_edges = |kernel: &&Kernel| {
        let maps = kernel
            .body
            .iter()
            .filter_map(|instr| if let Instr::Members { map, .. } = instr { Some(*map) } else { None });
        let maps: Vec<MapId> = maps.filter(|&map| on_edges(map)).collect();
        maps.windows(2).any(|pair| pair[0] == pair[1])
    };
    let (reductions, attention) =
        (reductions.count(), train.kernels.iter().filter(passes_over_edges).count());
    let kernels = train.kernels.len();
    let outcomes = [
        (
            Pass::FuseGatherReduce,
            reductions,
            format!(
                "{} over edges fused with their messages, which are never stored",
                counted(reductions, "reduction")
            ),
            "nothing is reduced over edges",
        ),
        (
            Pass::FuseAttention,
            attention,
            format!(
                "scores, softmax and sum are fused in {}, forward and backward",
                counted(attention, "kernel")
            ),
            "no layer passes over a node's edges twice",
        ),
        (
            Pass::FuseElementwise,
            kernels,
            format!("{} run as {}", counted(tally.operators, "operator"), counted(kernels, "kernel")),
            "there is nothing to run",
        ),
        (
            Pass::Recompute,
            tally.recomputed,
            format!("{} computed again and not stored", counted(tally.recomputed, "cheap value")),
            "no cheap value is needed twice",
        ),
    ];
    outcomes.map(|(pass, sites, if_fired, if_not)| match sites {
        _ if !options.allows(pass) => PassDecision::disabled(pass),
        0 => PassDecision::new(pass, false, if_not),
        _ => PassDecision::new(pass, true, if_fired),
    })
}
