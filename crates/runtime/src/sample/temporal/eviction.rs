//! Which nodes have a row in a bounded cache of embeddings.

use std::collections::BTreeSet;

use gnnc_dsl::spec::Eviction;
use rustc_hash::FxHashMap;

/// The cache accesses of one event batch. Both lists are sorted, and a node may be in both.
#[derive(Clone, Debug, Default)]
pub(super) struct CacheAccesses {
    /// Neighbours whose row is read, and computed afresh if it is not there.
    pub read: Vec<u32>,
    /// The ends of the batch's events, whose rows are always computed.
    pub written: Vec<u32>,
}

impl CacheAccesses {
    fn nodes(&self) -> impl Iterator<Item = u32> {
        self.read
            .iter()
            .chain(self.written.iter().filter(|node| self.read.binary_search(node).is_err()))
            .copied()
    }
}

pub(super) struct CacheIndex {
    capacity: usize,
    policy: Eviction,
    /// Each cached node's queue and its priority.
    priorities: FxHashMap<u32, (usize, u64)>,
    /// The eviction queues, lowest priority first. Only 2Q uses the second, for rows that were accessed again.
    queues: [BTreeSet<(u64, u32)>; 2],
    /// For MRD (minimum reuse distance), the priorities of the nodes of each coming batch.
    planned: std::vec::IntoIter<Vec<u64>>,
    clock: u64,
}

impl CacheIndex {
    /// `trace` gives the accesses of all coming batches, and is called only for MRD.
    pub fn new(capacity: usize, policy: Eviction, trace: impl FnOnce() -> Vec<CacheAccesses>) -> Self {
        let planned = if policy == Eviction::Mrd { priorities_by_next_read(&trace()) } else { Vec::new() };
        Self {
            capacity,
            policy,
            priorities: Default::default(),
            queues: Default::default(),
            planned: planned.into_iter(),
            clock: 0,
        }
    }

    pub fn holds(&self, node: u32) -> bool {
        self.priorities.contains_key(&node)
    }

    /// Admits the nodes that a batch accesses, and returns the nodes to evict.
    pub fn admit(&mut self, usage: &CacheAccesses) -> Vec<u32> {
        let planned = self.planned.next();
        self.clock += 1;
        for (at, node) in usage.nodes().enumerate() {
            let queue = usize::from(self.policy == Eviction::TwoQueues && self.holds(node));
            let priority = planned.as_ref().map_or(self.clock, |priorities| priorities[at]);
            if let Some((queue, priority)) = self.priorities.insert(node, (queue, priority)) {
                self.queues[queue].remove(&(priority, node));
            }
            self.queues[queue].insert((priority, node));
        }
        let mut evicted = Vec::new();
        while self.priorities.len() > self.capacity {
            let queue = usize::from(self.queues[0].len() <= self.capacity / 4);
            let weakest = self.queues[queue].pop_first().map(|(_, node)| node);
            evicted.extend(weakest.inspect(|node| _ = self.priorities.remove(node)));
        }
        evicted
    }

    /// The number of cache hits over a trace.
    pub fn hits(capacity: usize, policy: Eviction, trace: &[CacheAccesses]) -> usize {
        let mut cache_index = Self::new(capacity, policy, || trace.to_vec());
        let of_batch = |usage: &CacheAccesses| {
            let hits = usage.read.iter().filter(|&&node| cache_index.holds(node)).count();
            cache_index.admit(usage);
            hits
        };
        trace.iter().map(of_batch).sum()
    }
}

/// The sooner a row is read again, the higher its priority. A row that is overwritten first gets 0.
fn priorities_by_next_read(trace: &[CacheAccesses]) -> Vec<Vec<u64>> {
    let (mut next, mut priorities) = (FxHashMap::default(), Vec::with_capacity(trace.len()));
    for (priority, usage) in (1..).zip(trace.iter().rev()) {
        priorities.push(usage.nodes().map(|node| next.get(&node).copied().unwrap_or(0)).collect());
        next.extend(usage.written.iter().map(|&node| (node, 0)));
        next.extend(usage.read.iter().map(|&node| (node, priority)));
    }
    priorities.reverse();
    priorities
}

#[cfg(test)]
mod tests {
    use gnnc_store::random::Rng;

    use super::*;

    /// The highest hit count of any eviction policy, by exhaustive search. Sets of nodes are bit masks.
    fn best_hits(trace: &[CacheAccesses], held: u32, capacity: u32) -> usize {
        let Some((usage, rest)) = trace.split_first() else { return 0 };
        let offered = usage.nodes().fold(held, |set, node| set | 1 << node);
        let choices = (0..64u32)
            .filter(|set| set & !offered == 0 && set.count_ones() == capacity.min(offered.count_ones()));
        let later = choices.map(|set| best_hits(rest, set, capacity)).max().unwrap();
        later + usage.read.iter().filter(|&&node| held >> node & 1 == 1).count()
    }

    #[test]
    fn mrd_hits_as_often_as_an_exhaustive_search_and_more_often_than_the_others() {
        let mut totals = [0; 3];
        for seed in 0..60 {
            let mut rng = Rng::keyed(&[seed]);
            let mut some = || (0..6).filter(|_| rng.below(3) == 0).collect();
            let trace = Vec::from_iter((0..5).map(|_| CacheAccesses { read: some(), written: some() }));
            let capacity = seed as usize % 4;
            let hits = [Eviction::Mrd, Eviction::Lru, Eviction::TwoQueues]
                .map(|it| CacheIndex::hits(capacity, it, &trace));
            assert_eq!(hits[0], best_hits(&trace, 0, capacity as u32), "{trace:?}");
            assert!(hits[0] >= hits[1].max(hits[2]));
            totals = [0, 1, 2].map(|at| totals[at] + hits[at]);
        }
        assert!(totals[0] > totals[1].max(totals[2]), "{totals:?}");
    }

    #[test]
    fn two_queues_keep_a_row_in_use_through_a_scan_that_empties_lru() {
        let reads: [&[u32]; 4] = [&[0], &[0], &[1, 2, 3, 4], &[0]];
        let trace = reads.map(|read| CacheAccesses { read: read.into(), written: Vec::new() });
        assert_eq!([Eviction::Lru, Eviction::TwoQueues].map(|it| CacheIndex::hits(4, it, &trace)), [1, 2]);
    }
}
