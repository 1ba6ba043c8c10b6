//! Reads the column that orders events or the steps of a series.

use chrono::NaiveDate;

use super::Table;
use super::dates::DAY;
use super::value::CellValue;
use crate::error::Result;

/// A point in time: seconds since 1970 if the data's times are dates, and else the number that the table gives.
pub type Timestamp = f64;

/// Reads each row's time, and whether the times are dates. `were_dates` says how a saved run read the column.
pub(crate) fn times_of(
    table: &Table,
    name: &str,
    were_dates: Option<bool>,
) -> Result<(Vec<Timestamp>, bool)> {
    if were_dates != Some(false)
        && let Some(times) = dates_by(table, name, short_date)?
    {
        table.found_dates(table.position(name)?, None);
        return Ok((times, true));
    }
    let are_numbers = table.schema.field(table.position(name)?).data_type().is_numeric();
    let (times, are_dates) = match were_dates {
        // A saved run read plain numbers, so new ones are not taken for a spreadsheet's serial dates.
        Some(false) if are_numbers => (table.times_as_stored(name)?, false),
        _ => (table.times(name)?, table.holds_dates(name)?),
    };
    if let Some(row) = times.iter().position(|time| time.is_nan()) {
        return Err(table.cell_error(name, row, None, "expected a time, found null".into()));
    }
    if were_dates == Some(!are_dates) {
        let [found, wanted] = if are_dates { ["dates", "numbers"] } else { ["numbers", "dates"] };
        return Err(table.column_error(name, format!("it holds {found}, but the run's times were {wanted}")));
    }
    Ok((times, are_dates))
}

/// The dates of a column of local midnights, which in UTC would fall on other days and weekdays.
pub(crate) fn local_dates(table: &Table, name: &str) -> Result<Option<Vec<Timestamp>>> {
    dates_by(table, name, |value| {
        let CellValue::Text(text) = value else { return None };
        let (date, offset) = (text.get(..10)?, text.get(11..)?.strip_prefix("00:00:00")?);
        date.parse().ok().filter(|_| offset.starts_with(['+', '-', 'Z']))
    })
}

/// A column's dates as days since 1970. A null is NaN.
pub(crate) fn days(table: &Table, name: &str) -> Result<Vec<f64>> {
    let data_type = table.schema.field(table.position(name)?).data_type();
    let times = match data_type.is_numeric() {
        true => table
            .serial_dates(name)?
            .ok_or_else(|| table.column_error(name, "it holds numbers, and held dates in training"))?,
        false => table.times(name)?,
    };
    Ok(times.into_iter().map(|time| time / DAY).collect())
}

/// Reads a column through `date`. `None` unless every row has a date.
fn dates_by(
    table: &Table,
    name: &str,
    date: fn(CellValue) -> Option<NaiveDate>,
) -> Result<Option<Vec<Timestamp>>> {
    let column = table.column(name)?;
    let time = |row| Some(f64::from(date(CellValue::at(&column, row))?.to_epoch_days()) * DAY);
    Ok((0..column.len()).map(time).collect())
}

/// Reads `2024-01`, `202401` or `20240131`, which only a column of times can be sure are dates.
fn short_date(value: CellValue) -> Option<NaiveDate> {
    let digits = match value {
        CellValue::Integer(number) => number.to_string(),
        CellValue::Text(text) if text.trim().len() == 7 => text.trim().replace(['-', '/'], ""),
        _ => return None,
    };
    let number: u32 = format!("{digits}{}", if digits.len() == 6 { "01" } else { "" }).parse().ok()?;
    let year = Some(number / 10_000).filter(|year| (1800..2200).contains(year))?;
    NaiveDate::from_ymd_opt(year as i32, number / 100 % 100, number % 100)
}
