//! Batches of consecutive events, in order of time.

use std::ops::Range;

use gnnc_dsl::spec::{EmbeddingCache, EventSampler, Eviction, Objective, Spec};
use gnnc_planner::Extent;
use gnnc_store::random::Rng;

use super::{BatchSizes, Draw, Sampler, Samples, Stream};
use crate::Error;
use crate::data::Data;
use crate::pairs::PairLabels;
use crate::stream::{self, Chunk, Forget, Query, Walker, Wants, Window, part};

pub(crate) struct Events<'a> {
    data: &'a Data,
    stream: &'a stream::Stream,
    settings: EventSampler,
    cache: Option<&'a EmbeddingCache>,
    /// Random destinations for each event. None where events have labels.
    negatives: Option<u32>,
    /// The rows that are trained on, in order.
    train: &'a [u32],
    wants: Wants,
    /// The windows of `train_on`.
    windows: Vec<Window<'a>>,
    /// This rank, and how many share the windows.
    share: (usize, usize),
}

impl<'a> Events<'a> {
    /// None, unless the data is a stream.
    pub fn new(spec: &'a Spec, data: &'a Data, train: &'a [u32], wants: Wants) -> Option<Self> {
        let (stream, settings) = (data.stream.as_deref()?, spec.events()?);
        let (log, events) = (stream.log(), &stream.training.events);
        // Events of one time stay together.
        let place = |share: f64| match events.get((share * events.len() as f64) as usize) {
            Some(&event) => events.partition_point(|&other| other < log.events.earlier[event as usize]),
            None => events.len(),
        };
        let windows = Window::all(
            log,
            &events[place(settings.train_on[0])..place(settings.train_on[1])],
            &[],
            &settings,
        );
        let negatives = if let Objective::Events(task) = spec.task.objective() {
            Some(task.train_negatives)
        } else {
            None
        };
        let (cache, share) =
            (spec.cache.embeddings.as_ref(), (stream.world.map_or(0, |it| it.rank()), stream.ranks));
        Some(Self { data, stream, settings, cache, negatives, train, wants, windows, share })
    }

    /// Whether any event of the span is one to train on.
    pub fn has_examples(&self) -> bool {
        self.windows.iter().any(|window| !self.rows_of(window.events).is_empty())
    }

    /// The most events of a step.
    pub fn largest_step(&self) -> usize {
        self.windows
            .iter()
            .map(|it| it.events.len().div_ceil(it.steps(self.settings.batch_size)))
            .max()
            .unwrap_or(0)
    }

    pub fn negatives(&self) -> usize {
        self.negatives.unwrap_or(0) as usize
    }

    /// What the policies of `cache.embeddings` make of the training events.
    pub fn cache_note(&self) -> Option<String> {
        let (rows, mut walker) =
            (self.cache?.rows, Walker::new(self.data, &self.stream.training, &self.settings, 0, true));
        walker.skip(self.events_before(&self.windows));
        let rates =
            walker.hit_rates(rows, [Eviction::Mrd, Eviction::Lru, Eviction::TwoQueues], &self.windows);
        let [mrd, lru, two_queues] = rates.map(|rate| format!("{:.1}%", 100.0 * rate));
        Some(format!(
            "in training, {rows} cached embeddings serve {mrd} of reads with `mrd`, {lru} with `lru` and {two_queues} with `2q`"
        ))
    }

    fn events_before(&self, windows: &[Window]) -> &'a [u32] {
        let (events, first) =
            (&self.stream.training.events, windows.first().map_or(0, |window| window.events[0]));
        &events[..events.partition_point(|&event| event < first)]
    }

    fn rows_of(&self, events: &[u32]) -> &'a [u32] {
        let (Some(&first), Some(&last)) = (events.first(), events.last()) else { return &[] };
        let before =
            |event: u32| self.train.partition_point(|&row| self.stream.event_of[row as usize] < event);
        &self.train[before(first)..before(last + 1)]
    }

    /// The consecutive windows of one rank.
    fn span(&self, rank: usize) -> Range<usize> {
        self.windows.len() * rank / self.share.1..self.windows.len() * (rank + 1) / self.share.1
    }

    fn steps(&self) -> usize {
        let of_rank =
            |rank| self.windows[self.span(rank)].iter().map(|it| it.steps(self.settings.batch_size)).sum();
        (0..self.share.1).map(of_rank).max().unwrap_or(0)
    }

    fn chunk(&self, window: Window<'a>, events: &'a [u32], closes: bool, draw: Draw) -> Chunk<'a> {
        let (log, pool, rows) = (self.stream.log(), &self.stream.training.destinations, self.rows_of(events));
        let (mut queries, mut groups) = (Vec::new(), vec![0]);
        for event in rows.iter().map(|&row| self.stream.event_of[row as usize]) {
            let (ends, at) = (log.ends[event as usize], window.when(log, event));
            let mut rng = Rng::keyed(&[draw.seed, Stream::Negatives as u64, draw.epoch.into(), event.into()]);
            let others =
                (0..self.negatives()).map(|_| [ends[0], pool[rng.below(pool.len() as u64) as usize]]);
            queries.extend([ends].into_iter().chain(others).map(|ends| Query { ends, at }));
            groups.push(queries.len());
        }
        let labels =
            if self.negatives.is_some() { PairLabels::FirstOfGroup } else { PairLabels::Rows(rows.to_vec()) };
        Chunk { window, events, queries, groups, labels, closes }
    }
}

impl Sampler for Events<'_> {
    fn sizes(&self) -> Result<BatchSizes, Error> {
        let (ends, picked) = (self.largest_step() * (2 + self.negatives()), self.settings.neighbors as usize);
        let batch = Extent {
            nodes: (ends * (1 + picked)).min(self.stream.log().nodes),
            edges: ends * picked,
            graphs: 1,
        };
        Ok(BatchSizes { batches: self.steps(), mean: batch, largest: batch, hops: Vec::new() })
    }

    fn epoch(&self, draw: Draw) -> Samples<'_> {
        let windows = &self.windows[self.span(self.share.0)];
        let key = Rng::keyed(&[draw.seed, Stream::Neighbors as u64, draw.epoch.into()]).next_u64();
        let mut walker = Walker::new(self.data, &self.stream.training, &self.settings, key, true);
        walker.skip(self.events_before(windows));
        self.cache.into_iter().for_each(|cache| walker.bound_cache(cache.rows, cache.policy, windows));

        let steps = windows.iter().enumerate().flat_map(|(at, &window)| {
            let count = window.steps(self.settings.batch_size);
            (0..count).map(move |step| (at, window, step, count))
        });
        // A rank that has run out of events still takes part in the others' steps.
        let steps = steps.map(Some).chain(std::iter::repeat(None)).take(self.steps());
        Box::new(steps.map(move |step| {
            let Some((at, window, step, count)) = step else {
                return Ok(walker
                    .sample(&self.wants, self.chunk(Window::after(self.stream.log()), &[], false, draw)));
            };
            let mut rng =
                Rng::keyed(&[draw.seed, Stream::Restarts as u64, draw.epoch.into(), window.start.cut.into()]);
            if step == 0 && (at == 0 || rng.uniform() < self.settings.restart) {
                walker.restart(window.start.cut, Forget::Memories);
            }
            Ok(walker.sample(
                &self.wants,
                self.chunk(window, part(window.events, step, count), step + 1 == count, draw),
            ))
        }))
    }
}
