//! Tables that are Arrow batches in memory.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use arrow_array::{ArrayRef, RecordBatch};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, SchemaRef};

use super::formats::{refuse_sheet, refuse_text_keys};
use super::ipc::with_meanings;
use super::parts::{MultiFileSource, PartFile};
use super::text::TextOptions;
use super::{BatchIterator, BoxedError, Table, TableSource};
use crate::error::{Error, Result};

/// A longer batch is read as several pieces, so that threads can share it.
const PIECE_ROWS: usize = 1 << 17;

/// Arrow tables in memory, each under the path that a spec gives for it. Such a table is read as the same data
/// in an Arrow file at that path would be, and no file is touched. Clones share the data.
#[derive(Clone, Default)]
pub struct InMemoryTables(BTreeMap<PathBuf, Arc<HashedTable>>);

/// One table of [`InMemoryTables`], with its hash once that is needed.
struct HashedTable {
    /// The table's batches. There is at least one, and all have the same columns.
    batches: Vec<RecordBatch>,
    hash: OnceLock<[u8; 32]>,
}

impl InMemoryTables {
    /// Adds a table, or replaces the one at `path`. It takes at least one batch, which may have no rows, and all
    /// batches must have the same names and types of columns.
    pub fn insert(&mut self, path: impl Into<PathBuf>, batches: Vec<RecordBatch>) -> Result<()> {
        let path = path.into();
        let Some(first) = batches.first() else {
            return Err(Error::file(&path, "a table needs at least one batch, which may be empty"));
        };
        let columns = |batch: &RecordBatch| {
            let fields = batch.schema_ref().fields().iter();
            Vec::from_iter(fields.map(|field| (field.name().clone(), field.data_type().clone())))
        };
        let expected = columns(first);
        if let Some(at) = batches.iter().position(|batch| columns(batch) != expected) {
            return Err(Error::file(&path, format!("the columns of batch {at} are not those of batch 0")));
        }
        self.0.insert(path, Arc::new(HashedTable { batches, hash: OnceLock::new() }));
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, path: &Path) -> bool {
        self.0.contains_key(path)
    }

    /// Opens the table at `path`, or gives `None` if it is not in memory.
    pub(crate) fn open(&self, path: &Path, options: &TextOptions) -> Result<Option<Table>> {
        let Some(entry) = self.0.get(path) else { return Ok(None) };
        refuse_sheet(path, options)?;
        refuse_text_keys(path, options)?;
        let pieces = entry.batches.iter().flat_map(|batch| {
            let starts = (0..batch.num_rows().max(1)).step_by(PIECE_ROWS);
            starts.map(|start| batch.slice(start, PIECE_ROWS.min(batch.num_rows() - start)))
        });
        let source = with_meanings(Box::new(InMemorySource(pieces.collect())));
        let parts = MultiFileSource::new(vec![PartFile { path: path.into(), source, _unpacked: None }])?;
        Ok(Some(Table { dates: options.dates, ..Table::new(path.into(), Arc::new(parts))? }))
    }

    /// The hash that stands for a table in the cache's keys, where a file's bytes would.
    pub(crate) fn content_hash(&self, path: &Path) -> Result<Option<[u8; 32]>> {
        let Some(HashedTable { batches, hash }) = self.0.get(path).map(|entry| &**entry) else {
            return Ok(None);
        };
        if hash.get().is_none() {
            let mut hasher = blake3::Hasher::new();
            let mut encode = || -> Result<(), ArrowError> {
                let mut writer = StreamWriter::try_new(&mut hasher, batches[0].schema_ref())?;
                batches.iter().try_for_each(|batch| writer.write(batch))
            };
            encode().map_err(|cause| super::unreadable(path, cause.into()))?;
            hash.get_or_init(|| hasher.finalize().into());
        }
        Ok(hash.get().copied())
    }
}

impl fmt::Debug for InMemoryTables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}

/// A table of these columns, whose errors name `path`.
pub(crate) fn in_memory<const N: usize>(path: &Path, columns: [(&str, ArrayRef); N]) -> Result<Table> {
    let batch = RecordBatch::try_from_iter(columns).map_err(|cause| Error::file(path, cause))?;
    Table::new(path.into(), Arc::new(InMemorySource(vec![batch])))
}

/// A source of batches in memory, each of which is a piece.
struct InMemorySource(Vec<RecordBatch>);

impl TableSource for InMemorySource {
    fn schema(&self) -> SchemaRef {
        self.0[0].schema()
    }

    fn pieces(&self) -> Vec<usize> {
        self.0.iter().map(RecordBatch::num_rows).collect()
    }

    fn read(&self, piece: usize, columns: &[usize], _rows: usize) -> Result<BatchIterator<'_>, BoxedError> {
        Ok(Box::new(std::iter::once(self.0[piece].project(columns))))
    }
}
