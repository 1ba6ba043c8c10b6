//! Hierarchically aggregated graphs: partial sums that several nodes need are computed once.
//!
//! The method is that of Jia et al., "Redundancy-Free Computation Graphs for Graph Neural Networks".

mod bitsets;
mod compat;
mod components;
mod estimate;
mod greedy;
mod lists;
mod prefixes;
mod search;
#[cfg(test)]
mod tests;

#[allow(deprecated, reason = "the released paths of the aliases")]
pub use compat::{Estimate, Prefixes};
pub use estimate::{SearchEstimate, estimate};
pub use prefixes::{NONE, SharedPrefixes, share_prefixes};
pub use search::search;

use crate::cache::Cacheable;
use crate::graph::Adjacency;

/// A hierarchically aggregated graph (HAG): a graph's aggregation, rewritten over shared intermediate
/// aggregates.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hag {
    /// The number of nodes in the graph. Smaller ids are nodes, and the other ids are aggregates.
    pub nodes: usize,
    /// Aggregate `i` has the id `nodes + i` and combines `pairs[i]`: nodes, or aggregates of earlier levels.
    pub pairs: Vec<[u32; 2]>,
    /// How many aggregates lie in each level and those before it.
    pub level_ends: Vec<usize>,
    /// The ids that each node combines. They expand to exactly its sources, repeats included.
    pub targets: Adjacency,
}

impl Hag {
    /// The binary aggregations that one pass over the rewritten graph takes.
    #[cfg(test)]
    fn aggregations(&self) -> u64 {
        self.pairs.len() as u64 + aggregations(&self.targets)
    }

    fn is_well_formed(&self) -> bool {
        let mut start = 0;
        for &end in &self.level_ends {
            let Some(level) = self.pairs.get(start..end) else { return false };
            if level.as_flattened().iter().any(|&id| id as usize >= self.nodes + start) {
                return false;
            }
            start = end;
        }
        start == self.pairs.len() && self.targets.sources.iter().all(|&id| (id as usize) < self.nodes + start)
    }
}

/// The encoding is four 64-bit counts, then the pairs, level ends, list lengths and lists as 32-bit words,
/// all little-endian.
impl Cacheable for Hag {
    const KIND: &'static str = "hag";
    const VERSION: u32 = 1;

    fn encode(&self) -> Vec<u8> {
        let counts = [self.nodes, self.pairs.len(), self.level_ends.len(), self.targets.edges()];
        let words = (self.pairs.as_flattened().iter().copied())
            .chain(self.level_ends.iter().map(|&end| end as u32))
            .chain(lists(&self.targets).map(|list| list.len() as u32))
            .chain(self.targets.sources.iter().copied());
        let header = counts.into_iter().flat_map(|count| (count as u64).to_le_bytes());
        header.chain(words.flat_map(u32::to_le_bytes)).collect()
    }

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let mut count = || usize::try_from(u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?)).ok();
        let [nodes, pairs, levels, edges] = [count()?, count()?, count()?, count()?];
        let mut words = |count: usize| -> Option<Vec<u32>> {
            let (words, _) = bytes.split_off(..count.checked_mul(4)?)?.as_chunks();
            Some(words.iter().copied().map(u32::from_le_bytes).collect())
        };
        let pairs = words(pairs.checked_mul(2)?)?.as_chunks().0.to_vec();
        let level_ends = words(levels)?.into_iter().map(|end| end as usize).collect();
        let mut offsets = vec![0];
        for length in words(nodes)? {
            offsets.push(offsets[offsets.len() - 1] + length as usize);
        }
        let hag = Self { nodes, pairs, level_ends, targets: Adjacency { offsets, sources: words(edges)? } };
        (bytes.is_empty() && hag.targets.offsets[nodes] == edges && hag.is_well_formed()).then_some(hag)
    }
}

fn lists(graph: &Adjacency) -> impl Iterator<Item = &[u32]> {
    (0..graph.nodes()).map(|node| graph.of(node))
}

fn aggregations(graph: &Adjacency) -> u64 {
    lists(graph).map(|list| list.len().saturating_sub(1) as u64).sum()
}

/// Groups values by their key, keeping their order. `entries` gives `(key, value)` and is read twice.
fn group(keys: usize, entries: impl Iterator<Item = (u32, u32)> + Clone) -> Adjacency {
    let offsets = crate::graph::adjacency::offsets_of(keys, entries.clone().map(|(key, _)| key));
    let mut next = offsets.clone();
    let mut sources = vec![0; offsets[keys]];
    entries.for_each(|(key, value)| {
        sources[next[key as usize]] = value;
        next[key as usize] += 1;
    });
    Adjacency { offsets, sources }
}
