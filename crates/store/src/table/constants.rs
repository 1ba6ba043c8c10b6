//! Columns that no file stores: the keys of partitioned folders, and a name for all of a table's rows.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{
    ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, RecordBatchOptions, StringArray,
    UInt32Array,
};
use arrow_schema::{ArrowError, Field, FieldRef, Schema, SchemaRef};
use arrow_select::take::take;

use super::parts::keys_of;
use super::text::number::{boolean, integer};
use super::text::{InferredType, TextSource};
use super::{BatchIterator, BoxedError, Table, TableSource};
use crate::error::{Error, Result};

/// A source, and after its columns others that have one value in each piece.
struct ConstantColumnsSource {
    inner: Arc<dyn TableSource>,
    rows: Vec<usize>,
    /// The added columns, each with a value for each piece.
    constants: Vec<(String, ArrayRef)>,
    schema: SchemaRef,
}

impl ConstantColumnsSource {
    fn new(inner: Arc<dyn TableSource>, constants: Vec<(String, ArrayRef)>) -> Self {
        let added = constants.iter().map(|(name, values)| Field::new(name, values.data_type().clone(), true));
        let fields: Vec<FieldRef> =
            inner.schema().fields().iter().cloned().chain(added.map(Arc::new)).collect();
        Self { rows: inner.pieces(), inner, constants, schema: Arc::new(Schema::new(fields)) }
    }

    fn stored_columns(&self) -> usize {
        self.schema.fields().len() - self.constants.len()
    }
}

impl TableSource for ConstantColumnsSource {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn pieces(&self) -> Vec<usize> {
        self.rows.clone()
    }

    fn read(&self, piece: usize, columns: &[usize], rows: usize) -> Result<BatchIterator<'_>, BoxedError> {
        let (stored, added) = columns.split_at(columns.partition_point(|&at| at < self.stored_columns()));
        let (schema, added) = (Arc::new(self.schema.project(columns)?), added.to_vec());
        let batches = read_some(&*self.inner, piece, stored, rows, self.rows[piece])?;
        Ok(Box::new(batches.map(move |batch| {
            let batch = batch?;
            let (mut arrays, places) =
                (batch.columns().to_vec(), UInt32Array::from(vec![piece as u32; batch.num_rows()]));
            for column in &added {
                arrays.push(take(&self.constants[column - self.stored_columns()].1, &places, None)?);
            }
            batch_of(schema.clone(), arrays, batch.num_rows())
        })))
    }

    fn with_ids(&self, column: usize) -> Option<Arc<dyn TableSource>> {
        let inner = (column < self.stored_columns()).then(|| self.inner.with_ids(column))??;
        Some(Arc::new(Self::new(inner, self.constants.clone())))
    }

    fn text(&self) -> Option<&TextSource> {
        self.inner.text()
    }

    fn with_kinds(&self, kinds: &[(usize, InferredType)]) -> Option<Arc<dyn TableSource>> {
        let stored =
            Vec::from_iter(kinds.iter().copied().filter(|&(column, _)| column < self.stored_columns()));
        Some(Arc::new(Self::new(self.inner.with_kinds(&stored)?, self.constants.clone())))
    }
}

/// Like `TableSource::read` for a piece of `all` rows. If `columns` is empty, it reads nothing and returns batches
/// that have only a row count.
pub(super) fn read_some<'a>(
    source: &'a dyn TableSource,
    piece: usize,
    columns: &[usize],
    rows: usize,
    all: usize,
) -> Result<BatchIterator<'a>, BoxedError> {
    if !columns.is_empty() {
        return source.read(piece, columns, rows);
    }
    let blank = move |start: usize| batch_of(Arc::new(Schema::empty()), Vec::new(), rows.min(all - start));
    Ok(Box::new((0..all).step_by(rows).map(blank)))
}

pub(super) fn batch_of(
    schema: SchemaRef,
    arrays: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch, ArrowError> {
    RecordBatch::try_new_with_options(schema, arrays, &RecordBatchOptions::new().with_row_count(Some(rows)))
}

/// Adds a column for each key of the folders between `root` and the files, unless the files have it too.
pub(super) fn with_partitions(root: &Path, source: Arc<dyn TableSource>) -> Result<Arc<dyn TableSource>> {
    let files: Vec<&Path> = (0..source.pieces().len()).filter_map(|piece| source.file_of(piece)).collect();
    let keys: Vec<_> = files.iter().map(|file| keys_of(root, file)).collect();
    let names = |at: usize| keys[at].iter().map(|(name, _)| name);
    if let Some(at) = (1..keys.len()).find(|&at| !names(at).eq(names(0))) {
        return Err(Error::file(
            files[at],
            format!("its folders' keys are not those of {}", files[0].display()),
        ));
    }
    let (schema, mut constants) = (source.schema(), Vec::new());
    for (depth, (name, _)) in keys.first().into_iter().flatten().enumerate() {
        if schema.fields().iter().all(|field| !field.name().eq_ignore_ascii_case(name)) {
            let values: Vec<_> = keys.iter().map(|keys| keys[depth].1.as_deref()).collect();
            constants.push((name.clone(), typed(&values)));
        }
    }
    Ok(if constants.is_empty() { source } else { Arc::new(ConstantColumnsSource::new(source, constants)) })
}

/// Gives partition keys the narrowest type that holds them. Digits with a leading zero stay text, as they do
/// in a file.
fn typed(values: &[Option<&str>]) -> ArrayRef {
    fn all<T>(values: &[Option<&str>], parse: fn(&str) -> Option<T>) -> Option<Vec<Option<T>>> {
        values.iter().map(|value| value.map_or(Some(None), |text| parse(text).map(Some))).collect()
    }
    let fraction = |text: &str| text.parse::<f64>().ok().filter(|_| text.contains('.')).or(integer(text));
    match (all(values, integer::<i64>), all(values, boolean), all(values, fraction)) {
        (Some(integers), ..) => Arc::new(Int64Array::from(integers)),
        (_, Some(booleans), _) => Arc::new(BooleanArray::from(booleans)),
        (.., Some(numbers)) => Arc::new(Float64Array::from(numbers)),
        _ => Arc::new(StringArray::from(values.to_vec())),
    }
}

impl Table {
    /// Makes `name` a column that has the one row of `value` throughout. It hides any other of that name.
    pub fn set_constant(&mut self, name: &str, value: ArrayRef) -> Result<()> {
        let values = super::take(&value, &vec![0; self.pieces.len()])?;
        Arc::make_mut(&mut self.lookup).add_in_front(name, self.schema.fields().len());
        self.set_source(Arc::new(ConstantColumnsSource::new(
            self.source.clone(),
            vec![(name.into(), values)],
        )));
        Ok(())
    }
}
