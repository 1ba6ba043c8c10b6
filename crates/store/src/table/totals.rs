//! The row of totals that a spreadsheet has below its data.

use std::convert::Infallible;

use super::Table;
use super::spelling::loose;
use super::text::DecimalMark::{Comma, Point};
use super::text::number::number;
use super::value::{CellValue, for_each};
use crate::error::{Error, Result};

pub(crate) const UNCLEAR_TOTALS: &str = "the last row looks like totals, but none of its numbers is its \
    column's sum; set `totals: true` to skip it, or `totals: false` to read it";

const WORDS: [&str; 12] = [
    "total",
    "totals",
    "grand total",
    "sum",
    "summe",
    "gesamt",
    "totaal",
    "totale",
    "итого",
    "合计",
    "合計",
    "总计",
];

/// The columns of a wide table are read in this many groups, until a sum fits.
const MAX_PASSES: usize = 32;

/// How far a total may be off the sum, relatively, since totals are often rounded.
const TOLERANCE: f64 = 1e-3;

/// Whether a row starts with a word such as `Total`, and has only numbers and empty cells after it.
pub(super) fn looks_like_totals<'a>(cells: impl Iterator<Item = &'a str>) -> bool {
    let mut cells = cells.filter(|cell| !cell.is_empty());
    cells.next().is_some_and(|first| WORDS.contains(&loose(first).trim_end_matches(':')))
        && cells.all(|cell| number(cell, Point).or(number(cell, Comma)).is_some())
}

impl Table {
    /// Checks that a row which was left out as totals holds a sum, since `Total` may also be an id.
    pub(super) fn check_totals(&self, cells: &[String]) -> Result<()> {
        let (mut held, group) = (self.clone(), cells.len().div_ceil(MAX_PASSES));
        for (at, (name, cell)) in self.names().into_iter().zip(cells).enumerate() {
            if group > 1 && at % group == 0 {
                held = self.holding(&Vec::from_iter(at..cells.len().min(at + group)))?;
            }
            let readings = [Point, Comma].map(|mark| number(cell, mark));
            if readings == [None, None] || self.position(name).is_err() {
                continue;
            }
            let (column, mut sum) = (held.column(name)?, 0.0);
            let Ok(()) = for_each(&column, 0..column.len(), |_, value| {
                match value {
                    CellValue::Integer(value) => sum += value as f64,
                    CellValue::Float(value) => sum += value,
                    _ => {}
                }
                Ok::<_, Infallible>(())
            });
            if readings.into_iter().flatten().any(|total| (total - sum).abs() < TOLERANCE * sum.abs()) {
                return Ok(());
            }
        }
        Err(Error::file(&self.path, UNCLEAR_TOTALS))
    }
}
