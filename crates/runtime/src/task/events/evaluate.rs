//! Evaluates a model on a stream. It starts from empty memories, so nothing that training left can reach a score.

use std::borrow::Cow;

use gnnc_backend::Backend;
use gnnc_dsl::spec::{EventSampler, Eviction, MemoryWarmUp};
use gnnc_store::random::Rng;

use super::EventTask;
use super::scores::EventPredictions;
use crate::batch::{MemoryReset, PairLabels, RunContext};
use crate::error::{Error, Result};
use crate::exec::{Outputs, StageRunner};
use crate::sample::{EventBatch, PairQuery, QueryChunk, RandomStream, RequiredInputs, TemporalSampler, part};
use crate::state::{NodeMemories, NodeRows, ProbeTotals};
use crate::task::{EvalRows, Evaluation, Evaluator, ExecutionContext, RowPredictions};

/// The maximum number of pairs, and of events, that are evaluated at once.
pub(super) const EVENT_CHUNK: usize = 1024;

/// A loaded stage, with the inputs that it needs from each batch of events.
struct EventStage<'a> {
    runner: StageRunner<'a>,
    required: RequiredInputs,
}

pub(super) struct StreamEvaluator<'a> {
    pub task: &'a EventTask,
    pub run: ExecutionContext<'a>,
    val: &'a [u32],
    /// The memories after the stream's first `resumed` events.
    pub saved: Vec<(String, NodeRows)>,
    settings: EventSampler,
    scoring: EventStage<'a>,
    /// The stage that only updates the memories, for events that are not scored.
    absorbing: EventStage<'a>,
}

/// The sampler and the node memories at some point in a replay of the stream.
pub(super) struct StreamPosition<'a> {
    sampler: TemporalSampler<'a>,
    pub memories: NodeMemories<'a>,
}

/// Reads the results of a batch that was scored.
type ResultReader<'r> = dyn FnMut(&mut dyn Backend) -> Result + 'r;

impl<'a> StreamEvaluator<'a> {
    pub fn new(
        task: &'a EventTask,
        run: ExecutionContext<'a>,
        val: &'a [u32],
        backend: &mut dyn Backend,
    ) -> Result<Self> {
        let (plan, mut program) = (run.context.plan, |stage| {
            let runner = run.runner(stage, backend)?;
            Ok::<_, Error>(EventStage { required: RequiredInputs::of(&runner.assembler), runner })
        });
        let (scoring, absorbing) = (program(&plan.decode)?, program(&plan.evaluate)?);
        let settings = plan.spec.events().unwrap_or_default();
        Ok(Self { task, run, val, saved: Vec::new(), settings, scoring, absorbing })
    }

    /// Evaluates `rows`. With `to_end` it goes on after them, for the memories after the last event.
    pub fn evaluate_rows(
        &self,
        rows: EvalRows,
        to_end: bool,
        backend: &mut dyn Backend,
    ) -> Result<Evaluation> {
        let (plan, all) = (self.run.context.plan, 0..self.task.pairs.len() as u32);
        let listed: Cow<[u32]> = if rows == EvalRows::All { all.collect() } else { self.val.into() };
        let (mut outputs, mut totals) = (Outputs::default(), ProbeTotals::default());
        let end = self.run(&listed, to_end, backend, &mut |backend| {
            outputs.append(&Outputs::download(plan.results, backend)?);
            totals.take(&plan.evaluation_probes, backend)
        })?;
        outputs.recorded = totals.means(&plan.evaluation_probes);
        let wrap = |outputs| EventPredictions {
            rows: RowPredictions { outputs, rows },
            stream: self.task.stream.clone(),
        };
        Ok(Evaluation { memories: end.memories.into_rows(backend)?, ..Evaluation::new(outputs, wrap) })
    }

    /// Scores `rows`, which are in order. It stops after the last of them, or with `to_end` after the last event.
    pub fn run(
        &self,
        mut rows: &[u32],
        to_end: bool,
        backend: &mut dyn Backend,
        read: &mut ResultReader,
    ) -> Result<StreamPosition<'a>> {
        let (RunContext { plan, store, .. }, stream) = (self.run.context, &*self.task.stream);
        let key = Rng::keyed(&[self.run.step.seed, RandomStream::Neighbors as u64]).next_u64();
        let sampler = TemporalSampler::new(store, &stream.all, &self.settings, key, false);
        let mut at = StreamPosition { sampler, memories: NodeMemories::new(plan) };
        // MRD eviction looks at future events, which only training may do, so evaluation uses LRU.
        let empty_cache = |sampler: &mut TemporalSampler| {
            if let Some(cache) = &plan.spec.cache.embeddings {
                let policy = if cache.policy == Eviction::Mrd { Eviction::Lru } else { cache.policy };
                sampler.bound_cache(cache.rows, policy, &[]);
            }
        };
        empty_cache(&mut at.sampler);
        // The saved memories cannot score a row before them, since they already reflect later events.
        let is_later = rows.first().is_none_or(|&row| stream.event_of[row as usize] >= stream.resumed);
        let resumed = if is_later { stream.resumed } else { 0 };
        self.saved.iter().filter(|_| is_later).for_each(|(name, rows)| at.memories.set_rows(name, rows));
        let restart = (self.settings.catch_up == MemoryWarmUp::Restart).then_some(stream.borders[0]);
        let event_of = |row: u32| stream.event_of[row as usize];

        let mut borders = [stream.borders[0], stream.borders[1], resumed];
        borders.sort_unstable();
        for batch in EventBatch::all(stream.log(), &stream.all.events, &borders, &self.settings) {
            if rows.is_empty() && !to_end {
                break;
            }
            let (first, last) = (batch.events[0], batch.events[batch.events.len() - 1]);
            let own =
                rows.split_off(..rows.partition_point(|&row| event_of(row) <= last)).unwrap_or_default();
            if restart == Some(first) {
                at.sampler.restart(first, MemoryReset::Everything);
                empty_cache(&mut at.sampler);
            }
            if first < resumed {
                at.sampler.catch_up(&batch);
            } else if own.is_empty()
                && (plan.memories.is_empty() || restart.is_some_and(|restart| first < restart))
            {
                at.sampler.skip(batch.events);
            } else {
                let count = own.len().max(batch.events.len()).div_ceil(EVENT_CHUNK);
                for number in 0..count {
                    let (rows, events) = (part(own, number, count), part(batch.events, number, count));
                    let query = |&row: &u32| {
                        let pair = self.task.pairs[row as usize];
                        PairQuery {
                            ends: [pair.head, pair.tail],
                            at: batch.when(stream.log(), event_of(row)),
                        }
                    };
                    let (queries, labels) =
                        (rows.iter().map(query).collect(), PairLabels::Rows(rows.to_vec()));
                    let (groups, closes) = (vec![0, rows.len()], number + 1 == count);
                    let chunk = QueryChunk { batch, events, queries, groups, labels, closes };
                    self.run_chunk(&mut at, chunk, backend, read)?;
                }
            }
        }
        Ok(at)
    }

    /// Scores pairs as of just after the last event. `at` must have reached the end of the stream.
    pub fn score(
        &self,
        at: &mut StreamPosition,
        pairs: &[[u32; 2]],
        backend: &mut dyn Backend,
        read: &mut ResultReader,
    ) -> Result {
        let batch = EventBatch::after(self.task.stream.log());
        pairs.chunks(EVENT_CHUNK).try_for_each(|pairs| {
            let queries = pairs.iter().map(|&ends| PairQuery { ends, at: batch.start }).collect();
            let (groups, labels) = (vec![0, pairs.len()], PairLabels::FirstOfGroup);
            let chunk = QueryChunk { batch, events: &[], queries, groups, labels, closes: false };
            self.run_chunk(at, chunk, backend, read)
        })
    }

    fn run_chunk(
        &self,
        at: &mut StreamPosition,
        chunk: QueryChunk,
        backend: &mut dyn Backend,
        read: &mut ResultReader,
    ) -> Result {
        let is_scored = !chunk.queries.is_empty();
        let EventStage { runner, required } = if is_scored { &self.scoring } else { &self.absorbing };
        let sample = at.sampler.sample(required, chunk);
        let batch = runner.assembler.assemble(&sample)?;
        let updates = sample.updates.unwrap_or_default();
        at.memories.lend(runner.stage, &updates, backend)?;
        runner.run(&batch, backend)?;
        at.memories.collect(runner.stage, &updates, backend)?;
        if is_scored { read(backend) } else { Ok(()) }
    }
}

impl Evaluator for StreamEvaluator<'_> {
    fn evaluate(&self, rows: EvalRows, backend: &mut dyn Backend) -> Result<Evaluation> {
        self.evaluate_rows(rows, rows == EvalRows::All, backend)
    }
}
