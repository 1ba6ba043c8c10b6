//! A model's outputs for window examples, and their scores.

use std::collections::BTreeMap;
use std::sync::Arc;

use gnnc_backend::Backend;
use gnnc_dsl::spec::Metric;
use gnnc_ir::Op;
use gnnc_planner::Plan;
use gnnc_store::disk::RowFile;

use super::WindowDataset;
use super::moments::ForecastMoments;
use super::scoring::BlockScorer;
use super::targets::WindowTargets;
use crate::error::Result;
use crate::exec::StageRunner;
use crate::report::Scores;
use crate::state::ProbeTotals;

/// The number of outputs that are copied out of an example at once.
const BLOCK_OUTPUTS: usize = 1 << 15;

pub(crate) struct WindowPredictions {
    pub windows: Arc<WindowDataset>,
    source: OutputStorage,
    /// Each example's weighted loss, and its weight.
    losses: BTreeMap<u32, [f64; 2]>,
    is_finite: bool,
}

/// Where each example's outputs are held. A model's forecasts are in scaled units, and the baseline's are not.
enum OutputStorage {
    Memory(BTreeMap<u32, Vec<f32>>),
    Disk(BTreeMap<u32, RowFile>),
    /// The baseline's outputs are computed when they are read.
    Naive,
}

/// One example's outputs in the data's units, beside its targets.
pub(super) struct OutputsAndTargets {
    outputs: Vec<f32>,
    targets: WindowTargets,
}

/// A block of outputs that have a known target, with those targets.
#[derive(Default)]
pub(crate) struct ScoredCells {
    /// Each cell's index among its example's outputs or, for node classification, its node.
    pub places: Vec<usize>,
    pub outputs: Vec<f32>,
    pub targets: Vec<f32>,
}

impl OutputsAndTargets {
    pub fn places(&self) -> usize {
        self.targets.known.len()
    }

    /// The cells of one block that have a known target and for which `is_wanted` holds.
    pub fn cells(&self, block: usize, is_wanted: impl Fn(usize) -> bool) -> ScoredCells {
        let (WindowTargets { values, known }, mut cells) = (&self.targets, ScoredCells::default());
        let [width, target_width] = [&self.outputs, values].map(|it| it.len() / known.len().max(1));
        let (size, first) = (self.block_size(), block * self.block_size());
        for place in (first..known.len().min(first + size)).filter(|&it| known[it] != 0.0 && is_wanted(it)) {
            cells.places.push(place);
            cells.outputs.extend(&self.outputs[place * width..][..width]);
            cells.targets.extend(&values[place * target_width..][..target_width]);
        }
        cells
    }

    pub fn blocks(&self) -> usize {
        self.places().div_ceil(self.block_size())
    }

    fn block_size(&self) -> usize {
        BLOCK_OUTPUTS.div_ceil((self.outputs.len() / self.places().max(1)).max(1))
    }
}

/// Whether the evaluation sums over all of a batch's rows, which would let a window see a later one.
fn mixes_windows(plan: &Plan) -> bool {
    let graph = &plan.evaluate.executable.program.graph;
    let of_batch = |set: gnnc_ir::SetId| plan.layout.catalog[set].fixed_rows.is_none();
    let mixed = graph.downstream_of(|node| match node.op {
        Op::SumRows | Op::Outer { .. } => of_batch(graph[node.args[0]].ty.set),
        Op::RowCount(set) => of_batch(set),
        _ => false,
    });
    let outputs = &plan.evaluate.executable.program.outputs;
    outputs.iter().any(|&(table, value)| table == plan.results.outputs && mixed[value.index()])
}

impl WindowPredictions {
    /// Runs the evaluation on these examples, and gives what its layers record too. Outputs that are too many for the workspace go to disk.
    pub fn compute(
        windows: &Arc<WindowDataset>,
        rows: &[u32],
        runner: &StageRunner,
        backend: &mut dyn Backend,
    ) -> Result<(Self, Scores)> {
        let (assembler, plan, mut totals) = (&runner.assembler, runner.plan(), ProbeTotals::default());
        let size = if mixes_windows(plan) { 1 } else { windows.shape.batch };
        let (mut held, mut spool, mut losses) = (Vec::<Vec<f32>>::new(), None, BTreeMap::new());
        let (mut total, mut is_finite) = (0, true);
        let example = |row: &u32| &windows.examples[*row as usize];
        for batch in
            rows.chunk_by(|a, b| example(a).part == example(b).part).flat_map(|part| part.chunks(size))
        {
            let read = runner.outputs(
                &assembler.assemble(&windows.sample(assembler, batch, None))?,
                &mut totals,
                backend,
            )?;
            (total, is_finite) = (total + read.values.len(), is_finite && read.is_finite());
            if spool.is_none() && !windows.workspace.holds(total) {
                let spool = spool.insert(windows.workspace.scratch.spool(size_of::<f32>())?);
                held.drain(..).try_for_each(|own| spool.end_with(&own))?;
            }
            let (mut values, mut row_losses) = (&read.values[..], read.losses.as_chunks::<2>().0);
            for row in batch {
                let count = if windows.task.scores_pairs() {
                    windows.pairs(example(row), None).0.len()
                } else {
                    windows.nodes
                };
                let own = values.split_off(..count * windows.labels.width()).unwrap_or_default();
                match &mut spool {
                    Some(spool) => spool.end_with(own)?,
                    None => held.push(own.to_vec()),
                }
                let own = row_losses.split_off(..count).unwrap_or_default();
                losses.insert(*row, [0, 1].map(|column| own.iter().map(|it| f64::from(it[column])).sum()));
            }
        }
        let source = match spool {
            Some(spool) => OutputStorage::Disk(rows.iter().copied().zip(spool.regions()).collect()),
            None => OutputStorage::Memory(rows.iter().copied().zip(held).collect()),
        };
        Ok((
            Self { windows: windows.clone(), source, losses, is_finite },
            totals.means(&plan.evaluation_probes),
        ))
    }

    /// The naive baseline's predictions, for any example.
    pub fn naive(windows: &Arc<WindowDataset>) -> Self {
        Self {
            windows: windows.clone(),
            source: OutputStorage::Naive,
            losses: BTreeMap::new(),
            is_finite: true,
        }
    }

    /// A copy with other outputs for some of the same examples, and without losses.
    pub fn with_outputs(&self, outputs: BTreeMap<u32, Vec<f32>>) -> Self {
        let is_finite = outputs.values().flatten().all(|value| value.is_finite());
        Self {
            windows: self.windows.clone(),
            source: OutputStorage::Memory(outputs),
            losses: BTreeMap::new(),
            is_finite,
        }
    }

    pub fn is_finite(&self) -> bool {
        self.is_finite
    }

    /// An example's outputs as the model gave them.
    pub fn outputs(&self, row: u32) -> gnnc_store::Result<Vec<f32>> {
        match &self.source {
            OutputStorage::Memory(examples) => Ok(examples[&row].clone()),
            OutputStorage::Disk(examples) => examples[&row].read_all(),
            OutputStorage::Naive => Ok(self.windows.naive(&self.windows.examples[row as usize])),
        }
    }

    /// An example's outputs in the data's units, relative to each node's origin if the series has origins.
    pub(super) fn values(&self, row: u32) -> gnnc_store::Result<Vec<f32>> {
        let mut outputs = self.outputs(row)?;
        if let Some(series_data) =
            self.windows.series_data.as_ref().filter(|_| !matches!(self.source, OutputStorage::Naive))
        {
            for (node, own) in outputs.chunks_exact_mut(self.windows.shape.horizon).enumerate() {
                own.iter_mut().for_each(|output| *output = series_data.unscaled(*output, node));
            }
        }
        Ok(outputs)
    }

    /// The number of outputs that are scored together as one cell, such as the logits of a node's classes.
    pub fn cell_width(&self) -> usize {
        if self.windows.shape.horizon == 0 { self.windows.labels.width() } else { 1 }
    }

    pub(super) fn compared(&self, row: u32) -> gnnc_store::Result<OutputsAndTargets> {
        Ok(OutputsAndTargets {
            outputs: self.values(row)?,
            targets: self.windows.targets(&self.windows.examples[row as usize]),
        })
    }

    /// Visits these examples' cells that have a target, a block at a time, for one `step` of the horizon or for all.
    pub fn each_block(
        &self,
        rows: &[u32],
        step: Option<usize>,
        mut visit: impl FnMut(ScoredCells) -> Result,
    ) -> Result {
        let is_wanted = |place: usize| step.is_none_or(|step| self.step_of(place) == step);
        rows.iter().try_for_each(|&row| {
            let example = self.compared(row)?;
            (0..example.blocks()).try_for_each(|block| visit(example.cells(block, is_wanted)))
        })
    }

    /// The step of the horizon that an output is for, from 0.
    pub(super) fn step_of(&self, place: usize) -> usize {
        let (width, horizon) = (self.windows.labels.width(), self.windows.shape.horizon.max(1));
        place % width / (width / horizon)
    }

    /// The values of those `metrics` that are defined on these examples.
    pub fn scores(&self, metrics: &[Metric], rows: &[u32]) -> Result<Scores> {
        let mut scores = self.plain_scores(metrics, rows, None)?;
        let [loss, weight] =
            [0, 1].map(|at| rows.iter().filter_map(|row| Some(self.losses.get(row)?[at])).sum::<f64>());
        let scaled = if metrics.contains(&Metric::ScaledMape) { self.scaled_mape(rows)? } else { None };
        for (metric, value) in [(Metric::Loss, Some(loss / weight)), (Metric::ScaledMape, scaled)] {
            let value = value.filter(|value| value.is_finite() && metrics.contains(&metric));
            scores.extend(value.map(|value| (metric.name().into(), value)));
        }
        Ok(scores)
    }

    /// The task's metrics, and those of each step of its horizon.
    pub fn all_scores(&self, rows: &[u32]) -> Result<Scores> {
        let (task, horizon) = (&self.windows.task, self.windows.shape.horizon);
        let mut scores = self.scores(task.metrics(), rows)?;
        for step in (0..horizon).filter(|_| !task.metrics_by_step().is_empty()) {
            let own = match horizon {
                1 => scores.clone(),
                _ => self.plain_scores(task.metrics_by_step(), rows, Some(step))?,
            };
            let by_step =
                own.into_iter().filter(|(name, _)| task.metrics_by_step().iter().any(|it| it.name() == name));
            scores.extend(by_step.map(|(name, value)| (format!("{name}@{}", step + 1), value)));
        }
        Ok(scores)
    }

    fn plain_scores(&self, metrics: &[Metric], rows: &[u32], step: Option<usize>) -> Result<Scores> {
        let mut scorer =
            BlockScorer::new(metrics, self.cell_width(), &self.windows.labels, &self.windows.workspace);
        let relative = Vec::from_iter(ForecastMoments::METRICS.into_iter().filter(|it| metrics.contains(it)));
        let mut moments = ForecastMoments::new(self.windows.nodes);
        self.each_block(rows, step, |cells| {
            if let Some(series_data) = self.windows.series_data.as_ref().filter(|_| !relative.is_empty()) {
                for (at, place) in cells.places.iter().enumerate() {
                    let node = place / self.windows.shape.horizon;
                    let absolute = |values: &[f32]| series_data.absolute(values[at], node);
                    moments.add(node, absolute(&cells.outputs), absolute(&cells.targets));
                }
            }
            scorer.add(&cells.outputs, &cells.targets)
        })?;
        let mut scores = scorer.finish()?;
        scores.extend(relative.iter().filter_map(|&it| Some((it.name().into(), moments.score(it)?))));
        // Of the scorer's metrics, only the MAPE depends on the origin of the series' values.
        if let Some(series_data) = self
            .windows
            .series_data
            .as_ref()
            .filter(|it| it.are_relative() && metrics.contains(&Metric::Mape))
        {
            let mape = self.mean_over_cells(rows, step, |node, output, target| {
                let size = series_data.absolute(target, node).abs();
                (size > 0.0).then(|| (f64::from(output) - f64::from(target)).abs() / size)
            })?;
            scores.extend(mape.map(|mape| (Metric::Mape.name().into(), mape)));
        }
        Ok(scores)
    }

    /// The mean of `|error| / (|target| + 1)` in scaled units.
    fn scaled_mape(&self, rows: &[u32]) -> Result<Option<f64>> {
        let Some(series_data) = &self.windows.series_data else { return Ok(None) };
        self.mean_over_cells(rows, None, |node, output, target| {
            let [output, target] = [output, target].map(|it| f64::from(series_data.scaled(it, node)));
            Some((output - target).abs() / (target.abs() + 1.0))
        })
    }

    /// The mean of `error(node, output, target)` over the cells of a forecast for which it has a value.
    fn mean_over_cells(
        &self,
        rows: &[u32],
        step: Option<usize>,
        error: impl Fn(usize, f32, f32) -> Option<f64>,
    ) -> Result<Option<f64>> {
        let (mut sum, mut count) = (0.0, 0.0);
        self.each_block(rows, step, |cells| {
            for ((place, output), target) in cells.places.into_iter().zip(cells.outputs).zip(cells.targets) {
                if let Some(error) = error(place / self.windows.shape.horizon, output, target) {
                    (sum, count) = (sum + error, count + 1.0);
                }
            }
            Ok(())
        })?;
        Ok((count > 0.0).then(|| sum / count))
    }
}
