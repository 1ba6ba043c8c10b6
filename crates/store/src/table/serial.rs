//! Reads serial dates, which are the day counts that spreadsheets store for dates.

use std::ops::RangeInclusive;

use super::Table;
use super::dates::DAY;
use super::value::{CellValue, for_each};
use crate::error::Result;

/// The serial number of 1 January 1970.
const EPOCH: f64 = 25_569.0;
/// The serial numbers that are taken for dates: from May 1927 to the end of 2099.
const LIKELY: RangeInclusive<f64> = 10_000.0..=73_051.0;

const WORDS: [&str; 14] = [
    "date",
    "datetime",
    "datum",
    "fecha",
    "dob",
    "birthday",
    "birthdate",
    "born",
    "joined",
    "hired",
    "created",
    "updated",
    "published",
    "since",
];

/// Whether a column's name suggests dates, as `Order Date`, `orderDate` and `closed_at` do.
fn names_a_date(name: &str) -> bool {
    let lower = name.to_lowercase();
    let words: Vec<&str> = lower.split(|letter: char| !letter.is_alphabetic()).collect();
    name.ends_with("Date")
        || matches!(words[..], [_, .., "at" | "on"])
        || words.iter().any(|it| WORDS.contains(it))
}

impl Table {
    /// Whether `evident_serial_dates` would read the column.
    pub fn may_hold_serial_dates(&self, name: &str) -> bool {
        self.is_text && names_a_date(&self.own_name(name))
    }

    /// A column's times, if it is text that holds serial numbers under a date's name.
    pub fn evident_serial_dates(&self, name: &str) -> Result<Option<Vec<f64>>> {
        if names_a_date(&self.own_name(name)) { self.serial_dates(name) } else { Ok(None) }
    }

    /// A column's times in seconds, with NaN for null, if it is text whose numbers could all be serial dates.
    pub fn serial_dates(&self, name: &str) -> Result<Option<Vec<f64>>> {
        if !self.is_text || !self.schema.field(self.position(name)?).data_type().is_numeric() {
            return Ok(None);
        }
        let (column, mut times) = (self.column(name)?, Vec::new());
        let read = for_each(&column, 0..column.len(), |_, value| {
            let days = match value {
                CellValue::Integer(days) => days as f64,
                CellValue::Float(days) => days,
                _ => f64::NAN,
            };
            times.push(libm::round((days - EPOCH) * DAY));
            if days.is_nan() || LIKELY.contains(&days) { Ok(()) } else { Err(()) }
        });
        Ok(read.ok().map(|()| times))
    }
}
