//! Sums up what a column holds.

use std::ops::ControlFlow;

use arrow_schema::DataType;
use rustc_hash::FxHashSet;

use crate::table::Table;
use crate::table::dates::is_date_type;
use crate::table::numbers::Runs;
use crate::table::spelling::{plain, words};
use crate::table::value::{Value, for_each, is_text};
use crate::table::words::{Likeness, likeness};
use crate::{Result, Spellings, Split};

/// Distinct values are counted up to this many.
const MAX_DISTINCT: usize = 1000;

#[derive(Clone, Debug)]
pub struct ColumnSummary {
    pub name: String,
    pub content: Content,
    /// Rows that have a value.
    pub values: usize,
    pub has_gaps: bool,
    /// Whether every value is 0 or 1.
    pub is_binary: bool,
    /// Two spellings of one word, if it has any.
    pub spellings: Option<[String; 2]>,
    /// Of scalars. Counting stops at 1,000.
    pub distinct: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    Booleans,
    Integers,
    /// Whole numbers stored as floats.
    WholeNumbers,
    Numbers,
    /// Lists of zeros and ones.
    Indicators,
    Lists,
    Dates,
    Words,
    /// Digits that are stored as text, such as postcodes.
    Codes,
    Split,
    /// With the reason.
    Unusable(String),
}

pub fn summary(table: &Table, name: &str) -> Result<ColumnSummary> {
    let data_type = table.schema.field(table.position(name)?).data_type();
    let summary = |content, values: usize, distinct| ColumnSummary {
        name: name.into(),
        content,
        values,
        has_gaps: values < table.rows(),
        is_binary: false,
        spellings: None,
        distinct,
    };
    if data_type.is_nested() {
        let (content, values) = lists(table, name)?;
        return Ok(summary(content, values, 0));
    }
    let column = table.column(name)?;
    let (mut distinct, mut values) = (FxHashSet::default(), 0);
    let (mut are_whole, mut are_digits) = (true, true);
    let finite = for_each(&column, 0..column.len(), |_, value| {
        match value.whole() {
            Value::Null => return Ok(()),
            Value::Float(number) if number.is_nan() => return Ok(()),
            Value::Float(number) if !(number as f32).is_finite() => return Err(value),
            Value::Float(_) => are_whole = false,
            Value::Text(text) => are_digits &= text.bytes().all(|byte| byte.is_ascii_digit()),
            _ => {}
        }
        values += 1;
        if distinct.len() < MAX_DISTINCT {
            distinct.insert(value.bare());
        }
        Ok(())
    });
    let checked = |check: Result<()>, content| {
        check.map_or_else(|error| Content::Unusable(error.to_string()), |()| content)
    };
    let content = match column.data_type() {
        _ if values == 0 => Content::Unusable("it is empty".into()),
        _ if let Err(value) = finite => Content::Unusable(format!("it holds {value}")),
        DataType::Boolean => Content::Booleans,
        _ if table.evident_serial_dates(name)?.is_some() => Content::Dates,
        data_type if data_type.is_integer() => Content::Integers,
        data_type if data_type.is_numeric() && are_whole => Content::WholeNumbers,
        data_type if data_type.is_numeric() => Content::Numbers,
        data_type if is_date_type(data_type) => Content::Dates,
        data_type if !is_text(data_type) => Content::Unusable(format!("its type is {data_type}")),
        _ if Split::parse(&column).is_ok_and(|split| !split.train.is_empty()) => Content::Split,
        _ if are_digits => Content::Codes,
        _ => match likeness(&column) {
            Likeness::Numbers => checked(table.expect_numbers(name, ""), Content::Words),
            Likeness::Dates => checked(table.times(name).map(drop), Content::Dates),
            Likeness::Words => Content::Words,
        },
    };
    let is_binary = content == Content::Booleans
        || distinct.iter().all(|value| ["0", "1", "0.0", "1.0"].contains(&&**value));
    let (mut spellings, mut distinct) = (None, distinct.len());
    if content == Content::Words && distinct < MAX_DISTINCT {
        let words = words(&column, Some(Spellings::Merge)).unwrap_or_default();
        let respelt = words.iter().filter(|(text, word)| plain(text) != word.name);
        spellings = respelt.map(|(text, word)| [text.to_string(), word.name.to_string()]).min();
        distinct = words.values().map(|word| word.row).collect::<FxHashSet<_>>().len();
    }
    Ok(ColumnSummary { is_binary, spellings, ..summary(content, values, distinct) })
}

/// Streams, since lists may be most of a data set. Also counts the rows that have no gap.
fn lists(table: &Table, name: &str) -> Result<(Content, usize)> {
    let (position, mut content, mut whole_rows) = (table.position(name)?, Content::Indicators, 0);
    let mut values = Vec::new();
    for piece in 0..table.pieces.len() {
        table.scan(piece, &[position], 64, |batch| {
            let runs = Runs::new(&batch.columns[0]).with_gaps(true);
            for row in (0..batch.rows.len()).filter(|&row| !runs.is_null(row)) {
                if values.is_empty() {
                    values.resize(runs.width().max(1), 0.0);
                }
                if let Err(problem) = runs.read(row, &mut values) {
                    content = Content::Unusable(problem);
                    return Ok(ControlFlow::Break(()));
                }
                whole_rows += usize::from(!values.iter().any(|value| value.is_nan()));
                if content == Content::Indicators && values.iter().any(|&value| value != 0.0 && value != 1.0)
                {
                    content = Content::Lists;
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
    }
    Ok((if values.is_empty() { Content::Unusable("it is empty".into()) } else { content }, whole_rows))
}
