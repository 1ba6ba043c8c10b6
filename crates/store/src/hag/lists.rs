//! The search table for sparse components. An item's partners are counted by scanning the rows that hold it.

use std::cmp::Reverse;

use super::greedy::{MergePartner, MergePriority, SearchTable};
use super::{group, lists};
use crate::graph::Adjacency;

/// How often an item may scan all its rows. Without a limit, a popular source that merges with many rare
/// ones would take quadratic time. Past it, the item's pairs are still found from their other side.
const SCANS: usize = 12;

pub(super) struct ListSearchTable {
    /// The items of each row. They come first in its range, and the room that merges have freed follows them.
    rows: Adjacency,
    lengths: Vec<u32>,
    items: Vec<ListItemState>,
    readers: Vec<u32>,
    /// The rows that hold each item. The lists may also have stale rows that no longer hold it.
    holders: Vec<u32>,
    /// Scratch for `best_partner`: each item's count, zero between calls.
    counts: Vec<u32>,
}

/// An item's state in the list table.
struct ListItemState {
    /// Where the item's rows start in `holders`.
    start: usize,
    /// The number of rows that are listed there.
    listed: usize,
    /// The number of rows that the item may still scan.
    allowance: usize,
}

impl ListItemState {
    fn new(start: usize, listed: usize) -> Self {
        Self { start, listed, allowance: SCANS * listed }
    }
}

impl ListSearchTable {
    pub(super) fn new(rows: Adjacency, items: usize) -> Self {
        let entries =
            (0..rows.nodes()).flat_map(|row| rows.of(row).iter().map(move |&item| (item, row as u32)));
        let holders = group(items, entries);
        Self {
            lengths: lists(&rows).map(|row| row.len() as u32).collect(),
            items: holders
                .offsets
                .windows(2)
                .map(|ends| ListItemState::new(ends[0], ends[1] - ends[0]))
                .collect(),
            readers: lists(&holders).map(|rows| rows.len() as u32).collect(),
            holders: holders.sources,
            counts: vec![0; items],
            rows,
        }
    }

    pub(super) fn into_rows(self) -> Adjacency {
        let mut rows = Adjacency { offsets: vec![0], sources: Vec::new() };
        for row in 0..self.lengths.len() as u32 {
            rows.sources.extend_from_slice(self.row(row));
            rows.offsets.push(rows.sources.len());
        }
        rows
    }

    fn row(&self, row: u32) -> &[u32] {
        &self.rows.sources[self.rows.offsets[row as usize]..][..self.lengths[row as usize] as usize]
    }

    /// Removes the stale rows from an item's list: those where it was the partner in a merge.
    fn refresh(&mut self, item: u32) {
        let ListItemState { start, listed, .. } = self.items[item as usize];
        if listed == self.readers(item) as usize {
            return;
        }
        let mut end = start;
        for index in start..start + listed {
            let row = self.holders[index];
            self.holders[end] = row;
            end += usize::from(self.row(row).contains(&item));
        }
        self.items[item as usize].listed = end - start;
    }
}

impl SearchTable for ListSearchTable {
    fn readers(&self, item: u32) -> u32 {
        self.readers[item as usize]
    }

    fn best_partner(&mut self, item: u32, _bound: u32, levels: &[u32]) -> Option<MergePartner> {
        self.refresh(item);
        let ListItemState { start, listed, ref mut allowance } = self.items[item as usize];
        *allowance = allowance.checked_sub(listed)?;

        let mut counts = std::mem::take(&mut self.counts);
        let rows = || self.holders[start..][..listed].iter().map(|&row| self.row(row));
        rows().for_each(|row| row.iter().for_each(|&other| counts[other as usize] += 1));
        counts[item as usize] = 0;
        let (mut best, mut runner_up) = (None::<(MergePriority, Reverse<u32>)>, 1);
        for row in rows() {
            for &other in row {
                let shared = std::mem::take(&mut counts[other as usize]);
                if shared >= runner_up.max(2) {
                    let (level, readers) = (Reverse(levels[other as usize]), Reverse(self.readers(other)));
                    let rival = Some((MergePriority { shared, level, readers }, Reverse(other)));
                    runner_up = best.min(rival).map_or(runner_up, |(loser, _)| loser.shared);
                    best = best.max(rival);
                }
            }
        }
        self.counts = counts;
        best.map(|(MergePriority { shared, .. }, Reverse(item))| MergePartner { item, shared, runner_up })
    }

    fn merge(&mut self, item: u32, partner: u32) {
        let (merged, merged_start) = (self.items.len() as u32, self.holders.len());
        let ListItemState { start, listed, .. } = self.items[item as usize];
        let mut end = start;
        for index in start..start + listed {
            let row = self.holders[index];
            if self.row(row).contains(&partner) {
                let length = &mut self.lengths[row as usize];
                let entries = &mut self.rows.sources[self.rows.offsets[row as usize]..][..*length as usize];
                // The merged item replaces `item`, and the row's last entry moves into the partner's place.
                entries.iter_mut().for_each(|entry| *entry = if *entry == item { merged } else { *entry });
                let last = entries[entries.len() - 1];
                entries.iter_mut().for_each(|entry| *entry = if *entry == partner { last } else { *entry });
                *length -= 1;
                self.holders.push(row);
            } else {
                self.holders[end] = row;
                end += 1;
            }
        }
        let shared = self.holders.len() - merged_start;
        self.items[item as usize].listed = end - start;
        self.readers[item as usize] -= shared as u32;
        self.readers[partner as usize] -= shared as u32;
        self.items.push(ListItemState::new(merged_start, shared));
        self.readers.push(shared as u32);
        self.counts.push(0);
    }
}
