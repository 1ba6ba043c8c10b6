//! Groups edges by destination on disk, with the same result as the in-memory loader.
//!
//! The edges are written to a scratch file and counted, then split among ranges of nodes whose lists fit in
//! memory, then finished one range at a time. So each edge is written and read twice, however many there are.

use std::ops::Range;

use super::rows::RowFile;
use super::write::{SequentialWriter, TempFileFactory};
use crate::error::Result;
use crate::graph::Adjacency;

/// A source and a destination.
pub(crate) type Edge = [u32; 2];

/// How the sorter handles repeated edges and missing reverse edges.
#[derive(Clone, Copy, Default)]
pub(crate) struct CoalesceOptions {
    pub merge: bool,
    pub undirected: bool,
    /// Sorts each adjacency list and drops its repeats, without counting them as repeated edges.
    pub as_sets: bool,
}

/// Groups edges by destination on disk, for graphs that do not fit in memory.
pub(crate) struct EdgeSorter {
    tidying: CoalesceOptions,
    spool: SequentialWriter,
    /// Each node's in-degree and, if reverse edges are to be added, its out-degree.
    degrees: Vec<Vec<u32>>,
}

impl EdgeSorter {
    pub fn new(nodes: usize, tidying: CoalesceOptions, scratch: &TempFileFactory) -> Result<Self> {
        let degrees = (0..=usize::from(tidying.undirected)).map(|_| vec![0; nodes]).collect();
        Ok(Self { tidying, spool: scratch.spool(size_of::<Edge>())?, degrees })
    }

    pub fn push(&mut self, edges: &[Edge]) -> Result<()> {
        for (side, degrees) in self.degrees.iter_mut().enumerate() {
            edges.iter().for_each(|edge| degrees[edge[1 - side] as usize] += 1);
        }
        self.spool.push(edges)
    }

    /// Visits each node's finished list in turn, in about `memory` bytes. Gives the number of repeated edges.
    pub fn finish(
        self,
        scratch: &TempFileFactory,
        memory: usize,
        mut visit: impl FnMut(&[u32]) -> Result<()>,
    ) -> Result<usize> {
        let Self { tidying, spool, degrees } = self;
        let (ranges, sides) = (ranges(&degrees, memory), degrees.len());
        let count = |nodes: &Range<usize>, side: usize| -> usize {
            degrees[side][nodes.clone()].iter().map(|&degree| degree as usize).sum()
        };
        let counts: Vec<usize> =
            ranges.iter().flat_map(|nodes| (0..sides).map(move |side| count(nodes, side))).collect();
        let mut scatter = scratch.scatter(size_of::<Edge>(), &counts, memory)?;
        let region = |node: u32| sides * ranges.partition_point(|nodes| nodes.end <= node as usize);
        spool.finish()?.scan(|_, edges: &[Edge]| {
            for &[source, destination] in edges {
                scatter.push(region(destination), &[source, destination])?;
                if tidying.undirected {
                    scatter.push(region(source) + 1, &[destination, source])?;
                }
            }
            Ok(())
        })?;

        let (mut is_source_of, mut list, mut repeats) = (vec![u32::MAX; degrees[0].len()], Vec::new(), 0);
        for (nodes, regions) in ranges.iter().zip(scatter.regions()?.chunks(sides)) {
            let lists = regions.iter().zip(&degrees).map(|(edges, degrees)| grouped(edges, nodes, degrees));
            let lists = lists.collect::<Result<Vec<_>>>()?;
            for (at, node) in (nodes.start as u32..nodes.end as u32).enumerate() {
                list.clear();
                if tidying.as_sets {
                    list.extend_from_slice(lists[0].of(at));
                    list.sort_unstable();
                    list.dedup();
                } else {
                    for &source in lists[0].of(at) {
                        let is_repeat = std::mem::replace(&mut is_source_of[source as usize], node) == node;
                        repeats += usize::from(is_repeat);
                        list.extend(Some(source).filter(|_| !(is_repeat && tidying.merge)));
                    }
                }
                if let Some(outgoing) = lists.get(1) {
                    let mut mirrored = outgoing.of(at).to_vec();
                    mirrored.retain(|&other| is_source_of[other as usize] != node);
                    mirrored.sort_unstable();
                    if tidying.merge {
                        mirrored.dedup();
                    }
                    list.append(&mut mirrored);
                }
                visit(&list)?;
            }
        }
        Ok(repeats)
    }
}

/// Splits the nodes into ranges whose adjacency lists fit in `memory`. A larger list gets its own range.
fn ranges(degrees: &[Vec<u32>], memory: usize) -> Vec<Range<usize>> {
    let (mut ranges, mut start, mut bytes) = (Vec::new(), 0, 0);
    for node in 0..degrees[0].len() {
        let own: usize = degrees.iter().map(|degrees| 4 * degrees[node] as usize + 8).sum();
        if bytes + own > memory && node > start {
            ranges.push(start..node);
            (start, bytes) = (node, 0);
        }
        bytes += own;
    }
    ranges.push(start..degrees[0].len());
    ranges
}

/// Builds the adjacency lists of a range of nodes. Each list keeps the order in which its edges arrived.
fn grouped(edges: &RowFile, nodes: &Range<usize>, degrees: &[u32]) -> Result<Adjacency> {
    // `offsets[n + 1]` is the write position of list `n`, so it moves from the list's start to its end.
    let (mut offsets, mut total) = (Vec::with_capacity(nodes.len() + 1), 0);
    offsets.push(0);
    for &degree in &degrees[nodes.clone()] {
        offsets.push(total);
        total += degree as usize;
    }
    let mut sources = vec![0; total];
    edges.scan(|_, edges: &[Edge]| {
        for &[source, destination] in edges {
            let next = &mut offsets[destination as usize - nodes.start + 1];
            sources[*next] = source;
            *next += 1;
        }
        Ok(())
    })?;
    Ok(Adjacency { offsets, sources })
}
