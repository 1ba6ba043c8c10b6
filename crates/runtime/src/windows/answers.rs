//! A model's outputs for some cases, and their scores.

use std::collections::BTreeMap;
use std::sync::Arc;

use gnnc_backend::{Backend, Loaded, Step};
use gnnc_dsl::spec::Metric;
use gnnc_ir::Op;
use gnnc_planner::Plan;
use gnnc_store::{LabelValues, Labels};

use super::Windows;
use super::truths::Truths;
use crate::batch::Assembler;
use crate::evaluate::Outputs;
use crate::metrics::{Scorer, Truth};
use crate::readings::Readings;
use crate::{Error, Scores};

pub(crate) struct Answers {
    pub windows: Arc<Windows>,
    /// By case. Readings are scaled, unless they are the baseline's.
    pub outputs: BTreeMap<u32, Vec<f32>>,
    /// Each case's weighted loss, and its weight.
    losses: BTreeMap<u32, [f64; 2]>,
    is_scaled: bool,
}

/// The cells of a case that have a truth.
pub(super) struct Cells {
    /// Each one's place among the case's outputs or, for nodes' classes, its row.
    pub places: Vec<usize>,
    pub outputs: Vec<f32>,
    pub truths: Vec<f32>,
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
    /// Runs the evaluation on these cases.
    pub fn compute(
        windows: &Arc<Windows>,
        rows: &[u32],
        (assembler, program, step): (&Assembler, Loaded, Step),
        backend: &mut dyn Backend,
    ) -> Result<Outputs, Error> {
        let (plan, mut readings) = (assembler.materials.plan, Readings::default());
        let size = if mixes_windows(plan) { 1 } else { windows.shape.batch };
        let mut answers = Self {
            windows: windows.clone(),
            outputs: BTreeMap::new(),
            losses: BTreeMap::new(),
            is_scaled: true,
        };
        let case = |row: &u32| &windows.cases[*row as usize];
        for batch in rows.chunk_by(|a, b| case(a).part == case(b).part).flat_map(|part| part.chunks(size)) {
            backend.run(program, &assembler.assemble(&windows.sample(assembler, batch, None))?, step)?;
            readings.take(&plan.evaluation_probes, backend)?;
            let read = Outputs::download(plan.results, backend)?;
            let (mut values, mut losses) = (&read.values[..], read.losses.as_chunks::<2>().0);
            for row in batch {
                let count = if windows.task.scores_pairs() {
                    windows.pairs(case(row), None).0.len()
                } else {
                    windows.nodes
                };
                answers.outputs.extend(
                    values.split_off(..count * windows.labels.width()).map(|own| (*row, own.to_vec())),
                );
                let own = losses.split_off(..count).unwrap_or_default();
                answers
                    .losses
                    .insert(*row, [0, 1].map(|column| own.iter().map(|it| f64::from(it[column])).sum()));
            }
        }
        Ok(Outputs::of_answers(answers, readings.means(&plan.evaluation_probes)))
    }

    /// The naive baseline's.
    pub fn naive(windows: &Arc<Windows>, rows: &[u32]) -> Self {
        let outputs = rows.iter().map(|&row| (row, windows.naive(&windows.cases[row as usize]))).collect();
        Self { windows: windows.clone(), outputs, losses: BTreeMap::new(), is_scaled: false }
    }

    /// Other outputs for some of the same cases, which have no loss.
    pub fn with_outputs(&self, outputs: BTreeMap<u32, Vec<f32>>) -> Self {
        Self { windows: self.windows.clone(), outputs, losses: BTreeMap::new(), is_scaled: self.is_scaled }
    }

    pub fn is_finite(&self) -> bool {
        self.outputs.values().flatten().all(|value| value.is_finite())
    }

    /// An output of a case, in the data's units.
    pub(super) fn value(&self, outputs: &[f32], place: usize) -> f32 {
        let readings = self.windows.readings.as_ref().filter(|_| self.is_scaled);
        readings.map_or(outputs[place], |it| it.unscaled(outputs[place], place / self.windows.shape.horizon))
    }

    /// The outputs that are scored together.
    fn cell_width(&self) -> usize {
        if self.windows.shape.horizon == 0 { self.windows.labels.width() } else { 1 }
    }

    /// Of one step of the horizon, or of all.
    pub(super) fn cells(&self, row: u32, step: Option<usize>) -> Cells {
        let (Truths { values, known }, outputs) =
            (self.windows.truths(&self.windows.cases[row as usize]), &self.outputs[&row]);
        let is_wanted =
            |&place: &usize| known[place] != 0.0 && step.is_none_or(|step| self.step_of(place) == step);
        let (places, width) = (Vec::from_iter((0..known.len()).filter(is_wanted)), self.cell_width());
        let truth_width = values.len() / known.len().max(1);
        Cells {
            outputs: places
                .iter()
                .flat_map(|at| at * width..(at + 1) * width)
                .map(|at| self.value(outputs, at))
                .collect(),
            truths: places
                .iter()
                .flat_map(|at| &values[at * truth_width..][..truth_width])
                .copied()
                .collect(),
            places,
        }
    }

    /// The step of the horizon that an output is for, from 0.
    pub(super) fn step_of(&self, place: usize) -> usize {
        let (width, horizon) = (self.windows.labels.width(), self.windows.shape.horizon.max(1));
        place % width / (width / horizon)
    }

    /// The known cells of these cases, as the rows of a plain task.
    pub fn flattened(&self, rows: &[u32], step: Option<usize>) -> (Labels, Vec<f32>) {
        let (mut outputs, mut values, width) = (Vec::new(), Vec::new(), self.cell_width());
        for cells in rows.iter().map(|&row| self.cells(row, step)) {
            outputs.extend(cells.outputs);
            values.extend(cells.truths);
        }
        let values = match &self.windows.labels.values {
            LabelValues::Classes { names, .. } => LabelValues::Classes {
                of: values.iter().map(|&class| class as u32).collect(),
                names: names.clone(),
            },
            LabelValues::MultiLabel { .. } => LabelValues::MultiLabel { width, values },
            LabelValues::Numbers { .. } => LabelValues::Numbers { width, values },
        };
        (Labels { known: vec![true; outputs.len() / width], values }, outputs)
    }

    /// Those of `metrics` that are defined.
    pub fn scores(&self, metrics: &[Metric], rows: &[u32]) -> Result<Scores, Error> {
        let mut scores = self.plain_scores(metrics, rows, None)?;
        let [loss, weight] =
            [0, 1].map(|at| rows.iter().filter_map(|row| Some(self.losses.get(row)?[at])).sum::<f64>());
        let scaled = metrics.contains(&Metric::ScaledMape).then(|| self.scaled_mape(rows));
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
        let (task, mut scores) = (&self.windows.task, self.scores(self.windows.task.metrics(), rows)?);
        for step in (0..self.windows.shape.horizon).filter(|_| !task.metrics_by_step().is_empty()) {
            let own = self.plain_scores(task.metrics_by_step(), rows, Some(step))?;
            scores.extend(own.into_iter().map(|(name, value)| (format!("{name}@{}", step + 1), value)));
        }
        Ok(scores)
    }

    fn plain_scores(&self, metrics: &[Metric], rows: &[u32], step: Option<usize>) -> Result<Scores, Error> {
        let ((labels, outputs), mut scorer) =
            (self.flattened(rows, step), Scorer::new(metrics, self.cell_width(), None)?);
        let truth = match &labels.values {
            LabelValues::Classes { of, .. } => Truth::Classes(of),
            LabelValues::MultiLabel { values, .. } => Truth::MultiLabel(values),
            LabelValues::Numbers { values, .. } => Truth::Numbers(values),
        };
        scorer.add(&outputs, truth)?;
        let score = scorer.finish()?;
        Ok(metrics.iter().filter_map(|&metric| Some((metric.name().into(), score(metric)?))).collect())
    }

    /// The mean of `|error| / (|truth| + 1)` in scaled units.
    fn scaled_mape(&self, rows: &[u32]) -> f64 {
        let (mut sum, mut count) = (0.0, 0.0);
        for (readings, cells) in self
            .windows
            .readings
            .iter()
            .flat_map(|it| rows.iter().map(move |&row| (it, self.cells(row, None))))
        {
            for ((place, output), truth) in cells.places.into_iter().zip(cells.outputs).zip(cells.truths) {
                let [output, truth] = [output, truth]
                    .map(|it| f64::from(readings.scaled(it, place / self.windows.shape.horizon)));
                (sum, count) = (sum + (output - truth).abs() / (truth.abs() + 1.0), count + 1.0);
            }
        }
        sum / count
    }
}
