//! Chooses the values that get a feature of their own.

use std::cmp::Reverse;

/// What is learned from a value of one row carries over to no other. Such values train the shared feature instead.
const MIN_ROWS: u32 = 2;

/// The `most` commonest values that are not rare, in ascending order, each with its count of training rows.
pub fn frequent(counts: impl Iterator<Item = (u32, u32)>, most: usize) -> Vec<(u32, u32)> {
    let mut kept = Vec::from_iter(counts.filter(|&(_, rows)| rows >= MIN_ROWS));
    if kept.len() > most {
        kept.select_nth_unstable_by_key(most, |&(value, rows)| (Reverse(rows), value));
        kept.truncate(most);
    }
    kept.sort_unstable();
    kept
}
