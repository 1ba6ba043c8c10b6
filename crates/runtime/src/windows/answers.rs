//! A model's outputs for some cases, and their scores.

use std::collections::BTreeMap;
use std::sync::Arc;

use gnnc_backend::{Backend, Loaded, Step};
use gnnc_dsl::spec::Metric;
use gnnc_ir::Op;
use gnnc_planner::Plan;
use gnnc_store::disk::RowFile;

use super::Windows;
use super::scoring::BlockScorer;
use super::truths::Truths;
use crate::batch::Assembler;
use crate::evaluate::Outputs;
use crate::readings::Readings;
use crate::{Error, Scores};

/// The outputs that are copied out of a case at once.
const BLOCK_OUTPUTS: usize = 1 << 15;

pub(crate) struct Answers {
    pub windows: Arc<Windows>,
    source: Source,
    /// Each case's weighted loss, and its weight.
    losses: BTreeMap<u32, [f64; 2]>,
    is_finite: bool,
}

/// Where each case's outputs are. Readings are scaled, unless they are the baseline's.
enum Source {
    Memory(BTreeMap<u32, Vec<f32>>),
    Disk(BTreeMap<u32, RowFile>),
    /// The baseline's outputs are computed when they are read.
    Naive,
}

/// One case's outputs in the data's units, beside its truths.
pub(super) struct Compared {
    outputs: Vec<f32>,
    truths: Truths,
}

/// Some cells that have a truth.
#[derive(Default)]
pub(crate) struct Cells {
    /// Each one's place among its case's outputs or, for nodes' classes, its row.
    pub places: Vec<usize>,
    pub outputs: Vec<f32>,
    pub truths: Vec<f32>,
}

impl Compared {
    pub fn places(&self) -> usize {
        self.truths.known.len()
    }

    /// Those among the places of one block that have a truth, and that `is_wanted`.
    pub fn cells(&self, block: usize, is_wanted: impl Fn(usize) -> bool) -> Cells {
        let (Truths { values, known }, mut cells) = (&self.truths, Cells::default());
        let [width, truth_width] = [&self.outputs, values].map(|it| it.len() / known.len().max(1));
        let (size, first) = (self.block_size(), block * self.block_size());
        for place in (first..known.len().min(first + size)).filter(|&it| known[it] != 0.0 && is_wanted(it)) {
            cells.places.push(place);
            cells.outputs.extend(&self.outputs[place * width..][..width]);
            cells.truths.extend(&values[place * truth_width..][..truth_width]);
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
    plan.evaluate
        .executable
        .program
        .outputs
        .iter()
        .any(|&(table, value)| table == plan.results.outputs && mixed[value.index()])
}

impl Answers {
    /// Runs the evaluation on these cases. Outputs that are too many for the workspace go to disk.
    pub fn compute(
        windows: &Arc<Windows>,
        rows: &[u32],
        (assembler, program, step): (&Assembler, Loaded, Step),
        backend: &mut dyn Backend,
    ) -> Result<Outputs, Error> {
        let (plan, mut readings) = (assembler.materials.plan, Readings::default());
        let size = if mixes_windows(plan) { 1 } else { windows.shape.batch };
        let (mut held, mut spool, mut losses) = (Vec::<Vec<f32>>::new(), None, BTreeMap::new());
        let (mut total, mut is_finite) = (0, true);
        let case = |row: &u32| &windows.cases[*row as usize];
        for batch in rows.chunk_by(|a, b| case(a).part == case(b).part).flat_map(|part| part.chunks(size)) {
            backend.run(program, &assembler.assemble(&windows.sample(assembler, batch, None))?, step)?;
            readings.take(&plan.evaluation_probes, backend)?;
            let read = Outputs::download(plan.results, backend)?;
            (total, is_finite) = (total + read.values.len(), is_finite && read.is_finite());
            if spool.is_none() && !windows.workspace.holds(total) {
                let spool = spool.insert(windows.workspace.scratch.spool(size_of::<f32>())?);
                held.drain(..).try_for_each(|own| spool.end_with(&own))?;
            }
            let (mut values, mut row_losses) = (&read.values[..], read.losses.as_chunks::<2>().0);
            for row in batch {
                let count = if windows.task.scores_pairs() {
                    windows.pairs(case(row), None).0.len()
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
            Some(spool) => Source::Disk(rows.iter().copied().zip(spool.regions()).collect()),
            None => Source::Memory(rows.iter().copied().zip(held).collect()),
        };
        let answers = Self { windows: windows.clone(), source, losses, is_finite };
        Ok(Outputs::of_answers(answers, readings.means(&plan.evaluation_probes)))
    }

    /// The naive baseline's, for any case.
    pub fn naive(windows: &Arc<Windows>) -> Self {
        Self { windows: windows.clone(), source: Source::Naive, losses: BTreeMap::new(), is_finite: true }
    }

    /// Other outputs of the model for some of the same cases, which have no loss.
    pub fn with_outputs(&self, outputs: BTreeMap<u32, Vec<f32>>) -> Self {
        let is_finite = outputs.values().flatten().all(|value| value.is_finite());
        Self {
            windows: self.windows.clone(),
            source: Source::Memory(outputs),
            losses: BTreeMap::new(),
            is_finite,
        }
    }

    pub fn is_finite(&self) -> bool {
        self.is_finite
    }

    /// A case's outputs as the model gave them.
    pub fn outputs(&self, row: u32) -> gnnc_store::Result<Vec<f32>> {
        match &self.source {
            Source::Memory(cases) => Ok(cases[&row].clone()),
            Source::Disk(cases) => cases[&row].read_all(),
            Source::Naive => Ok(self.windows.naive(&self.windows.cases[row as usize])),
        }
    }

    /// The same in the data's units, and relative if the readings are.
    pub(super) fn values(&self, row: u32) -> gnnc_store::Result<Vec<f32>> {
        let mut outputs = self.outputs(row)?;
        if let Some(readings) =
            self.windows.readings.as_ref().filter(|_| !matches!(self.source, Source::Naive))
        {
            for (node, own) in outputs.chunks_exact_mut(self.windows.shape.horizon).enumerate() {
                own.iter_mut().for_each(|output| *output = readings.unscaled(*output, node));
            }
        }
        Ok(outputs)
    }

    /// The outputs that are scored together.
    pub fn cell_width(&self) -> usize {
        if self.windows.shape.horizon == 0 { self.windows.labels.width() } else { 1 }
    }

    pub(super) fn compared(&self, row: u32) -> gnnc_store::Result<Compared> {
        Ok(Compared {
            outputs: self.values(row)?,
            truths: self.windows.truths(&self.windows.cases[row as usize]),
        })
    }

    /// Shows the cells of these cases that have a truth, a block at a time: of one step of the horizon, or of all.
    pub fn each_block(
        &self,
        rows: &[u32],
        step: Option<usize>,
        mut visit: impl FnMut(Cells) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let is_wanted = |place: usize| step.is_none_or(|step| self.step_of(place) == step);
        rows.iter().try_for_each(|&row| {
            let case = self.compared(row)?;
            (0..case.blocks()).try_for_each(|block| visit(case.cells(block, is_wanted)))
        })
    }

    /// The step of the horizon that an output is for, from 0.
    pub(super) fn step_of(&self, place: usize) -> usize {
        let (width, horizon) = (self.windows.labels.width(), self.windows.shape.horizon.max(1));
        place % width / (width / horizon)
    }

    /// Those of `metrics` that are defined.
    pub fn scores(&self, metrics: &[Metric], rows: &[u32]) -> Result<Scores, Error> {
        let mut scores = self.plain_scores(metrics, rows, None)?;
        let [loss, weight] =
            [0, 1].map(|at| rows.iter().filter_map(|row| Some(self.losses.get(row)?[at])).sum::<f64>());
        let scaled = metrics.contains(&Metric::ScaledMape).then(|| self.scaled_mape(rows)).transpose()?;
        for (metric, value) in [(Metric::Loss, Some(loss / weight)), (Metric::ScaledMape, scaled)] {
            scores.extend(
                value
                    .filter(|value| value.is_finite() && metrics.contains(&metric))
                    .map(|value| (metric.name().into(), value)),
            );
        }
        Ok(scores)
    }

    /// The task's metrics, and those of each step of its horizon.
    pub fn all_scores(&self, rows: &[u32]) -> Result<Scores, Error> {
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

    fn plain_scores(&self, metrics: &[Metric], rows: &[u32], step: Option<usize>) -> Result<Scores, Error> {
        let mut scorer =
            BlockScorer::new(metrics, self.cell_width(), &self.windows.labels, &self.windows.workspace);
        self.each_block(rows, step, |cells| scorer.add(&cells.outputs, &cells.truths))?;
        let mut scores = scorer.finish()?;
        // Of these metrics, only the MAPE depends on where the readings' zero lies.
        if let Some(readings) =
            self.windows.readings.as_ref().filter(|it| it.are_relative() && metrics.contains(&Metric::Mape))
        {
            let (mut sum, mut count) = (0.0, 0.0);
            self.each_block(rows, step, |cells| {
                for ((place, output), truth) in cells.places.into_iter().zip(cells.outputs).zip(cells.truths)
                {
                    let size = readings.absolute(truth, place / self.windows.shape.horizon).abs();
                    if size > 0.0 {
                        (sum, count) =
                            (sum + (f64::from(output) - f64::from(truth)).abs() / size, count + 1.0);
                    }
                }
                Ok(())
            })?;
            scores.extend((count > 0.0).then(|| (Metric::Mape.name().into(), sum / count)));
        }
        Ok(scores)
    }

    /// The mean of `|error| / (|truth| + 1)` in scaled units.
    fn scaled_mape(&self, rows: &[u32]) -> Result<f64, Error> {
        let (Some(readings), mut sum, mut count) = (&self.windows.readings, 0.0, 0.0) else {
            return Ok(f64::NAN);
        };
        self.each_block(rows, None, |cells| {
            for ((place, output), truth) in cells.places.into_iter().zip(cells.outputs).zip(cells.truths) {
                let [output, truth] = [output, truth]
                    .map(|it| f64::from(readings.scaled(it, place / self.windows.shape.horizon)));
                (sum, count) = (sum + (output - truth).abs() / (truth.abs() + 1.0), count + 1.0);
            }
            Ok(())
        })?;
        Ok(sum / count)
    }
}
