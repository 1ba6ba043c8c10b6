//! A lower bound on the memory that a plan allocates, for comparing with what a machine has.
//!
//! The estimate in [`MemoryEstimate`](crate::MemoryEstimate) errs on the high side, so that a budget is kept. Refusing by it would turn
//! away plans that fit.

use std::collections::BTreeMap;

use gnnc_ir::{RequiredBatchData, SetId};

use crate::layout::{HopRange, InputRole, SetRole};
use crate::memory::{arena_bytes, floats};
use crate::{Plan, Stage};

/// Where only an upper bound on a batch's size is known, the lower bound is that size divided by this factor.
const SHORTFALL: usize = 4;

/// A lower bound on the bytes that a plan allocates beside the loaded data.
#[derive(Clone, Copy, Debug, Default)]
pub struct MinimumMemory {
    /// The parameters, their gradients and the optimiser's state.
    pub weights: u64,
    /// Temporaries and results that have a row for each node, edge or pair.
    pub rows: u64,
    /// The inputs of a batch.
    pub batches: u64,
}

impl MinimumMemory {
    pub fn total(&self) -> u64 {
        self.weights.saturating_add(self.rows).saturating_add(self.batches)
    }
}

impl Plan {
    /// A lower bound on the memory for training with this plan or, if `trains` is false, for inference.
    pub fn demand(&self, trains: bool) -> MinimumMemory {
        let (catalog, trains) = (&self.layout.catalog, trains && self.spec.train.epochs > 0);
        let stages =
            [&self.prepare, &self.evaluate, &self.decode].into_iter().chain(trains.then_some(&self.train));
        let (mut arena, mut tables, mut batches) = (MinimumMemory::default(), BTreeMap::new(), 0);
        for stage in stages {
            let rows = |set| self.least_rows(stage, set);
            for executable in stage.executables() {
                let all = arena_bytes(executable, rows);
                if all > arena.total() {
                    let of_weights = |set| if self.sizes_weights(set) { rows(set) } else { 0 };
                    let weights = arena_bytes(executable, of_weights).min(all);
                    arena = MinimumMemory { weights, rows: all - weights, batches: 0 };
                }
                let outputs = executable.program.outputs.iter().map(|&(table, _)| table);
                tables.extend(outputs.map(|it| (it, floats(rows(catalog[it].set), catalog[it].width))));
                let inputs = RequiredBatchData::of([&**executable], catalog).inputs.into_iter();
                // Only the inputs of windows and streams are certain to be copies. Others may be the data
                // set's own arrays.
                let copied = inputs.filter(|&it| {
                    matches!(self.layout.input_role(it), InputRole::Window(_) | InputRole::Stream(_))
                });
                let bytes = copied.map(|it| floats(rows(catalog[it].set), catalog[it].width));
                batches = batches.max(bytes.fold(0, u64::saturating_add));
            }
        }
        if trains && self.statistics.stream.is_none() && self.statistics.disk.is_none() {
            // The estimate counts the batches that are prepared ahead, which a short epoch does not have.
            batches = batches.max(self.memory.batches / SHORTFALL as u64);
        }
        let mut demand = MinimumMemory { batches, ..arena };
        for parameter in &self.parameters {
            // The host keeps a copy beside the device's.
            let bytes = floats(parameter.shape.iter().product(), 1);
            let is_spread =
                self.sharded.contains(&parameter.table) || parameter.per_node && !self.buffered.is_empty();
            demand.weights = demand.weights.saturating_add(if is_spread { 0 } else { 2 * bytes });
            tables.remove(&parameter.table);
        }
        let moments = self.lazy.iter().flat_map(|lazy| &lazy.tables[1..]);
        tables.extend(moments.map(|moment| (moment.whole, floats(1, catalog[moment.whole].width))));
        for (table, bytes) in tables {
            let part =
                if self.sizes_weights(catalog[table].set) { &mut demand.weights } else { &mut demand.rows };
            *part = part.saturating_add(bytes);
        }
        demand
    }

    fn sizes_weights(&self, set: SetId) -> bool {
        self.layout.catalog[set].fixed_rows.is_some()
    }

    fn least_rows(&self, stage: &Stage, set: SetId) -> usize {
        let (statistics, fixed) = (&self.statistics, self.layout.catalog[set].fixed_rows);
        let most = stage.largest_rows.get(&set).copied().or(fixed).unwrap_or(0);
        match self.layout.set_role(set) {
            _ if fixed.is_some() => most,
            // The split of a hop among the types is only estimated.
            SetRole::Nodes(HopRange::OfType { .. }) | SetRole::Entries(HopRange::OfType { .. }) => {
                most / SHORTFALL
            }
            role if role.edges().is_some_and(|edges| edges.relation.is_some()) => most / SHORTFALL,
            _ if statistics.stream.is_some() => most / SHORTFALL,
            // A small graph does not fill a chunk of evaluated pairs.
            SetRole::Pairs | SetRole::Groups if !std::ptr::eq(stage, &self.train) => {
                most.min(statistics.pairs.groups_in_step)
            }
            // Entries may all share a few columns.
            SetRole::Columns(_) => 0,
            SetRole::HagRows(_)
            | SetRole::HagLinks(_)
            | SetRole::HagEdges(_)
            | SetRole::Steps(_)
            | SetRole::StepLinks(_) => most / SHORTFALL,
            _ => most,
        }
    }
}
