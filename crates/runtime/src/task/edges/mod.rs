//! `edge_classification` and `edge_regression`, and what link prediction shares with them.

use gnnc_backend::Backend;
use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, Spec};
use gnnc_planner::PairCounts;
use gnnc_store::{GraphKind, Labels, Level, OutputTable, Pair, Split};

use super::pair_index::draw_splits;
use super::{
    AnyEvaluator, BatchEvaluator, DataSource, EvalRows, Evaluation, Evaluator, EvaluatorArgs, NamedSplits,
    Task, TaskData, TaskKind, Workload, scoring_bytes, splits,
};
use crate::batch::{MiniBatch, PAIR_CHUNK, PairList, RunContext};
use crate::error::Result;
use crate::exec::NodeInference;
use crate::graph::GraphStore;
use crate::sample::{EpochParams, NegativePools, TrainingPairSource};

/// A task whose rows are node pairs with a label each.
pub(super) struct EdgeTask {
    pub pairs: Vec<Pair>,
    pub labels: Labels,
}

pub(super) fn load(source: &DataSource) -> Result<TaskData> {
    let mut dataset = source.read(GraphKind::LabelledEdges)?;
    source.select_type(&mut dataset)?;
    let labels = source.labels(&dataset, Level::Edges)?;
    let (store, pairs) = source.store(dataset, false)?;
    Ok(TaskData::new(store, EdgeTask { pairs, labels }))
}

impl EdgeTask {
    /// The workload of training on the pairs of `seeds`, with `negatives` negative samples for each, if any.
    pub fn workload_with(
        &self,
        spec: &Spec,
        store: &GraphStore,
        split: &Split,
        seeds: &dyn TrainingPairSource,
        negatives: Option<usize>,
    ) -> Result<Workload> {
        let workload = Workload::sampled(spec, store, &split.train, Some(seeds))?;
        let rows = match spec.neighbor().filter(|sampler| sampler.buffer.is_some()) {
            Some(sampler) => split.train.len().min(sampler.batch_size as usize),
            None => split.train.len().div_ceil(workload.training.batches.max(1)),
        };
        // Ranking scores full chunks, however few the rows are.
        let in_chunk = if negatives.is_some() { PAIR_CHUNK } else { self.pairs.len().min(PAIR_CHUNK) };
        let pairs =
            PairCounts { in_step: rows * (1 + negatives.unwrap_or(0)), groups_in_step: rows, in_chunk };
        Ok(Workload { pairs, kept_bytes: scoring_bytes(&self.labels, split), ..workload })
    }
}

impl TrainingPairSource for EdgeTask {
    fn pair(&self, row: u32) -> Pair {
        self.pairs[row as usize]
    }

    fn batch(&self, rows: &[u32], _: EpochParams, _: Option<&NegativePools>) -> PairList {
        PairList::of_rows(&self.pairs, rows)
    }
}

impl Task for EdgeTask {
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
        Ok(store.dataset.selected_pair_table(&self.pairs, store.relations.as_ref())?)
    }

    fn splits(&self, _: &Document, store: &GraphStore, method: &spec::Split) -> Result<NamedSplits> {
        splits::read_or_draw(store, Level::Edges, &self.labels, method, |drawn| {
            draw_splits(&self.pairs, &self.labels, |labels| splits::draw(drawn, labels))
        })
    }

    fn resolve_spec(&self, spec: &mut Spec, _: &GraphStore, _: &[&Split]) {
        spec.sampler.get_or_insert(spec::Sampler::Edges(Default::default()));
    }

    fn workload(&self, spec: &Spec, store: &GraphStore, split: &Split) -> Result<Workload> {
        self.workload_with(spec, store, split, self, None)
    }

    fn pair_seeds(&self) -> Option<&dyn TrainingPairSource> {
        Some(self)
    }

    fn evaluator<'a>(&'a self, on: EvaluatorArgs<'a>, backend: &mut dyn Backend) -> Result<AnyEvaluator<'a>> {
        Ok(Box::new(PairEvaluator::new(&self.pairs, on, backend)?))
    }
}

pub(super) const KIND: TaskKind = TaskKind { adapt_for_inference, ..TaskKind::new(load) };

/// A plan on pairs always has a sampler, so inference gets the default one.
pub(super) fn adapt_for_inference(spec: &mut Spec, _: usize, _: bool) -> Result {
    spec.sampler.get_or_insert(spec::Sampler::Edges(Default::default()));
    Ok(())
}

/// Computes every node's embedding once, and then scores pairs from them with the decoder.
pub(super) struct PairEvaluator<'a> {
    pub encoder: Box<dyn NodeInference + 'a>,
    decoder: BatchEvaluator<'a>,
}

impl<'a> PairEvaluator<'a> {
    pub fn new(pairs: &'a [Pair], on: EvaluatorArgs<'a>, backend: &mut dyn Backend) -> Result<Self> {
        let EvaluatorArgs { run, fixed, val } = on;
        let RunContext { plan, store, .. } = run.context;
        let encoder = run.executor.inference(run.context, fixed, run.step, backend)?;
        let chunks = Box::new(|rows: &[u32]| rows.chunks(PAIR_CHUNK).map(<[u32]>::len).collect());
        let make = Box::new(move |rows: &[u32]| MiniBatch::of_pairs(store, PairList::of_rows(pairs, rows)));
        let decoder = BatchEvaluator::new(run.runner(&plan.decode, backend)?, val, chunks, make)?;
        Ok(Self { encoder, decoder })
    }

    /// Scores any pairs from the node embeddings that were computed last.
    pub fn score(&self, pairs: PairList, backend: &mut dyn Backend) -> Result<Vec<f32>> {
        self.decoder.runner.score_pairs(pairs, backend)
    }
}

impl Evaluator for PairEvaluator<'_> {
    fn evaluate(&self, rows: EvalRows, backend: &mut dyn Backend) -> Result<Evaluation> {
        self.encoder.encode(backend)?;
        self.decoder.evaluate(rows, backend)
    }
}
