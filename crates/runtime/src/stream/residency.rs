//! Which nodes have a row in a bounded cache of embeddings.

use std::collections::BTreeSet;

use gnnc_dsl::spec::Eviction;
use rustc_hash::FxHashMap;

/// What one window does with the cache. Both lists are sorted, and a node may be in both.
#[derive(Clone, Debug, Default)]
pub(super) struct Usage {
    /// Neighbours whose row is read, and computed afresh if it is not there.
    pub read: Vec<u32>,
    /// The ends of the window's events, whose rows are computed in any case.
    pub written: Vec<u32>,
}

impl Usage {
    fn nodes(&self) -> impl Iterator<Item = u32> {
        self.read
            .iter()
            .chain(self.written.iter().filter(|node| self.read.binary_search(node).is_err()))
            .copied()
    }
}

pub(super) struct Residency {
    room: usize,
    policy: Eviction,
    /// Each resident's queue, and its claim to stay.
    claims: FxHashMap<u32, (usize, u64)>,
    /// The weakest claim comes first. Only 2Q has a second queue, for the rows used again.
    queues: [BTreeSet<(u64, u32)>; 2],
    /// For MRD: the claims of each coming window's nodes.
    planned: std::vec::IntoIter<Vec<u64>>,
    clock: u64,
}

impl Residency {
    /// Only MRD asks for the `trace` of all windows.
    pub fn new(room: usize, policy: Eviction, trace: impl FnOnce() -> Vec<Usage>) -> Self {
        let planned = if policy == Eviction::Mrd { claims_by_next_read(&trace()) } else { Vec::new() };
        Self {
            room,
            policy,
            claims: Default::default(),
            queues: Default::default(),
            planned: planned.into_iter(),
            clock: 0,
        }
    }

    pub fn holds(&self, node: u32) -> bool {
        self.claims.contains_key(&node)
    }

    /// Takes in the nodes of a window, and gives those that must leave.
    pub fn admit(&mut self, usage: &Usage) -> Vec<u32> {
        let planned = self.planned.next();
        self.clock += 1;
        for (at, node) in usage.nodes().enumerate() {
            let queue = usize::from(self.policy == Eviction::TwoQueues && self.holds(node));
            let claim = planned.as_ref().map_or(self.clock, |claims| claims[at]);
            if let Some((queue, claim)) = self.claims.insert(node, (queue, claim)) {
                self.queues[queue].remove(&(claim, node));
            }
            self.queues[queue].insert((claim, node));
        }
        let mut evicted = Vec::new();
        while self.claims.len() > self.room {
            let queue = usize::from(self.queues[0].len() <= self.room / 4);
            evicted.extend(
                self.queues[queue]
                    .pop_first()
                    .map(|(_, node)| node)
                    .inspect(|node| _ = self.claims.remove(node)),
            );
        }
        evicted
    }

    /// How many of a trace's reads find their row.
    pub fn hits(room: usize, policy: Eviction, trace: &[Usage]) -> usize {
        let mut residency = Self::new(room, policy, || trace.to_vec());
        let of_window = |usage: &Usage| {
            let hits = usage.read.iter().filter(|&&node| residency.holds(node)).count();
            residency.admit(usage);
            hits
        };
        trace.iter().map(of_window).sum()
    }
}

/// The sooner a row is read again, the stronger its claim. One that is written first has none.
fn claims_by_next_read(trace: &[Usage]) -> Vec<Vec<u64>> {
    let (mut next, mut claims) = (FxHashMap::default(), Vec::with_capacity(trace.len()));
    for (claim, usage) in (1..).zip(trace.iter().rev()) {
        claims.push(usage.nodes().map(|node| next.get(&node).copied().unwrap_or(0)).collect());
        next.extend(usage.written.iter().map(|&node| (node, 0)));
        next.extend(usage.read.iter().map(|&node| (node, claim)));
    }
    claims.reverse();
    claims
}

#[cfg(test)]
mod tests {
    use gnnc_store::random::Rng;

    use super::*;

    /// The most hits of any choice of rows, with sets of nodes as bits.
    fn best_hits(trace: &[Usage], held: u32, room: u32) -> usize {
        let Some((usage, rest)) = trace.split_first() else { return 0 };
        let offered = usage.nodes().fold(held, |set, node| set | 1 << node);
        let choices = (0..64u32)
            .filter(|set| set & !offered == 0 && set.count_ones() == room.min(offered.count_ones()));
        let later = choices.map(|set| best_hits(rest, set, room)).max().unwrap();
        later + usage.read.iter().filter(|&&node| held >> node & 1 == 1).count()
    }

    #[test]
    fn mrd_hits_as_often_as_an_exhaustive_search_and_more_often_than_the_others() {
        let mut totals = [0; 3];
        for seed in 0..60 {
            let mut rng = Rng::keyed(&[seed]);
            let mut some = || (0..6).filter(|_| rng.below(3) == 0).collect();
            let trace = Vec::from_iter((0..5).map(|_| Usage { read: some(), written: some() }));
            let room = seed as usize % 4;
            let hits = [Eviction::Mrd, Eviction::Lru, Eviction::TwoQueues]
                .map(|it| Residency::hits(room, it, &trace));
            assert_eq!(hits[0], best_hits(&trace, 0, room as u32), "{trace:?}");
            assert!(hits[0] >= hits[1].max(hits[2]));
            totals = [0, 1, 2].map(|at| totals[at] + hits[at]);
        }
        assert!(totals[0] > totals[1].max(totals[2]), "{totals:?}");
    }

    #[test]
    fn two_queues_keep_a_row_in_use_through_a_scan_that_empties_lru() {
        let reads: [&[u32]; 4] = [&[0], &[0], &[1, 2, 3, 4], &[0]];
        let trace = reads.map(|read| Usage { read: read.into(), written: Vec::new() });
        assert_eq!([Eviction::Lru, Eviction::TwoQueues].map(|it| Residency::hits(4, it, &trace)), [1, 2]);
    }
}
