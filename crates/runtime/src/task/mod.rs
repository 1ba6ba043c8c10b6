//! Tasks: what is predicted, how its rows are split and scored, and the table of its predictions.
//!
//! Each task has a folder, and [`kind`] is the one place that chooses among them. A task does not know where the
//! graph lives or which device runs.

pub(crate) mod alignment;
mod baseline;
mod batch_evaluator;
mod breakdown;
pub(crate) mod data;
mod edges;
mod evaluation;
mod events;
mod footprint;
mod graphs;
mod labels;
mod links;
mod metrics;
mod node_embedding;
mod nodes;
mod pair_index;
pub(crate) mod query;
mod splits;
mod top_pairs;
mod warnings;
mod windows;

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

use gnnc_backend::Backend;
use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, Metric, Spec};
use gnnc_planner::layout::Schema;
use gnnc_planner::{GraphSize, PairCounts, StreamStatistics};
use gnnc_store::{Dataset, Labels, Level, OutputTable, Pair, Split};

use self::baseline::popularity::PopularityBaseline;
use self::batch_evaluator::BatchEvaluator;
pub(crate) use self::data::{DataSource, GraphView, TaskData};
use self::edges::{EdgeTask, PairEvaluator};
use self::evaluation::without_rows;
pub(crate) use self::evaluation::{
    AnyEvaluator, EvalRows, Evaluation, Evaluator, EvaluatorArgs, ExecutionContext, NodeSignals, Predictions,
    RowIds, RowPredictions, SignalsByRow,
};
use self::footprint::{MemoryFootprint, scoring_bytes, shared};
use self::labels::link_marks;
pub(crate) use self::labels::{class_weights, target_scaling};
use self::metrics::ranks::{rank_of_first, score_ranks};
use self::metrics::rows::{is_defined, score_rows};
use self::metrics::{Scorer, Targets, argmax};
use self::nodes::NodeEvaluator;
pub(crate) use self::query::{OutputKind, PredictQuery, check_request, check_spectrum, probabilities};
pub(crate) use self::splits::{NamedSplit, NamedSplits, SplitCheck, SplitData, SplitViews};
use self::top_pairs::{TopPairs, best_places, check_searches, find_nodes, find_nodes_among, with_scores};
pub(crate) use self::warnings::data_warnings;
pub(crate) use self::warnings::outcome::result_warnings;
use crate::batch::{Assembler, MiniBatch, RunContext};
use crate::error::Result;
use crate::exec::Executor;
use crate::graph::GraphStore;
use crate::report::Baseline;
use crate::sample::{self, AnySampler, BatchSizes, TrainingPairSource, hop_extents};
use crate::state::{SavedModel, Signature};

/// Looks up the implementation of a spec's task.
pub(crate) fn kind(task: &spec::Task) -> TaskKind {
    use spec::Task::*;
    match task {
        NodeClassification(_) | NodeRegression(_) => TaskKind::new(nodes::load),
        NodeEmbedding(_) => TaskKind::new(node_embedding::load),
        GraphClassification(_) | GraphRegression(_) => TaskKind::new(graphs::load),
        EdgeClassification(_) | EdgeRegression(_) => edges::KIND,
        LinkPrediction(_) => links::KIND,
        Alignment(_) => alignment::KIND,
        TemporalLinkPrediction(_) | TemporalNodeClassification(_) => events::KIND,
        SnapshotLinkPrediction(_) | SnapshotForecast(_) | SnapshotNodeClassification(_) | Forecast(_) => {
            windows::KIND
        }
    }
}

/// What is known of a task before its data is loaded.
pub(crate) struct TaskKind {
    pub load: fn(&DataSource) -> Result<TaskData>,
    /// Whether each rank holds the whole graph and takes a [`Task::replica`], in place of a shard.
    pub is_replicated: bool,
    /// Whether `predict` on the training data is the run's own last evaluation, and so can use the run's plan.
    pub predicts_as_evaluated: bool,
    /// Drops from a run's spec what only affects training. Its arguments are the spec, the index of the split, and
    /// whether the model is applied to other data than the run's.
    pub adapt_for_inference: fn(&mut Spec, usize, bool) -> Result,
}

impl TaskKind {
    const fn new(load: fn(&DataSource) -> Result<TaskData>) -> Self {
        Self {
            load,
            is_replicated: false,
            predicts_as_evaluated: true,
            adapt_for_inference: |_, _, _| Ok(()),
        }
    }
}

/// A task with its labels loaded. Its rows are numbered from 0, and a [`Split`] lists them.
///
/// The provided methods are those of a supervised task on the nodes of a static graph.
pub(crate) trait Task: Any + Send + Sync {
    // The rows.

    /// The table that the labels are columns of.
    fn level(&self) -> Level {
        Level::Nodes
    }

    fn labels(&self) -> &Labels;

    /// Each row's pair of nodes, if the rows are pairs.
    fn pairs(&self) -> &[Pair] {
        &[]
    }

    /// A table that names each row by the data's own ids.
    fn row_ids(&self, store: &GraphStore) -> Result<OutputTable> {
        Ok(store.dataset.selected_id_table(self.level())?)
    }

    /// Adds to the schema what only the task knows of the data.
    fn complete_schema(&self, _store: &GraphStore, _schema: &mut Schema) {}

    fn footprint(&self) -> MemoryFootprint {
        MemoryFootprint::default()
    }

    // Splits.

    /// How the rows are split if the spec does not say.
    fn default_split(&self, store: &GraphStore) -> spec::Split {
        splits::column_or(store, self.level(), spec::DrawnSplit::Random(Default::default()))
    }

    fn splits(&self, _document: &Document, store: &GraphStore, method: &spec::Split) -> Result<NamedSplits> {
        splits::read_or_draw(store, self.level(), self.labels(), method, |drawn| {
            splits::draw(drawn, self.labels())
        })
    }

    /// The data as each split sees it, with the split's rows in it. None if all splits share the data as it is.
    fn views(&self, _data: SplitData) -> Result<Option<SplitViews>> {
        Ok(None)
    }

    /// The data set with its features filled and scaled by the training rows. None if nothing is left to fit.
    fn fitted_dataset(&self, store: &GraphStore, split: &Split) -> Result<Option<Dataset>> {
        Ok(store.dataset.fitted_on(self.level(), &split.train)?)
    }

    /// The rows of [`Self::labels`] that training reads.
    fn training_labels<'a>(&self, split: &'a Split) -> Cow<'a, [u32]> {
        Cow::Borrowed(&split.train)
    }

    /// The validation metric that picks the best epoch if the spec names none.
    fn default_monitor(&self) -> Metric {
        labels::default_monitor(self.labels())
    }

    /// Refuses a split that cannot be trained on, or on which `monitor` has no value.
    fn check_split(&self, _store: &GraphStore, check: SplitCheck) -> Result {
        check.training()?;
        check.validation(|metric, rows| is_defined(metric, self.labels(), rows))
    }

    /// Fills in the spec's defaults that depend on the task and its data.
    fn resolve_spec(&self, _spec: &mut Spec, _store: &GraphStore, _splits: &[&Split]) {}

    // Training.

    /// The sizes of the task's batches, which the planner needs.
    fn workload(&self, spec: &Spec, store: &GraphStore, split: &Split) -> Result<Workload> {
        Workload::sampled(spec, store, &split.train, self.pair_seeds())
    }

    /// The task as a source of seed pairs. None if its training rows are nodes or graphs.
    fn pair_seeds(&self) -> Option<&dyn TrainingPairSource> {
        None
    }

    /// A copy of the task for one rank of several, if [`TaskKind::is_replicated`].
    fn replica(&self, _rank: usize, _ranks: usize) -> Option<Arc<dyn Task>> {
        None
    }

    /// Whether evaluation reads [`Self::fixed_batch`], and not batches of its own.
    fn evaluates_fixed_batch(&self) -> bool {
        true
    }

    /// The batch that the plan's constants are computed on. Without a sampler, every step trains on it too.
    fn fixed_batch(&self, executor: &dyn Executor, assembler: &Assembler, train: &[u32]) -> MiniBatch {
        executor.full_graph(assembler, train)
    }

    /// The sampler of training batches. None if every step trains on the fixed batch.
    fn sampler<'a>(&'a self, assembler: &'a Assembler<'a>, train: &'a [u32]) -> Option<AnySampler<'a>> {
        let RunContext { plan, store, .. } = assembler.context;
        Some(sample::for_spec(&plan.spec, store, train, self.pair_seeds())?)
    }

    fn evaluator<'a>(&'a self, on: EvaluatorArgs<'a>, backend: &mut dyn Backend) -> Result<AnyEvaluator<'a>> {
        Ok(Box::new(NodeEvaluator::new(on, backend)?))
    }

    // Results.

    /// The scores of a naive method that uses no model, for comparison.
    fn baseline(&self, context: RunContext, split: &Split) -> Result<Baseline> {
        baseline::of_labels(context, split)
    }

    /// Notes for the user before the run. `splits` are all of the experiment's splits.
    fn notes(&self, _spec: &Spec, _store: &GraphStore, _splits: &[&Split]) -> TaskNotes {
        TaskNotes::default()
    }

    /// Reasons to doubt the result that only this task has.
    fn warnings(&self, _spec: &Spec, _store: &GraphStore, _is_sharded: bool) -> Vec<String> {
        Vec::new()
    }

    /// Saves what applying the model will need beyond its weights and the common part of its signature.
    fn save(&self, _store: &GraphStore, _last: &Evaluation, _to: &mut ModelFiles) -> Result {
        Ok(())
    }

    // Inference.

    /// Adapts the task to a saved model for inference on new data. None if it needs no change.
    fn for_inference(
        &self,
        _spec: &Spec,
        _store: &mut GraphStore,
        _query: &PredictQuery,
        _notes: &mut Vec<String>,
    ) -> Result<Option<Arc<dyn Task>>> {
        Ok(None)
    }

    /// Refuses a query that this data cannot answer, and gives notes on one that it can.
    fn check_query(&self, _store: &GraphStore, _query: &PredictQuery) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    fn predict(
        &self,
        run: ExecutionContext,
        query: &PredictQuery,
        backend: &mut dyn Backend,
    ) -> Result<OutputTable> {
        query::answer(self, run, query, backend)
    }
}

/// A model that is being saved. Its signature is written last, so that a task can add to it.
pub(crate) struct ModelFiles<'a> {
    pub signature: Signature,
    pub model: &'a mut SavedModel,
}

/// A task's notes for the user before the run, by topic, so that each is printed beside related notes.
#[derive(Default)]
pub(crate) struct TaskNotes {
    pub sampling: Option<String>,
    pub splits: Option<String>,
    pub data: Vec<String>,
}

/// The sizes of a task's batches and results, for the planner.
pub(crate) struct Workload {
    pub training: BatchSizes,
    pub pairs: PairCounts,
    /// The largest batch of an evaluation.
    pub evaluation: GraphSize,
    pub stream: Option<StreamStatistics>,
    /// The memory that evaluation keeps beside one batch, which the plan counts itself.
    pub kept_bytes: usize,
}

impl Workload {
    /// The sizes of a task that evaluates on the whole graph.
    fn new(training: BatchSizes, store: &GraphStore) -> Self {
        Self {
            training,
            pairs: PairCounts::default(),
            evaluation: store.extent(),
            stream: None,
            kept_bytes: 0,
        }
    }

    /// The sizes of training on a static graph, with the spec's sampler or on the whole of it.
    fn sampled(
        spec: &Spec,
        store: &GraphStore,
        train: &[u32],
        pairs: Option<&dyn TrainingPairSource>,
    ) -> Result<Self> {
        let training = match sample::for_spec(spec, store, train, pairs) {
            Some(sampler) => sampler.sizes()?,
            None => BatchSizes::single(store.extent(), hop_extents(store, train)),
        };
        Ok(Self::new(training, store))
    }
}
