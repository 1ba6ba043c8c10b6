//! Turns the finished programs into stages of kernels.

use std::sync::Arc;

use gnnc_dsl::spec::HaloExchange;
use gnnc_ir::{Executable, MapId, Op, Program, Value};

use super::Planner;
use crate::cost::{RowCountEstimates, WorkEstimate};
use crate::fuse::{self, fuse};
use crate::layout::Layout;
use crate::passes::layerwise;
use crate::plan::Stage;
use crate::statistics::Statistics;
use crate::{ProgramSegment, distribute};

impl Planner<'_> {
    /// Replaces the evaluation with layer-wise inference, if tables are on disk or a sampler runs on several
    /// ranks. Returns `None` if that is needed but the model cannot be cut into layers.
    pub(super) fn cut_into_layers(&mut self, probes: &crate::ProbeTables) -> Option<Vec<Stage>> {
        let Statistics { disk, ranks, .. } = self.statistics;
        let is_wanted = disk.is_some() || ranks.is_some() && self.spec.sampler.is_some();
        let features_on_disk = disk.as_ref().is_some_and(|disk| disk.row_bytes > 0);
        let layers =
            is_wanted.then(|| layerwise::run(&self.evaluate, probes, &mut self.layout, features_on_disk));
        let Some(layers) = layers.flatten() else {
            if ranks.is_some() {
                self.evaluate = distribute::halos(&self.evaluate, &mut self.layout, HaloExchange::Exact);
            }
            return disk.is_none().then(Vec::new);
        };
        self.evaluate = Program::default();
        let sizes = self.stage_sizes(self.statistics.mean_batch)[2];
        let stage =
            |layer| self.stage(fuse(layer, &self.layout.catalog, &self.spec.plan).0, [sizes; 2], Vec::new());
        Some(layers.into_iter().map(stage).collect())
    }

    /// Fuses each program into a stage of kernels. The error says what several ranks cannot run.
    pub(super) fn fuse(&mut self) -> Result<[Stage; 4], &'static str> {
        let programs =
            [&mut self.prepare, &mut self.train, &mut self.evaluate, &mut self.decode].map(std::mem::take);
        let [prepare, train, ..] = &programs;
        let tables_read: Vec<Op> = train
            .graph
            .values()
            .map(|value| train.graph[value].op)
            .filter(|op| matches!(op, Op::Table(_)))
            .collect();
        let for_training = prepare.outputs.iter().filter(|output| tables_read.contains(&Op::Table(output.0)));
        let mut aggregations = [
            aggregations(prepare, prepare.graph.reachable(for_training.map(|output| output.1)), &self.layout),
            aggregations(train, train.graph.values(), &self.layout),
            Vec::new(),
            Vec::new(),
        ];
        let fused = programs.map(|program| fuse(program, &self.layout.catalog, &self.spec.plan));
        self.decisions.extend(fuse::decisions(&fused[1].0, fused[1].1, &self.layout, &self.spec.plan));
        let (sizes, mut at) = (self.stage_sizes(self.statistics.mean_batch), 0..);
        let mut stages = fused.map(|(executable, _)| {
            let at = at.next().unwrap_or_default();
            let largest = self.stage_sizes(self.statistics.largest_batch)[at];
            self.stage(executable, [sizes[at], largest], std::mem::take(&mut aggregations[at]))
        });
        if self.statistics.ranks.is_some() {
            (0..).zip(&mut stages).try_for_each(|(at, stage)| self.cut_into_segments(stage, at))?;
        } else if self.statistics.stream.is_some_and(|stream| stream.ranks > 1) {
            self.cut_into_segments(&mut stages[1], 1)?;
        }
        Ok(stages)
    }

    /// Cuts a stage into segments between its exchanges. `at` is the stage's index in [`Self::stage_sizes`].
    fn cut_into_segments(&mut self, stage: &mut Stage, at: usize) -> Result<(), &'static str> {
        let sizes = self.stage_sizes(self.statistics.mean_batch)[at];
        let is_sampled = sizes.training && self.spec.neighbor().is_some();
        for (program, exchanges) in
            distribute::segments(&stage.executable.program, &mut self.layout, is_sampled)?
        {
            let executable = fuse(program, &self.layout.catalog, &self.spec.plan).0;
            let Stage { executable, work, largest_rows, .. } = self.stage(executable, [sizes; 2], Vec::new());
            stage.legs.push(ProgramSegment { executable: executable.clone(), work: work.clone(), exchanges });
            (stage.executable, stage.work) = (executable, work);
            stage.largest_rows.extend(largest_rows);
        }
        Ok(())
    }

    fn stage(
        &self,
        executable: Executable,
        [mean, largest]: [RowCountEstimates; 2],
        aggregations: Vec<MapId>,
    ) -> Stage {
        let sets = gnnc_ir::RequiredBatchData::of([&executable], &self.layout.catalog).sets.into_iter();
        Stage {
            largest_rows: sets.map(|set| (set, largest.rows(&self.layout, set).ceil() as usize)).collect(),
            work: executable
                .kernels
                .iter()
                .map(|kernel| WorkEstimate::of_kernel(kernel, &self.layout, mean))
                .collect(),
            executable: Arc::new(executable),
            aggregations,
            legs: Vec::new(),
        }
    }
}

/// The maps along which these values combine neighbours.
fn aggregations(program: &Program, values: impl IntoIterator<Item = Value>, layout: &Layout) -> Vec<MapId> {
    let map_of = |value| match program.graph[value].op {
        Op::Segment { map, .. } => {
            Some(map).filter(|&map| layout.set_role(layout.catalog[map].from).joins_neighbors())
        }
        Op::Scan { links, .. } => Some(links.write),
        _ => None,
    };
    values.into_iter().filter_map(map_of).collect()
}
