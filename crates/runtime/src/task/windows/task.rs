//! Windows of snapshots or of a series as a task.

use std::borrow::Cow;
use std::sync::Arc;

use gnnc_backend::Backend;
use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, Metric, Spec};
use gnnc_planner::layout::Schema;
use gnnc_planner::{PairCounts, SCORING_BYTES};
use gnnc_store::{Dataset, GraphKind, Labels, Level, OutputTable, Split};
use serde_json::Value as Json;

use super::batches::WindowLoader;
use super::{WindowDataset, WindowPredictions, predict};
use crate::batch::{Assembler, RunContext};
use crate::context::{BYTES_PER_RANKED, Workspace};
use crate::error::Result;
use crate::exec::StageRunner;
use crate::graph::GraphStore;
use crate::report::{Baseline, Metrics, Scores};
use crate::sample::{AnySampler, BatchSizes};
use crate::task::{
    AnyEvaluator, DataSource, EvalRows, Evaluation, Evaluator, EvaluatorArgs, ExecutionContext,
    MemoryFootprint, ModelFiles, NamedSplits, NodeSignals, PredictQuery, Predictions, RowIds, SignalsByRow,
    SplitCheck, SplitData, SplitViews, Task, TaskData, TaskKind, TaskNotes, Workload, breakdown, splits,
};

/// `predict` looks past the last step, where no evaluation goes.
pub const KIND: TaskKind = TaskKind { predicts_as_evaluated: false, ..TaskKind::new(load) };

/// The signature's field for the gap and the scaling that were fitted on the training steps.
pub(super) const FIT_FIELD: &str = "steps";

pub(super) struct WindowTask(pub Arc<WindowDataset>);

fn load(source: &DataSource) -> Result<TaskData> {
    let spec = &source.document.spec;
    let is_series = matches!(spec.task, spec::Task::Forecast(_));
    let dataset = source.read(if is_series { GraphKind::Series } else { GraphKind::Snapshots })?;
    let has_classes = matches!(spec.task, spec::Task::SnapshotNodeClassification(_));
    let labels = has_classes.then(|| source.labels(&dataset, Level::Nodes)).transpose()?;
    let windows =
        WindowDataset::new(source.document, &dataset, labels, &Workspace::new(spec, &source.context.cache))?;
    Ok(TaskData::new(source.store(dataset, false)?.0, WindowTask(Arc::new(windows))))
}

impl Task for WindowTask {
    fn labels(&self) -> &Labels {
        &self.0.labels
    }

    fn complete_schema(&self, _: &GraphStore, schema: &mut Schema) {
        schema.window = Some(self.0.shape);
    }

    fn footprint(&self) -> MemoryFootprint {
        MemoryFootprint { arrays: self.0.arrays().into(), makes_labels_on_demand: true, loading_bytes: 0 }
    }

    fn default_split(&self, store: &GraphStore) -> spec::Split {
        if self.0.task.window_and_horizon().0.is_none() {
            return splits::column_or(store, Level::Nodes, spec::DrawnSplit::Random(Default::default()));
        }
        let shares = spec::ChronologicalSplit { val: 0.1, ..Default::default() };
        spec::Split::Drawn(spec::DrawnSplit::Chronological(shares))
    }

    /// The splits of the nodes. A chronological split has none, since every node is in all its parts.
    fn splits(&self, document: &Document, store: &GraphStore, method: &spec::Split) -> Result<NamedSplits> {
        self.0.check_times(document, store)?;
        splits::read_or_draw(store, Level::Nodes, self.labels(), method, |drawn| {
            splits::draw(drawn, self.labels())
        })
    }

    fn views(&self, data: SplitData) -> Result<Option<SplitViews>> {
        self.0.views(data).map(Some)
    }

    /// Each view was fitted when it was made.
    fn fitted_dataset(&self, _: &GraphStore, _: &Split) -> Result<Option<Dataset>> {
        Ok(None)
    }

    /// A split's rows are windows, and the labelled rows are nodes.
    fn training_labels<'a>(&self, _: &'a Split) -> Cow<'a, [u32]> {
        self.0.training_nodes().into()
    }

    fn default_monitor(&self) -> Metric {
        match self.0.task {
            spec::Task::Forecast(_) => Metric::Mae,
            spec::Task::SnapshotNodeClassification(_) => crate::task::labels::default_monitor(self.labels()),
            _ => Metric::Auc,
        }
    }

    fn check_split(&self, _: &GraphStore, check: SplitCheck) -> Result {
        check.training()?;
        check.validation(|metric, rows| self.0.is_defined(metric, rows))
    }

    fn resolve_spec(&self, spec: &mut Spec, _: &GraphStore, _: &[&Split]) {
        spec.sampler = Some(spec::Sampler::Windows(spec::WindowSampler { batch_size: spec.windows() }));
    }

    fn workload(&self, _: &Spec, _: &GraphStore, split: &Split) -> Result<Workload> {
        let ([mean, largest], batches) =
            (self.0.extents(), split.train.len().div_ceil(self.0.shape.batch).max(1));
        let pairs = match &self.0.task {
            spec::Task::SnapshotLinkPrediction(task) => {
                let group = 1 + task.negatives as usize;
                PairCounts {
                    in_step: mean.edges * group,
                    groups_in_step: mean.edges,
                    in_chunk: largest.edges * group,
                }
            }
            _ => PairCounts::default(),
        };
        let training = BatchSizes { batches, mean, largest, hops: Vec::new() };
        let ranked_bytes = self.0.evaluated_outputs().saturating_mul(BYTES_PER_RANKED);
        let kept_bytes = ranked_bytes.min(2 * SCORING_BYTES as usize);
        Ok(Workload { training, pairs, evaluation: largest, stream: None, kept_bytes })
    }

    fn evaluates_fixed_batch(&self) -> bool {
        false
    }

    fn sampler<'a>(&'a self, assembler: &'a Assembler<'a>, train: &'a [u32]) -> Option<AnySampler<'a>> {
        Some(Box::new(WindowLoader { windows: &self.0, assembler, train }))
    }

    fn evaluator<'a>(&'a self, on: EvaluatorArgs<'a>, backend: &mut dyn Backend) -> Result<AnyEvaluator<'a>> {
        let runner = on.run.runner(&on.run.context.plan.evaluate, backend)?;
        Ok(Box::new(WindowEvaluator { windows: &self.0, runner, val: on.val }))
    }

    fn baseline(&self, _: RunContext, split: &Split) -> Result<Baseline> {
        let naive = WindowPredictions::naive(&self.0);
        let metrics = Metrics { val: naive.all_scores(&split.val)?, test: naive.all_scores(&split.test)? };
        Ok(Baseline { method: self.0.baseline_name().into(), metrics })
    }

    fn notes(&self, _: &Spec, _: &GraphStore, _: &[&Split]) -> TaskNotes {
        let note = "the split is of the nodes, so training reads the steps that the test predicts";
        TaskNotes { data: Vec::from_iter(self.0.shares_steps().then(|| note.into())), ..TaskNotes::default() }
    }

    fn save(&self, store: &GraphStore, _: &Evaluation, to: &mut ModelFiles) -> Result {
        to.signature.set_task_field(FIT_FIELD, &self.0.fit);
        to.signature.nodes = Some(store.dataset.node_names());
        Ok(())
    }

    fn for_inference(
        &self,
        _: &Spec,
        store: &mut GraphStore,
        query: &PredictQuery,
        notes: &mut Vec<String>,
    ) -> Result<Option<Arc<dyn Task>>> {
        notes.extend(predict::notes_on_series(store, &query.signature));
        Ok(Some(Arc::new(Self(Arc::new(predict::lay_out((*self.0).clone(), store, query)?)))))
    }

    fn predict(
        &self,
        run: ExecutionContext,
        query: &PredictQuery,
        backend: &mut dyn Backend,
    ) -> Result<OutputTable> {
        predict::answer(self, run, &query.output, backend)
    }
}

struct WindowEvaluator<'a> {
    windows: &'a Arc<WindowDataset>,
    runner: StageRunner<'a>,
    val: &'a [u32],
}

impl Evaluator for WindowEvaluator<'_> {
    fn evaluate(&self, rows: EvalRows, backend: &mut dyn Backend) -> Result<Evaluation> {
        let rows = if rows == EvalRows::All { &self.windows.evaluated() } else { self.val };
        let (predictions, recorded) = WindowPredictions::compute(self.windows, rows, &self.runner, backend)?;
        let is_finite = predictions.is_finite();
        let predictions = Box::new(Arc::new(predictions));
        Ok(Evaluation { predictions, is_finite, recorded, memories: Vec::new() })
    }
}

impl Predictions for Arc<WindowPredictions> {
    fn scores(&self, _: RunContext, metrics: &[Metric], rows: &[u32]) -> Result<Scores> {
        WindowPredictions::scores(self, metrics, rows)
    }

    fn all_scores(&self, _: RunContext, rows: &[u32]) -> Result<Scores> {
        WindowPredictions::all_scores(self, rows)
    }

    fn table(&self, context: RunContext, split: &Split, _: RowIds) -> Result<OutputTable> {
        self.comparison_table(&context.store.dataset, breakdown::shown(split).1)
    }

    fn breakdown(&self, context: RunContext, split: &Split) -> Result<Option<Json>> {
        breakdown_of(&context.store.dataset, split, self).map(Some)
    }

    fn signals(&self) -> Option<&dyn NodeSignals> {
        Some(&**self)
    }
}

impl NodeSignals for WindowPredictions {
    fn of_rows(&self, rows: &[u32]) -> Result<SignalsByRow> {
        rows.iter().map(|&row| Ok((row, self.outputs(row)?))).collect()
    }

    fn score(&self, _: RunContext, signals: SignalsByRow, metric: Metric, rows: &[u32]) -> Result<Scores> {
        self.with_outputs(signals).scores(&[metric], rows)
    }
}

/// The breakdown of every cell that has a target.
fn breakdown_of(dataset: &Dataset, split: &Split, predictions: &WindowPredictions) -> Result<Json> {
    let ((part, examples), width, windows) =
        (breakdown::shown(split), predictions.cell_width(), &predictions.windows);
    let each_row = |visit: &mut dyn FnMut(&[f32], &[f32])| {
        predictions.each_block(examples, None, |cells| {
            let targets =
                cells.targets.chunks_exact((cells.targets.len() / cells.places.len().max(1)).max(1));
            targets
                .zip(cells.outputs.chunks_exact(width))
                .for_each(|(targets, outputs)| visit(targets, outputs));
            Ok(())
        })
    };
    let mut breakdown = breakdown::of_rows(&windows.task, &windows.labels, (part, width), &each_row)?;
    predictions.traces(dataset, examples)?.into_iter().for_each(|traces| breakdown["traces"] = traces);
    Ok(breakdown)
}
