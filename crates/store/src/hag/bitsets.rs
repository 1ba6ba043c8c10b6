//! The search table for dense components. Each item is a bit set of its rows, so pairs are counted 64 rows at
//! a time.

use std::cmp::Reverse;

use super::greedy::{MergePartner, MergePriority, SearchTable};
use super::{group, lists};
use crate::graph::Adjacency;

/// A search table that holds each item's rows as a bit set, for dense components.
pub(super) struct BitsetSearchTable {
    rows: usize,
    /// The words in each item's bit set.
    words: usize,
    bits: Vec<u64>,
    readers: Vec<u32>,
    /// The items that are still in at least two rows.
    shared_items: Vec<u32>,
}

impl BitsetSearchTable {
    pub(super) fn new(rows: &Adjacency, items: usize) -> Self {
        let words = rows.nodes().div_ceil(64);
        let (mut bits, mut readers) = (vec![0; items * words], vec![0; items]);
        for (row, list) in lists(rows).enumerate() {
            for &item in list {
                bits[item as usize * words + row / 64] |= 1 << (row % 64);
                readers[item as usize] += 1;
            }
        }
        let shared_items = (0..items as u32).filter(|&item| readers[item as usize] > 1).collect();
        Self { rows: rows.nodes(), words, bits, readers, shared_items }
    }

    pub(super) fn into_rows(self) -> Adjacency {
        let mut entries = Vec::new();
        for (item, column) in (0..).zip(self.bits.chunks_exact(self.words)) {
            for (first_row, mut word) in (0..).step_by(64).zip(column.iter().copied()) {
                while word != 0 {
                    entries.push((first_row + word.trailing_zeros(), item));
                    word &= word - 1;
                }
            }
        }
        group(self.rows, entries.iter().copied())
    }

    fn column(&self, item: u32) -> &[u64] {
        &self.bits[item as usize * self.words..][..self.words]
    }
}

impl SearchTable for BitsetSearchTable {
    fn readers(&self, item: u32) -> u32 {
        self.readers[item as usize]
    }

    fn best_partner(&mut self, item: u32, bound: u32, levels: &[u32]) -> Option<MergePartner> {
        let column = self.column(item);
        let mut best: Option<(MergePriority, u32)> = None;
        for &other in self.shared_items.iter().filter(|&&other| other != item) {
            let readers = self.readers(other);
            let level = Reverse(levels[other as usize]);
            let rank = |shared| MergePriority { shared, level, readers: Reverse(readers) };
            let improves = |rank| best.is_none_or(|(best, _)| rank > best);
            if improves(rank(readers.min(bound))) {
                let shared = column.iter().zip(self.column(other)).map(|(a, b)| (a & b).count_ones()).sum();
                if improves(rank(shared)) {
                    best = Some((rank(shared), other));
                }
            }
        }
        best.map(|(MergePriority { shared, .. }, item)| MergePartner { item, shared, runner_up: shared })
    }

    fn merge(&mut self, item: u32, partner: u32) {
        let mut shared = 0;
        for word in 0..self.words {
            let [a, b] = [item, partner].map(|item| item as usize * self.words + word);
            let both = self.bits[a] & self.bits[b];
            self.bits[a] ^= both;
            self.bits[b] ^= both;
            self.bits.push(both);
            shared += both.count_ones();
        }
        self.readers[item as usize] -= shared;
        self.readers[partner as usize] -= shared;
        self.shared_items.retain(|&item| self.readers[item as usize] > 1);
        self.shared_items.push(self.readers.len() as u32);
        self.readers.push(shared);
    }
}
