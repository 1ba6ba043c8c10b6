//! `temporal_link_prediction` and `temporal_node_classification`: each event is scored from the events before it.

mod evaluate;
mod hold_out;
mod negatives;
mod predict;
mod saved;
mod scores;
mod split;

use std::sync::Arc;

use gnnc_backend::Backend;
use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, DrawnSplit, Metric, Spec, TaskSettings};
use gnnc_planner::layout::Schema;
use gnnc_planner::{PairCounts, StreamStatistics};
use gnnc_store::{GraphKind, Labels, Level, OutputTable, Pair, Split};

use self::evaluate::{EVENT_CHUNK, StreamEvaluator, StreamPosition};
use self::split::TimeSplit;
use super::{
    AnyEvaluator, DataSource, Evaluation, EvaluatorArgs, ExecutionContext, MemoryFootprint, ModelFiles,
    NamedSplit, NamedSplits, PopularityBaseline, PredictQuery, SplitCheck, SplitData, SplitViews, Task,
    TaskData, TaskKind, TaskNotes, Workload, baseline, is_defined, link_marks, shared, splits,
};
use crate::batch::{Assembler, RunContext};
use crate::error::{Error, Result};
use crate::graph::GraphStore;
use crate::report::Baseline;
use crate::sample::{AnySampler, EventLog, EventStream, RequiredInputs, SizedSampler, TemporalLoader};

pub(super) const KIND: TaskKind =
    TaskKind { is_replicated: true, adapt_for_inference, ..TaskKind::new(load) };

/// The sampler's settings say what a score may see, so inference needs them too.
fn adapt_for_inference(spec: &mut Spec, _: usize, _: bool) -> Result {
    spec.sampler = spec.events().map(spec::Sampler::Events);
    Ok(())
}

/// The bytes for one event in the log and in the timelines of its nodes.
const BYTES_PER_EVENT: usize = 80;

/// A task on an event stream. It has a row for each event and, after splitting, for each negative sample.
#[derive(Clone)]
pub(super) struct EventTask {
    stream: Arc<EventStream>,
    pairs: Vec<Pair>,
    labels: Labels,
    /// The number of negative destinations that training draws for each event. None if the events have labels.
    train_negatives: Option<u32>,
}

fn load(source: &DataSource) -> Result<TaskData> {
    let (spec, dataset) = (&source.document.spec, source.read(GraphKind::Events)?);
    let train_negatives = if let TaskSettings::Events(task) = spec.task.objective() {
        Some(task.train_negatives)
    } else {
        None
    };
    let labels = match (source.signature, train_negatives) {
        (None, Some(_)) => link_marks(source.document, &dataset)?,
        // Each event gets the label of its source node.
        (None, None) if !source.has_labels(&dataset, Level::Edges) => {
            let sources = Vec::from_iter(dataset.edge_ends.iter().map(|ends| ends[0]));
            dataset.classes(Level::Nodes, spec.task.labels())?.select(&sources)
        }
        _ => source.labels(&dataset, Level::Edges)?,
    };
    let events = dataset.events.clone().expect("a stream is read with its times");
    let log = EventLog { ends: dataset.edge_ends.clone(), events, nodes: dataset.adjacency.nodes() };
    let stream = Arc::new(EventStream::new(log, &spec.events().unwrap_or_default()));
    let (store, pairs) = source.store(dataset, false)?;
    Ok(TaskData::new(store, EventTask { stream, pairs, labels, train_negatives }))
}

impl EventTask {
    fn batches<'a>(
        &'a self,
        spec: &'a Spec,
        store: &'a GraphStore,
        train: &'a [u32],
        required: RequiredInputs,
    ) -> TemporalLoader<'a> {
        TemporalLoader::new(spec, store, &self.stream, train, self.train_negatives, required)
    }

    /// Whether a metric has a value on these rows, whatever the model gives for them.
    fn is_defined(&self, metric: Metric, rows: &[u32]) -> bool {
        let event_of = |row: &u32| self.stream.event_of[*row as usize];
        match (metric, metric.cutoff()) {
            (Metric::NewAp | Metric::NewAuc, _) => rows.iter().any(|&row| self.stream.is_new(row)),
            (Metric::BatchAp | Metric::BatchAuc, _) => true,
            (_, Some(cutoff)) => {
                rows.chunk_by(|a, b| event_of(a) == event_of(b)).any(|rows| rows.len() > cutoff as usize)
            }
            _ => is_defined(metric, &self.labels, rows),
        }
    }
}

impl Task for EventTask {
    fn level(&self) -> Level {
        Level::Edges
    }

    fn labels(&self) -> &Labels {
        &self.labels
    }

    fn pairs(&self) -> &[Pair] {
        &self.pairs
    }

    fn row_ids(&self, store: &GraphStore) -> Result<OutputTable> {
        let events = &self.stream.event_of;
        let table = store.dataset.event_table(&self.pairs, events)?;
        let is_event = |row: usize| u32::from(row == 0 || events[row] != events[row - 1]);
        let marks = Vec::from_iter((0..events.len()).map(is_event));
        Ok(if marks.contains(&0) { table.with_counts("is_event", marks) } else { table })
    }

    fn complete_schema(&self, store: &GraphStore, schema: &mut Schema) {
        schema.gaps = Some(self.stream.gaps);
        schema.edge_features = store.dataset.edge_features.as_ref().map_or(0, |features| features.width);
    }

    fn footprint(&self) -> MemoryFootprint {
        let arrays = vec![shared(&self.stream.all, BYTES_PER_EVENT * self.stream.all.events.len())];
        MemoryFootprint { arrays, ..MemoryFootprint::default() }
    }

    fn default_split(&self, store: &GraphStore) -> spec::Split {
        splits::column_or(store, Level::Edges, DrawnSplit::Chronological(Default::default()))
    }

    fn splits(&self, _: &Document, store: &GraphStore, method: &spec::Split) -> Result<NamedSplits> {
        let log = self.stream.log();
        splits::read_or_draw(store, Level::Edges, &self.labels, method, |drawn| match drawn {
            DrawnSplit::Chronological(shares) => {
                Ok(vec![TimeSplit::chronological(log, shares).split(log, &self.labels)])
            }
            _ => splits::draw(drawn, &self.labels),
        })
    }

    fn views(&self, SplitData { source, store, method, splits }: SplitData) -> Result<Option<SplitViews>> {
        let view = |split: &NamedSplit| {
            let (data, rows) = self.hold_out(source.document, store, method, split)?;
            Ok((data, (split.0.clone(), rows)))
        };
        splits.iter().map(view).collect::<Result<_, _>>().map(Some)
    }

    fn default_monitor(&self) -> Metric {
        if self.train_negatives.is_some() { Metric::Ap } else { super::labels::default_monitor(&self.labels) }
    }

    fn check_split(&self, store: &GraphStore, check: SplitCheck) -> Result {
        check.training()?;
        let (SplitCheck { document, name, split, .. }, spec) = (check, &check.document.spec);
        if spec.train.epochs > 0
            && !self.batches(spec, store, &split.train, RequiredInputs::default()).has_examples()
        {
            let message = format!("this span of the split `{name}` has no events to train on");
            return Err(Error::at(document, "sampler.events.train_on", message, "widen it"));
        }
        check.validation(|metric, rows| self.is_defined(metric, rows))
    }

    fn resolve_spec(&self, spec: &mut Spec, _: &GraphStore, _: &[&Split]) {
        spec.sampler = spec.events().map(spec::Sampler::Events);
    }

    fn workload(&self, spec: &Spec, store: &GraphStore, split: &Split) -> Result<Workload> {
        let batches = self.batches(spec, store, &split.train, RequiredInputs::default());
        let (batch, neighbors) =
            (batches.largest_step(), spec.events().unwrap_or_default().neighbors as usize);
        let pairs = PairCounts {
            in_step: batch * (1 + batches.negatives()),
            groups_in_step: batch,
            in_chunk: EVENT_CHUNK,
        };
        let stream = Some(StreamStatistics { batch, neighbors, ranks: self.stream.ranks });
        // A stream's outputs are all held, and copied once for writing.
        let kept_bytes = 8 * (self.labels.width() - 1) * self.pairs.len();
        Ok(Workload { pairs, stream, kept_bytes, ..Workload::new(batches.sizes()?, store) })
    }

    /// Each rank trains on its own span of time.
    fn replica(&self, rank: usize, ranks: usize) -> Option<Arc<dyn Task>> {
        let stream = Arc::new(EventStream { rank, ranks, ..(*self.stream).clone() });
        Some(Arc::new(Self { stream, ..self.clone() }))
    }

    fn evaluates_fixed_batch(&self) -> bool {
        false
    }

    fn sampler<'a>(&'a self, assembler: &'a Assembler<'a>, train: &'a [u32]) -> Option<AnySampler<'a>> {
        let RunContext { plan, store, .. } = assembler.context;
        Some(Box::new(self.batches(&plan.spec, store, train, RequiredInputs::of(assembler))))
    }

    fn evaluator<'a>(&'a self, on: EvaluatorArgs<'a>, backend: &mut dyn Backend) -> Result<AnyEvaluator<'a>> {
        Ok(Box::new(StreamEvaluator::new(self, on.run, on.val, backend)?))
    }

    fn baseline(&self, context: RunContext, split: &Split) -> Result<Baseline> {
        if self.train_negatives.is_none() {
            return baseline::of_labels(context, split);
        }
        let popularity = PopularityBaseline::fit(context.store.nodes(), &self.pairs, &split.train, false);
        baseline::scored("popularity", split, |rows| {
            let outputs = popularity.outputs(&self.pairs, rows);
            self.stream.scores(&outputs, context.plan.spec.task.metrics(), &self.labels, rows)
        })
    }

    fn notes(&self, spec: &Spec, store: &GraphStore, splits: &[&Split]) -> TaskNotes {
        let lacks_test = splits.iter().any(|split| split.test.is_empty());
        TaskNotes {
            splits: lacks_test
                .then(|| "there are no test events; a split never cuts between equal times".into()),
            data: Vec::from_iter(self.batches(spec, store, &[], RequiredInputs::default()).cache_note()),
            sampling: None,
        }
    }

    fn save(&self, store: &GraphStore, last: &Evaluation, to: &mut ModelFiles) -> Result {
        saved::save(to.model, store, &self.stream, &last.memories)
    }

    fn for_inference(
        &self,
        spec: &Spec,
        store: &mut GraphStore,
        query: &PredictQuery,
        notes: &mut Vec<String>,
    ) -> Result<Option<Arc<dyn Task>>> {
        Ok(Some(Arc::new(saved::follow(&query.model, self, spec, store, notes)?)))
    }

    fn predict(
        &self,
        run: ExecutionContext,
        query: &PredictQuery,
        backend: &mut dyn Backend,
    ) -> Result<OutputTable> {
        predict::answer(self, run, query, backend)
    }
}
