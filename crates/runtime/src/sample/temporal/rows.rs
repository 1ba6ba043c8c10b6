//! The rows of a temporal batch, each a node at a cut-off, and the earlier events that join them.

use rustc_hash::FxHashMap;

use super::{NeighborPicker, RowGranularity, TimeCutoff, Timeline};
use crate::batch::{EdgeListBuilder, SampledNeighborhood};

#[derive(Clone, Copy, Debug)]
pub(super) struct TimedNode {
    pub node: u32,
    pub at: TimeCutoff,
    /// With a bounded cache, whether cache misses are recomputed: for a seed row's neighbours, or for this neighbour.
    pub refills: bool,
}

/// Finds the row of a node at a cut-off, so that equivalent occurrences share one.
pub(super) struct RowIndex<'a> {
    timeline: &'a Timeline,
    grain: RowGranularity,
    rows: FxHashMap<(u32, u32, u64, bool), u32>,
}

impl<'a> RowIndex<'a> {
    pub fn new(timeline: &'a Timeline, grain: RowGranularity) -> Self {
        Self { timeline, grain, rows: FxHashMap::default() }
    }

    fn key(&self, TimedNode { node, at, refills }: TimedNode) -> (u32, u32, u64, bool) {
        match self.grain {
            RowGranularity::Node => (node, 0, 0, refills),
            RowGranularity::Visible => (node, self.timeline.before(node, at.cut).len() as u32, 0, refills),
            RowGranularity::Cut => (node, at.cut, 0, refills),
            RowGranularity::Time => (node, at.cut, at.time.to_bits(), refills),
        }
    }

    pub fn find(&self, timed: TimedNode) -> Option<u32> {
        self.rows.get(&self.key(timed)).copied()
    }

    /// Returns the row for `timed`, and appends one to `rows` if no equivalent row exists.
    pub fn add(&mut self, timed: TimedNode, rows: &mut Vec<TimedNode>) -> u32 {
        *self.rows.entry(self.key(timed)).or_insert_with(|| {
            rows.push(timed);
            rows.len() as u32 - 1
        })
    }
}

/// Appends the neighbours of `rows`, one hop for each of `grains`. With `apart`, neighbours never share a seed row.
pub(super) fn expand(
    picker: &NeighborPicker,
    rows: &mut Vec<TimedNode>,
    grains: &[RowGranularity],
    apart: bool,
) -> SampledNeighborhood {
    let (first, mut picked) = (rows.len(), Vec::new());
    let mut hops = SampledNeighborhood { sizes: vec![first], ..SampledNeighborhood::default() };
    for (hop, &grain) in grains.iter().enumerate() {
        let mut index = RowIndex::new(picker.timeline, grain);
        for (row, &timed) in (0..).zip(rows.iter()).skip(if apart { first } else { 0 }) {
            index.rows.entry(index.key(timed)).or_insert(row);
        }
        let mut edges =
            hops.edges.last().map_or_else(|| EdgeListBuilder::new(true), EdgeListBuilder::continuing);
        for row in hop.checked_sub(1).map_or(0, |before| hops.sizes[before])..rows.len() {
            let TimedNode { node, at, refills } = rows[row];
            picker.pick(node, at.cut, &mut picked);
            for &entry in &picked {
                let neighbor = TimedNode {
                    node: entry.partner,
                    at: picker.when_of(entry, at),
                    refills: refills && hop == 0,
                };
                edges.push(index.add(neighbor, rows), entry.event as usize);
            }
            edges.end_node();
        }
        hops.edges.push(edges.finish());
        hops.sizes.push(rows.len());
    }
    hops.nodes = rows.iter().map(|row| row.node).collect();
    hops
}
