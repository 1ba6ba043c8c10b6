//! Passes through a timeline one event batch at a time, and samples the mini-batches.

use gnnc_dsl::spec::{EventSampler, Eviction};
use gnnc_planner::MemorySource;
use gnnc_planner::layout::{HistoryOwner, HistoryShape, StreamSet};
use gnnc_store::Pair;
use rustc_hash::FxHashSet;

use super::eviction::{CacheAccesses, CacheIndex};
use super::roles::{CommonNeighbors, RoleBuilder};
use super::{
    EventBatch, HistoryTokens, NeighborPicker, RequiredInputs, RowGranularity, RowIndex, TimeCutoff,
    TimedNode, Timeline, TimelineEntry, common_neighbors, expand,
};
use crate::batch::{
    MemoryReset, MemoryUpdates, MemoryWrite, MiniBatch, PairLabels, PairList, SamplingCost, untyped_pair,
};
use crate::graph::GraphStore;
use crate::sample::NodeRelabeler;

/// A node pair to score, with the cut-off that limits which events it sees.
#[derive(Clone, Copy)]
pub(crate) struct PairQuery {
    pub ends: [u32; 2],
    pub at: TimeCutoff,
}

/// The part of an event batch that one mini-batch processes.
pub(crate) struct QueryChunk<'a> {
    pub batch: EventBatch<'a>,
    /// The events that this chunk writes to the memories.
    pub events: &'a [u32],
    pub queries: Vec<PairQuery>,
    /// In training, where the queries of each event start.
    pub groups: Vec<usize>,
    pub labels: PairLabels,
    /// Whether this is the last chunk of its event batch.
    pub closes: bool,
}

pub(crate) struct TemporalSampler<'a> {
    store: &'a GraphStore,
    picker: NeighborPicker<'a>,
    cache_index: Option<CacheIndex>,
    numbering: NodeRelabeler,
    is_training: bool,
    /// Memories hold nothing of the events before this one.
    restart: u32,
    forget: MemoryReset,
}

impl<'a> TemporalSampler<'a> {
    /// A sampler at the start of the stream. `key` determines its random draws.
    pub fn new(
        store: &'a GraphStore,
        timeline: &'a Timeline,
        settings: &EventSampler,
        key: u64,
        is_training: bool,
    ) -> Self {
        let (picker, numbering) =
            (NeighborPicker::new(timeline, settings, key), NodeRelabeler::new(timeline.log.nodes));
        Self {
            store,
            picker,
            cache_index: None,
            numbering,
            is_training,
            restart: 0,
            forget: MemoryReset::Everything,
        }
    }

    /// Empties the embedding cache of `reuse`, and limits it to `rows`. MRD plans for `batches`, which must come next.
    pub fn bound_cache(&mut self, rows: u32, policy: Eviction, batches: &[EventBatch]) {
        self.cache_index = Some(CacheIndex::new(rows as usize, policy, || self.trace(batches)));
        self.forget = MemoryReset::Everything;
    }

    fn trace(&self, batches: &[EventBatch]) -> Vec<CacheAccesses> {
        let mut picker = self.picker.clone();
        let of_batch = |batch: &EventBatch| {
            let usage = usage(&picker, batch);
            picker.take_in(batch.events);
            usage
        };
        batches.iter().map(of_batch).collect()
    }

    /// The hit rate of each policy on the batches `batches`, with a cache of `rows` rows.
    pub fn hit_rates<const N: usize>(
        &self,
        rows: u32,
        policies: [Eviction; N],
        batches: &[EventBatch],
    ) -> [f64; N] {
        let trace = self.trace(batches);
        let reads = trace.iter().map(|usage| usage.read.len()).sum::<usize>().max(1) as f64;
        policies.map(|policy| CacheIndex::hits(rows as usize, policy, &trace) as f64 / reads)
    }

    /// Resets the memories, so that they reflect no event before `event`.
    pub fn restart(&mut self, event: u32, forget: MemoryReset) {
        (self.restart, self.forget) = (event, self.forget.max(forget));
    }

    /// Advances past these events without running the model.
    pub fn skip(&mut self, events: &[u32]) {
        self.picker.take_in(events);
    }

    /// Advances past a batch that the saved memories already reflect.
    pub fn catch_up(&mut self, batch: &EventBatch) {
        if let Some(cache_index) = &mut self.cache_index {
            cache_index.admit(&usage(&self.picker, batch));
        }
        self.forget = MemoryReset::Nothing;
        self.skip(batch.events);
    }

    pub fn sample(&mut self, required: &RequiredInputs, chunk: QueryChunk) -> MiniBatch {
        let (timeline, batch) = (self.picker.timeline, &chunk.batch);
        let mut first = SeedRows {
            index: RowIndex::new(timeline, required.grains[0]),
            rows: Vec::new(),
            refills: required.reads_cache && self.cache_index.is_some(),
        };
        let on_rows = |query: &PairQuery| {
            let [head, tail] = query.ends.map(|node| first.add(node, query.at));
            untyped_pair(head, tail)
        };
        let pairs = Vec::from_iter(chunk.queries.iter().map(on_rows));
        let writes = self.writes(required, &chunk, &mut first);
        let common = self.common(required, &chunk, &pairs, &mut first);
        if required.reads_cache {
            self.add_cache_sources(batch, &mut first);
        }
        let usage = self.cache_index.as_ref().filter(|_| chunk.closes).map(|_| usage(&self.picker, batch));
        let missing =
            usage.iter().flat_map(|it| it.read.iter().filter(|node| it.written.binary_search(node).is_err()));
        let refilled = missing
            .filter(|&&node| !self.holds(node))
            .map(|&node| (node, first.add_spare(node, batch)))
            .collect();

        let SeedRows { index, mut rows, refills } = first;
        let hops = expand(&self.picker, &mut rows, &required.grains[1..], required.reads_cache);
        let source_of = |(row, &timed): (usize, &TimedNode)| match source_event(timeline, batch, timed) {
            _ if row < hops.sizes[0] => Some(row as u32),
            Some(event) => {
                index.find(TimedNode { node: timed.node, at: batch.when(&timeline.log, event), refills })
            }
            None if timed.refills && !self.holds(timed.node) => {
                index.find(TimedNode { at: batch.start, refills: false, ..timed })
            }
            None => None,
        };
        let count = if required.reads_cache { rows.len() } else { hops.sizes[0] };
        let cache_sources = rows.iter().enumerate().take(count).map(source_of).collect();
        let places = self.numbering.insert_all(&hops.nodes);
        let distinct = self.numbering.take();
        let (heads, head_of) = heads(required, timeline, &chunk.queries);
        let histories = required.sets.iter().filter_map(|&set| match set {
            StreamSet::Tokens(history) => Some((history, self.tokens(history, &chunk, &heads, &distinct))),
            _ => None,
        });
        let builder = RoleBuilder {
            store: self.store,
            picker: &self.picker,
            start: batch.start,
            restart: self.restart,
            queries: &chunk.queries,
            rows: &rows,
            hops: &hops,
            distinct: &distinct,
            histories: histories.collect(),
            heads: heads.len(),
            places,
            cache_sources,
            head_of,
            common,
        };
        let bindings = builder.bind(required);
        let updates = MemoryUpdates {
            nodes: [distinct, hops.nodes[..hops.sizes[0]].to_vec()],
            writes,
            refilled,
            evicted: self
                .cache_index
                .as_mut()
                .zip(usage)
                .map_or(Vec::new(), |(cache_index, usage)| cache_index.admit(&usage)),
            forget: std::mem::take(&mut self.forget),
            closes: chunk.closes,
        };
        if chunk.closes {
            self.picker.take_in(batch.events);
        }
        let pairs = PairList::new(&pairs, chunk.groups, chunk.labels);
        let cost = SamplingCost { edges: hops.sampled_edges(true), ..SamplingCost::default() };
        MiniBatch { hops, bindings, cost, updates: Some(updates), ..MiniBatch::of_pairs(self.store, pairs) }
    }

    fn holds(&self, node: u32) -> bool {
        self.cache_index.as_ref().is_none_or(|cache_index| cache_index.holds(node))
    }

    /// The memory writes of a chunk. Only a node's last event in the chunk writes its memory.
    fn writes(
        &self,
        required: &RequiredInputs,
        chunk: &QueryChunk,
        first: &mut SeedRows,
    ) -> Vec<MemoryWrite> {
        let (log, sends) = (&self.picker.timeline.log, required.writers.contains(&MemorySource::Partner));
        let (mut writes, mut written) = (Vec::new(), FxHashSet::default());
        for &event in chunk.events.iter().rev().filter(|_| !required.writers.is_empty()) {
            let at = chunk.batch.when(log, event);
            for (node, other) in log.sides(event).filter(|side| written.insert(side.0)) {
                writes.push(MemoryWrite {
                    node,
                    own: first.add(node, at),
                    partner: first.add(if sends { other } else { node }, at),
                });
            }
        }
        writes
    }

    /// Common neighbours are taken as of the batch's start, so that all pairs share their rows.
    fn common(
        &self,
        required: &RequiredInputs,
        chunk: &QueryChunk,
        pairs: &[Pair],
        first: &mut SeedRows,
    ) -> Vec<(usize, CommonNeighbors)> {
        let mut all = Vec::new();
        for &set in &required.sets {
            let StreamSet::Common(hops) = set else { continue };
            let mut found = CommonNeighbors { offsets: vec![0], ..CommonNeighbors::default() };
            for (&PairQuery { ends, at }, pair) in chunk.queries.iter().zip(pairs) {
                for (node, paths) in common_neighbors::paths(&self.picker, ends, at.cut, hops) {
                    let own = ends.iter().position(|&end| end == node).map(|end| [pair.head, pair.tail][end]);
                    found.rows.push(own.unwrap_or_else(|| first.add(node, chunk.batch.start)));
                    found.paths.extend(paths);
                }
                found.offsets.push(found.rows.len());
            }
            all.push((hops, found));
        }
        all
    }

    /// Adds the seed rows that `reuse` passes to neighbours: those of the batch's earlier events, and cache misses.
    fn add_cache_sources(&self, batch: &EventBatch, first: &mut SeedRows) {
        let (timeline, mut picked) = (self.picker.timeline, Vec::new());
        let cut = first.rows.iter().map(|row| row.at.cut).max().unwrap_or(0);
        for &event in batch.events.iter().take_while(|&&event| event < cut) {
            timeline
                .log
                .sides(event)
                .for_each(|(node, _)| _ = first.add(node, batch.when(&timeline.log, event)));
        }
        for row in 0..if first.refills { first.rows.len() } else { 0 } {
            for node in cached_neighbors(&self.picker, batch, first.rows[row], &mut picked)
                .filter(|&node| !self.holds(node))
            {
                first.add_spare(node, batch);
            }
        }
    }

    fn tokens(
        &self,
        history: HistoryShape,
        chunk: &QueryChunk,
        heads: &[TimedNode],
        distinct: &[u32],
    ) -> HistoryTokens {
        let (timeline, mut tokens) = (self.picker.timeline, HistoryTokens::new(history));
        match history.of {
            HistoryOwner::Pair => {
                chunk.queries.iter().for_each(|query| tokens.push(timeline, &query.ends, query.at))
            }
            HistoryOwner::Head => heads.iter().for_each(|head| tokens.push(timeline, &[head.node], head.at)),
            HistoryOwner::Memory => {
                let (log, start) = (&timeline.log, chunk.batch.start);
                let trained_on = chunk.events.iter().filter(|_| self.is_training);
                let trained_on = FxHashSet::from_iter(trained_on.flat_map(|&event| log.ends[event as usize]));
                for &node in distinct {
                    match timeline.before(node, start.cut).last() {
                        Some(last) if last.event < self.restart || trained_on.contains(&node) => {
                            tokens.push(
                                timeline,
                                &[node],
                                TimeCutoff { time: log.time(last.event), ..start },
                            );
                        }
                        _ => tokens.push(timeline, &[], start),
                    }
                }
            }
        }
        tokens
    }
}

/// The rows of hop 0, while they are collected.
struct SeedRows<'a> {
    index: RowIndex<'a>,
    rows: Vec<TimedNode>,
    refills: bool,
}

impl SeedRows<'_> {
    fn add(&mut self, node: u32, at: TimeCutoff) -> u32 {
        self.index.add(TimedNode { node, at, refills: self.refills }, &mut self.rows)
    }

    /// Adds a row that recomputes a cache miss. It is as of the batch's start, so any query may read it.
    fn add_spare(&mut self, node: u32, batch: &EventBatch) -> u32 {
        self.index.add(TimedNode { node, at: batch.start, refills: false }, &mut self.rows)
    }
}

/// The distinct (source node, time) rows of the queries, and each query's index among them.
fn heads(
    required: &RequiredInputs,
    timeline: &Timeline,
    queries: &[PairQuery],
) -> (Vec<TimedNode>, Vec<u32>) {
    let (mut index, mut heads) = (RowIndex::new(timeline, RowGranularity::Time), Vec::new());
    let queries = if required.sets.contains(&StreamSet::Heads) { queries } else { &[] };
    let places = queries
        .iter()
        .map(|query| index.add(TimedNode { node: query.ends[0], at: query.at, refills: false }, &mut heads));
    let places = places.collect();
    (heads, places)
}

/// The node's last visible event within this batch, whose row is then used in place of the cache.
fn source_event(timeline: &Timeline, batch: &EventBatch, timed: TimedNode) -> Option<u32> {
    timeline
        .before(timed.node, timed.at.cut)
        .last()
        .map(|last| last.event)
        .filter(|&event| event >= batch.start.cut)
}

/// The neighbours that must be read from the cache, because they have no earlier event in this batch.
fn cached_neighbors<'p>(
    picker: &'p NeighborPicker,
    batch: &'p EventBatch,
    of: TimedNode,
    picked: &'p mut Vec<TimelineEntry>,
) -> impl Iterator<Item = u32> {
    picker.pick(of.node, of.at.cut, picked);
    let neighbors = picked.iter().map(move |&entry| TimedNode {
        node: entry.partner,
        at: picker.when_of(entry, of.at),
        ..of
    });
    neighbors
        .filter(|&neighbor| source_event(picker.timeline, batch, neighbor).is_none())
        .map(|neighbor| neighbor.node)
}

/// The cache accesses of a batch. Only true events count, so that negative samples never change the cache.
fn usage(picker: &NeighborPicker, batch: &EventBatch) -> CacheAccesses {
    let (log, mut usage, mut picked) = (&picker.timeline.log, CacheAccesses::default(), Vec::new());
    for &event in batch.events {
        for (node, _) in log.sides(event) {
            let timed = TimedNode { node, at: batch.when(log, event), refills: false };
            usage.read.extend(cached_neighbors(picker, batch, timed, &mut picked));
            usage.written.push(node);
        }
    }
    for nodes in [&mut usage.read, &mut usage.written] {
        nodes.sort_unstable();
        nodes.dedup();
    }
    usage
}
