//! Writes tables.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, FixedSizeListArray, RecordBatch};
use arrow_ipc::writer::FileWriter;
use arrow_schema::{ArrowError, Field, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use super::BoxedError;
use crate::atomic;
use crate::error::{Error, Result};

/// The size of a row group. It bounds the writer's memory, and lets readers work in parallel.
pub(crate) const ROW_GROUP_BYTES: usize = 16 << 20;

/// A file format for tables.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TableFormat {
    #[default]
    Parquet,
    /// The Arrow IPC file format.
    Arrow,
}

impl TableFormat {
    pub(crate) fn extension(self) -> &'static str {
        match self {
            Self::Parquet => "parquet",
            Self::Arrow => "arrow",
        }
    }

    /// Writes the batches to `path`, atomically.
    pub(crate) fn write(
        self,
        path: &Path,
        schema: SchemaRef,
        batches: impl Iterator<Item = Result<RecordBatch, ArrowError>>,
    ) -> Result<()> {
        self.write_in_groups(path, schema, batches, ROW_GROUP_BYTES)
    }

    pub(crate) fn write_in_groups(
        self,
        path: &Path,
        schema: SchemaRef,
        batches: impl Iterator<Item = Result<RecordBatch, ArrowError>>,
        row_group_bytes: usize,
    ) -> Result<()> {
        write_synced(path, |file| self.encode(file, schema, batches, row_group_bytes))
    }

    /// The bytes that `write_in_groups` would write. Errors name `path`.
    pub(crate) fn to_bytes(
        self,
        path: &Path,
        schema: SchemaRef,
        batches: impl Iterator<Item = Result<RecordBatch, ArrowError>>,
        row_group_bytes: usize,
    ) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.encode(&mut bytes, schema, batches, row_group_bytes).map_err(|cause| unwritable(path, cause))?;
        Ok(bytes)
    }

    fn encode(
        self,
        out: impl Write + Send,
        schema: SchemaRef,
        mut batches: impl Iterator<Item = Result<RecordBatch, ArrowError>>,
        row_group_bytes: usize,
    ) -> Result<(), BoxedError> {
        match self {
            Self::Parquet => {
                let properties = WriterProperties::builder()
                    .set_compression(Compression::ZSTD(Default::default()))
                    .set_max_row_group_bytes(Some(row_group_bytes));
                let mut writer = ArrowWriter::try_new(out, schema, Some(properties.build()))?;
                for batch in batches {
                    writer.write(&batch?)?;
                }
                writer.close()?;
            }
            Self::Arrow => {
                let mut writer = FileWriter::try_new_buffered(out, &schema)?;
                batches.try_for_each(|batch| writer.write(&batch?))?;
                writer.finish()?;
            }
        }
        Ok(())
    }
}

/// Writes a file atomically, and waits until it is on the disk.
pub(crate) fn write_synced(
    path: &Path,
    fill: impl FnOnce(&mut File) -> Result<(), BoxedError>,
) -> Result<()> {
    atomic::write_file(path, |file| {
        fill(file).and_then(|()| Ok(file.sync_all()?)).map_err(|cause| unwritable(path, cause))
    })
}

fn unwritable(path: &Path, cause: BoxedError) -> Error {
    Error::file(path, format!("cannot be written: {cause}"))
}

/// Groups `items` into lists of `width`, which must be positive and divide their number.
pub(crate) fn lists(items: ArrayRef, width: usize) -> ArrayRef {
    let item = Field::new_list_field(items.data_type().clone(), true);
    Arc::new(FixedSizeListArray::new(Arc::new(item), width as i32, items, None))
}
