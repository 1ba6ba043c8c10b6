//! Cuts a data set's events into snapshots.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::dataset::Dataset;
use crate::error::{Error, Result};
use crate::machine::check_memory;
use crate::random::Rng;
use crate::time::{Events, Snapshot, SnapshotEdge, SnapshotRule, StepCalendar, Timestamp};

const MAX_SNAPSHOTS: usize = 1 << 22;
const STREAM: u64 = u64::from_le_bytes(*b"snapshot");

impl Dataset {
    /// The snapshots' times, and the events that each holds. The edges must have been loaded as events.
    pub fn cut(&self, cut: SnapshotRule, undirected: bool) -> Result<(StepCalendar, Vec<Range<usize>>)> {
        let events = self.events.as_ref().ok_or_else(|| Error::Invalid("the edges have no times".into()))?;
        let times = &events.times;
        let before = |time: Timestamp| times.partition_point(|&own| own < time);
        let (first, last) = (times[0], times[times.len() - 1]);
        let cuts: Vec<(Timestamp, Range<usize>)> = match cut {
            SnapshotRule::EachTime => {
                let starts = (0..times.len()).filter(|&event| events.earlier[event] as usize == event);
                starts.map(|start| (times[start], start..events.through(start))).collect()
            }
            SnapshotRule::Every { step, keep, jitter, seed } => {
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
            SnapshotRule::Changes { count, keep } => {
                by_changes(events, &self.edge_ends, count, keep, undirected)
            }
        };
        check_count(cuts.len() as f64)?;
        let (times, spans): (Vec<Timestamp>, Vec<Range<usize>>) = cuts.into_iter().unzip();
        let edges: usize = spans.iter().map(Range::len).sum();
        check_memory(edges as u128 * 2 * size_of::<SnapshotEdge>() as u128, "the snapshots")?;
        Ok((StepCalendar::at(times, events.are_dates), spans))
    }

    /// Builds the snapshot that holds these events. An event without a weight has weight 1.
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

    /// The whole of a graph without times, as one snapshot.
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
) -> Vec<(Timestamp, Range<usize>)> {
    let times = &events.times;
    let pair = |event: usize| match ends[event] {
        [src, dst] if undirected => [src.min(dst), src.max(dst)],
        pair => pair,
    };
    let (mut alive, mut live, mut changes, mut cuts) =
        (FxHashMap::<[u32; 2], u32>::default(), 0..0, 0, Vec::new());
    while live.end < times.len() {
        let now = times[live.end].min(times[live.start] + keep);
        // New edges are handled before expired ones, so that an edge renewed just as it expires is not a
        // change.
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
