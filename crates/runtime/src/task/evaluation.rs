//! The one path from a model to scored predictions, which validation, test and `predict` all take.

use std::collections::BTreeMap;

use gnnc_backend::{Backend, Batch, TrainingStep};
use gnnc_dsl::spec::Metric;
use gnnc_planner::Stage;
use gnnc_store::{LabelValues, Labels, OutputTable, Split};
use serde_json::Value as Json;

use super::{Task, breakdown, score_rows};
use crate::batch::{Assembler, RunContext};
use crate::error::Result;
use crate::exec::{EVALUATION_STEP, Executor, Outputs, PreparedBatch, StageRunner};
use crate::report::Scores;
use crate::state::NodeRows;

/// A run's data and plan, with the executor that runs them.
#[derive(Clone, Copy)]
pub(crate) struct ExecutionContext<'a> {
    pub context: RunContext<'a>,
    pub executor: &'a dyn Executor,
    /// The seed and the step number that key an evaluation's random numbers.
    pub step: TrainingStep,
}

impl<'a> ExecutionContext<'a> {
    pub fn new(context: RunContext<'a>, executor: &'a dyn Executor, seed: u64) -> Self {
        Self { context, executor, step: TrainingStep { seed, number: EVALUATION_STEP } }
    }

    /// The task's fixed batch, assembled for every stage that reads it.
    pub fn fixed_batch(self, task: &(impl Task + ?Sized), train: &[u32]) -> Result<PreparedBatch> {
        let plan = self.context.plan;
        let training = plan.spec.sampler.is_none().then_some(&plan.train);
        let stages = [Some(&plan.prepare), training, task.evaluates_fixed_batch().then_some(&plan.evaluate)];
        let assembler = Assembler::new(self.context, &Vec::from_iter(stages.into_iter().flatten()));
        PreparedBatch::new(&assembler, task.fixed_batch(self.executor, &assembler, train))
    }

    /// The fixed batch, after the plan's constants have been computed on it.
    pub fn prepare(
        self,
        task: &(impl Task + ?Sized),
        train: &[u32],
        backend: &mut dyn Backend,
    ) -> Result<Batch> {
        let (fixed, prepare) =
            (self.fixed_batch(task, train)?.batch, backend.load(&self.context.plan.prepare.executable)?);
        backend.run(prepare, &fixed, self.step)?;
        Ok(fixed)
    }

    /// The arguments for an evaluator that has no validation rows.
    pub fn on(self, fixed: &'a Batch) -> EvaluatorArgs<'a> {
        EvaluatorArgs { run: self, fixed, val: &[] }
    }

    pub fn runner(self, stage: &'a Stage, backend: &mut dyn Backend) -> Result<StageRunner<'a>> {
        StageRunner::new(self.context, stage, self.step, backend)
    }
}

/// Which of a task's rows to evaluate.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum EvalRows {
    Validation,
    All,
}

/// What an [`Evaluator`] is made from.
#[derive(Clone, Copy)]
pub(crate) struct EvaluatorArgs<'a> {
    pub run: ExecutionContext<'a>,
    /// The task's fixed batch, which [`ExecutionContext::prepare`] gives.
    pub fixed: &'a Batch,
    /// The rows that [`EvalRows::Validation`] stands for.
    pub val: &'a [u32],
}

pub(crate) type AnyEvaluator<'a> = Box<dyn Evaluator + 'a>;

/// Makes [`Task::row_ids`], for the predictions that need them.
pub(crate) type RowIds<'a> = &'a dyn Fn() -> Result<OutputTable>;

/// Applies the model to a task's rows, under the weights that the device has.
pub(crate) trait Evaluator {
    fn evaluate(&self, rows: EvalRows, backend: &mut dyn Backend) -> Result<Evaluation>;

    /// The metrics that rank each of these rows among candidates, under the weights last evaluated.
    fn ranking_scores(&self, _metrics: &[Metric], _rows: &[u32], _: &mut dyn Backend) -> Result<Scores> {
        Ok(Scores::new())
    }
}

pub(crate) struct Evaluation {
    pub predictions: Box<dyn Predictions>,
    pub is_finite: bool,
    /// The scalars that the model's layers logged with `record`.
    pub recorded: Scores,
    /// The nodes' memories after the last row, for a model that has any.
    pub memories: Vec<(String, NodeRows)>,
}

impl Evaluation {
    /// Builds an evaluation, in which `wrap` turns the model's outputs into the task's predictions.
    pub fn new<P: Predictions + 'static>(mut outputs: Outputs, wrap: impl FnOnce(Outputs) -> P) -> Self {
        let (is_finite, recorded) = (outputs.is_finite(), std::mem::take(&mut outputs.recorded));
        Self { predictions: Box::new(wrap(outputs)), is_finite, recorded, memories: Vec::new() }
    }

    pub fn of_rows(outputs: Outputs, rows: EvalRows) -> Self {
        Self::new(outputs, |outputs| RowPredictions { outputs, rows })
    }
}

/// What a model predicts for the rows that were evaluated.
pub(crate) trait Predictions {
    /// The values of those `metrics` that are defined on these rows.
    fn scores(&self, context: RunContext, metrics: &[Metric], rows: &[u32]) -> Result<Scores>;

    /// The metrics that a result reports.
    fn all_scores(&self, context: RunContext, rows: &[u32]) -> Result<Scores> {
        self.scores(context, context.plan.spec.task.metrics(), rows)
    }

    /// The contents of `predictions.parquet`.
    fn table(&self, context: RunContext, split: &Split, row_ids: RowIds) -> Result<OutputTable>;

    /// The contents of `breakdown.json`, for a task that has one.
    fn breakdown(&self, _context: RunContext, _split: &Split) -> Result<Option<Json>> {
        Ok(None)
    }

    /// The model's own outputs, if it has a row of them for each of the task's rows.
    fn outputs(&self) -> Option<&Outputs> {
        None
    }

    /// The predictions as signals on the graph. None unless they are values on the nodes.
    fn signals(&self) -> Option<&dyn NodeSignals> {
        None
    }
}

/// Matrices with a row for each node, keyed by the task's row, such as a window, that each belongs to.
pub(crate) type SignalsByRow = BTreeMap<u32, Vec<f32>>;

/// Predictions as signals on the graph, which a spectrum filters and scores again.
pub(crate) trait NodeSignals {
    fn of_rows(&self, rows: &[u32]) -> Result<SignalsByRow>;

    /// The score on these rows, with other signals in place of the model's.
    fn score(
        &self,
        context: RunContext,
        signals: SignalsByRow,
        metric: Metric,
        rows: &[u32],
    ) -> Result<Scores>;
}

/// A row of outputs for each evaluated row, to be compared with that row's labels.
pub(crate) struct RowPredictions {
    pub outputs: Outputs,
    pub rows: EvalRows,
}

impl RowPredictions {
    /// Calls `score` with the outputs of just these rows.
    pub fn with_rows<T>(
        &self,
        rows: &[u32],
        width: usize,
        score: impl FnOnce(&Outputs) -> Result<T>,
    ) -> Result<T> {
        match self.rows {
            EvalRows::Validation => score(&self.outputs),
            EvalRows::All => score(&self.outputs.select(rows, width)?),
        }
    }
}

impl Predictions for RowPredictions {
    fn scores(&self, context: RunContext, metrics: &[Metric], rows: &[u32]) -> Result<Scores> {
        self.with_rows(rows, context.labels.width(), |outputs| {
            score_rows(outputs, metrics, context.labels, rows)
        })
    }

    fn table(&self, context: RunContext, _: &Split, row_ids: RowIds) -> Result<OutputTable> {
        let kind = without_rows(context.labels);
        Ok(self
            .outputs
            .complete(row_ids()?, kind.width(), move |table, outputs| table.with_outputs(&kind, outputs)))
    }

    fn breakdown(&self, context: RunContext, split: &Split) -> Result<Option<Json>> {
        breakdown::of(&context.plan.spec.task, context.labels, split, &self.outputs).map(Some)
    }

    fn outputs(&self) -> Option<&Outputs> {
        Some(&self.outputs)
    }

    fn signals(&self) -> Option<&dyn NodeSignals> {
        Some(self)
    }
}

impl NodeSignals for RowPredictions {
    fn of_rows(&self, _: &[u32]) -> Result<SignalsByRow> {
        Ok([(0, self.outputs.values.clone())].into())
    }

    fn score(
        &self,
        context: RunContext,
        mut signals: SignalsByRow,
        metric: Metric,
        rows: &[u32],
    ) -> Result<Scores> {
        let outputs = Outputs::in_memory(signals.remove(&0).unwrap_or_default(), self.outputs.losses.clone());
        Self { outputs, rows: EvalRows::All }.scores(context, &[metric], rows)
    }
}

/// A copy of the labels' kind and class names without their rows, which is all that a table of predictions reads.
pub(super) fn without_rows(labels: &Labels) -> Labels {
    let values = match &labels.values {
        LabelValues::Classes { names, .. } => LabelValues::Classes { of: Vec::new(), names: names.clone() },
        &LabelValues::MultiLabel { width, .. } => LabelValues::MultiLabel { width, values: Vec::new() },
        &LabelValues::Numbers { width, .. } => LabelValues::Numbers { width, values: Vec::new() },
    };
    Labels { known: Vec::new(), values }
}
