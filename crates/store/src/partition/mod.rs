//! Cuts a graph's nodes into balanced parts.

mod blocks;
#[cfg(unix)]
mod metis_random;
pub mod orders;
mod streaming;

use std::sync::{Mutex, PoisonError};

use ::metis::{Graph, Idx, option};

pub use self::blocks::blocks;
pub use self::streaming::streaming;
use crate::cache::Cacheable;
use crate::disk::Topology;
use crate::error::{Error, Result};
use crate::graph::Adjacency;
use crate::random::Rng;

/// Keeps the partitions' random numbers apart from every other use of the same seed.
const STREAM: u64 = u64::from_le_bytes(*b"partitio");

/// By how many thousandths a part may exceed its share, over all the bisections that lead to it.
const IMBALANCE: u32 = 30;

/// The part that each node is assigned to. A part is empty only when there are more parts than nodes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Partition {
    pub parts: usize,
    pub part_of: Vec<u32>,
}

impl Partition {
    #[cfg(test)]
    pub(crate) fn cut_edges(&self, graph: &Adjacency) -> usize {
        (0..graph.nodes()).map(|node| self.cut_into(node as u32, graph.of(node))).sum()
    }

    /// Counts the edges whose ends lie in different parts.
    pub fn cut_of(&self, graph: &Topology) -> Result<usize> {
        let mut cut = 0;
        graph.scan(|node, sources| {
            cut += self.cut_into(node, sources);
            Ok(())
        })?;
        Ok(cut)
    }

    fn cut_into(&self, node: u32, sources: &[u32]) -> usize {
        sources.iter().filter(|&&source| self.part_of[source as usize] != self.part_of[node as usize]).count()
    }
}

impl Cacheable for Partition {
    const KIND: &'static str = "partition";
    const VERSION: u32 = 1;

    fn encode(&self) -> Vec<u8> {
        let parts = (self.parts as u64).to_le_bytes();
        parts.into_iter().chain(self.part_of.iter().flat_map(|part| part.to_le_bytes())).collect()
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let (parts, rest) = bytes.split_first_chunk()?;
        let parts = usize::try_from(u64::from_le_bytes(*parts)).ok()?;
        let (words, []) = rest.as_chunks() else { return None };
        let part_of: Vec<u32> = words.iter().map(|&word| u32::from_le_bytes(word)).collect();
        part_of.iter().all(|&part| (part as usize) < parts).then_some(Self { parts, part_of })
    }
}

/// Assigns nodes at random to parts whose sizes differ by at most one. A `parts` of 0 is treated as 1.
pub fn random(nodes: usize, parts: usize, seed: u64) -> Partition {
    let parts = parts.max(1);
    let mut part_of: Vec<u32> = (0..nodes).map(|node| (node % parts) as u32).collect();
    Rng::keyed(&[STREAM, seed]).shuffle(&mut part_of);
    Partition { parts, part_of }
}

/// Partitions the graph into parts of equal size with few edges between them, by recursive multilevel
/// bisection. Edge direction is ignored.
pub fn metis(graph: &Adjacency, parts: usize, seed: u64) -> Result<Partition> {
    bisections(graph, &[], parts, seed)
}

/// Like [`metis`], with the incoming edges and the training nodes evened out too (DistDGL).
pub fn balanced(graph: &Adjacency, train: &[u32], parts: usize, seed: u64) -> Result<Partition> {
    let mut loads: Vec<BalanceWeights> =
        (0..graph.nodes()).map(|node| [1, graph.of(node).len() as Idx, 0]).collect();
    train.iter().for_each(|&node| loads[node as usize][2] = 1);
    bisections(graph, &loads, parts, seed)
}

/// A node's weights in METIS's three balance constraints: nodes, edges and training nodes.
type BalanceWeights = [Idx; 3];

/// Partitions by recursive bisection. Without `loads`, nodes alone count. The recursion is here because
/// METIS's own prints to standard output, and leaves parts empty, when one side of a bisection has too few
/// nodes.
fn bisections(graph: &Adjacency, loads: &[BalanceWeights], parts: usize, seed: u64) -> Result<Partition> {
    if parts == 0 {
        return Err(Error::Invalid("a partition needs at least one part".into()));
    }
    let mut part_of = vec![0; graph.nodes()];
    let used = parts.min(graph.nodes());
    if used > 1 {
        let imbalance = (IMBALANCE / used.next_power_of_two().ilog2()).max(1) as Idx;
        let mut pending = vec![(MetisGraph::whole(graph)?, 0..used)];
        let mut rng = Rng::keyed(&[STREAM, seed]);
        while let Some((subgraph, range)) = pending.pop() {
            if range.len() == 1 || range.len() == subgraph.nodes.len() {
                for (&node, part) in subgraph.nodes.iter().zip(range.cycle()) {
                    part_of[node as usize] = part as u32;
                }
                continue;
            }
            let middle = range.start + range.len() / 2;
            let halves = [range.start..middle, middle..range.end];
            let side_of = subgraph.bisect([halves[0].len(), halves[1].len()], loads, imbalance, &mut rng)?;
            pending.extend(subgraph.split(&side_of).into_iter().zip(halves));
        }
    }
    Ok(Partition { parts, part_of })
}

/// A simple undirected graph in METIS's layout.
struct MetisGraph {
    /// Each vertex's node in the whole graph.
    nodes: Vec<u32>,
    offsets: Vec<Idx>,
    neighbours: Vec<Idx>,
}

impl MetisGraph {
    fn empty() -> Self {
        Self { nodes: Vec::new(), offsets: vec![0], neighbours: Vec::new() }
    }

    fn whole(graph: &Adjacency) -> Result<Self> {
        let too_large = || Error::Invalid(format!("METIS takes at most {} nodes and edge ends", Idx::MAX));
        Idx::try_from(graph.nodes().max(graph.edges())).map_err(|_| too_large())?;
        let outgoing = graph.by_source(|node, _| node);
        let mut whole = Self::empty();
        let mut listed_for = vec![usize::MAX; graph.nodes()];
        for node in 0..graph.nodes() {
            listed_for[node] = node;
            for &other in graph.of(node).iter().chain(outgoing.of(node)) {
                if std::mem::replace(&mut listed_for[other as usize], node) != node {
                    whole.neighbours.push(other as Idx);
                }
            }
            whole.nodes.push(node as u32);
            whole.offsets.push(Idx::try_from(whole.neighbours.len()).map_err(|_| too_large())?);
        }
        Ok(whole)
    }

    /// Assigns each vertex to side 0 or 1, in proportion to `parts`. Each side gets at least one vertex for
    /// each of its parts.
    fn bisect(
        &self,
        parts: [usize; 2],
        loads: &[BalanceWeights],
        imbalance: Idx,
        rng: &mut Rng,
    ) -> Result<Vec<Idx>> {
        // On Windows, METIS swaps the process's signal handlers and draws from the C library's generator.
        static METIS: Mutex<()> = Mutex::new(());
        let failed = |cause: &dyn std::fmt::Display| Error::Invalid(format!("METIS failed: {cause}"));
        let weights: Vec<Idx> =
            self.nodes.iter().filter_map(|&node| loads.get(node as usize)).flatten().copied().collect();
        let kinds = (weights.len() / self.nodes.len()).max(1);
        let shares = parts.map(|count| vec![count as f32 / (parts[0] + parts[1]) as f32; kinds]).concat();
        let mut side_of = vec![0; self.nodes.len()];
        let problem =
            Graph::new(kinds as Idx, 2, &self.offsets, &self.neighbours).map_err(|cause| failed(&cause))?;
        let problem = if weights.is_empty() { problem } else { problem.set_vwgt(&weights) }
            .set_tpwgts(&shares)
            .set_option(option::UFactor(imbalance))
            .set_option(option::Seed(rng.below(Idx::MAX as u64) as Idx));
        let guard = METIS.lock().unwrap_or_else(PoisonError::into_inner);
        problem.part_recursive(&mut side_of).map_err(|cause| failed(&cause))?;
        drop(guard);
        for (side, needed) in (0..).zip(parts) {
            let lacking = needed.saturating_sub(side_of.iter().filter(|&&other| other == side).count());
            side_of.iter_mut().filter(|other| **other != side).take(lacking).for_each(|other| *other = side);
        }
        Ok(side_of)
    }

    fn split(self, side_of: &[Idx]) -> [Self; 2] {
        let mut halves = [Self::empty(), Self::empty()];
        let mut renumbered = Vec::with_capacity(self.nodes.len());
        for (&node, &side) in self.nodes.iter().zip(side_of) {
            renumbered.push(halves[side as usize].nodes.len() as Idx);
            halves[side as usize].nodes.push(node);
        }
        for (ends, &side) in self.offsets.windows(2).zip(side_of) {
            let half = &mut halves[side as usize];
            let neighbours =
                self.neighbours[ends[0] as usize..ends[1] as usize].iter().map(|&other| other as usize);
            half.neighbours
                .extend(neighbours.filter(|&other| side_of[other] == side).map(|other| renumbered[other]));
            half.offsets.push(half.neighbours.len() as Idx);
        }
        halves
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sizes(partition: &Partition) -> Vec<usize> {
        let mut sizes = vec![0; partition.parts];
        partition.part_of.iter().for_each(|&part| sizes[part as usize] += 1);
        sizes
    }

    #[test]
    fn tiny_graphs_take_any_number_of_parts() {
        let path: Vec<_> = (0..9).map(|node| (node, node + 1)).collect();
        let star: Vec<_> = (0..10).flat_map(|node| [(node, 0); 2]).collect();
        for edges in [&path[..], &star, &[]] {
            for parts in [1, 2, 3, 4, 7, 9, 10, 32] {
                let graph = Adjacency::from_edges(10, edges);
                for partition in [metis(&graph, parts, 0).unwrap(), random(10, parts, 0)] {
                    let even = balanced(&graph, &[3], parts, 0).unwrap();
                    assert_eq!(sizes(&even).iter().filter(|&&size| size > 0).count(), parts.min(10));
                    let sizes = sizes(&partition);
                    assert_eq!(sizes.iter().filter(|&&size| size > 0).count(), parts.min(10), "{sizes:?}");
                    assert!(sizes.iter().all(|&size| size <= 10usize.div_ceil(parts) + 1), "{sizes:?}");
                    assert_eq!(Partition::decode(&partition.encode()), Some(partition));
                }
            }
        }
    }

    #[test]
    fn metis_finds_a_ring_of_cliques() {
        let node = |clique: u32, member: u32| member * 5 + clique % 5;
        let mut edges = Vec::new();
        for clique in 0..5 {
            edges.extend((0..20).flat_map(|a| (0..a).map(move |b| (node(clique, a), node(clique, b)))));
            edges.push((node(clique, 0), node(clique + 1, 1)));
        }
        let graph = Adjacency::from_edges(100, &edges);
        let partition = metis(&graph, 5, 1).unwrap();
        assert_eq!((partition.cut_edges(&graph), sizes(&partition)), (5, vec![20; 5]));
        assert!(random(100, 5, 1).cut_edges(&graph) > 600);
    }

    #[test]
    fn concurrent_calls_agree() {
        let mut rng = Rng::keyed(&[2]);
        let edges: Vec<_> = (0..6000).map(|_| (rng.below(2000) as u32, rng.below(2000) as u32)).collect();
        let graph = Adjacency::from_edges(2000, &edges);
        let [a, b, other] = std::thread::scope(|scope| {
            let graph = &graph;
            [1, 1, 2]
                .map(|seed| scope.spawn(move || metis(graph, 16, seed).unwrap()))
                .map(|run| run.join().unwrap())
        });
        assert!(a == b && a != other);
        assert!(sizes(&a).iter().all(|&size| size <= 131), "{:?}", sizes(&a));
    }

    #[test]
    fn bytes_that_are_no_partition_are_refused() {
        let bytes = Partition { parts: 2, part_of: vec![0, 1] }.encode();
        assert_eq!(Partition::decode(&bytes[..bytes.len() - 1]), None);
        assert_eq!(Partition::decode(&Partition { parts: 2, part_of: vec![2] }.encode()), None);
    }
}
