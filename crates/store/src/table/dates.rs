//! Reads dates as seconds since 1970. A date without a zone is in UTC, so the machine's zone never matters.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, StringArray, types};
use arrow_schema::{DataType, TimeUnit};
use chrono::{DateTime, NaiveDate};

use super::Table;
use super::text::DateOrder::{self, DayFirst, MonthFirst};
use super::value::{CellValue, for_each, is_text};
use crate::error::Result;

pub const UNCLEAR_DATES: &str = "can be read two ways; set `dates: day_first` or `dates: month_first`";
pub const DAY: f64 = 86_400.0;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

impl Table {
    /// Whether `times` reads the column as dates.
    pub fn holds_dates(&self, name: &str) -> Result<bool> {
        let data_type = self.schema.field(self.position(name)?).data_type();
        Ok(is_date_type(data_type) || is_text(data_type) || self.evident_serial_dates(name)?.is_some())
    }

    /// A column of dates as seconds, or of numbers as they are. A null is NaN.
    pub fn times(&self, name: &str) -> Result<Vec<f64>> {
        let position = self.position(name)?;
        if let Some(times) = self.evident_serial_dates(name)? {
            self.found_dates(position, None);
            return Ok(times);
        }
        self.times_as_stored(name)
    }

    /// Like `times`, but no number is taken for a spreadsheet's date.
    pub fn times_as_stored(&self, name: &str) -> Result<Vec<f64>> {
        let (position, column) = (self.position(name)?, self.column(name)?);
        if let Some(times) = typed(&column) {
            return Ok(times);
        }
        let read = |order| {
            let mut times = Vec::with_capacity(column.len());
            let read = for_each(&column, 0..column.len(), |row, value| {
                times.push(match value {
                    CellValue::Null => f64::NAN,
                    CellValue::Integer(time) => time as f64,
                    CellValue::Float(time) if !time.is_infinite() => time,
                    CellValue::Text(text) => seconds(text, order).ok_or(row)?,
                    _ => return Err(row),
                });
                Ok(())
            });
            read.map(|()| times)
        };
        let error = |row, problem: &str| {
            self.cell_error(name, row, None, problem.replace("{}", &CellValue::at(&column, row).to_string()))
        };
        let first_order = self.dates.unwrap_or(DayFirst);
        let (first, saved) = (read(first_order), self.saved_date_order(name));
        let second =
            if self.dates.is_none() && is_text(column.data_type()) { read(MonthFirst) } else { Err(0) };
        let (times, order) = match (first, second) {
            (Ok(one), Ok(other)) => {
                match (one.iter().zip(&other).position(|(a, b)| a.to_bits() != b.to_bits()), saved) {
                    (None, _) | (_, Some(DayFirst)) => (one, saved),
                    (_, Some(MonthFirst)) => (other, saved),
                    (Some(row), None) => return Err(error(row, &format!("{{}} {UNCLEAR_DATES}"))),
                }
            }
            (Ok(times), Err(_)) => (times, Some(first_order)),
            (Err(_), Ok(times)) => (times, Some(MonthFirst)),
            (Err(one), Err(other)) => {
                let problem = "expected a date such as 2024-01-31, or like the rows before, found {}";
                return Err(error(one.max(other), problem));
            }
        };
        if is_text(column.data_type()) {
            self.found_dates(position, order);
            if self.dates.is_none() && saved.is_some() && order != saved {
                let (name, first) =
                    (self.own_name(name), if order == Some(DayFirst) { "day" } else { "month" });
                self.note(format!("the dates in `{name}` have the {first} first, which the run's did not"));
            }
        }
        Ok(times)
    }
}

/// The date of a count of days since 1970.
pub fn day_as_text(day: f32) -> String {
    NaiveDate::from_epoch_days(day.floor() as i32).map_or_else(|| day.to_string(), |date| date.to_string())
}

pub fn is_date_type(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Date32 | DataType::Date64 | DataType::Timestamp(..))
}

/// Formats a column of dates as text in UTC. Returns `None` for a column of any other type.
pub fn as_text(column: &dyn Array) -> Option<ArrayRef> {
    let written = |time: f64| {
        let moment = DateTime::from_timestamp_micros(libm::round(time * 1e6) as i64).map(|it| it.naive_utc());
        match (moment, column.data_type()) {
            (Some(moment), DataType::Timestamp(..)) => moment.to_string(),
            (Some(moment), _) => moment.date().to_string(),
            (None, _) => time.to_string(),
        }
    };
    Some(Arc::new(StringArray::from_iter_values(typed(column)?.into_iter().map(written))))
}

fn typed(column: &dyn Array) -> Option<Vec<f64>> {
    macro_rules! each {
        ($type:ident, $seconds:expr) => {
            column.as_primitive::<types::$type>().iter().map(|tick| tick.map_or(f64::NAN, $seconds)).collect()
        };
    }
    // Whole seconds stay exact, so that every unit gives the same time.
    let ticks = |in_second: i64| {
        move |tick: i64| {
            tick.div_euclid(in_second) as f64 + tick.rem_euclid(in_second) as f64 / in_second as f64
        }
    };
    Some(match column.data_type() {
        DataType::Date32 => each!(Date32Type, |day| f64::from(day) * DAY),
        DataType::Date64 => each!(Date64Type, ticks(1000)),
        DataType::Timestamp(TimeUnit::Second, _) => each!(TimestampSecondType, ticks(1)),
        DataType::Timestamp(TimeUnit::Millisecond, _) => each!(TimestampMillisecondType, ticks(1000)),
        DataType::Timestamp(TimeUnit::Microsecond, _) => each!(TimestampMicrosecondType, ticks(1_000_000)),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => each!(TimestampNanosecondType, ticks(1_000_000_000)),
        _ => return None,
    })
}

pub fn is_date(text: &str) -> bool {
    seconds(text, DayFirst).or_else(|| seconds(text, MonthFirst)).is_some()
}

/// Parses a date as seconds since 1970. `order` settles only dates whose spelling does not.
fn seconds(text: &str, order: DateOrder) -> Option<f64> {
    let text = text.trim().to_ascii_lowercase();
    let (date, clock) = match text.find(':') {
        None => (&text[..], 0.0),
        Some(colon) => {
            let date = text[..colon].trim_end_matches(|letter: char| letter.is_ascii_digit());
            (date.strip_suffix(['t', ' '])?, clock(&text[date.len()..])?)
        }
    };
    Some(f64::from(day(date, order)?.to_epoch_days()) * DAY + clock)
}

fn digits(text: &str, most: usize) -> Option<u32> {
    (text.len() <= most && text.bytes().all(|byte| byte.is_ascii_digit())).then(|| text.parse().ok())?
}

fn day(text: &str, order: DateOrder) -> Option<NaiveDate> {
    let named =
        |names: &[&str], word: &str| names.iter().position(|name| word.len() >= 3 && name.starts_with(word));
    let words = text
        .split(['-', '/', '.', ',', ' '])
        .filter(|word| !word.is_empty() && named(&WEEKDAYS, word).is_none());
    let [a, b, c] = <[&str; 3]>::try_from(words.take(4).collect::<Vec<_>>()).ok()?;
    let is_named = |word| named(&MONTHS, word).is_some();
    // `1.2.10` is a version, and `1 2 10` a list.
    let is_plain = !is_named(a) && !is_named(b);
    if is_plain && !text.contains('/') && a.len() != 4 && c.len() != 4 && text.len() != 8
        || is_plain && !text.contains(['/', '-', '.'])
    {
        return None;
    }
    let (year, month, day) = match () {
        () if a.len() == 4 && !is_named(a) && digits(a, 4).is_some() => (a, b, c),
        () if is_named(a) => (c, a, b),
        () if is_named(b) || text.contains('.') || order == DayFirst => (c, b, a),
        () => (c, a, b),
    };
    let year = match (digits(year, 4)?, year.len()) {
        (year, 4) => year,
        (year @ 69.., 2) => 1900 + year,
        (year, 2) => 2000 + year,
        _ => return None,
    };
    let month = named(&MONTHS, month).map(|month| month as u32 + 1).or_else(|| digits(month, 2))?;
    let day = ["st", "nd", "rd", "th"].iter().find_map(|ending| day.strip_suffix(ending)).unwrap_or(day);
    NaiveDate::from_ymd_opt(year as i32, month, digits(day, 2)?)
}

/// Parses a time of day as seconds since midnight UTC.
fn clock(text: &str) -> Option<f64> {
    let end = text.find(|letter: char| !letter.is_ascii_digit() && !":.,".contains(letter));
    let (time, rest) = text.split_at(end.unwrap_or(text.len()));
    let (whole, fraction) = time.split_once(['.', ',']).unwrap_or((time, "0"));
    let mut parts = whole.splitn(3, ':').map(|part| digits(part, 2));
    let (hour, minute, second) = (parts.next()??, parts.next()??, parts.next().unwrap_or(Some(0))?);
    let rest = rest.trim_start();
    let (hour, zone) = match (rest.strip_prefix("am"), rest.strip_prefix("pm")) {
        (None, None) => (hour, rest),
        _ if !(1..=12).contains(&hour) => return None,
        (Some(zone), _) => (hour % 12, zone),
        (_, Some(zone)) => (hour % 12 + 12, zone),
    };
    let zone = zone.trim_start();
    let zone = ["z", "utc", "gmt"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    let offset = match zone.split_at_checked(1) {
        None if zone.is_empty() => 0.0,
        Some((sign @ ("+" | "-"), size)) => {
            let (hours, minutes) = size
                .split_once(':')
                .or(size.split_at_checked(2).filter(|_| size.len() == 4))
                .unwrap_or((size, "0"));
            let (hours, minutes) =
                (digits(hours, 2).filter(|&it| it < 24)?, digits(minutes, 2).filter(|&it| it < 60)?);
            f64::from(3600 * hours + 60 * minutes) * if sign == "-" { -1.0 } else { 1.0 }
        }
        _ => return None,
    };
    let fraction: f64 = format!("0.{fraction}").parse().ok()?;
    (hour < 24 && minute < 60 && second <= 60)
        .then(|| f64::from(3600 * hour + 60 * minute + second) - offset + fraction)
}

#[cfg(test)]
mod tests {
    use super::*;

    const JANUARY_31: f64 = 1_706_659_200.0;

    #[test]
    fn the_usual_spellings_agree() {
        let days = "2024-01-31|2024/1/31|31.01.2024|31.01.24|31 Jan 2024|31-JAN-24|January 31st, 2024|Wed, 31 Jan 2024";
        let afternoons = "2024-01-31T13:30|2024-01-31 13:30:00.000Z|2024-01-31T19:00:00+05:30|2024-01-31 08:30:00 -0500|\
                          2024-01-31 14:30:00+01|Jan 31, 2024 1:30 PM|2024-01-31 13:30:00 UTC";
        for order in [DayFirst, MonthFirst] {
            for (spellings, time) in [(days, JANUARY_31), (afternoons, JANUARY_31 + 13.5 * 3600.0)] {
                spellings.split('|').for_each(|text| assert_eq!(seconds(text, order), Some(time), "{text}"));
            }
        }
        assert_eq!(
            [DayFirst, MonthFirst].map(|order| seconds("1/31/24 12:00 AM", order)),
            [None, Some(JANUARY_31)]
        );
    }

    #[test]
    fn what_is_no_date_is_not_read_as_one() {
        for text in "2023-02-29|1.2.10|1 2 2024|2024-01|2024-01-31 25:00|2024-01-31 10:00 CET|10:30|May|é:é|"
            .split('|')
        {
            assert!(!is_date(text), "{text}");
        }
    }
}
