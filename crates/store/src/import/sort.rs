//! A stable sort of rows that need not fit in memory, and the scratch files that it uses.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::{self, File};
use std::io::{BufReader, BufWriter};
use std::path::PathBuf;

use arrow_array::RecordBatch;
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::SchemaRef;
use arrow_select::interleave::interleave_record_batch;
use rayon::slice::ParallelSliceMut;

use super::budget::MemoryReservation;
use super::job::ImportJob;
use super::output::unwritable;
use crate::error::{Error, Result};

/// The most bytes of a sorted run. Longer runs gain nothing.
const MAX_RUN_BYTES: u64 = 512 << 20;
/// The size of a run's batches. A merge holds up to two for each of its runs.
const BATCH_BYTES: usize = 128 << 10;
const MERGED_AT_ONCE: usize = 64;

pub type SortKey = (i64, u64);
type SortKeyFn<'a> = Box<dyn Fn(&RecordBatch) -> Vec<SortKey> + 'a>;
/// A row's key, the index of its batch, and its index in that batch.
type SortEntry = (SortKey, u32, u32);

pub struct ExternalSorter<'a> {
    schema: SchemaRef,
    keys: SortKeyFn<'a>,
    pending: Vec<RecordBatch>,
    pending_bytes: usize,
    /// The most bytes of a run. Tests lower it to make many runs of few rows.
    pub(super) run_bytes: usize,
    batch_rows: usize,
    runs: Vec<SpillFile>,
    job: &'a ImportJob,
    _hold: MemoryReservation,
}

impl<'a> ExternalSorter<'a> {
    pub fn new(schema: SchemaRef, keys: SortKeyFn<'a>, job: &'a ImportJob) -> Result<Self> {
        let run_bytes = (job.budget.free() / 2).clamp(1 << 20, MAX_RUN_BYTES) as usize;
        let hold = job.budget.hold(run_bytes, "the node ids and the edges being sorted")?;
        let (pending, runs) = Default::default();
        Ok(Self { schema, keys, pending, pending_bytes: 0, run_bytes, batch_rows: 1, runs, job, _hold: hold })
    }

    pub fn push(&mut self, batch: RecordBatch) -> Result<()> {
        self.pending_bytes += batch.get_array_memory_size() + batch.num_rows() * size_of::<SortEntry>();
        self.pending.push(batch);
        if self.pending_bytes >= self.run_bytes { self.spill() } else { Ok(()) }
    }

    /// Visits the rows in order, with their keys.
    pub fn finish(mut self, visit: impl FnMut(RecordBatch, &[SortKey]) -> Result<()>) -> Result<()> {
        if self.runs.is_empty() {
            return self.drain(visit);
        }
        self.spill()?;
        let mut runs = std::mem::take(&mut self.runs);
        while runs.len() > MERGED_AT_ONCE {
            let merged = runs.chunks(MERGED_AT_ONCE).map(|group| {
                let mut spool = SpillWriter::new(&self.schema, self.job)?;
                self.merge(group, |batch, _| spool.write(&batch))?;
                spool.finish()
            });
            runs = merged.collect::<Result<_>>()?;
        }
        self.merge(&runs, visit)
    }

    fn spill(&mut self) -> Result<()> {
        let mut spool = SpillWriter::new(&self.schema, self.job)?;
        self.drain(|batch, _| spool.write(&batch))?;
        self.runs.push(spool.finish()?);
        Ok(())
    }

    fn drain(&mut self, mut visit: impl FnMut(RecordBatch, &[SortKey]) -> Result<()>) -> Result<()> {
        let (batches, bytes) = (std::mem::take(&mut self.pending), std::mem::take(&mut self.pending_bytes));
        let mut entries: Vec<SortEntry> = Vec::with_capacity(batches.iter().map(RecordBatch::num_rows).sum());
        for (index, batch) in batches.iter().enumerate() {
            entries
                .extend((self.keys)(batch).into_iter().zip(0..).map(|(key, row)| (key, index as u32, row)));
        }
        if entries.is_empty() {
            return Ok(());
        }
        entries.par_sort_unstable();
        self.batch_rows = (BATCH_BYTES / bytes.div_ceil(entries.len())).max(1);
        entries.chunks(self.batch_rows).try_for_each(|entries| emit(&batches, entries, &mut visit))
    }

    fn merge(
        &self,
        runs: &[SpillFile],
        mut visit: impl FnMut(RecordBatch, &[SortKey]) -> Result<()>,
    ) -> Result<()> {
        let mut readers = runs.iter().map(SpillFile::read).collect::<Result<Vec<_>>>()?;
        // Each run's current batch with its keys, and a heap of each run's next row. Ties go to the earlier run.
        let (mut batches, mut keys, mut heap) = (Vec::new(), Vec::new(), BinaryHeap::new());
        for (run, reader) in readers.iter_mut().enumerate() {
            let batch =
                reader.next().transpose()?.unwrap_or_else(|| RecordBatch::new_empty(self.schema.clone()));
            keys.push((self.keys)(&batch));
            heap.extend(keys[run].first().map(|&key| Reverse((key, run as u32, 0))));
            batches.push(batch);
        }
        let mut entries = Vec::new();
        while let Some(mut next) = heap.peek_mut() {
            entries.push(next.0);
            let (run, mut row) = (next.0.1 as usize, next.0.2 as usize + 1);
            let is_spent = row == keys[run].len();
            if is_spent || entries.len() == self.batch_rows {
                emit(&batches, &entries, &mut visit)?;
                entries.clear();
            }
            if is_spent {
                let Some(batch) = readers[run].next().transpose()? else {
                    PeekMut::pop(next);
                    continue;
                };
                (keys[run], batches[run], row) = ((self.keys)(&batch), batch, 0);
            }
            next.0 = (keys[run][row], run as u32, row as u32);
        }
        Ok(())
    }
}

fn emit(
    batches: &[RecordBatch],
    entries: &[SortEntry],
    visit: &mut impl FnMut(RecordBatch, &[SortKey]) -> Result<()>,
) -> Result<()> {
    let (keys, rows): (Vec<_>, Vec<_>) =
        entries.iter().map(|&(key, batch, row)| (key, (batch as usize, row as usize))).unzip();
    let batch = interleave_record_batch(&batches.iter().collect::<Vec<_>>(), &rows);
    visit(batch.map_err(|cause| Error::Invalid(cause.to_string()))?, &keys)
}

/// Writes batches to a scratch file.
pub struct SpillWriter {
    writer: StreamWriter<BufWriter<File>>,
    rows: SpillFile,
}

/// A scratch file of batches, which is removed when dropped.
pub struct SpillFile(PathBuf);

impl SpillWriter {
    pub fn new(schema: &SchemaRef, job: &ImportJob) -> Result<Self> {
        let path = job.scratch();
        let file = File::create_new(&path).map_err(Error::io(&path))?;
        let writer = StreamWriter::try_new_buffered(file, schema).map_err(unwritable(&path))?;
        Ok(Self { writer, rows: SpillFile(path) })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.writer.write(batch).map_err(unwritable(&self.rows.0))
    }

    pub fn finish(mut self) -> Result<SpillFile> {
        self.writer.finish().and_then(|()| self.writer.flush()).map_err(unwritable(&self.rows.0))?;
        Ok(self.rows)
    }
}

impl SpillFile {
    pub fn read(&self) -> Result<impl Iterator<Item = Result<RecordBatch>>> {
        let file = BufReader::new(File::open(&self.0).map_err(Error::io(&self.0))?);
        let reader = StreamReader::try_new(file, None).map_err(|cause| Error::file(&self.0, cause))?;
        Ok(reader.map(|batch| batch.map_err(|cause| Error::file(&self.0, cause))))
    }
}

impl Drop for SpillFile {
    fn drop(&mut self) {
        // This only frees the disk early: the whole scratch folder goes at the end.
        let _ = fs::remove_file(&self.0);
    }
}
