//! The parts that a buffer holds, and the graph among them.

use std::ops::Range;
use std::sync::Arc;

use gnnc_store::Result;
use gnnc_store::disk::{BitSet, IoCounter, RankedBits, RowFile, Topology, pack};

use super::fanouts::EdgeChoice;
use super::{NeighborLists, NodeGroups};
use crate::error::Error;
use crate::graph::{FeatureStore, GraphStore};
use crate::sample::NegativePools;

/// The pinned nodes' adjacency lists are read about this many edges at a time.
const STREAMED_EDGES: usize = 1 << 19;

/// The features and the adjacency lists on disk, rewritten so that each group's are contiguous.
pub(super) struct PartitionFiles {
    groups: Arc<NodeGroups>,
    graph: Topology,
    features: Option<Vec<RowFile>>,
    lists: Option<Vec<RowFile>>,
    pinned: Arc<LoadedPartition>,
}

/// The features and the adjacency lists of one group, in memory.
#[derive(Default)]
pub(super) struct LoadedPartition {
    features: Vec<u8>,
    sources: Vec<u32>,
}

pub(super) struct BufferState {
    pub held: Arc<[u32]>,
    pub bytes_read: u64,
    pub pools: Option<NegativePools>,
    groups: Arc<NodeGroups>,
    /// The loaded part in each slot, with the pinned nodes last.
    parts: Vec<Arc<LoadedPartition>>,
    resident: RankedBits,
    /// Each resident node's row in the buffer, indexed by its rank in `resident`.
    rows: Vec<u32>,
    /// The edges between resident nodes, in CSR form by the buffer row of their destination.
    offsets: Vec<usize>,
    sources: Vec<u32>,
    numbers: Vec<u64>,
}

impl PartitionFiles {
    /// Rewrites the tables on disk group by group, in one pass over each.
    pub fn lay_out(
        store: &GraphStore,
        groups: Arc<NodeGroups>,
        group_of: impl Fn(u32) -> usize,
        memory: usize,
        meter: &IoCounter,
    ) -> Result<Self, Error> {
        let (graph, scratch) =
            (store.dataset.topology(), store.scratch().map(|scratch| scratch.metered(meter)));
        let (mut features, mut lists, mut pinned) = (None, None, LoadedPartition::default());
        if let Some((table, scratch)) = store.feature_file().zip(scratch.as_ref()) {
            let mut nodes_of = scratch.spool(size_of::<u32>())?;
            groups.nodes_of.iter().try_for_each(|nodes| nodes_of.end_with(nodes))?;
            let packed = features.insert(pack(&table.metered(meter), &nodes_of.regions(), scratch, memory)?);
            pinned.features = packed[groups.pinned()].read_all()?;
        }
        if let Some(scratch) = scratch.filter(|_| graph.in_memory().is_none()) {
            let edges = |nodes: &Vec<u32>| nodes.iter().map(|&node| graph.edges_into(node).len()).sum();
            let mut scatter =
                scratch.scatter(4, &Vec::from_iter(groups.nodes_of.iter().map(edges)), memory)?;
            graph.clone().metered(meter).scan(|node, sources| scatter.push(group_of(node), sources))?;
            lists = Some(scatter.regions()?);
        }
        Ok(Self { groups, graph, features, lists, pinned: Arc::new(pinned) })
    }

    /// Loads a buffer state. Parts that are in `last` are reused, and `last` is updated for the next state.
    pub fn load(
        &self,
        held: Vec<u32>,
        last: &mut Vec<(u32, Arc<LoadedPartition>)>,
        with_numbers: bool,
    ) -> Result<BufferState> {
        let (meter, groups) = (IoCounter::default(), &self.groups);
        last.retain(|(part, _)| held.contains(part));
        let mut parts = Vec::new();
        for &part in &held {
            let own =
                |files: &Option<Vec<RowFile>>| files.as_ref().map(|it| it[part as usize].metered(&meter));
            parts.push(match last.iter().find(|(known, _)| *known == part) {
                Some((_, loaded)) => loaded.clone(),
                None => Arc::new(LoadedPartition {
                    features: own(&self.features).map_or(Ok(Vec::new()), |file| file.read_all())?,
                    sources: own(&self.lists).map_or(Ok(Vec::new()), |file| file.read_all())?,
                }),
            });
        }
        *last = held.iter().copied().zip(parts.iter().cloned()).collect();
        parts.resize_with(groups.slots, Default::default);
        parts.push(self.pinned.clone());

        let (placed, mut resident) = (groups.placed(&held), BitSet::new(self.graph.nodes()));
        resident.extend(placed.iter().flatten().flat_map(|&group| &groups.nodes_of[group]).copied());
        let ranked = resident.clone().ranked();
        let (mut rows, mut offsets) = (vec![0; ranked.count()], vec![0]);
        let (mut sources, mut numbers) = (Vec::new(), Vec::new());
        for (slot, group) in placed.into_iter().enumerate().filter_map(|(slot, it)| Some((slot, it?))) {
            offsets.resize(slot * groups.part_rows + 1, sources.len());
            self.each_list(group, &parts[slot], &meter, |node, list| {
                rows[ranked.rank(node)] = offsets.len() as u32 - 1;
                for (number, &source) in (self.graph.edges_into(node).start as u64..).zip(list) {
                    if resident.contains(source) {
                        sources.push(source);
                        numbers.extend(with_numbers.then_some(number));
                    }
                }
                offsets.push(sources.len());
            })?;
        }
        let (held, groups, bytes_read) = (held.into(), groups.clone(), meter.take());
        Ok(BufferState {
            held,
            bytes_read,
            pools: None,
            groups,
            parts,
            resident: ranked,
            rows,
            offsets,
            sources,
            numbers,
        })
    }

    /// Visits a group's adjacency lists. Those of the pinned nodes are too large to keep, so they are read again.
    fn each_list(
        &self,
        group: usize,
        part: &LoadedPartition,
        meter: &IoCounter,
        mut visit: impl FnMut(u32, &[u32]),
    ) -> Result<()> {
        let nodes = &self.groups.nodes_of[group];
        let Some(lists) = &self.lists else {
            return nodes.iter().try_for_each(|&node| {
                self.graph.sources(self.graph.edges_into(node)).map(|sources| visit(node, &sources))
            });
        };
        let (file, mut window, mut first, mut at) = (lists[group].metered(meter), Vec::new(), 0, 0);
        for &node in nodes {
            let end = at + self.graph.edges_into(node).len();
            if group != self.groups.pinned() {
                visit(node, &part.sources[at..end]);
            } else {
                if end > first + window.len() {
                    (first, window) = (at, file.read(at..end.max(file.rows().min(at + STREAMED_EDGES)))?);
                }
                visit(node, &window[at - first..end - first]);
            }
            at = end;
        }
        Ok(())
    }
}

impl BufferState {
    #[inline]
    pub fn row_of(&self, node: u32) -> u32 {
        self.rows[self.resident.rank(node)]
    }

    /// The resident nodes, slot by slot.
    pub fn nodes(&self) -> Vec<u32> {
        let placed = self.groups.placed(&self.held).into_iter().flatten();
        placed.flat_map(|group| &self.groups.nodes_of[group]).copied().collect()
    }

    /// A copy of these nodes' features, in the encoding of `template`.
    pub fn features(&self, nodes: &[u32], template: &FeatureStore) -> Result<FeatureStore> {
        let (size, NodeGroups { part_rows, slots, .. }) = (template.row_bytes(), &*self.groups);
        let fill = |out: &mut [u8]| {
            for (&node, out) in nodes.iter().zip(out.chunks_exact_mut(size)) {
                let row = self.row_of(node) as usize;
                let slot = (row / part_rows).min(*slots);
                out.copy_from_slice(&self.parts[slot].features[(row - slot * part_rows) * size..][..size]);
            }
            Ok(())
        };
        Ok(template.filled(nodes.len(), fill)?.0)
    }
}

impl NeighborLists for BufferState {
    #[inline]
    fn edges_into(&self, node: u32) -> Range<usize> {
        let row = self.row_of(node) as usize;
        self.offsets[row]..self.offsets[row + 1]
    }

    fn sources_at(&self, places: &[u64]) -> Result<Vec<u32>, Error> {
        Ok(places.iter().map(|&place| self.sources[place as usize]).collect())
    }

    fn number(&self, place: u64) -> usize {
        self.numbers[place as usize] as usize
    }

    fn choice(&self, edges: Range<usize>) -> EdgeChoice<'_> {
        // The ids are kept wherever relations are drawn apart, and other draws need only the count.
        self.numbers.get(edges.clone()).map_or(EdgeChoice::All(edges.len()), EdgeChoice::Some)
    }

    fn pools(&self) -> Option<&NegativePools> {
        self.pools.as_ref()
    }
}
