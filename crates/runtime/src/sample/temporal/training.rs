//! Batches of consecutive events, in order of time.

use std::ops::Range;

use gnnc_dsl::spec::{EmbeddingCache, EventSampler, Eviction, Spec};
use gnnc_planner::GraphSize;
use gnnc_store::random::Rng;

use super::{EventBatch, EventStream, PairQuery, QueryChunk, RequiredInputs, TemporalSampler, part};
use crate::batch::{MemoryReset, PairLabels};
use crate::error::Result;
use crate::graph::GraphStore;
use crate::sample::{BatchSizes, EpochParams, MiniBatches, RandomStream, Sampler, SizedSampler};

pub(crate) struct TemporalLoader<'a> {
    store: &'a GraphStore,
    stream: &'a EventStream,
    settings: EventSampler,
    cache: Option<&'a EmbeddingCache>,
    /// The number of negative destinations for each event. None if the events have labels.
    negatives: Option<u32>,
    /// The task's training rows, in order of time.
    train: &'a [u32],
    required: RequiredInputs,
    /// The event batches within the span `train_on`.
    batches: Vec<EventBatch<'a>>,
    /// This rank, and the number of ranks that divide the batches among them.
    share: (usize, usize),
}

impl<'a> TemporalLoader<'a> {
    pub fn new(
        spec: &'a Spec,
        store: &'a GraphStore,
        stream: &'a EventStream,
        train: &'a [u32],
        negatives: Option<u32>,
        required: RequiredInputs,
    ) -> Self {
        let settings = spec.events().unwrap_or_default();
        let (log, events) = (stream.log(), &stream.training.events);
        // A border never separates events that have the same time.
        let place = |share: f64| match events.get((share * events.len() as f64) as usize) {
            Some(&event) => events.partition_point(|&other| other < log.events.earlier[event as usize]),
            None => events.len(),
        };
        let batches = EventBatch::all(
            log,
            &events[place(settings.train_on[0])..place(settings.train_on[1])],
            &[],
            &settings,
        );

        let (cache, share) = (spec.cache.embeddings.as_ref(), (stream.rank, stream.ranks));
        Self { store, stream, settings, cache, negatives, train, required, batches, share }
    }

    /// Whether the span `train_on` has any training row.
    pub fn has_examples(&self) -> bool {
        self.batches.iter().any(|batch| !self.rows_of(batch.events).is_empty())
    }

    /// The number of events in the largest step.
    pub fn largest_step(&self) -> usize {
        self.batches
            .iter()
            .map(|it| it.events.len().div_ceil(it.steps(self.settings.batch_size)))
            .max()
            .unwrap_or(0)
    }

    pub fn negatives(&self) -> usize {
        self.negatives.unwrap_or(0) as usize
    }

    /// A note with the hit rate of each `cache.embeddings` policy on the training events.
    pub fn cache_note(&self) -> Option<String> {
        let rows = self.cache?.rows;
        let mut sampler = TemporalSampler::new(self.store, &self.stream.training, &self.settings, 0, true);
        sampler.skip(self.events_before(&self.batches));
        let rates =
            sampler.hit_rates(rows, [Eviction::Mrd, Eviction::Lru, Eviction::TwoQueues], &self.batches);
        let [mrd, lru, two_queues] = rates.map(|rate| format!("{:.1}%", 100.0 * rate));
        Some(format!(
            "in training, {rows} cached embeddings serve {mrd} of reads with `mrd`, {lru} with `lru` and {two_queues} with `2q`"
        ))
    }

    fn events_before(&self, batches: &[EventBatch]) -> &'a [u32] {
        let (events, first) =
            (&self.stream.training.events, batches.first().map_or(0, |batch| batch.events[0]));
        &events[..events.partition_point(|&event| event < first)]
    }

    fn rows_of(&self, events: &[u32]) -> &'a [u32] {
        let (Some(&first), Some(&last)) = (events.first(), events.last()) else { return &[] };
        let before =
            |event: u32| self.train.partition_point(|&row| self.stream.event_of[row as usize] < event);
        &self.train[before(first)..before(last + 1)]
    }

    /// The range of event batches that one rank trains on.
    fn span(&self, rank: usize) -> Range<usize> {
        self.batches.len() * rank / self.share.1..self.batches.len() * (rank + 1) / self.share.1
    }

    fn steps(&self) -> usize {
        let of_rank =
            |rank| self.batches[self.span(rank)].iter().map(|it| it.steps(self.settings.batch_size)).sum();
        (0..self.share.1).map(of_rank).max().unwrap_or(0)
    }

    fn chunk(
        &self,
        batch: EventBatch<'a>,
        events: &'a [u32],
        closes: bool,
        draw: EpochParams,
    ) -> QueryChunk<'a> {
        let (log, pool, rows) = (self.stream.log(), &self.stream.training.destinations, self.rows_of(events));
        let (mut queries, mut groups) = (Vec::new(), vec![0]);
        for event in rows.iter().map(|&row| self.stream.event_of[row as usize]) {
            let (ends, at) = (log.ends[event as usize], batch.when(log, event));
            let mut rng =
                Rng::keyed(&[draw.seed, RandomStream::Negatives as u64, draw.epoch.into(), event.into()]);
            let others =
                (0..self.negatives()).map(|_| [ends[0], pool[rng.below(pool.len() as u64) as usize]]);
            queries.extend([ends].into_iter().chain(others).map(|ends| PairQuery { ends, at }));
            groups.push(queries.len());
        }
        let labels =
            if self.negatives.is_some() { PairLabels::FirstOfGroup } else { PairLabels::Rows(rows.to_vec()) };
        QueryChunk { batch, events, queries, groups, labels, closes }
    }
}

impl SizedSampler for TemporalLoader<'_> {
    fn sizes(&self) -> Result<BatchSizes> {
        let (ends, picked) = (self.largest_step() * (2 + self.negatives()), self.settings.neighbors as usize);
        let batch = GraphSize {
            nodes: (ends * (1 + picked)).min(self.stream.log().nodes),
            edges: ends * picked,
            graphs: 1,
        };
        Ok(BatchSizes { batches: self.steps(), mean: batch, largest: batch, hops: Vec::new() })
    }
}

impl Sampler for TemporalLoader<'_> {
    fn epoch(&self, draw: EpochParams) -> MiniBatches<'_> {
        let batches = &self.batches[self.span(self.share.0)];
        let key = Rng::keyed(&[draw.seed, RandomStream::Neighbors as u64, draw.epoch.into()]).next_u64();
        let mut sampler = TemporalSampler::new(self.store, &self.stream.training, &self.settings, key, true);
        sampler.skip(self.events_before(batches));
        self.cache.into_iter().for_each(|cache| sampler.bound_cache(cache.rows, cache.policy, batches));

        let steps = batches.iter().enumerate().flat_map(|(at, &batch)| {
            let count = batch.steps(self.settings.batch_size);
            (0..count).map(move |step| (at, batch, step, count))
        });
        // A rank that has run out of events still takes part in the others' steps.
        let steps = steps.map(Some).chain(std::iter::repeat(None)).take(self.steps());
        Box::new(steps.map(move |step| {
            let Some((at, batch, step, count)) = step else {
                let empty = self.chunk(EventBatch::after(self.stream.log()), &[], false, draw);
                return Ok(sampler.sample(&self.required, empty));
            };
            let key = [draw.seed, RandomStream::Restarts as u64, draw.epoch.into(), batch.start.cut.into()];
            let mut rng = Rng::keyed(&key);
            if step == 0 && (at == 0 || rng.uniform() < self.settings.restart) {
                sampler.restart(batch.start.cut, MemoryReset::Memories);
            }
            let chunk = self.chunk(batch, part(batch.events, step, count), step + 1 == count, draw);
            Ok(sampler.sample(&self.required, chunk))
        }))
    }
}
