//! Reads files of fixed-size rows.

use std::ops::Range;
use std::sync::{Arc, mpsc};

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::pages::{ChecksummedFile, IoCounter, PAGE, PageAlignedBuffer};
use crate::error::{Error, Result};

/// The most bytes in one read of a scan or of a range.
const BLOCK_BYTES: usize = 2 << 20;
/// The most bytes in one read of scattered rows.
const RUN_BYTES: usize = 256 << 10;
/// The number of concurrent reads. A disk needs many to reach its full throughput.
const READERS: usize = 16;
/// The fewest rows for each reader thread. With fewer, starting the threads costs more than it saves.
const ROWS_PER_READER: usize = 32;

/// A type that can be copied to and from raw bytes. Files hold it in the machine's byte order.
pub trait PlainData: FromBytes + IntoBytes + Immutable + Copy {}

impl<T: FromBytes + IntoBytes + Immutable + Copy> PlainData for T {}

pub fn bytes_of<T: PlainData>(values: &[T]) -> &[u8] {
    values.as_bytes()
}

pub fn bytes_of_mut<T: PlainData>(values: &mut [T]) -> &mut [u8] {
    values.as_mut_bytes()
}

/// Whether a read of scattered rows may also read the pages between them.
#[derive(Clone, Copy, PartialEq)]
pub enum ReadCoalescing {
    Skipped,
    /// A few unwanted pages are read where that saves a request.
    Bridged,
}

/// Fixed-size rows on disk, starting at a page boundary of a file. Clones share the file.
#[derive(Clone, Debug)]
pub struct RowFile {
    pub(super) pages: Arc<ChecksummedFile>,
    pub(super) start: usize,
    pub(super) rows: usize,
    pub(super) row_bytes: usize,
    pub(super) meter: IoCounter,
}

impl RowFile {
    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn row_bytes(&self) -> usize {
        self.row_bytes
    }

    pub fn bytes(&self) -> usize {
        self.rows * self.row_bytes
    }

    /// A handle to these rows whose reads are counted by `meter`.
    pub fn metered(&self, meter: &IoCounter) -> Self {
        Self { meter: meter.clone(), ..self.clone() }
    }

    pub(super) fn offset(&self, row: usize) -> usize {
        self.start + row * self.row_bytes
    }

    /// Reads consecutive rows into `out`.
    pub fn read_into(&self, rows: Range<usize>, out: &mut [u8]) -> Result<()> {
        assert!(rows.end <= self.rows && out.len() == rows.len() * self.row_bytes, "the rows must fit");
        let (mut at, end, mut buffer) =
            (self.offset(rows.start), self.offset(rows.end), PageAlignedBuffer::default());
        let first = at;
        while at < end {
            let stop = (at / PAGE * PAGE + BLOCK_BYTES).min(end);
            out[at - first..stop - first].copy_from_slice(self.pages.read(
                at..stop,
                &mut buffer,
                &self.meter,
            )?);
            at = stop;
        }
        Ok(())
    }

    /// Reads consecutive rows as values of `T`, whose size must divide a row's.
    pub fn read<T: PlainData>(&self, rows: Range<usize>) -> Result<Vec<T>> {
        let mut values = vec![T::new_zeroed(); rows.len() * self.row_bytes / size_of::<T>()];
        self.read_into(rows, values.as_mut_bytes())?;
        Ok(values)
    }

    pub fn read_all<T: PlainData>(&self) -> Result<Vec<T>> {
        self.read(0..self.rows)
    }

    /// Reads `rows`, which must be sorted, into `out`, with many requests in flight.
    pub fn gather<R: Copy + Into<u64> + Sync>(
        &self,
        rows: &[R],
        gaps: ReadCoalescing,
        out: &mut [u8],
    ) -> Result<()> {
        assert!(rows.last().is_none_or(|&last| last.into() < self.rows as u64), "the rows must exist");
        self.gather_at(rows, |row| self.offset(row.into() as usize), gaps, out)
    }

    /// Like `gather`, for rows anywhere in the file, at offsets that do not descend.
    pub(super) fn gather_at<R: Copy + Sync>(
        &self,
        rows: &[R],
        offset: impl Fn(R) -> usize + Sync,
        gaps: ReadCoalescing,
        out: &mut [u8],
    ) -> Result<()> {
        assert_eq!(out.len(), rows.len() * self.row_bytes, "the output must fit the rows");
        let share = rows.len().div_ceil(READERS).max(ROWS_PER_READER);
        if rows.len() <= share {
            return self.read_runs(rows, &offset, gaps, out);
        }
        let offset = &offset;
        std::thread::scope(|scope| {
            let readers =
                rows.chunks(share).zip(out.chunks_mut(share * self.row_bytes)).map(|(rows, out)| {
                    reader().spawn_scoped(scope, move || self.read_runs(rows, offset, gaps, out))
                });
            let readers = readers.collect::<Result<Vec<_>, _>>().map_err(no_thread)?;
            readers
                .into_iter()
                .try_for_each(|it| it.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    }

    fn read_runs<R: Copy>(
        &self,
        mut rows: &[R],
        offset: &impl Fn(R) -> usize,
        gaps: ReadCoalescing,
        out: &mut [u8],
    ) -> Result<()> {
        let (size, reach) = (self.row_bytes, if gaps == ReadCoalescing::Bridged { 4 } else { 0 });
        let (mut buffer, mut outs) = (PageAlignedBuffer::default(), out.chunks_exact_mut(size));
        while let Some(&first) = rows.first() {
            let (start, mut end, mut count) = (offset(first), offset(first) + size, 1);
            while let Some(next) = rows.get(count).map(|&row| offset(row))
                && next / PAGE <= end.div_ceil(PAGE) + reach
                && next + size - start <= RUN_BYTES
            {
                (end, count) = (next + size, count + 1);
            }
            let bytes = self.pages.read(start..end, &mut buffer, &self.meter)?;
            for (&row, out) in rows[..count].iter().zip(&mut outs) {
                out.copy_from_slice(&bytes[offset(row) - start..][..size]);
            }
            rows = &rows[count..];
        }
        Ok(())
    }

    /// Visits all rows in blocks, each with its range, while the next block is being read.
    pub fn scan<T: PlainData>(&self, mut visit: impl FnMut(Range<usize>, &[T]) -> Result<()>) -> Result<()> {
        // Blocks end on pages where that is possible, so that no page is read twice.
        let aligned = PAGE >> self.row_bytes.trailing_zeros().min(PAGE.ilog2());
        let most = (BLOCK_BYTES / self.row_bytes).max(1);
        let step = if most >= aligned { most / aligned * aligned } else { most };
        let blocks = || (0..self.rows).step_by(step).map(|first| first..self.rows.min(first + step));
        let span = |rows: &Range<usize>| self.offset(rows.start)..self.offset(rows.end);
        std::thread::scope(|scope| {
            let ((to_fill, empty), (to_visit, full)) = (mpsc::channel(), mpsc::channel());
            (0..2).for_each(|_| _ = to_fill.send(PageAlignedBuffer::default()));
            let read = move || {
                blocks().zip(empty).try_for_each(|(rows, mut buffer)| {
                    let outcome = self.pages.read(span(&rows), &mut buffer, &self.meter).map(drop);
                    to_visit.send(outcome.map(|()| buffer)).ok()
                })
            };
            reader().spawn_scoped(scope, read).map_err(no_thread)?;
            for (rows, buffer) in blocks().zip(full) {
                let (mut buffer, span) = (buffer?, span(&rows));
                let bytes = buffer.pages(span.end.div_ceil(PAGE) - span.start / PAGE);
                let values = <[T]>::ref_from_bytes(&bytes[span.start % PAGE..][..span.len()]);
                visit(rows, values.expect("a row is a whole number of values"))?;
                to_fill.send(buffer).ok();
            }
            Ok(())
        })
    }
}

pub(super) fn reader() -> std::thread::Builder {
    std::thread::Builder::new().name("disk reader".into())
}

pub(super) fn no_thread(cause: std::io::Error) -> Error {
    Error::Invalid(format!("cannot start a thread to read the disk: {cause}"))
}
