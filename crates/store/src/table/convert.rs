//! Gives one type to a column that several files or tables store in different types.

use std::sync::Arc;

use arrow_array::builder::{Float64Builder, LargeListBuilder};
use arrow_array::{Array, ArrayRef, Float64Array, Int64Array, StringArray, make_array, new_null_array};
use arrow_schema::{ArrowError, DataType, Field, SchemaRef, TimeUnit};

use super::constants::{batch_of, read_some};
use super::dates::is_date_type;
use super::numbers::ListCells;
use super::value::{CellValue, for_each, is_text, type_name};
use super::{BatchIterator, BoxedError, TableSource, decode_dictionary};

/// The type of a column's values, whether or not they are in a dictionary.
pub(super) fn value_type(data_type: &DataType) -> &DataType {
    if let DataType::Dictionary(_, values) = data_type { values } else { data_type }
}

/// A type that holds the values of both types, if both are numbers, text, dates, or lists of numbers.
pub(super) fn common_type(one: &DataType, other: &DataType) -> Option<DataType> {
    let (one, other) = (value_type(one), value_type(other));
    let both = |test: fn(&DataType) -> bool| test(one) && test(other);
    Some(match (one, other) {
        _ if one == other => one.clone(),
        (DataType::Null, known) | (known, DataType::Null) => known.clone(),
        _ if both(is_whole) => DataType::Int64,
        _ if both(DataType::is_numeric) => DataType::Float64,
        _ if both(is_text) => DataType::Utf8,
        _ if both(is_list_of_numbers) => DataType::new_large_list(DataType::Float64, true),
        _ if both(is_date_type) => {
            let zone =
                |it: &DataType| if let DataType::Timestamp(_, zone) = it { zone.clone() } else { None };
            DataType::Timestamp(time_unit(one).max(time_unit(other)), zone(one).or(zone(other)))
        }
        _ => return None,
    })
}

fn is_whole(data_type: &DataType) -> bool {
    use DataType::*;
    data_type.is_integer() || matches!(data_type, Decimal32(_, 0) | Decimal64(_, 0) | Decimal128(_, 0))
}

fn is_list_of_numbers(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(data_type, List(item) | LargeList(item) | FixedSizeList(item, _) | ListView(item) | LargeListView(item)
        if item.data_type().is_numeric() || item.data_type().is_null())
}

fn time_unit(data_type: &DataType) -> TimeUnit {
    match data_type {
        DataType::Timestamp(unit, _) => *unit,
        DataType::Date64 => TimeUnit::Millisecond,
        _ => TimeUnit::Second,
    }
}

fn ticks_in_second(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1,
        TimeUnit::Millisecond => 1_000,
        TimeUnit::Microsecond => 1_000_000,
        TimeUnit::Nanosecond => 1_000_000_000,
    }
}

/// Converts each value, or gives `None` if one is not of that kind or does not fit.
fn each<T>(array: &dyn Array, convert: impl Fn(CellValue) -> Option<T>) -> Option<Vec<Option<T>>> {
    let mut values = Vec::with_capacity(array.len());
    let read = for_each(array, 0..array.len(), |_, value| {
        values.push(if value == CellValue::Null { None } else { Some(convert(value).ok_or(())?) });
        Ok::<_, ()>(())
    });
    read.ok().map(|()| values)
}

fn as_float(value: CellValue) -> Option<f64> {
    match value {
        CellValue::Integer(value) => Some(value as f64),
        CellValue::Float(value) => Some(value),
        _ => None,
    }
}

fn as_integers(array: &dyn Array, factor: i64) -> Option<ArrayRef> {
    let integer = |value: CellValue| {
        if let CellValue::Integer(it) = value { i64::try_from(it).ok()?.checked_mul(factor) } else { None }
    };
    Some(Arc::new(Int64Array::from(each(array, integer)?)))
}

/// Reinterprets an array as another type of the same width, without changing its bits.
fn retyped(array: &dyn Array, data_type: DataType) -> Option<ArrayRef> {
    array.to_data().into_builder().data_type(data_type).build().ok().map(make_array)
}

fn as_timestamps(array: &dyn Array, wanted: &DataType) -> Option<ArrayRef> {
    let factor = ticks_in_second(time_unit(wanted)) / ticks_in_second(time_unit(array.data_type()));
    let ticks = match array.data_type() {
        DataType::Date32 => as_integers(&retyped(array, DataType::Int32)?, 86_400 * factor),
        _ => as_integers(&retyped(array, DataType::Int64)?, factor),
    };
    retyped(&ticks?, wanted.clone())
}

fn as_lists(array: &ArrayRef) -> Option<ArrayRef> {
    let (runs, mut lists) = (ListCells::new(array), LargeListBuilder::new(Float64Builder::new()));
    for row in 0..array.len() {
        lists.append_option(if runs.is_null(row) { None } else { Some(each(&runs.items(row), as_float)?) });
    }
    Some(Arc::new(lists.finish()))
}

/// Converts a column to the type of `field`, which is its own, one that `common_type` gave, or text.
fn converted(array: ArrayRef, field: &Field) -> Result<ArrayRef, ArrowError> {
    if field.data_type() == array.data_type() {
        return Ok(array);
    }
    let array = decode_dictionary(array)?;
    let found: Option<ArrayRef> = match field.data_type() {
        wanted if wanted == array.data_type() => return Ok(array),
        wanted if array.data_type().is_null() => return Ok(new_null_array(wanted, array.len())),
        DataType::Int64 => as_integers(&array, 1),
        DataType::Float64 => each(&array, as_float).map(|values| Arc::new(Float64Array::from(values)) as _),
        DataType::LargeList(_) => as_lists(&array),
        wanted @ DataType::Timestamp(..) => as_timestamps(&array, wanted),
        _ => each(&array, |value| (!matches!(value, CellValue::Other(_))).then(|| value.whole().bare()))
            .map(|values| Arc::new(StringArray::from(values)) as _),
    };
    found.ok_or_else(|| {
        let (name, own) = (field.name(), type_name(array.data_type()));
        ArrowError::CastError(format!("`{name}` is {own} in one table and of another type in the others"))
    })
}

/// Reads a piece of `all` rows in the types of `schema`. `wanted` has the source's position of each of its columns,
/// and one that the source lacks is null.
pub(super) fn read_converted<'a>(
    source: &'a dyn TableSource,
    (piece, all): (usize, usize),
    wanted: Vec<Option<usize>>,
    schema: SchemaRef,
    rows: usize,
) -> Result<BatchIterator<'a>, BoxedError> {
    let mut stored: Vec<usize> = wanted.iter().flatten().copied().collect();
    stored.sort_unstable();
    stored.dedup();
    let batches = read_some(source, piece, &stored, rows, all)?;
    Ok(Box::new(batches.map(move |batch| {
        let batch = batch?;
        let arrays = wanted.iter().zip(schema.fields()).map(|(position, field)| match position {
            Some(position) => {
                converted(batch.column(stored.partition_point(|other| other < position)).clone(), field)
            }
            None => Ok(new_null_array(field.data_type(), batch.num_rows())),
        });
        batch_of(schema.clone(), arrays.collect::<Result<_, _>>()?, batch.num_rows())
    })))
}
