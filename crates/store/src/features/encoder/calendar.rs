//! `calendar`: the hour, the weekday and the month, each as a point on a circle.

use std::f64::consts::TAU;
use std::ops::Range;

use chrono::{Datelike, NaiveDate};

use super::ColumnSource;
use super::source::Part;
use crate::error::Result;
use crate::table::dates::DAY;

pub const WIDTH: usize = 6;

/// Unix times from 1973 to 2286. Smaller numbers are more likely years, counts or offsets from some start.
const UNIX_SECONDS: Range<f64> = 1e8..1e10;

/// Each row's seconds since 1970, with NaN for null.
pub fn read(source: &ColumnSource) -> Result<Vec<f64>> {
    let mut times = Vec::new();
    for part in source.parts() {
        match part.values()? {
            None => times.resize(times.len() + part.table.rows(), f64::NAN),
            Some(column) if column.data_type().is_numeric() => times.extend(of_numbers(part, source.name)?),
            Some(_) => times.extend(part.table.times(source.name)?),
        }
    }
    Ok(times)
}

/// Reads a spreadsheet's serial dates, or Unix times in seconds or milliseconds. Their ranges do not overlap.
fn of_numbers(part: &Part, name: &str) -> Result<Vec<f64>> {
    if let Some(times) = part.table.serial_dates(name)? {
        return Ok(times);
    }
    let seconds = |(row, number): (usize, f64)| {
        let found = [number, number / 1000.0].into_iter().find(|it| it.is_nan() || UNIX_SECONDS.contains(it));
        found.ok_or_else(|| {
            part.error(row, format!("expected a date, or a Unix time from 1973 on, found {number}"))
        })
    };
    part.table.times_as_stored(name)?.into_iter().enumerate().map(seconds).collect()
}

/// A missing time is all zeros, which no point on a circle is.
pub fn write(time: f64, out: &mut Vec<(u32, f32)>) {
    let day = libm::floor(time / DAY);
    let Some(date) = NaiveDate::from_epoch_days(day as i32).filter(|_| !time.is_nan()) else { return };
    let turns = [
        (time - day * DAY) / DAY,
        f64::from(date.weekday().num_days_from_monday()) / 7.0,
        f64::from(date.month0()) / 12.0,
    ];
    let points = turns.into_iter().flat_map(|turn| [libm::sin(TAU * turn), libm::cos(TAU * turn)]);
    out.extend((0..).zip(points.map(|value| value as f32)));
}
