//! Repeatedly merges the two items that the most rows hold together.
//!
//! Counting every pair would take memory quadratic in the degrees. Instead each item waits in a queue under
//! an upper bound on its best pair, and its partners are counted only when it reaches the front. A merge
//! never raises another item's best pair, so the bounds stay valid and the redundancies only fall.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The table that the search works on. Each row is a set of items. Items are numbered from 0, and each merge
/// adds one.
pub(super) trait SearchTable {
    /// How many rows hold `item`.
    fn readers(&self, item: u32) -> u32;

    /// The partner of `item` with the greatest [`MergePriority`], given that none shares more than `bound` rows.
    fn best_partner(&mut self, item: u32, bound: u32, levels: &[u32]) -> Option<MergePartner>;

    /// Puts a new item in place of the two in every row that holds both.
    fn merge(&mut self, item: u32, partner: u32);
}

/// The order in which merge partners are preferred. Ties go to a low level, which keeps the result shallow,
/// and to few readers, which breaks up few other pairs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct MergePriority {
    pub(super) shared: u32,
    pub(super) level: Reverse<u32>,
    pub(super) readers: Reverse<u32>,
}

/// The best item to merge another with.
pub(super) struct MergePartner {
    pub(super) item: u32,
    /// The number of rows that hold both items.
    pub(super) shared: u32,
    /// An upper bound on `shared` for every candidate other than `item`.
    pub(super) runner_up: u32,
}

/// Two items that became one aggregate.
pub(super) struct MergedPair {
    pub(super) pair: [u32; 2],
    pub(super) redundancy: u32,
    /// The aggregate's depth, which is 1 for a pair of sources.
    pub(super) level: u32,
}

/// An item in the search's queue.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct QueuedItem {
    bound: u32,
    level: Reverse<u32>,
    item: Reverse<u32>,
}

/// The state of a greedy search. It can continue on another table that holds the same rows.
pub(super) struct GreedySearch {
    queue: BinaryHeap<QueuedItem>,
    levels: Vec<u32>,
    min_redundancy: u32,
    pub(super) merges: Vec<MergedPair>,
}

impl GreedySearch {
    pub(super) fn new(items: usize, min_redundancy: u32) -> Self {
        let waiting = |item| QueuedItem { bound: u32::MAX, level: Reverse(0), item: Reverse(item) };
        let queue = (0..items as u32).map(waiting).collect();
        Self { queue, levels: vec![0; items], min_redundancy, merges: Vec::new() }
    }

    /// The number of items: the sources, and the merges so far.
    pub(super) fn items(&self) -> usize {
        self.levels.len()
    }

    /// Whether `run` could add a merge.
    pub(super) fn can_continue(&self, capacity: usize) -> bool {
        self.merges.len() < capacity && !self.queue.is_empty()
    }

    /// Merges until there are `capacity` merges or no pair is redundant enough.
    pub(super) fn run(&mut self, table: &mut impl SearchTable, capacity: usize) {
        while self.merges.len() < capacity
            && let Some(QueuedItem { bound, level, item: Reverse(item) }) = self.queue.pop()
        {
            if table.readers(item) < bound {
                self.enqueue(item, table.readers(item));
                continue;
            }
            let Some(partner) = table.best_partner(item, bound, &self.levels) else { continue };
            let outranked = |next: &QueuedItem| (next.bound, next.level) > (partner.shared, level);
            if partner.shared < self.min_redundancy || self.queue.peek().is_some_and(outranked) {
                self.enqueue(item, partner.shared);
                continue;
            }
            table.merge(item, partner.item);
            let level = 1 + level.0.max(self.levels[partner.item as usize]);
            self.merges.push(MergedPair { pair: [item, partner.item], redundancy: partner.shared, level });
            self.levels.push(level);
            self.enqueue(item, partner.runner_up.min(table.readers(item)));
            self.enqueue(self.items() as u32 - 1, partner.runner_up);
        }
    }

    fn enqueue(&mut self, item: u32, bound: u32) {
        if bound >= self.min_redundancy {
            let level = Reverse(self.levels[item as usize]);
            self.queue.push(QueuedItem { bound, level, item: Reverse(item) });
        }
    }
}
