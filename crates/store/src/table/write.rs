//! Writes tables.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, FixedSizeListArray, RecordBatch};
use arrow_ipc::writer::FileWriter;
use arrow_schema::{ArrowError, Field, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use super::Cause;
use crate::{Error, Result, atomic};

/// Bounds the writer's memory, and gives readers several pieces to share out.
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
        mut batches: impl Iterator<Item = Result<RecordBatch, ArrowError>>,
        row_group_bytes: usize,
    ) -> Result<()> {
        let mut encode = |file: &mut File| -> Result<(), Cause> {
            match self {
                Self::Parquet => {
                    let properties = WriterProperties::builder()
                        .set_compression(Compression::ZSTD(Default::default()))
                        .set_max_row_group_bytes(Some(row_group_bytes));
                    let mut writer =
                        ArrowWriter::try_new(&mut *file, schema.clone(), Some(properties.build()))?;
                    for batch in &mut batches {
                        writer.write(&batch?)?;
                    }
                    writer.close()?;
                }
                Self::Arrow => {
                    let mut writer = FileWriter::try_new_buffered(&mut *file, &schema)?;
                    batches.try_for_each(|batch| writer.write(&batch?))?;
                    writer.finish()?;
                }
            }
            Ok(file.sync_all()?)
        };
        atomic::write_file(path, |file| {
            encode(file).map_err(|cause| Error::file(path, format!("cannot be written: {cause}")))
        })
    }
}

/// Groups `items` into lists of `width`, which must be positive and divide their number.
pub(crate) fn lists(items: ArrayRef, width: usize) -> ArrayRef {
    let item = Field::new_list_field(items.data_type().clone(), true);
    Arc::new(FixedSizeListArray::new(Arc::new(item), width as i32, items, None))
}
