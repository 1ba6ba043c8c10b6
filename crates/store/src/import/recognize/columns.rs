//! Summarises a column's values, to judge it as a label or a feature.

use std::ops::ControlFlow;

use arrow_schema::DataType;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::encodings;
use crate::error::Result;
use crate::features::Encoding;
use crate::graph::Split;
use crate::table::Table;
use crate::table::dates::is_date_type;
use crate::table::numbers::ListCells;
use crate::table::spelling::{Spellings, loose, plain, words};
use crate::table::text::number::number;
use crate::table::text::{DecimalMark, InferredType, is_gap};
use crate::table::value::{CellValue, for_each, is_text};
use crate::table::words::{ResembledType, likeness};

/// Distinct values are counted up to this many.
const MAX_DISTINCT: usize = 1000;
/// The most values that one pass over a table holds.
const VALUES_IN_A_PASS: usize = 1 << 26;
const EMPTY: &str = "it is empty";
/// Words that mark an unknown value. Letter case is ignored.
const PLACEHOLDERS: [&str; 16] = [
    "unknown",
    "unk",
    "?",
    "??",
    "-",
    "--",
    "unlabeled",
    "unlabelled",
    "no label",
    "missing",
    "undefined",
    "unspecified",
    "unassigned",
    "not available",
    "not known",
    "tbd",
];

/// The facts about a column that decide whether it can be a label or a feature.
#[derive(Clone, Debug)]
pub struct ColumnSummary {
    pub name: String,
    pub content: ColumnContent,
    /// The number of rows that have a value.
    pub values: usize,
    pub has_gaps: bool,
    /// Whether every value is 0 or 1.
    pub is_binary: bool,
    /// Two spellings of one word, if the column has any.
    pub spellings: Option<[String; 2]>,
    /// The number of distinct scalars. Counting stops at 1,000.
    pub distinct: usize,
    /// The row count of each distinct value except the placeholders, in descending order.
    pub counts: Vec<usize>,
    /// Values such as `unknown`, which would mean "no label", and beside them any words such as `NA`.
    pub placeholders: Vec<String>,
    /// Whether the column is text whose values, apart from the placeholders, are all numbers.
    pub is_numeric_otherwise: bool,
    /// Why the column is neither a label nor a feature, whatever it is called.
    pub irrelevant: Option<&'static str>,
    /// The encoding that makes the column a good feature, if its type alone does not.
    pub encoding: Option<Encoding>,
}

/// A value that can be counted.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum DistinctValue<'a> {
    Whole(i128),
    Bits(u64),
    Text(&'a str),
}

/// The kind of values that a column holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ColumnContent {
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
    /// Values that no model can read, with the reason.
    Unusable(String),
}

pub fn summary(table: &Table, name: &str) -> Result<ColumnSummary> {
    Ok(summaries(table, &[name])?.remove(0))
}

/// Summarises the named columns. It reads them together, since each read of a text table parses all of it.
pub fn summaries(table: &Table, names: &[&str]) -> Result<Vec<ColumnSummary>> {
    let mut all = Vec::with_capacity(names.len());
    for names in names.chunks((VALUES_IN_A_PASS / table.rows().max(1)).max(1)) {
        let mut scalars = names.iter().map(|name| table.position(name)).collect::<Result<Vec<_>>>()?;
        scalars.retain(|&column| !table.schema.field(column).data_type().is_nested());
        let held = table.holding(&scalars)?;
        let results: Vec<_> = names.par_iter().map(|name| summarise(&held, name)).collect();
        let mut summaries = results.into_iter().collect::<Result<Vec<_>>>()?;
        drop(held);
        add_gap_words(table, &mut summaries)?;
        all.extend(summaries);
    }
    Ok(all)
}

/// Adds words such as `NA` to the placeholders, since a spec's list replaces the words that are gaps by
/// default.
fn add_gap_words(table: &Table, summaries: &mut [ColumnSummary]) -> Result<()> {
    let wanting =
        Vec::from_iter(summaries.iter_mut().filter(|it| it.has_gaps && !it.placeholders.is_empty()));
    let columns = wanting.iter().map(|it| table.position(&it.name)).collect::<Result<Vec<_>>>()?;
    let mut written = table.clone();
    written.read_as(&Vec::from_iter(columns.iter().map(|&column| (column, InferredType::TextId))));
    for (summary, column) in wanting.into_iter().zip(written.columns(&columns)?) {
        for row in 0..column.len() {
            if let CellValue::Text(text) = CellValue::at(&column, row)
                && is_gap(text)
                && !text.eq_ignore_ascii_case("none")
                && !summary.placeholders.iter().any(|it| it == text)
            {
                summary.placeholders.push(text.into());
            }
        }
    }
    Ok(())
}

/// The values that seem to mean "no label". The class -1 is such a value beside classes that count from 0 or
/// 1, but -1, 0 and 1 may be a scale.
fn placeholders<'a>(counts: &FxHashMap<DistinctValue<'a>, usize>) -> Vec<DistinctValue<'a>> {
    let is_word = |key: &DistinctValue| matches!(key, DistinctValue::Text(text) if PLACEHOLDERS.contains(&loose(text).as_str()));
    let mut found = Vec::from_iter(counts.keys().copied().filter(is_word));
    let are_classes = || {
        counts.keys().all(
            |key| matches!(key, DistinctValue::Whole(class) if (-1..counts.len() as i128).contains(class)),
        )
    };
    if let Some(&rows) = counts.get(&DistinctValue::Whole(-1))
        && (counts.len() > 3 || counts.len() == 3 && 2 * rows > counts.values().sum())
        && are_classes()
    {
        found.push(DistinctValue::Whole(-1));
    }
    if counts.len() < found.len() + 2 { Vec::new() } else { found }
}

fn summarise(table: &Table, name: &str) -> Result<ColumnSummary> {
    let data_type = table.schema.field(table.position(name)?).data_type();
    let summary = |content, values: usize, distinct| ColumnSummary {
        name: name.into(),
        content,
        values,
        has_gaps: values < table.rows(),
        is_binary: false,
        spellings: None,
        distinct,
        counts: Vec::new(),
        placeholders: Vec::new(),
        is_numeric_otherwise: false,
        irrelevant: None,
        encoding: None,
    };
    if data_type.is_nested() {
        let (content, values) = lists(table, name)?;
        let is_ragged = matches!(content, ColumnContent::Unusable(_));
        let encoding = encodings::of_ragged_lists(data_type)
            .filter(|_| is_ragged && content != ColumnContent::Unusable(EMPTY.into()));
        return Ok(ColumnSummary { encoding, ..summary(content, values, 0) });
    }
    let column = table.column(name)?;
    let (mut distinct, mut values) = (FxHashMap::<DistinctValue, usize>::default(), 0);
    let (mut are_whole, mut are_digits) = (true, true);
    let finite = for_each(&column, 0..column.len(), |_, value| {
        let key = match value.whole() {
            CellValue::Null => return Ok(()),
            CellValue::Float(number) if number.is_nan() => return Ok(()),
            CellValue::Float(number) if !(number as f32).is_finite() => return Err(value),
            CellValue::Float(number) => {
                are_whole = false;
                DistinctValue::Bits(number.to_bits())
            }
            CellValue::Text(text) => {
                are_digits &= text.bytes().all(|byte| byte.is_ascii_digit());
                DistinctValue::Text(text)
            }
            CellValue::Integer(number) => DistinctValue::Whole(number),
            CellValue::Bool(truth) => DistinctValue::Whole(truth.into()),
            CellValue::Other(_) => DistinctValue::Bits(0),
        };
        values += 1;
        if distinct.len() < MAX_DISTINCT {
            *distinct.entry(key).or_default() += 1;
        }
        Ok(())
    });
    let checked = |check: Result<()>, content| {
        check.map_or_else(|error| ColumnContent::Unusable(error.to_string()), |()| content)
    };
    let content = match column.data_type() {
        _ if values == 0 => ColumnContent::Unusable(EMPTY.into()),
        _ if let Err(value) = finite => ColumnContent::Unusable(format!("it holds {value}")),
        DataType::Boolean => ColumnContent::Booleans,
        _ if table.evident_serial_dates(name)?.is_some() => ColumnContent::Dates,
        data_type if data_type.is_integer() => ColumnContent::Integers,
        data_type if data_type.is_numeric() && are_whole => ColumnContent::WholeNumbers,
        data_type if data_type.is_numeric() => ColumnContent::Numbers,
        data_type if is_date_type(data_type) => ColumnContent::Dates,
        data_type if !is_text(data_type) => ColumnContent::Unusable(format!("its type is {data_type}")),
        _ if Split::parse(&column).is_ok_and(|split| !split.train.is_empty()) => ColumnContent::Split,
        _ if are_digits => ColumnContent::Codes,
        _ => match likeness(&column) {
            ResembledType::Numbers => checked(table.expect_numbers(name, ""), ColumnContent::Words),
            ResembledType::Dates => checked(table.times(name).map(drop), ColumnContent::Dates),
            ResembledType::Words => ColumnContent::Words,
        },
    };
    let is_binary = content == ColumnContent::Booleans
        || distinct.keys().all(|key| {
            matches!(key, DistinctValue::Whole(0 | 1) | DistinctValue::Text("0" | "1" | "0.0" | "1.0"))
        });
    let absent = placeholders(&distinct);
    let known = || distinct.iter().filter(|(key, _)| !absent.contains(key));
    let mut counts = Vec::from_iter(known().map(|(_, &rows)| rows));
    counts.sort_unstable_by(|one, other| other.cmp(one));
    let is_number = |key: &DistinctValue| matches!(key, DistinctValue::Text(text) if number(text, DecimalMark::Point).is_some());
    let is_numeric_otherwise = !absent.is_empty() && known().all(|(key, _)| is_number(key));
    let spelt = |key: &DistinctValue| {
        if let DistinctValue::Text(text) = key { plain(text).into() } else { "-1".to_owned() }
    };
    let mut placeholders = Vec::from_iter(absent.iter().map(spelt));
    placeholders.sort();
    placeholders.dedup();
    let (mut spellings, mut distinct) = (None, distinct.len());
    if content == ColumnContent::Words && distinct < MAX_DISTINCT {
        let words = words(&column, Some(Spellings::Merge)).unwrap_or_default();
        let respelt = words.iter().filter(|(text, word)| plain(text) != word.name);
        spellings = respelt.map(|(text, word)| [text.to_string(), word.name.to_string()]).min();
        distinct = words.values().map(|word| word.row).collect::<FxHashSet<_>>().len();
    }
    let are_names = matches!(content, ColumnContent::Words | ColumnContent::Codes)
        && values > 2
        && (10 * distinct > 9 * values || distinct == MAX_DISTINCT && counts[0] < 3);
    let irrelevant = match values {
        0 => Some(EMPTY),
        _ => are_names.then_some("it has too many distinct values for categories"),
    };
    let encoding = match content {
        ColumnContent::Words | ColumnContent::Codes => encodings::of_words(&column),
        ColumnContent::Integers | ColumnContent::WholeNumbers | ColumnContent::Numbers => {
            encodings::of_numbers(&column)
        }
        _ => None,
    };
    if let Some(kind @ (Encoding::Category | Encoding::Set)) = encoding {
        spellings = encodings::two_spellings(&column, kind);
    }
    let counted =
        ColumnSummary { counts, placeholders, is_numeric_otherwise, ..summary(content, values, distinct) };
    Ok(ColumnSummary { is_binary, spellings, irrelevant, encoding, ..counted })
}

/// Classifies a column of lists, and counts the rows that have no gap. It streams, since lists may be most of
/// a data set.
fn lists(table: &Table, name: &str) -> Result<(ColumnContent, usize)> {
    let (position, mut content, mut whole_rows) = (table.position(name)?, ColumnContent::Indicators, 0);
    let mut values = Vec::new();
    for piece in 0..table.pieces.len() {
        table.scan(piece, &[position], 64, |batch| {
            let runs = ListCells::new(&batch.columns[0]).with_gaps(true);
            for row in (0..batch.rows.len()).filter(|&row| !runs.is_null(row)) {
                if values.is_empty() {
                    values.resize(runs.width().max(1), 0.0);
                }
                if let Err(problem) = runs.read(row, &mut values) {
                    content = ColumnContent::Unusable(problem);
                    return Ok(ControlFlow::Break(()));
                }
                whole_rows += usize::from(!values.iter().any(|value| value.is_nan()));
                if content == ColumnContent::Indicators
                    && values.iter().any(|&value| value != 0.0 && value != 1.0)
                {
                    content = ColumnContent::Lists;
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
    }
    Ok((if values.is_empty() { ColumnContent::Unusable(EMPTY.into()) } else { content }, whole_rows))
}
