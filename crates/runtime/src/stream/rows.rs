//! The rows of a batch: nodes at moments, and the earlier events that join them.

use rustc_hash::FxHashMap;

use super::pick::Picker;
use super::timeline::Timeline;
use super::wants::Grain;
use super::window::When;
use crate::batch::{EdgeWriter, Hops};

#[derive(Clone, Copy, Debug)]
pub(super) struct Moment {
    pub node: u32,
    pub at: When,
    /// Under a bounded cache: whether a row of hop 0 has its missing neighbours computed, or a later row is one such.
    pub refills: bool,
}

/// Finds the row of a moment.
pub(super) struct Index<'a> {
    timeline: &'a Timeline,
    grain: Grain,
    rows: FxHashMap<(u32, u32, u64, bool), u32>,
}

impl<'a> Index<'a> {
    pub fn new(timeline: &'a Timeline, grain: Grain) -> Self {
        Self { timeline, grain, rows: FxHashMap::default() }
    }

    fn key(&self, Moment { node, at, refills }: Moment) -> (u32, u32, u64, bool) {
        match self.grain {
            Grain::Node => (node, 0, 0, refills),
            Grain::Visible => (node, self.timeline.before(node, at.cut).len() as u32, 0, refills),
            Grain::Cut => (node, at.cut, 0, refills),
            Grain::Time => (node, at.cut, at.time.to_bits(), refills),
        }
    }

    pub fn find(&self, moment: Moment) -> Option<u32> {
        self.rows.get(&self.key(moment)).copied()
    }

    /// Appends the moment to `rows`, unless one like it is there.
    pub fn add(&mut self, moment: Moment, rows: &mut Vec<Moment>) -> u32 {
        *self.rows.entry(self.key(moment)).or_insert_with(|| {
            rows.push(moment);
            rows.len() as u32 - 1
        })
    }
}

/// Appends the neighbours of `rows`, a hop for each of `grains`. With `apart`, no neighbour is one of the first rows.
pub(super) fn expand(picker: &Picker, rows: &mut Vec<Moment>, grains: &[Grain], apart: bool) -> Hops {
    let (first, mut picked) = (rows.len(), Vec::new());
    let mut hops = Hops { sizes: vec![first], ..Hops::default() };
    for (hop, &grain) in grains.iter().enumerate() {
        let mut index = Index::new(picker.timeline, grain);
        for (row, &moment) in (0..).zip(rows.iter()).skip(if apart { first } else { 0 }) {
            index.rows.entry(index.key(moment)).or_insert(row);
        }
        let mut edges = hops.edges.last().map_or_else(|| EdgeWriter::new(true), EdgeWriter::continuing);
        for row in hop.checked_sub(1).map_or(0, |before| hops.sizes[before])..rows.len() {
            let Moment { node, at, refills } = rows[row];
            picker.pick(node, at.cut, &mut picked);
            for &entry in &picked {
                let neighbor = Moment {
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
