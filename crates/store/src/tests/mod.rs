//! Tests that go through files, as a user's data does.

mod columns;
mod encoder;
mod fuzz;
mod generated;
mod graphs;
mod in_memory;
mod labels;
mod partitions;
mod published;
mod sheets;
mod spilled;
mod tables;
mod text;
mod views;
mod writers;

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow_array::types::Float64Type;
use arrow_array::{ArrayRef, Float64Array, Int64Array, ListArray, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;

use crate::{Dataset, ReadOptions, Result};

/// A data set folder under construction.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Nodes `0..count` with the given further columns, and no edges.
    fn of_nodes(count: i64, columns: &[(&str, ArrayRef)]) -> Self {
        let columns = [&[("id", ints(0..count))], columns].concat();
        Self::new().with("nodes", &columns).with("edges", &[("src", ints(0..0)), ("dst", ints(0..0))])
    }

    /// Writes a table in row groups of two rows, so that every test crosses pieces.
    fn with(self, table: &str, columns: &[(&str, ArrayRef)]) -> Self {
        let batch = RecordBatch::try_from_iter(columns.iter().cloned()).unwrap();
        let file = File::create(self.path().join(table).with_extension("parquet")).unwrap();
        let properties = WriterProperties::builder().set_max_row_group_row_count(Some(2)).build();
        let mut writer = ArrowWriter::try_new(file, batch.schema(), Some(properties)).unwrap();
        writer.write(&batch).unwrap();
        writer.close().unwrap();
        self
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn load(&self) -> Result<Dataset> {
        self.load_with(ReadOptions::default())
    }

    fn load_with(&self, options: ReadOptions) -> Result<Dataset> {
        Dataset::read(self.path(), &options)
    }

    /// The message of a failure, with paths relative to the folder.
    fn message<T: std::fmt::Debug>(&self, result: Result<T>) -> String {
        let prefix = format!("{}{}", self.path().display(), std::path::MAIN_SEPARATOR);
        result.unwrap_err().to_string().replace(&prefix, "")
    }

    fn load_error(&self) -> String {
        self.message(self.load())
    }
}

fn ints(values: impl IntoIterator<Item = impl Into<Option<i64>>>) -> ArrayRef {
    Arc::new(values.into_iter().map(Into::into).collect::<Int64Array>())
}

fn floats(values: impl IntoIterator<Item = impl Into<Option<f64>>>) -> ArrayRef {
    Arc::new(values.into_iter().map(Into::into).collect::<Float64Array>())
}

/// Splits at spaces, and reads `-` as null.
fn texts(words: &str) -> ArrayRef {
    Arc::new(words.split(' ').map(|word| (word != "-").then_some(word)).collect::<StringArray>())
}

/// Reads an empty list as null.
fn lists(rows: &[&[f64]]) -> ArrayRef {
    let rows = rows.iter().map(|row| (!row.is_empty()).then(|| row.iter().copied().map(Some)));
    Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(rows))
}

fn names(words: &str) -> Vec<String> {
    words.split(' ').map(String::from).collect()
}

fn dense_features(dataset: &Dataset) -> Vec<f32> {
    let features = &dataset.features;
    let mut values = vec![f32::NAN; features.rows() * features.width()];
    features.gather(&Vec::from_iter(0..features.rows() as u32), &mut values);
    values
}
