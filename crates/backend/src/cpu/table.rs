//! Host storage for a table: its current values, and the next values that a run writes.

use std::sync::Mutex;

use super::memory::{LINE, PageAlignedBuffer, SharedFloats};
use super::pool::{WorkerPool, lock};
use super::simd::prefetch;
use crate::Error;

/// How many rows before its copy a scattered row is asked for. A large table's rows are not in any cache.
const ROWS_AHEAD: usize = 8;
/// The hardware finds the rest of a row that is wider than this many floats.
const PREFETCHED_FLOATS: usize = 8 * LINE;
/// The fewest scattered rows that are worth another thread.
const ROWS_A_THREAD: usize = 1024;

/// A table's floats in host memory, and room for their next values.
#[derive(Default)]
pub struct HostTable {
    current: PageAlignedBuffer,
    next: PageAlignedBuffer,
    /// The number of floats, or `None` until the table is written.
    len: Option<usize>,
    computed: bool,
}

/// The contents that a run is about to give a table.
#[derive(Clone, Copy)]
pub struct PendingTableWrite {
    len: usize,
    /// Whether the run needs the old contents beside the new.
    read: bool,
    in_place: bool,
}

impl HostTable {
    pub fn len(&self) -> Option<usize> {
        self.len
    }

    pub fn write(&mut self, values: &[f32]) -> Result<(), Error> {
        self.current.reserve(values.len())?;
        self.current[..values.len()].copy_from_slice(values);
        (self.len, self.computed) = (Some(values.len()), false);
        Ok(())
    }

    pub fn read(&self, out: &mut Vec<f32>) -> Option<()> {
        let values = &self.current[..self.len?];
        out.clear();
        if self.computed {
            out.extend(values.iter().map(|&value| canonical(value)));
        } else {
            out.extend_from_slice(values);
        }
        Some(())
    }

    pub fn take_rows(
        &mut self,
        whole: &Self,
        rows: &[u32],
        width: usize,
        pool: &mut WorkerPool,
    ) -> Result<(), Error> {
        let len = rows.len() * width;
        if self.current.len() < len {
            // Batches vary in size, so spare room saves mapping fresh pages for each that is a little larger.
            self.current.reserve(len + len / 4)?;
        }
        let all = &*whole.current;
        let shares = rows.chunks(ROWS_A_THREAD).zip(self.current.chunks_mut(ROWS_A_THREAD * width));
        for_each_share(pool, rows.len(), shares, |(rows, out)| {
            for (at, (&row, out)) in rows.iter().zip(out.chunks_exact_mut(width)).enumerate() {
                prefetch_row(all, rows.get(at + ROWS_AHEAD), width);
                out.copy_from_slice(&all[row as usize * width..][..width]);
            }
        });
        (self.len, self.computed) = (Some(len), whole.computed);
        Ok(())
    }

    pub fn put_rows(&mut self, part: &Self, rows: &[u32], width: usize, pool: &mut WorkerPool) {
        // Each thread writes the rows that fall in its own span of the table.
        let threads = pool.threads().min(rows.len() / ROWS_A_THREAD).max(1);
        let (span, values) = ((self.current.len() / width).div_ceil(threads).max(1), &*part.current);
        for_each_share(
            pool,
            rows.len(),
            self.current.chunks_mut(span * width).enumerate(),
            |(share, all)| {
                let (mut places, mut own) = (Vec::new(), Vec::new());
                for (at, &row) in rows.iter().enumerate() {
                    if let Some(row) = (row as usize).checked_sub(share * span).filter(|&row| row < span) {
                        places.push(at);
                        own.push(row as u32);
                    }
                }
                for (next, (&row, at)) in own.iter().zip(places).enumerate() {
                    prefetch_row(all, own.get(next + ROWS_AHEAD), width);
                    all[row as usize * width..][..width].copy_from_slice(&values[at * width..][..width]);
                }
            },
        );
        self.computed |= part.computed;
    }

    /// Makes room for an output, and keeps the contents in case the run fails before it starts.
    pub fn prepare(&mut self, len: usize, read: bool) -> Result<PendingTableWrite, Error> {
        let in_place = !read && len <= self.current.len();
        if !in_place {
            // A table that had to grow once is likely to grow again, so it gets spare room.
            let grows = self.next.len() < len && (1..len).contains(&self.current.len());
            self.next.reserve(if grows { len + len / 4 } else { len })?;
        }
        Ok(PendingTableWrite { len, read, in_place })
    }

    /// Returns the span that a run reads as this table, and the span that it writes as the table's output.
    pub fn spans(&mut self, update: Option<PendingTableWrite>) -> (SharedFloats<'_>, SharedFloats<'_>) {
        if let Some(PendingTableWrite { len, in_place: true, .. }) = update {
            let both = SharedFloats::writable(&mut self.current[..len]);
            return (both, both);
        }
        let next = &mut self.next[..update.map_or(0, |new| new.len)];
        (SharedFloats::read_only(&self.current[..self.len.unwrap_or(0)]), SharedFloats::writable(next))
    }

    pub fn finish(&mut self, update: PendingTableWrite) {
        if !update.in_place {
            std::mem::swap(&mut self.current, &mut self.next);
            if !update.read {
                self.next = PageAlignedBuffer::default();
            }
        }
        (self.len, self.computed) = (Some(update.len), true);
    }
}

/// Copies scattered rows on several threads, since each copy mostly waits for memory.
fn for_each_share<T>(
    pool: &mut WorkerPool,
    rows: usize,
    shares: impl Iterator<Item = T> + Send,
    copy: impl Fn(T) + Sync,
) {
    let shares = Mutex::new(shares);
    pool.share(rows / ROWS_A_THREAD, &|_| std::iter::from_fn(|| lock(&shares).next()).for_each(&copy));
}

fn prefetch_row(all: &[f32], row: Option<&u32>, width: usize) {
    let Some(&row) = row else { return };
    let first = all.as_ptr().wrapping_add(row as usize * width);
    (0..width.min(PREFETCHED_FLOATS)).step_by(LINE).for_each(|cell| prefetch(first.wrapping_add(cell)));
}

/// Normalises the two things in which instruction sets may differ without affecting arithmetic: the bits of a
/// NaN, and whether a subnormal that was only copied has been flushed to zero.
fn canonical(value: f32) -> f32 {
    match value {
        _ if value.is_nan() => f32::NAN,
        _ if value.is_subnormal() => 0.0_f32.copysign(value),
        _ => value,
    }
}
