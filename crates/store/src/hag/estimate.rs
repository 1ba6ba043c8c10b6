//! Forecasts what a search would save and cost, from a sample of the edges.
//!
//! A sampled edge's source is grown into a group: it is joined, one at a time, by the other source of its
//! target that keeps the most readers in common. A group of `k` sources is read as one entry, which removes
//! `1 - 1/k` of each of its edges, so the `k`-th member removes a further `1/(k(k - 1))` at the redundancy
//! left by then. That gives the edges removable at each redundancy, and the capacity takes the best of them.

use std::cmp::Reverse;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::components::{ConnectedComponents, DENSE_ROW, PartnerCountCost};
use super::{aggregations, group, lists};
use crate::graph::Adjacency;
use crate::random::Rng;

const SAMPLED_EDGES: usize = 512;
/// The number of a source's readers (the nodes that aggregate it) that are sampled, one for each bit of a
/// word.
const SAMPLED_READERS: usize = u128::BITS as usize;
const MAX_GROUP: u32 = 32;

/// The search's operations for each edge, and for each unit of a `PartnerCountCost`. They are fitted to measured
/// searches.
const DENSE_OPERATIONS: (u64, u64) = (110, 10);
const SPARSE_OPERATIONS: (u64, u64) = (300, 24);

/// A forecast of [`search`](super::search).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SearchEstimate {
    /// The exact number of aggregations in the plain graph.
    pub aggregations: u64,
    /// How many fewer aggregations the rewritten graph would take.
    pub saved_aggregations: u64,
    /// The intermediate aggregates that the rewritten graph would have.
    pub intermediates: u64,
    /// The work of the search, in operations of about a nanosecond on one core.
    pub search_operations: u64,
}

/// Forecasts a search with the same arguments, in linear time. The same graph gives the same forecast.
pub fn estimate(graph: &Adjacency, capacity: usize, min_redundancy: u32) -> SearchEstimate {
    let components = ConnectedComponents::of(graph);
    let mut removals = sample_removals(graph, &components.out_degrees);
    removals.retain(|removal| removal.redundancy >= f64::from(min_redundancy.max(2)));
    removals.sort_by(|a, b| b.redundancy.total_cmp(&a.redundancy));

    let (mut intermediates, mut saved) = (0.0, 0.0);
    for RemovedEdges { edges, redundancy } in removals {
        let merges = (edges / redundancy).min(capacity as f64 - intermediates);
        intermediates += merges;
        saved += merges * (redundancy - 1.0);
    }
    let aggregations = aggregations(graph);
    SearchEstimate {
        aggregations,
        saved_aggregations: (saved as u64).min(aggregations),
        intermediates: (intermediates + 0.5) as u64,
        search_operations: search_operations(graph, &components),
    }
}

/// Edges that merges of one redundancy would remove.
struct RemovedEdges {
    edges: f64,
    redundancy: f64,
}

fn sample_removals(graph: &Adjacency, out_degrees: &[u32]) -> Vec<RemovedEdges> {
    let count = SAMPLED_EDGES.min(graph.edges());
    let mut rng = Rng::keyed(&[graph.edges() as u64]);
    let stratum = |index: usize| index * graph.edges() / count;
    let edges: Vec<usize> = (0..count)
        .map(|index| stratum(index) + rng.below((stratum(index + 1) - stratum(index)) as u64) as usize)
        .collect();

    let mut sampled = vec![false; graph.nodes()];
    edges.iter().for_each(|&edge| sampled[graph.sources[edge] as usize] = true);
    let mut reads = Vec::new();
    for (target, list) in (0..).zip(lists(graph)) {
        reads.extend(list.iter().filter(|&&source| sampled[source as usize]).map(|&source| (source, target)));
    }
    let readers = group(graph.nodes(), reads.iter().copied());

    let weight = graph.edges() as f64 / count as f64;
    let removals = edges.par_iter().flat_map_iter(|&edge| {
        let source = graph.sources[edge];
        let target = graph.offsets.partition_point(|&offset| offset <= edge) - 1;
        grow_group(graph, out_degrees, source, target, readers.of(source as usize))
    });
    removals.map(|removal| RemovedEdges { edges: weight * removal.edges, ..removal }).collect()
}

/// Grows a group around an edge's source, and finds the share of that edge which each new member removes.
fn grow_group(
    graph: &Adjacency,
    out_degrees: &[u32],
    source: u32,
    target: usize,
    readers: &[u32],
) -> Vec<RemovedEdges> {
    let others: Vec<u32> = readers.iter().copied().filter(|&reader| reader as usize != target).collect();
    let looked_at = others.len().min(SAMPLED_READERS);
    let candidates = near(graph.of(target), source).iter().filter(|&&other| other != source);
    let mut shared: FxHashMap<u32, u128> = candidates.map(|&other| (other, 0)).collect();
    for bit in 0..looked_at {
        for other in near(graph.of(others[bit * others.len() / looked_at] as usize), source) {
            if let Some(rows) = shared.get_mut(other) {
                *rows |= 1 << bit;
            }
        }
    }

    let mut candidates: Vec<(u32, u128)> = shared.into_iter().collect();
    let (mut common, mut most_readers) = (u128::MAX, f64::from(out_degrees[source as usize]));
    let mut removals = Vec::new();
    for size in 2..=MAX_GROUP {
        candidates.retain(|&(_, rows)| rows & common != 0);
        let rank = |(other, rows): (u32, u128)| ((rows & common).count_ones(), Reverse(other));
        let Some(best) = (0..candidates.len()).max_by_key(|&index| rank(candidates[index])) else { break };
        let (member, rows) = candidates.swap_remove(best);
        common &= rows;
        let scaled = f64::from(common.count_ones()) * others.len() as f64 / looked_at as f64;
        let member_readers = f64::from(out_degrees[member as usize]);
        let overlap = (1.0 + scaled).min(member_readers);
        most_readers = most_readers.max(member_readers);
        // Where the members are mostly read apart, other merges take some of these edges first. The
        // fourth root fits searches on citation, social, molecular and power-law graphs.
        let survival = libm::sqrt(libm::sqrt(overlap / most_readers));
        removals.push(RemovedEdges {
            edges: survival / f64::from(size * (size - 1)),
            redundancy: 2.0 + survival * (overlap - 2.0),
        });
    }
    removals
}

/// Returns at most `DENSE_ROW` entries of a list. For a sorted list, they are those around `source`.
fn near(list: &[u32], source: u32) -> &[u32] {
    if list.len() <= DENSE_ROW {
        return list;
    }
    let middle = list.partition_point(|&other| other < source);
    &list[middle.saturating_sub(DENSE_ROW / 2).min(list.len() - DENSE_ROW)..][..DENSE_ROW]
}

fn search_operations(graph: &Adjacency, components: &ConnectedComponents) -> u64 {
    let edges = |component| -> u64 {
        components
            .sources
            .of(component)
            .iter()
            .map(|&source| u64::from(components.out_degrees[source as usize]))
            .sum()
    };
    let operations = (0..components.count()).map(|component| match components.sweep(graph, component) {
        PartnerCountCost::Dense(words) => DENSE_OPERATIONS.0 * edges(component) + DENSE_OPERATIONS.1 * words,
        PartnerCountCost::Sparse(entries) => {
            SPARSE_OPERATIONS.0 * edges(component) + SPARSE_OPERATIONS.1 * entries
        }
    });
    operations.sum()
}
