//! Decodes columns that Parquet and Arrow files store in an indirect form: UUIDs, Spark's vectors, Polars'
//! 128-bit integers, and the index that pandas keeps in the metadata.

use std::fmt::Write;
use std::sync::Arc;

use arrow_array::builder::{Float64Builder, LargeListBuilder};
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, Decimal128Array, Int64Array, StringArray};
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef};
use serde::Deserialize;

use super::constants::{batch_of, read_some};
use super::id_columns::whole_key;
use super::numbers::ListCells;
use super::value::CellValue;
use super::{BatchIterator, BoxedError, TableSource, decode_dictionary};
use crate::machine::check_memory;

/// The most items of a vector: as many as a node may have features.
const MAX_VECTOR: i128 = 1 << 24;
const UUID_BYTES: usize = 16;

/// The logical type of a column that is stored in another form.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LogicalColumnType {
    /// Bytes that serve as an id. They are read as a UUID, as UTF-8 text, or else as hex digits.
    Name,
    /// A whole number as text, in which `7.0` is `7`.
    WholeId,
    /// A 128-bit integer, little-endian, as Polars writes it.
    Int128,
    /// Spark ML's `VectorUDT`, dense or sparse.
    Vector,
}

impl LogicalColumnType {
    /// The logical type that an Arrow field declares, if any.
    pub fn of(field: &Field) -> Option<Self> {
        let is_uuid = field.metadata().get("ARROW:extension:name").is_some_and(|name| name == "arrow.uuid");
        match field.data_type() {
            DataType::FixedSizeBinary(_) if is_uuid => Some(Self::Name),
            DataType::Struct(fields) => {
                let names = fields.iter().map(|field| field.name().as_str());
                names.eq(["type", "size", "indices", "values"]).then_some(Self::Vector)
            }
            _ => None,
        }
    }

    fn data_type(self) -> DataType {
        match self {
            Self::Name | Self::WholeId => DataType::Utf8,
            Self::Int128 => DataType::Decimal128(38, 0),
            Self::Vector => DataType::new_large_list(DataType::Float64, true),
        }
    }

    fn decode(self, stored: &ArrayRef) -> Result<ArrayRef, String> {
        let stored = &decode_dictionary(stored.clone()).map_err(|cause| cause.to_string())?;
        let bytes = (0..stored.len()).map(|row| bytes_at(stored, row));
        Ok(match self {
            Self::Name => {
                let is_uuid = *stored.data_type() == DataType::FixedSizeBinary(UUID_BYTES as i32);
                Arc::new(StringArray::from_iter(bytes.map(|bytes| Some(name_of(bytes?, is_uuid)))))
            }
            Self::WholeId => {
                let ids = (0..stored.len()).map(|row| whole_key(CellValue::at(stored, row)));
                Arc::new(StringArray::from_iter(ids.map(|id| (id != CellValue::Null).then(|| id.bare()))))
            }
            Self::Int128 => {
                let values = bytes.map(|bytes| Some(i128::from_le_bytes(bytes?.try_into().ok()?)));
                Arc::new(Decimal128Array::from_iter(values).with_data_type(self.data_type()))
            }
            Self::Vector => vectors(stored)?,
        })
    }
}

fn bytes_at(array: &ArrayRef, row: usize) -> Option<&[u8]> {
    match array.data_type() {
        _ if array.is_null(row) => None,
        DataType::FixedSizeBinary(_) => Some(array.as_fixed_size_binary().value(row)),
        DataType::Binary => Some(array.as_binary::<i32>().value(row)),
        DataType::LargeBinary => Some(array.as_binary::<i64>().value(row)),
        DataType::BinaryView => Some(array.as_binary_view().value(row)),
        _ => None,
    }
}

fn name_of(bytes: &[u8], is_uuid: bool) -> String {
    if let Some(text) = str::from_utf8(bytes).ok().filter(|text| !is_uuid && !text.contains(char::is_control))
    {
        return text.into();
    }
    let mut name = String::with_capacity(2 * bytes.len() + 4);
    for (at, byte) in bytes.iter().enumerate() {
        let starts_group = bytes.len() == UUID_BYTES && matches!(at, 4 | 6 | 8 | 10);
        _ = write!(name, "{}{byte:02x}", if starts_group { "-" } else { "" });
    }
    name
}

/// Spark's `type` is 0 for a sparse vector, which has `size` and `indices`, and 1 for a dense one.
fn vectors(stored: &ArrayRef) -> Result<ArrayRef, String> {
    const DAMAGED: &str = "a vector's type, size and indices do not fit its values";
    let Some([kinds, sizes, indices, values]) = stored.as_struct_opt().map(|it| it.columns()) else {
        return Err(DAMAGED.into());
    };
    let (indices, values) = (ListCells::new(indices), ListCells::new(values));
    let length = |runs: &ListCells, row| if runs.is_null(row) { 0 } else { runs.items(row).len() };
    let size = |row| match (CellValue::at(kinds, row), CellValue::at(sizes, row)) {
        _ if stored.is_null(row) => Ok(0),
        (CellValue::Integer(1), _) => Ok(length(&values, row)),
        (CellValue::Integer(0), CellValue::Integer(size @ 0..=MAX_VECTOR)) => Ok(size as usize),
        (CellValue::Integer(0), CellValue::Integer(1..)) => {
            Err(format!("a vector may have at most {MAX_VECTOR} items"))
        }
        _ => Err(DAMAGED.into()),
    };
    let sizes = (0..stored.len()).map(size).collect::<Result<Vec<_>, String>>()?;
    let items: usize = sizes.iter().sum();
    check_memory(8 * items as u128, "the vectors").map_err(|error| error.to_string())?;
    let mut lists = LargeListBuilder::new(Float64Builder::with_capacity(items));
    for (row, size) in sizes.into_iter().enumerate() {
        if stored.is_null(row) {
            lists.append_null();
            continue;
        }
        let (mut dense, is_sparse) = (vec![0.0; size], CellValue::at(kinds, row) == CellValue::Integer(0));
        if is_sparse && length(&indices, row) != length(&values, row) {
            return Err(DAMAGED.into());
        }
        for at in 0..length(&values, row) {
            let place = if is_sparse { indices.item(row, at) } else { at as f64 };
            *dense.get_mut(place as usize).filter(|_| place >= 0.0).ok_or(DAMAGED)? = values.item(row, at);
        }
        lists.values().append_slice(&dense);
        lists.append(true);
    }
    Ok(Arc::new(lists.finish()))
}

/// pandas' `RangeIndex`, which no column stores.
#[derive(Clone, Deserialize)]
struct RangeIndex {
    name: String,
    start: i64,
    stop: i64,
    step: i64,
}

impl RangeIndex {
    /// The named index in pandas' metadata. As in pyarrow, one that does not fit the rows is ignored.
    fn of(metadata: &str, rows: usize) -> Option<Self> {
        let metadata: serde_json::Value = serde_json::from_str(metadata).ok()?;
        let index = metadata["index_columns"].as_array()?.iter().find(|index| index["kind"] == "range")?;
        let index = Self::deserialize(index).ok().filter(|index| index.step != 0)?;
        let [start, stop, step] = [index.start, index.stop, index.step].map(i128::from);
        (((stop - start + step - step.signum()) / step).max(0) == rows as i128).then_some(index)
    }

    fn values(&self, rows: std::ops::Range<usize>) -> ArrayRef {
        let value = |row: usize| self.start.wrapping_add(self.step.wrapping_mul(row as i64));
        Arc::new(Int64Array::from_iter_values(rows.map(value)))
    }
}

/// A source with its columns decoded, and pandas' index added as the last column.
struct LogicalTypeSource {
    inner: Arc<dyn TableSource>,
    meanings: Vec<Option<LogicalColumnType>>,
    index: Option<RangeIndex>,
    /// Each piece's first row and row count.
    pieces: Vec<(usize, usize)>,
    schema: SchemaRef,
}

impl LogicalTypeSource {
    fn new(
        inner: Arc<dyn TableSource>,
        meanings: Vec<Option<LogicalColumnType>>,
        index: Option<RangeIndex>,
    ) -> Self {
        let stored = inner.schema();
        let fields = stored.fields().iter().zip(&meanings).map(|(field, meaning)| {
            Field::new(
                field.name(),
                meaning.map_or_else(|| field.data_type().clone(), LogicalColumnType::data_type),
                true,
            )
        });
        let fields =
            Vec::from_iter(fields.chain(index.iter().map(|it| Field::new(&it.name, DataType::Int64, true))));
        let starts = inner
            .pieces()
            .into_iter()
            .scan(0usize, |end, rows| Some((std::mem::replace(end, end.saturating_add(rows)), rows)));
        Self { pieces: starts.collect(), inner, meanings, index, schema: Arc::new(Schema::new(fields)) }
    }
}

/// Wraps `source` so that its columns are decoded by their `meanings`, and adds any index in the `pandas`
/// metadata.
pub(super) fn decoded(
    source: Box<dyn TableSource>,
    meanings: Vec<Option<LogicalColumnType>>,
    pandas: Option<&str>,
) -> Box<dyn TableSource> {
    let (schema, rows) = (source.schema(), source.pieces().into_iter().fold(0, usize::saturating_add));
    let is_new =
        |index: &RangeIndex| schema.fields().iter().all(|it| !it.name().eq_ignore_ascii_case(&index.name));
    let index = pandas.and_then(|metadata| RangeIndex::of(metadata, rows)).filter(is_new);
    if index.is_none() && meanings.iter().all(Option::is_none) {
        return source;
    }
    Box::new(LogicalTypeSource::new(source.into(), meanings, index))
}

/// Wraps `source` so that one column is decoded by its `meaning`.
pub(super) fn with_meaning(
    source: &Arc<dyn TableSource>,
    column: usize,
    meaning: LogicalColumnType,
) -> Arc<dyn TableSource> {
    let meanings = (0..source.schema().fields().len()).map(|at| (at == column).then_some(meaning));
    Arc::new(LogicalTypeSource::new(source.clone(), meanings.collect(), None))
}

impl TableSource for LogicalTypeSource {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn pieces(&self) -> Vec<usize> {
        self.pieces.iter().map(|&(_, rows)| rows).collect()
    }

    fn read(&self, piece: usize, columns: &[usize], rows: usize) -> Result<BatchIterator<'_>, BoxedError> {
        let stored = columns[..columns.partition_point(|&at| at < self.meanings.len())].to_vec();
        let index = self.index.as_ref().filter(|_| stored.len() < columns.len());
        let (schema, (mut row, all)) = (Arc::new(self.schema.project(columns)?), self.pieces[piece]);
        Ok(Box::new(read_some(&*self.inner, piece, &stored, rows, all)?.map(move |batch| {
            let batch = batch?;
            let decode = |(array, &column): (&ArrayRef, &usize)| match self.meanings[column] {
                None => Ok(array.clone()),
                Some(meaning) => meaning.decode(array).map_err(|problem| {
                    ArrowError::CastError(format!("in `{}`, {problem}", self.schema.field(column).name()))
                }),
            };
            let mut arrays =
                batch.columns().iter().zip(&stored).map(decode).collect::<Result<Vec<_>, _>>()?;
            arrays.extend(index.map(|index| index.values(row..row + batch.num_rows())));
            row += batch.num_rows();
            batch_of(schema.clone(), arrays, batch.num_rows())
        })))
    }
}
