//! Cuts a stream of events into snapshots.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::error::check_memory;
use crate::random::Rng;
use crate::{Clock, Dataset, Error, Events, Result};

const MAX_SNAPSHOTS: usize = 1 << 22;
const STREAM: u64 = u64::from_le_bytes(*b"snapshot");

/// When snapshots are taken. An event keeps its edge for the time `keep`.
#[derive(Clone, Copy, Debug)]
pub enum Cut {
    /// Each holds the events of one time.
    EachTime,
    /// `jitter` is the deviation of a random shift of each time.
    Every { step: f64, keep: f64, jitter: f64, seed: u64 },
    /// Whenever so many edges have come or gone. Changes at one time stay together.
    Changes { count: usize, keep: f64 },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SnapshotEdge {
    pub dst: u32,
    pub src: u32,
    /// Its place among the data set's edges; of repeated ones, the last.
    pub id: u32,
    pub weight: f32,
}

/// The edges of one step, by destination and then by source.
#[derive(Clone, Debug, Default)]
pub struct Snapshot(pub Vec<SnapshotEdge>);

impl Snapshot {
    /// Repeats become one edge, with the sum of their weights. Edges of two `types` are no repeats.
    pub fn merged(mut edges: Vec<SnapshotEdge>, types: Option<&[u32]>) -> Self {
        let key = |edge: &SnapshotEdge| {
            (edge.dst, edge.src, types.and_then(|of| of.get(edge.id as usize).copied()))
        };
        edges.sort_by_key(key);
        edges.dedup_by(|later, kept| {
            let is_repeat = key(later) == key(kept);
            if is_repeat {
                *kept = SnapshotEdge { weight: kept.weight + later.weight, ..*later };
            }
            is_repeat
        });
        edges.shrink_to_fit();
        Self(edges)
    }

    pub fn has(&self, src: u32, dst: u32) -> bool {
        self.0.binary_search_by_key(&(dst, src), |edge| (edge.dst, edge.src)).is_ok()
    }
}

impl Dataset {
    /// The snapshots' times, and the events that each holds. The edges must have been loaded as events.
    pub fn cut(&self, cut: Cut, undirected: bool) -> Result<(Clock, Vec<Range<usize>>)> {
        let events = self.events.as_ref().ok_or_else(|| Error::Invalid("the edges have no times".into()))?;
        let times = &events.times;
        let before = |time: f64| times.partition_point(|&own| own < time);
        let (first, last) = (times[0], times[times.len() - 1]);
        let cuts: Vec<(f64, Range<usize>)> = match cut {
            Cut::EachTime => {
                let starts = (0..times.len()).filter(|&event| events.earlier[event] as usize == event);
                starts.map(|start| (times[start], start..events.through(start))).collect()
            }
            Cut::Every { step, keep, jitter, seed } => {
                let count = ((last - first) / step).floor() + 1.0;
                check_count(count)?;
                let shift = |at: u64| jitter * Rng::keyed(&[STREAM, seed, at]).normal();
                let mut ends =
                    Vec::from_iter((1..=count as u64).map(|at| (at as f64 * step + shift(at), at)));
                ends.sort_by(|a, b| a.0.total_cmp(&b.0));
                // A span that is one step long starts exactly where the one before ends, whatever the rounding.
                let start = |end: f64, at: u64| {
                    if keep == step { (at - 1) as f64 * step + shift(at) } else { end - keep }
                };
                ends.into_iter()
                    .map(|(end, at)| (first + end, before(first + start(end, at))..before(first + end)))
                    .collect()
            }
            Cut::Changes { count, keep } => by_changes(events, &self.edge_ends, count, keep, undirected),
        };
        check_count(cuts.len() as f64)?;
        let (times, spans): (Vec<f64>, Vec<Range<usize>>) = cuts.into_iter().unzip();
        let edges: usize = spans.iter().map(Range::len).sum();
        check_memory(edges as u128 * 2 * size_of::<SnapshotEdge>() as u128, "the snapshots")?;
        Ok((Clock::at(times, events.are_dates), spans))
    }

    /// The snapshot of these events. Without weights, each counts 1.
    pub fn snapshot(&self, events: impl Iterator<Item = usize>, undirected: bool) -> Snapshot {
        let mut edges = Vec::new();
        for event in events {
            let ([src, dst], id) = (self.edge_ends[event], event as u32);
            let weight = self.edge_weights.as_ref().map_or(1.0, |weights| weights[event]);
            edges.push(SnapshotEdge { dst, src, id, weight });
            edges.extend((undirected && src != dst).then_some(SnapshotEdge {
                dst: src,
                src: dst,
                id,
                weight,
            }));
        }
        Snapshot::merged(edges, self.edge_types.as_ref().map(|types| &types.of[..]))
    }

    /// A graph without times.
    pub fn as_snapshot(&self) -> Snapshot {
        let graph = &self.adjacency;
        let ids = (0..graph.nodes())
            .flat_map(|dst| (graph.offsets[dst]..graph.offsets[dst + 1]).map(move |id| (dst, id)));
        let edge = |(dst, id): (usize, usize)| {
            let weight = self.edge_weights.as_ref().map_or(1.0, |weights| weights[id]);
            SnapshotEdge { dst: dst as u32, src: graph.sources[id], id: id as u32, weight }
        };
        Snapshot::merged(ids.map(edge).collect(), self.edge_types.as_ref().map(|types| &types.of[..]))
    }
}

fn check_count(count: f64) -> Result<()> {
    if (1.0..=MAX_SNAPSHOTS as f64).contains(&count) {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "`dataset.snapshots` gives {count} snapshots, and there must be 1 to {MAX_SNAPSHOTS}"
    )))
}

fn by_changes(
    events: &Events,
    ends: &[[u32; 2]],
    count: usize,
    keep: f64,
    undirected: bool,
) -> Vec<(f64, Range<usize>)> {
    let times = &events.times;
    let pair = |event: usize| match ends[event] {
        [src, dst] if undirected => [src.min(dst), src.max(dst)],
        pair => pair,
    };
    let (mut alive, mut live, mut changes, mut cuts) =
        (FxHashMap::<[u32; 2], u32>::default(), 0..0, 0, Vec::new());
    while live.end < times.len() {
        let now = times[live.end].min(times[live.start] + keep);
        // Arrivals come first, so that an edge that is renewed as it ends does not change.
        while times.get(live.end) == Some(&now) {
            let holders = alive.entry(pair(live.end)).or_default();
            changes += usize::from(*holders == 0);
            (*holders, live.end) = (*holders + 1, live.end + 1);
        }
        while live.start < live.end && times[live.start] + keep <= now {
            let holders = alive.entry(pair(live.start)).or_default();
            (*holders, live.start) = (*holders - 1, live.start + 1);
            changes += usize::from(*holders == 0);
        }
        if changes >= count {
            cuts.push((now, live.clone()));
            changes = 0;
        }
    }
    cuts
}
