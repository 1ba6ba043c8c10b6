//! Estimates the peak of memory, and chooses the loading that fits the budget.

use std::collections::BTreeSet;

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_dsl::spec::{ByteSize, Pass};
use gnnc_ir::Op;

use super::Planner;
use crate::disk::DiskBudget;
use crate::layout::Layout;
use crate::memory::{FixedMemory, floats};
use crate::plan::{PassDecision, Stage};
use crate::statistics::Statistics;
use crate::{LoaderSettings, MemoryEstimate, NodeMemory, buffer, lazy};

impl Planner<'_> {
    pub(super) fn fit_in_memory(
        &mut self,
        stages: [&Stage; 4],
        layers: &[Stage],
        buffered: &[buffer::BufferedParameter],
        memories: &[NodeMemory],
        device_bytes: Option<u64>,
    ) -> MemoryEstimate {
        let mut sizes = self.stage_sizes(self.statistics.largest_batch);
        // With windows, the statistics give a training step's pairs only as a mean, so the evaluation's maximum is
        // used.
        sizes[1].training &= !self.layout.has_windows();
        let mut footprint =
            FixedMemory::of(std::array::from_fn(|at| (stages[at], sizes[at])), &self.layout, self.spec);
        if self.statistics.ranks.is_some() {
            footprint.add_pieces(layers, sizes[2], &self.layout);
        }
        if self.spec.train.epochs == 0 {
            // No step writes the weights. The device holds them, and so does the host, twice while it reads or saves them.
            footprint.base.tables +=
                3 * weight_bytes(stages[..1].iter().chain(&stages[2..]).copied().chain(layers), &self.layout);
        }
        // Each buffered parameter has four full copies: one for evaluation, the best so far, and two for
        // saving.
        let whole_rows = buffered.iter().map(|it| self.statistics.whole.nodes * it.width).sum::<usize>();
        footprint.base.tables += 4 * 4 * whole_rows as u64;
        if self.spec.train.epochs > 0 {
            footprint.base.tables += lazy::whole_bytes(&self.lazy, &self.layout);
        }
        // Each node memory has three copies: for training, for evaluation and for a checkpoint.
        let remembered = memories.iter().map(|it| (self.statistics.remembered_rows() * it.width) as u64);
        footprint.base.tables += 3 * 4 * remembered.sum::<u64>();
        let tier = self.statistics.disk.as_ref().map(|disk| {
            let layers = layers.iter().map(|layer| &*layer.executable).collect();
            DiskBudget::new(self.spec, (self.statistics, disk), &self.layout, layers, &footprint)
                .on_device(device_bytes)
        });
        let fits = |loading: &LoaderSettings| match &tier {
            Some(tier) => tier.fits(loading),
            None => self.spec.run.memory.is_none_or(|budget| footprint.with(loading).total() <= budget.0),
        };
        let mut loading_decisions = self.loading.choose(self.spec, self.statistics, fits).to_vec();
        let (disk, memory, packing) = match tier.map(|tier| tier.settle(&self.loading)) {
            Some((disk, memory, packing)) => (Some(disk), memory, packing),
            None => (
                None,
                footprint.with(&self.loading),
                PassDecision::new(Pass::Pack, false, "the features are in memory"),
            ),
        };
        loading_decisions.push(if self.spec.plan.allows(Pass::Pack) {
            packing
        } else {
            PassDecision::disabled(Pass::Pack)
        });
        self.loading.disk = disk;
        if self.settings(Pass::BufferReuse).is_some() {
            let (shared, apart) = (ByteSize(memory.tensors), ByteSize(memory.tensors_unshared));
            let (fired, reason) = match shared.0 < apart.0 - apart.0 / 100 {
                true => (true, format!("{apart} of temporaries fit in {shared}")),
                false => (false, "nearly all the temporaries are live together".into()),
            };
            self.decisions.push(PassDecision::new(Pass::BufferReuse, fired, reason));
        }
        self.decisions.extend(loading_decisions);
        memory
    }
}

/// The size of the tables of fixed size that these stages read.
fn weight_bytes<'a>(stages: impl Iterator<Item = &'a Stage>, layout: &Layout) -> u64 {
    let graphs = stages.flat_map(Stage::executables).map(|it| &it.program.graph);
    let ops = graphs.flat_map(|graph| graph.values().map(move |value| graph[value].op));
    let tables =
        BTreeSet::from_iter(ops.filter_map(|op| if let Op::Table(table) = op { Some(table) } else { None }));
    let catalog = &layout.catalog;
    tables
        .into_iter()
        .filter_map(|it| Some(floats(catalog[catalog[it].set].fixed_rows?, catalog[it].width)))
        .sum()
}

pub(super) fn over_budget(
    document: &Document,
    budget: ByteSize,
    memory: MemoryEstimate,
    statistics: &Statistics,
) -> Diagnostic {
    let message =
        format!("the plan needs an estimated {}, but `run.memory` is {budget}", ByteSize(memory.total()));
    let remedy = match (&statistics.disk, statistics.buffer) {
        (Some(_), Some(_)) => "raise the budget, or hold fewer parts in the buffer",
        (Some(_), None) => "that is with tables on disk, so raise the budget, or shrink the batches",
        (None, _) => "raise the budget, narrow the model, or use a sampler or `cache.quantize`",
    };
    Diagnostic::new(document.span_of("run.memory"), message)
        .with_help(format!("{}; {remedy}", memory.breakdown()))
}
