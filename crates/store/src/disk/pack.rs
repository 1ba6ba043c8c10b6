//! Batched packing (DiskGNN, Liu et al. 2025): one pass over a table gives each of many lists its own
//! contiguous copy of its rows.

use std::ops::Range;

use super::pages::PAGE;
use super::rows::RowFile;
use super::write::{ScatterWriter, TempFileFactory};
use crate::error::Result;

/// Copies the rows of `table` that each list names, as ascending `u32`, into a region of their own. The
/// buffers take about `memory` bytes.
pub fn pack(
    table: &RowFile,
    lists: &[RowFile],
    scratch: &TempFileFactory,
    memory: usize,
) -> Result<Vec<RowFile>> {
    pack_and_show(table, lists, scratch, memory, |_, _| {})?.regions()
}

/// Like [`pack`], and also passes each block of the table to `show`.
pub(super) fn pack_and_show(
    table: &RowFile,
    lists: &[RowFile],
    scratch: &TempFileFactory,
    memory: usize,
    mut show: impl FnMut(Range<usize>, &[u8]),
) -> Result<ScatterWriter> {
    let (size, counts) = (table.row_bytes(), lists.iter().map(RowFile::rows).collect::<Vec<_>>());
    let mut scatter = scratch.scatter(size, &counts, memory / 4 * 3)?;
    let window = (memory / 4 / lists.len().max(1) / PAGE).clamp(1, 64) * PAGE / size_of::<u32>();
    let mut cursors = vec![RowListCursor::default(); lists.len()];
    table.scan(|rows, bytes: &[u8]| {
        show(rows.clone(), bytes);
        for (region, (cursor, list)) in cursors.iter_mut().zip(lists).enumerate() {
            while let taken @ [_, ..] = cursor.below(rows.end, list, window)? {
                for &row in taken {
                    scatter.push(region, &bytes[(row as usize - rows.start) * size..][..size])?;
                }
            }
        }
        Ok(())
    })?;
    Ok(scatter)
}

/// A position in a list of rows on disk, with a window of the list in memory.
#[derive(Clone, Default)]
struct RowListCursor {
    window: Vec<u32>,
    taken: usize,
    /// The position in the list at which the window ends.
    end: usize,
}

impl RowListCursor {
    /// Returns the next entries below `bound`, up to the window's end. The result is empty only if none is
    /// left.
    fn below(&mut self, bound: usize, list: &RowFile, window: usize) -> Result<&[u32]> {
        if self.taken == self.window.len() && self.end < list.rows() {
            self.window = list.read(self.end..list.rows().min(self.end + window))?;
            (self.taken, self.end) = (0, self.end + self.window.len());
        }
        let rest = &self.window[self.taken..];
        let count = rest.iter().position(|&row| row as usize >= bound).unwrap_or(rest.len());
        self.taken += count;
        Ok(&rest[..count])
    }
}
