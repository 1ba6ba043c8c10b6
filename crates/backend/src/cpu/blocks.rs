//! Sums over all rows, in an order that depends only on the number of rows.
//!
//! The rows are cut into blocks. Threads sum a block each, and the blocks' sums are added in order.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Condvar, Mutex, PoisonError};

use super::pool::lock;

/// The number of blocks for `rows` rows: the power of two nearest to a quarter of the square root. That gives
/// enough blocks to share among threads, each small enough to limit rounding errors.
pub fn count(rows: usize) -> usize {
    1 << (rows.isqrt() * 3 / 8).clamp(1, 256).ilog2()
}

/// Adds its first argument to its second.
type AddPartialSum = fn(&[f32], &mut [f32]);

/// Hands blocks of rows to threads, and adds their partial sums in the blocks' order.
pub struct OrderedBlockSum<'a> {
    rows: Range<usize>,
    count: usize,
    add: AddPartialSum,
    state: Mutex<BlockSumState<'a>>,
    spare_returned: Condvar,
}

/// The progress of a sum, which the threads share.
struct BlockSumState<'a> {
    claimed: usize,
    added: usize,
    /// The total, which is lent to the first block so that it adds straight to it.
    total: &'a mut [f32],
    spare: Vec<&'a mut [f32]>,
    /// The partial sums of finished blocks that are waiting for an earlier block.
    finished: BTreeMap<usize, &'a mut [f32]>,
    waiting_threads: usize,
}

/// A block of rows that one thread sums. Dropping it submits its sums, so a panic stalls no other thread.
pub struct RowBlock<'b, 'a> {
    blocks: &'b OrderedBlockSum<'a>,
    index: usize,
    pub rows: Range<usize>,
    pub sums: &'a mut [f32],
}

impl<'a> OrderedBlockSum<'a> {
    /// Adds to `total`, with `spare` as room for the partial sums of at least one more block.
    pub fn new(rows: Range<usize>, total: &'a mut [f32], spare: &'a mut [f32], add: AddPartialSum) -> Self {
        let spare = spare.chunks_exact_mut(total.len()).collect();
        let state = BlockSumState {
            claimed: 0,
            added: 0,
            total,
            spare,
            finished: BTreeMap::new(),
            waiting_threads: 0,
        };
        Self { count: count(rows.len()), rows, add, state: Mutex::new(state), spare_returned: Condvar::new() }
    }

    pub fn claim(&self) -> Option<RowBlock<'_, 'a>> {
        let mut state = lock(&self.state);
        while state.spare.is_empty() && state.claimed < self.count {
            state.waiting_threads += 1;
            state = self.spare_returned.wait(state).unwrap_or_else(PoisonError::into_inner);
            state.waiting_threads -= 1;
        }
        let index = Some(state.claimed).filter(|&index| index < self.count)?;
        let sums = if index == 0 { std::mem::take(&mut state.total) } else { state.spare.pop()? };
        state.claimed += 1;
        drop(state);
        if index > 0 {
            sums.fill(0.0);
        }
        let bound = |index: usize| self.rows.start + self.rows.len() * index / self.count;
        Some(RowBlock { blocks: self, index, rows: bound(index)..bound(index + 1), sums })
    }
}

impl Drop for RowBlock<'_, '_> {
    fn drop(&mut self) {
        let state = &mut *lock(&self.blocks.state);
        state.finished.insert(self.index, std::mem::take(&mut self.sums));
        while let Some(sums) = state.finished.remove(&state.added) {
            if state.added == 0 {
                state.total = sums;
            } else {
                (self.blocks.add)(sums, state.total);
                state.spare.push(sums);
            }
            state.added += 1;
        }
        if state.waiting_threads > 0 {
            self.blocks.spare_returned.notify_all();
        }
    }
}
