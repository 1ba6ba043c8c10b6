//! Parquet files. Each row group is a piece.

use std::fs::File;
use std::path::{Path, PathBuf};

use arrow_schema::{DataType, SchemaRef};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::LogicalType;
use parquet::file::reader::ChunkReader;

use super::guard::guarded;
use super::logical::{LogicalColumnType, decoded};
use super::{BatchIterator, BoxedError, TableSource};

/// A Parquet file whose metadata has been read.
struct ParquetSource {
    location: ParquetLocation,
    metadata: ArrowReaderMetadata,
}

/// Where a Parquet file's bytes are.
enum ParquetLocation {
    File(PathBuf),
    Memory(Bytes),
}

pub fn open(path: &Path) -> Result<Box<dyn TableSource>, BoxedError> {
    open_at(ParquetLocation::File(path.into()))
}

pub fn open_bytes(bytes: Vec<u8>) -> Result<Box<dyn TableSource>, BoxedError> {
    open_at(ParquetLocation::Memory(bytes.into()))
}

fn open_at(location: ParquetLocation) -> Result<Box<dyn TableSource>, BoxedError> {
    let load = |skips_hint| {
        let options = ArrowReaderOptions::new().with_skip_arrow_metadata(skips_hint);
        guarded(|| match &location {
            ParquetLocation::File(path) => Ok(ArrowReaderMetadata::load(&File::open(path)?, options)?),
            ParquetLocation::Memory(bytes) => Ok(ArrowReaderMetadata::load(bytes, options)?),
        })
    };
    // A writer's Arrow schema is only a hint, and may have a type that Arrow lacks, such as Polars' Int128.
    let (metadata, skips_hint) =
        load(false).map(|it| (it, false)).or_else(|_| load(true).map(|it| (it, true)))?;
    let file = metadata.metadata();
    let rows: i128 = file.row_groups().iter().map(|group| i128::from(group.num_rows())).sum();
    if rows != i128::from(file.file_metadata().num_rows()) {
        return Err("its row groups do not add up to its rows".into());
    }
    let has_int128 =
        skips_hint && file.file_metadata().created_by().is_some_and(|it| it.starts_with("Polars"));
    let stored = metadata.parquet_schema().root_schema().get_fields().iter();
    let meanings = metadata.schema().fields().iter().zip(stored).map(|(field, stored)| {
        match (stored.get_basic_info().logical_type_ref(), field.data_type()) {
            (Some(LogicalType::Uuid), DataType::FixedSizeBinary(_)) => Some(LogicalColumnType::Name),
            (None, DataType::FixedSizeBinary(16)) if has_int128 => Some(LogicalColumnType::Int128),
            _ => LogicalColumnType::of(field),
        }
    });
    let mut entries = file.file_metadata().key_value_metadata().into_iter().flatten();
    let pandas = entries.find(|entry| entry.key == "pandas").and_then(|entry| entry.value.as_deref());
    Ok(decoded(Box::new(ParquetSource { location, metadata: metadata.clone() }), meanings.collect(), pandas))
}

impl TableSource for ParquetSource {
    fn schema(&self) -> SchemaRef {
        self.metadata.schema().clone()
    }

    fn pieces(&self) -> Vec<usize> {
        let groups = self.metadata.metadata().row_groups();
        groups.iter().map(|group| usize::try_from(group.num_rows()).unwrap_or(usize::MAX)).collect()
    }

    fn read(&self, piece: usize, columns: &[usize], rows: usize) -> Result<BatchIterator<'_>, BoxedError> {
        match &self.location {
            // Clones of a handle share its position, so each reader opens its own.
            ParquetLocation::File(path) => self.read_from(File::open(path)?, piece, columns, rows),
            ParquetLocation::Memory(bytes) => self.read_from(bytes.clone(), piece, columns, rows),
        }
    }
}

impl ParquetSource {
    fn read_from(
        &self,
        file: impl ChunkReader + 'static,
        piece: usize,
        columns: &[usize],
        rows: usize,
    ) -> Result<BatchIterator<'_>, BoxedError> {
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(file, self.metadata.clone())
            .with_projection(ProjectionMask::roots(self.metadata.parquet_schema(), columns.iter().copied()))
            .with_row_groups(vec![piece])
            .with_batch_size(rows);
        Ok(Box::new(reader.build()?))
    }
}
