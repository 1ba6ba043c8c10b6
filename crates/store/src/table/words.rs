//! Tells what a column of text holds, and why it is not the numbers that were expected.

use super::Table;
use super::dates::is_date;
use super::text::DecimalMark::{Comma, Point};
use super::text::number::{items, number};
use super::value::{CellValue, for_each, is_text};
use crate::error::Result;

/// The kind of value that at least half of a text column's cells resemble.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResembledType {
    Numbers,
    Dates,
    Words,
}

fn is_numeric(text: &str) -> bool {
    let is_list = || items(text).is_some_and(|mut all| all.any(|item| item.parse::<f64>().is_ok()));
    number(text, Point).or_else(|| number(text, Comma)).is_some() || is_list()
}

/// Judges a text column by its first values.
pub fn likeness(column: &dyn arrow_array::Array) -> ResembledType {
    const SAMPLE: usize = 1000;
    let mut texts = Vec::new();
    _ = for_each(column, 0..column.len(), |_, value| {
        texts.extend(if let CellValue::Text(text) = value { Some(text) } else { None });
        if texts.len() < SAMPLE { Ok(()) } else { Err(()) }
    });
    let mostly =
        |test: fn(&str) -> bool| 2 * texts.iter().filter(|text| test(text)).count() >= texts.len().max(1);
    match () {
        () if mostly(is_numeric) => ResembledType::Numbers,
        () if mostly(is_date) => ResembledType::Dates,
        () => ResembledType::Words,
    }
}

impl Table {
    /// Fails for a column of text, at the cell that kept it from being numbers. `advice` ends the message.
    pub fn expect_numbers(&self, name: &str, advice: &str) -> Result<()> {
        if !is_text(self.schema.field(self.position(name)?).data_type()) {
            return Ok(());
        }
        self.expect_numbers_in(name, &self.column(name)?, advice)
    }

    /// Like `expect_numbers`, for a column that has been read and is in the table's order.
    pub fn expect_numbers_in(&self, name: &str, column: &dyn arrow_array::Array, advice: &str) -> Result<()> {
        if !is_text(column.data_type()) {
            return Ok(());
        }
        let first = |test: &dyn Fn(&str) -> bool| {
            let found = for_each(column, 0..column.len(), |row, value| match value {
                CellValue::Text(text) if test(text) => Err((row, value)),
                _ => Ok(()),
            });
            found.err()
        };
        let is_list =
            |text: &str| items(text).is_some_and(|mut all| all.all(|item| item.parse::<f64>().is_ok()));
        let [no_point, no_comma] =
            [Point, Comma].map(|mark| first(&|text| number(text, mark).is_none() && !is_list(text)));
        let is_twofold = |text: &str| {
            number(text, Point).zip(number(text, Comma)).is_some_and(|(a, b)| a.total_cmp(&b).is_ne())
        };
        let (row, problem) = match (no_point.zip(no_comma), first(&is_twofold), first(&|_| true)) {
            (Some((one, other)), ..) => {
                let (row, value) = if one.0 > other.0 { one } else { other };
                (row, format!("expected a number, found {value}{advice}"))
            }
            (None, Some((row, value)), _) if self.is_text && no_point.or(no_comma).is_none() => {
                (row, format!("{value} can be read two ways; set `decimal: point` or `decimal: comma`"))
            }
            (None, _, Some(any)) => {
                let (row, value) = no_point
                    .or(no_comma)
                    .or(first(&|text| text.starts_with('0') && text.len() > 1))
                    .unwrap_or(any);
                (row, format!("expected a number, found the text {value}{advice}"))
            }
            (None, _, None) => return Ok(()),
        };
        Err(self.cell_error(name, row, None, problem))
    }
}
