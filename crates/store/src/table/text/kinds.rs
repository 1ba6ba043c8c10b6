//! Gives each column of a text table the type that all of its cells fit.

use std::sync::Arc;

use arrow_array::builder::{Float32Builder, Float64Builder, ListBuilder};
use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, StringArray};
use arrow_schema::DataType;

use super::DecimalMark::{self, Comma, Point};
use super::UntypedRows;
use super::number::{CURRENCIES, boolean, integer, integer_id, items, number};

/// Whether text is a usual spelling of a missing value, in a column of any type.
pub(crate) fn is_missing(text: &str) -> bool {
    matches!(
        text,
        "" | "NA" | "N/A" | "n/a" | "#N/A" | "<NA>" | "NaN" | "nan" | "NaT" | "NULL" | "null" | "\\N"
    )
}

/// Whether text is a missing value in a column of numbers, where spellings such as `-` and `?` count too.
pub(crate) fn is_gap(text: &str) -> bool {
    is_missing(text) || matches!(text, "None" | "none" | "na" | "Null" | "NAN" | "-" | "?" | ".")
}

/// The type that a text column is read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InferredType {
    Bool,
    Integer,
    Number(DecimalMark),
    List,
    /// A list whose items keep 64 bits.
    WideList,
    Text,
    IntegerId,
    /// Text in which no word means "missing".
    TextId,
}

/// The types that a column's cells so far allow, and the notations seen among them.
#[derive(Clone, Copy)]
pub struct TypeInference {
    fits: u8,
    shows: u8,
}

const BOOL: u8 = 1;
const INTEGER: u8 = 2;
const POINT: u8 = 4;
const COMMA: u8 = 8;
const LIST: u8 = 16;
const INTEGER_ID: u8 = 32;

const A_VALUE: u8 = 1;
const A_POINT: u8 = 2;
const A_COMMA: u8 = 4;
/// Digits that a number would not keep, such as a postcode's leading zero.
const A_CODE: u8 = 8;
/// The lowest of the currency bits. Each currency has one bit.
const A_CURRENCY: u8 = 16;

impl TypeInference {
    pub const EMPTY: Self = Self { fits: u8::MAX, shows: 0 };

    pub fn of<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        let mut profile = Self::EMPTY;
        for text in cells {
            profile.add(text);
            if profile.fits == 0 {
                break;
            }
        }
        profile
    }

    #[inline]
    fn add(&mut self, text: &str) {
        if integer::<i64>(text).is_some() {
            self.fits &= INTEGER | POINT | COMMA | INTEGER_ID;
            self.shows |= A_VALUE;
        } else if is_gap(text) {
            self.fits &= if text.is_empty() { u8::MAX } else { !INTEGER_ID };
        } else {
            let fits =
                |kind: u8, test: &dyn Fn() -> bool| if self.fits & kind != 0 && test() { kind } else { 0 };
            self.fits = fits(BOOL, &|| boolean(text).is_some())
                | fits(POINT, &|| number(text, Point).is_some())
                | fits(COMMA, &|| number(text, Comma).is_some())
                | fits(INTEGER_ID, &|| integer_id::<i64>(text).is_some())
                | fits(LIST, &|| items(text).is_some_and(|mut all| all.all(|text| item(text).is_some())));
            let shows = |sign: u8, is_there: bool| if is_there { sign } else { 0 };
            self.shows |= A_VALUE
                | shows(A_POINT, text.contains('.'))
                | shows(A_COMMA, text.contains(','))
                | shows(A_CODE, text.bytes().all(|byte| byte.is_ascii_digit()));
            if text.bytes().any(|byte| byte == b'$' || !byte.is_ascii()) {
                for (at, sign) in CURRENCIES.into_iter().enumerate() {
                    self.shows |= shows(A_CURRENCY << at, text.contains(sign));
                }
            }
        }
    }

    pub fn and(self, other: Self) -> Self {
        Self { fits: self.fits & other.fits, shows: self.shows | other.shows }
    }

    /// The decimal mark, if these numbers can be read with only one.
    pub fn mark(self) -> Option<DecimalMark> {
        match self.fits & (POINT | COMMA) {
            POINT => Some(Point),
            COMMA => Some(Comma),
            _ => None,
        }
    }

    /// Decides the column's type. `given` is the user's decimal mark and `likely` the other columns'. A
    /// column such as `1,234` that nothing settles stays text, and so is an error only where it is used as
    /// numbers.
    pub fn kind(
        self,
        given: Option<DecimalMark>,
        likely: Option<DecimalMark>,
        semicolons: bool,
    ) -> InferredType {
        let marks = self.shows & (A_POINT | A_COMMA);
        let unsettled = (marks == 0 || marks == A_POINT && !semicolons).then_some(Point);
        let mark = given.or(self.mark()).or(likely).or(unsettled);
        match mark.filter(|&mark| self.fits & if mark == Point { POINT } else { COMMA } != 0) {
            _ if self.shows & A_VALUE == 0 || (self.shows / A_CURRENCY).count_ones() > 1 => {
                InferredType::Text
            }
            _ if self.fits & INTEGER != 0 => InferredType::Integer,
            _ if self.fits & BOOL != 0 => InferredType::Bool,
            _ if self.fits & LIST != 0 => InferredType::List,
            Some(mark) if marks != 0 || self.shows & A_CODE == 0 => InferredType::Number(mark),
            _ => InferredType::Text,
        }
    }

    /// The profile for a column that is known to hold numbers, in which `007` is 7.
    pub fn without_codes(self) -> Self {
        Self { shows: self.shows & !A_CODE, ..self }
    }

    pub fn is_blank(self) -> bool {
        self.shows & A_VALUE == 0
    }

    pub fn has_points(self) -> bool {
        self.shows & A_POINT != 0
    }

    pub fn id_kind(self) -> InferredType {
        if self.fits & INTEGER_ID != 0 { InferredType::IntegerId } else { InferredType::TextId }
    }
}

/// An item of a list, which may be null.
fn item(text: &str) -> Option<Option<f64>> {
    if is_gap(text) {
        return Some(None);
    }
    text.parse().ok().or_else(|| boolean(text).map(f64::from)).map(Some)
}

impl InferredType {
    pub fn data_type(self) -> DataType {
        match self {
            Self::Bool => DataType::Boolean,
            Self::Integer | Self::IntegerId => DataType::Int64,
            Self::Number(_) => DataType::Float64,
            Self::List => DataType::new_list(DataType::Float32, true),
            Self::WideList => DataType::new_list(DataType::Float64, true),
            Self::Text | Self::TextId => DataType::Utf8,
        }
    }

    /// Parses a column. The survey found that every cell fits or is a gap, so what does not parse is null.
    pub fn read(self, rows: &UntypedRows, column: usize) -> ArrayRef {
        match self {
            Self::Text => {
                let is_null =
                    |row, text: &str| text.is_empty() || is_missing(text) && !rows.is_quoted(row, column);
                let cells = rows.column(column).enumerate();
                Arc::new(
                    cells.map(|(row, text)| (!is_null(row, text)).then_some(text)).collect::<StringArray>(),
                )
            }
            Self::TextId => Arc::new(rows.texts(column)),
            _ => self.parse(rows.column(column)),
        }
    }

    fn parse<'a>(self, cells: impl Iterator<Item = &'a str>) -> ArrayRef {
        match self {
            Self::Bool => Arc::new(cells.map(boolean).collect::<BooleanArray>()),
            Self::Integer | Self::IntegerId => Arc::new(cells.map(integer_id).collect::<Int64Array>()),
            Self::Number(mark) => {
                let value = |text| number(text, mark).filter(|value| !value.is_nan());
                Arc::new(cells.map(value).collect::<Float64Array>())
            }
            Self::List => {
                let mut lists = ListBuilder::new(Float32Builder::new());
                for text in cells {
                    let narrow = |text| item(text).flatten().map(|value| value as f32);
                    lists.append_option(items(text).map(|all| all.map(narrow)));
                }
                Arc::new(lists.finish())
            }
            Self::WideList => {
                let mut lists = ListBuilder::new(Float64Builder::new());
                for text in cells {
                    lists.append_option(items(text).map(|all| all.map(|text| item(text).flatten())));
                }
                Arc::new(lists.finish())
            }
            Self::Text | Self::TextId => {
                Arc::new(cells.map(|text| (!text.is_empty()).then_some(text)).collect::<StringArray>())
            }
        }
    }
}

/// Gives cells the type that a column of them alone would have. In text, only an empty cell is null.
pub(crate) fn typed<'a>(
    cells: impl Iterator<Item = &'a str> + Clone,
    likely: Option<DecimalMark>,
) -> ArrayRef {
    TypeInference::of(cells.clone()).kind(None, likely, false).parse(cells)
}

/// Cells as text, in which only an empty cell is null.
pub(crate) fn untyped<'a>(cells: impl Iterator<Item = &'a str>) -> ArrayRef {
    InferredType::TextId.parse(cells)
}
