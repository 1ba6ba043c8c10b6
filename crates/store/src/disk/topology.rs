//! Reads a graph's edges, whether they are in memory or on disk.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::bits::BitSet;
use super::pages::IoCounter;
use super::rows::{ReadCoalescing, RowFile, bytes_of_mut};
use crate::error::Result;
use crate::graph::Adjacency;

/// The sources of a graph's edges, on disk.
#[derive(Clone, Debug)]
pub(crate) struct StoredEdges {
    pub sources: RowFile,
    /// The nodes that have a self loop.
    pub loops: Arc<BitSet>,
}

/// The offsets of an adjacency, and its sources in memory or on disk.
#[derive(Clone)]
pub struct Topology {
    adjacency: Arc<Adjacency>,
    stored: Option<StoredEdges>,
}

impl From<Arc<Adjacency>> for Topology {
    fn from(adjacency: Arc<Adjacency>) -> Self {
        Self { adjacency, stored: None }
    }
}

impl Topology {
    pub(crate) fn new(adjacency: Arc<Adjacency>, stored: StoredEdges) -> Self {
        Self { adjacency, stored: Some(stored) }
    }

    /// This graph, with its reads counted by `meter`.
    pub fn metered(mut self, meter: &IoCounter) -> Self {
        self.stored.iter_mut().for_each(|stored| stored.sources = stored.sources.metered(meter));
        self
    }

    pub fn nodes(&self) -> usize {
        self.adjacency.nodes()
    }

    pub fn offsets(&self) -> &[usize] {
        &self.adjacency.offsets
    }

    /// The range of edge numbers that lead into `node`.
    #[inline]
    pub fn edges_into(&self, node: u32) -> Range<usize> {
        self.adjacency.offsets[node as usize]..self.adjacency.offsets[node as usize + 1]
    }

    /// The adjacency, or `None` if its sources are on disk.
    pub fn in_memory(&self) -> Option<&Adjacency> {
        self.stored.is_none().then_some(&self.adjacency)
    }

    /// The sources of consecutive edges.
    pub fn sources(&self, edges: Range<usize>) -> Result<Cow<'_, [u32]>> {
        Ok(match &self.stored {
            Some(stored) => Cow::Owned(stored.sources.read(edges)?),
            None => Cow::Borrowed(&self.adjacency.sources[edges]),
        })
    }

    /// The sources of these edges. On disk they are read in the file's order, so one call for many is cheapest.
    pub fn sources_at(&self, edges: &[u64]) -> Result<Vec<u32>> {
        let Some(stored) = &self.stored else {
            return Ok(edges.iter().map(|&edge| self.adjacency.sources[edge as usize]).collect());
        };
        let mut order: Vec<(u64, usize)> = edges.iter().copied().zip(0..).collect();
        order.sort_unstable();
        let (ascending, mut found) = (Vec::from_iter(order.iter().map(|it| it.0)), vec![0u32; edges.len()]);
        stored.sources.gather(&ascending, ReadCoalescing::Bridged, bytes_of_mut(&mut found))?;
        let mut sources = vec![0; edges.len()];
        order.into_iter().zip(found).for_each(|((_, at), source)| sources[at] = source);
        Ok(sources)
    }

    /// Visits each node in turn, with the sources of its edges.
    pub fn scan(&self, mut visit: impl FnMut(u32, &[u32]) -> Result<()>) -> Result<()> {
        let (offsets, nodes) = (self.offsets(), self.nodes());
        let Some(stored) = &self.stored else {
            return (0..nodes).try_for_each(|node| visit(node as u32, self.adjacency.of(node)));
        };
        // `carried` holds the start of an adjacency list that the previous block ended within.
        let (mut node, mut carried) = (0, Vec::new());
        stored.sources.scan(|edges, sources: &[u32]| {
            while node < nodes && offsets[node + 1] <= edges.end {
                let own =
                    &sources[offsets[node].saturating_sub(edges.start)..offsets[node + 1] - edges.start];
                if carried.is_empty() {
                    visit(node as u32, own)?;
                } else {
                    carried.extend_from_slice(own);
                    visit(node as u32, &std::mem::take(&mut carried))?;
                }
                node += 1;
            }
            carried.extend_from_slice(&sources[offsets[node].saturating_sub(edges.start)..]);
            Ok(())
        })?;
        (node..nodes).try_for_each(|node| visit(node as u32, &[]))
    }

    pub fn out_degrees(&self) -> Result<Vec<u32>> {
        let mut degrees = vec![0u32; self.nodes()];
        self.scan(|_, sources| {
            sources.iter().for_each(|&source| degrees[source as usize] += 1);
            Ok(())
        })?;
        Ok(degrees)
    }

    /// The hash that [`Adjacency::content_hash`] gives for the same graph in memory.
    pub fn content_hash(&self) -> Result<[u8; 32]> {
        let Some(stored) = &self.stored else { return Ok(self.adjacency.content_hash()) };
        Ok(crate::hash::ContentHasher::new("adjacency").sizes(self.offsets()).words(&stored.sources)?.bytes())
    }
}
