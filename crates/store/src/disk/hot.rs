//! The rows of a table that stay in memory.

use std::ops::Range;

use super::bits::{BitSet, RankedBits};
use super::rows::{ReadCoalescing, RowFile};
use crate::error::Result;

/// The most often read rows of a table on disk, cached in memory.
pub struct HotRowCache {
    pub(super) members: RankedBits,
    row_bytes: usize,
    bytes: Vec<u8>,
}

impl HotRowCache {
    pub fn read(table: &RowFile, rows: BitSet) -> Result<Self> {
        let (listed, mut hot) = (rows.to_vec(), Self::unfilled(rows, table.row_bytes()));
        table.gather(&listed, ReadCoalescing::Bridged, &mut hot.bytes)?;
        Ok(hot)
    }

    pub(super) fn unfilled(rows: BitSet, row_bytes: usize) -> Self {
        let members = rows.ranked();
        Self { bytes: vec![0; members.count() * row_bytes], members, row_bytes }
    }

    /// Copies the hot rows out of a block of the table.
    pub(super) fn fill(&mut self, rows: Range<usize>, bytes: &[u8]) {
        let size = self.row_bytes;
        for (row, bytes) in (rows.start as u32..).zip(bytes.chunks_exact(size)) {
            if self.members.contains(row) {
                self.bytes[self.members.rank(row) * size..][..size].copy_from_slice(bytes);
            }
        }
    }

    /// Copies the cached (hot) rows among `rows` to the start of `out`. Returns the hot rows, the other
    /// (cold) rows, and the rest of `out`.
    pub(super) fn serve<'a>(&self, rows: &[u32], out: &'a mut [u8]) -> (Vec<u32>, Vec<u32>, &'a mut [u8]) {
        let (hot, cold): (Vec<u32>, Vec<u32>) = rows.iter().partition(|&&row| self.members.contains(row));
        let (size, (served, rest)) = (self.row_bytes, out.split_at_mut(hot.len() * self.row_bytes));
        for (&row, out) in hot.iter().zip(served.chunks_exact_mut(size)) {
            out.copy_from_slice(&self.bytes[self.members.rank(row) * size..][..size]);
        }
        (hot, cold, rest)
    }

    /// Fills `out` with these ascending rows, reading uncached ones from disk. Returns their order in `out`.
    pub fn fetch(&self, table: &RowFile, rows: &[u32], out: &mut [u8]) -> Result<Vec<u32>> {
        let (mut order, cold, rest) = self.serve(rows, out);
        table.gather(&cold, ReadCoalescing::Skipped, rest)?;
        order.extend(cold);
        Ok(order)
    }
}
