//! One view of every scalar type that a column may have.

use std::fmt;
use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, types};
use arrow_schema::DataType;

/// A cell, whatever its width or encoding.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CellValue<'a> {
    Null,
    Bool(bool),
    Integer(i128),
    Float(f64),
    Text(&'a str),
    /// A list, a date or anything else that is no plain scalar.
    Other(&'a DataType),
}

impl<'a> CellValue<'a> {
    pub fn at(array: &'a dyn Array, row: usize) -> Self {
        for_each(array, row..row + 1, |_, value| Err(value)).err().unwrap_or(Self::Null)
    }

    /// Reads a float as the integer that it holds exactly, since pandas stores integers with gaps as floats.
    #[inline]
    pub fn whole(self) -> Self {
        const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
        match self {
            Self::Float(x) if x.abs() < EXACT && x as i64 as f64 == x => Self::Integer((x as i64).into()),
            other => other,
        }
    }

    /// The value without quotation marks.
    pub fn bare(self) -> String {
        match self {
            Self::Text(text) => text.into(),
            other => other.to_string(),
        }
    }
}

impl fmt::Display for CellValue<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("null"),
            Self::Bool(value) => write!(f, "{value}"),
            Self::Integer(value) => write!(f, "{value}"),
            Self::Float(value) => write!(f, "{value:?}"),
            Self::Text(text) => match text.char_indices().nth(80) {
                Some((cut, _)) => write!(f, "{:?}...", &text[..cut]),
                None => write!(f, "{text:?}"),
            },
            Self::Other(DataType::Dictionary(..)) => f.write_str("a dictionary-encoded item"),
            Self::Other(data_type) => write!(f, "a value of type {}", type_name(data_type)),
        }
    }
}

pub fn is_text(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_text(values),
        other => matches!(other, DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View),
    }
}

/// A short name for a column's type, such as `float32[16]`.
pub fn type_name(data_type: &DataType) -> String {
    use DataType::*;
    match data_type {
        Utf8 | LargeUtf8 | Utf8View => "string".into(),
        Dictionary(_, values) => type_name(values),
        FixedSizeList(item, width) => format!("{}[{width}]", type_name(item.data_type())),
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => {
            format!("{}[]", type_name(item.data_type()))
        }
        other => other.to_string().to_lowercase(),
    }
}

/// Visits `rows` of a column, with one loop for each type.
#[inline]
pub fn for_each<'a, E>(
    array: &'a dyn Array,
    rows: Range<usize>,
    mut visit: impl FnMut(usize, CellValue<'a>) -> Result<(), E>,
) -> Result<(), E> {
    let nulls = array.nulls();
    macro_rules! each {
        ($typed:expr, $convert:expr) => {{
            let typed = $typed;
            for row in rows {
                let is_null = nulls.is_some_and(|nulls| nulls.is_null(row));
                visit(row, if is_null { CellValue::Null } else { $convert(typed.value(row)) })?;
            }
            Ok(())
        }};
    }
    macro_rules! numbers {
        ($type:ident, $convert:expr) => {
            each!(array.as_primitive::<types::$type>(), $convert)
        };
    }
    match array.data_type() {
        DataType::Int8 => numbers!(Int8Type, integer),
        DataType::Int16 => numbers!(Int16Type, integer),
        DataType::Int32 => numbers!(Int32Type, integer),
        DataType::Int64 => numbers!(Int64Type, integer),
        DataType::UInt8 => numbers!(UInt8Type, integer),
        DataType::UInt16 => numbers!(UInt16Type, integer),
        DataType::UInt32 => numbers!(UInt32Type, integer),
        DataType::UInt64 => numbers!(UInt64Type, integer),
        DataType::Float16 => numbers!(Float16Type, float),
        DataType::Float32 => numbers!(Float32Type, float),
        DataType::Float64 => numbers!(Float64Type, float),
        DataType::Decimal32(_, scale) => numbers!(Decimal32Type, |digits| decimal(digits, *scale)),
        DataType::Decimal64(_, scale) => numbers!(Decimal64Type, |digits| decimal(digits, *scale)),
        DataType::Decimal128(_, scale) => numbers!(Decimal128Type, |digits| decimal(digits, *scale)),
        DataType::Decimal256(_, scale) => numbers!(Decimal256Type, |digits| long_decimal(digits, *scale)),
        DataType::Boolean => each!(array.as_boolean(), CellValue::Bool),
        DataType::Utf8 => each!(array.as_string::<i32>(), CellValue::Text),
        DataType::LargeUtf8 => each!(array.as_string::<i64>(), CellValue::Text),
        DataType::Utf8View => each!(array.as_string_view(), CellValue::Text),
        DataType::Null => rows.into_iter().try_for_each(|row| visit(row, CellValue::Null)),
        other => rows.into_iter().try_for_each(|row| {
            visit(row, if array.is_null(row) { CellValue::Null } else { CellValue::Other(other) })
        }),
    }
}

fn integer<'a>(value: impl Into<i128>) -> CellValue<'a> {
    CellValue::Integer(value.into())
}

fn float<'a>(value: impl Into<f64>) -> CellValue<'a> {
    CellValue::Float(value.into())
}

fn decimal<'a>(digits: impl Into<i128>, scale: i8) -> CellValue<'a> {
    match scale {
        0 => integer(digits),
        _ => CellValue::Float(digits.into() as f64 / libm::exp10(scale.into())),
    }
}

/// Converts a decimal through text, since its digits may not fit 128 bits, and that rounds only once.
fn long_decimal<'a>(digits: impl fmt::Display, scale: i8) -> CellValue<'a> {
    let digits = digits.to_string();
    match digits.parse() {
        Ok(whole) if scale == 0 => CellValue::Integer(whole),
        _ => CellValue::Float(format!("{digits}e{}", -i32::from(scale)).parse().unwrap_or(f64::NAN)),
    }
}
