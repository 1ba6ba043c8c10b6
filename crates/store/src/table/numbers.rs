//! Reads columns of numbers, or of lists of numbers, as rows of finite floats.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::Float32Type;
use arrow_array::{Array, ArrayRef, GenericListArray, GenericListViewArray, OffsetSizeTrait};
use arrow_schema::DataType;

use super::value::{CellValue, for_each};

/// A view of a column in which each row is a sequence of scalars: a list's items, or a single value.
pub struct ListCells<'a> {
    column: &'a ArrayRef,
    items: &'a ArrayRef,
    run: Box<dyn Fn(usize) -> Range<usize> + 'a>,
    pub is_list: bool,
    has_gaps: bool,
}

impl<'a> ListCells<'a> {
    pub fn new(column: &'a ArrayRef) -> Self {
        match column.data_type() {
            DataType::FixedSizeList(_, width) => {
                let width = *width as usize;
                Self::lists(column, column.as_fixed_size_list().values(), move |row| {
                    row * width..(row + 1) * width
                })
            }
            DataType::List(_) => Self::by_offsets(column, column.as_list::<i32>()),
            DataType::LargeList(_) => Self::by_offsets(column, column.as_list::<i64>()),
            DataType::ListView(_) => Self::by_views(column, column.as_list_view::<i32>()),
            DataType::LargeListView(_) => Self::by_views(column, column.as_list_view::<i64>()),
            _ => Self {
                column,
                items: column,
                run: Box::new(|row| row..row + 1),
                is_list: false,
                has_gaps: false,
            },
        }
    }

    fn lists(column: &'a ArrayRef, items: &'a ArrayRef, run: impl Fn(usize) -> Range<usize> + 'a) -> Self {
        Self { column, items, run: Box::new(run), is_list: true, has_gaps: false }
    }

    /// Lets null and NaN through, as NaN.
    pub fn with_gaps(self, has_gaps: bool) -> Self {
        Self { has_gaps, ..self }
    }

    fn by_offsets<O: OffsetSizeTrait>(column: &'a ArrayRef, lists: &'a GenericListArray<O>) -> Self {
        let offsets = lists.value_offsets();
        Self::lists(column, lists.values(), move |row| offsets[row].as_usize()..offsets[row + 1].as_usize())
    }

    fn by_views<O: OffsetSizeTrait>(column: &'a ArrayRef, lists: &'a GenericListViewArray<O>) -> Self {
        Self::lists(column, lists.values(), move |row| {
            let start = lists.value_offset(row).as_usize();
            start..start + lists.value_size(row).as_usize()
        })
    }

    pub fn is_null(&self, row: usize) -> bool {
        self.column.data_type().is_null() || self.column.is_null(row)
    }

    /// The number of items in the first row that is not null.
    pub fn width(&self) -> usize {
        (0..self.column.len()).find(|&row| !self.is_null(row)).map_or(1, |row| (self.run)(row).len())
    }

    /// A row's items.
    pub fn items(&self, row: usize) -> ArrayRef {
        let run = (self.run)(row);
        self.items.slice(run.start, run.len())
    }

    /// A row's item in 64 bits, or NaN if it has no such number.
    pub fn item(&self, row: usize, at: usize) -> f64 {
        let place = (self.run)(row).nth(at).filter(|_| !self.is_null(row));
        match place.map(|place| CellValue::at(self.items, place)) {
            Some(CellValue::Float(value)) => value,
            Some(CellValue::Integer(value)) => value as f64,
            Some(CellValue::Bool(value)) => value.into(),
            _ => f64::NAN,
        }
    }

    /// Copies a row, which must be as long as `out` and hold only finite numbers.
    pub fn read(&self, row: usize, out: &mut [f32]) -> Result<(), String> {
        if self.is_null(row) {
            out.fill(f32::NAN);
            return if self.has_gaps { Ok(()) } else { Err("expected a value, found null".into()) };
        }
        let run = (self.run)(row);
        if run.len() != out.len() {
            return Err(format!("expected {} values like the rows before, found {}", out.len(), run.len()));
        }
        if let Some(floats) = self.items.as_primitive_opt::<Float32Type>()
            && floats.null_count() == 0
        {
            out.copy_from_slice(&floats.values()[run.clone()]);
            // Without an early exit the check vectorises.
            if out.iter().fold(true, |finite, value| finite & value.is_finite()) {
                return Ok(());
            }
        }
        for_each(self.items, run.clone(), |item, value| {
            let at = item - run.start;
            let is_gap =
                || matches!(value, CellValue::Null) || matches!(value, CellValue::Float(x) if x.is_nan());
            out[at] = finite(value).or_else(|| (self.has_gaps && is_gap()).then_some(f32::NAN)).ok_or_else(
                || {
                    let place = if self.is_list { format!(" at position {at}") } else { String::new() };
                    format!("expected a finite 32-bit number{place}, found {value}")
                },
            )?;
            Ok(())
        })
    }
}

#[inline]
fn finite(value: CellValue) -> Option<f32> {
    let number = match value {
        CellValue::Bool(value) => f32::from(value),
        // Converting 64 bits takes one instruction, and 128 bits a call.
        CellValue::Integer(value) => i64::try_from(value).map_or_else(|_| value as f32, |value| value as f32),
        CellValue::Float(value) => value as f32,
        CellValue::Null | CellValue::Text(_) | CellValue::Other(_) => return None,
    };
    number.is_finite().then_some(number)
}
