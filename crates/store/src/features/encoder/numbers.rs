//! `number`, `log` and `rank`: a feature for each number of a cell, and a flag for gaps.

use arrow_array::ArrayRef;
use serde::{Deserialize, Serialize};

use super::source::Part;
use super::{ColumnSource, Encoding, RowWriter};
use crate::error::Result;
use crate::features::moments::RunningMoments;
use crate::features::{Fill, Scale};
use crate::hash::ContentHasher;
use crate::machine::check_memory;
use crate::table::dates::is_date_type;
use crate::table::numbers::ListCells;
use crate::table::times::days;
use crate::table::value::{CellValue, for_each, is_text};
use crate::table::words::{ResembledType, likeness};

/// `rank` keeps the training values at this many even steps, and interpolates between them.
const RANK_STEPS: usize = 1000;

/// A column's numbers, row by row, with NaN for a gap.
#[derive(Debug)]
pub struct NumberCells {
    width: usize,
    /// Whether the numbers are days since 1970, from a column of dates.
    are_dates: bool,
    values: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NumberEncoder {
    are_dates: bool,
    /// Whether a last feature marks the rows with a gap. Without gaps in training, its weights would stay random.
    has_flag: bool,
    positions: Vec<PositionEncoder>,
}

/// The encoder of a single number, or of one position of a list.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct PositionEncoder {
    /// For `rank`, ascending values and their quantiles.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    quantiles: Vec<[f64; 2]>,
    fill: f64,
    shift: f64,
    divisor: f64,
}

fn holds_dates(column: &ArrayRef) -> bool {
    is_date_type(column.data_type())
        || is_text(column.data_type()) && likeness(column) == ResembledType::Dates
}

impl NumberCells {
    pub fn read(source: &ColumnSource, encoding: Encoding, saved: Option<&NumberEncoder>) -> Result<Self> {
        let columns = source.parts().iter().map(Part::values).collect::<Result<Vec<_>>>()?;
        let (width, are_dates) = match (saved, columns.iter().flatten().next()) {
            (Some(saved), _) => (saved.positions.len(), saved.are_dates),
            (None, Some(first)) => (ListCells::new(first).width(), holds_dates(first)),
            (None, None) => (1, false),
        };
        if width == 0 {
            return Err(source.error("its first list is empty"));
        }
        let rows: usize = source.parts().iter().map(|part| part.table.rows()).sum();
        check_memory(8 * rows as u128 * width as u128, &format!("reading `{}`", source.name))?;
        let mut cells = Self { width, are_dates, values: Vec::with_capacity(rows * width) };
        for (part, column) in source.parts().iter().zip(columns) {
            let start = cells.values.len();
            match column {
                None => cells.values.resize(start + part.table.rows() * width, f64::NAN),
                Some(column) => {
                    cells.push(part, source.name, &column, encoding)?;
                    let own = || cells.values[start..].iter().map(|&value| value as f32);
                    let range = [own().fold(f32::MAX, f32::min), own().fold(f32::MIN, f32::max)];
                    // The other two kinds tame a value that lies far outside the training range.
                    let is_raw = encoding == Encoding::Number;
                    let position = part.table.position(source.name)?;
                    part.table.found_ranges(is_raw.then_some((position, range)).into_iter());
                }
            }
        }
        Ok(cells)
    }

    fn push(&mut self, part: &Part, name: &str, column: &ArrayRef, encoding: Encoding) -> Result<()> {
        if self.are_dates {
            self.values.extend(days(part.table, name)?);
            return Ok(());
        }
        part.table.expect_numbers_in(name, column, "; for words, use `category`, `set` or `text`")?;
        let largest = if encoding == Encoding::Number { f32::MAX.into() } else { f64::MAX };
        let number = |value: CellValue| match value {
            CellValue::Null => Ok(f64::NAN),
            CellValue::Bool(value) => Ok(value.into()),
            CellValue::Integer(value) => Ok(value as f64),
            CellValue::Float(value) if value.is_nan() => Ok(f64::NAN),
            // Adding 0 turns -0 into 0.
            CellValue::Float(value) if value.abs() <= largest => Ok(value + 0.0),
            CellValue::Float(finite) if finite.is_finite() => {
                Err(format!("{value} does not fit 32 bits; use `log` or `rank`"))
            }
            _ => Err(format!("expected a finite number, found {value}")),
        };
        let (lists, values) = (ListCells::new(column), &mut self.values);
        let mut push = |row: usize, value: CellValue| -> Result<()> {
            values.push(number(value).map_err(|problem| part.error(row, problem))?);
            Ok(())
        };
        if !lists.is_list && self.width == 1 {
            return for_each(column, 0..column.len(), push);
        }
        for row in 0..column.len() {
            if lists.is_null(row) {
                (0..self.width).try_for_each(|_| push(row, CellValue::Null))?;
                continue;
            }
            let (items, width) = (lists.items(row), self.width);
            if items.len() != width {
                return Err(part.error(row, format!("expected {width} numbers, found {}", items.len())));
            }
            for_each(&items, 0..width, |_, value| push(row, value))?;
        }
        Ok(())
    }

    fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.width..][..self.width]
    }

    pub fn fit(
        &self,
        encoding: Encoding,
        rows: &[u32],
        fill: Option<Fill>,
        scale: Option<Scale>,
    ) -> NumberEncoder {
        let position = |at: usize| {
            let known = rows.iter().map(|&row| self.row(row as usize)[at]).filter(|value| !value.is_nan());
            let quantiles =
                if encoding == Encoding::Rank { quantiles(known.clone().collect()) } else { Vec::new() };
            let (mut own, mut moments) =
                (PositionEncoder { quantiles, ..Default::default() }, RunningMoments::EMPTY);
            known.for_each(|value| moments.add(own.mapped(encoding, value)));
            own.fill = if fill == Some(Fill::Zero) { own.mapped(encoding, 0.0) } else { moments.mean };
            // The squares of tiny differences may round to a deviation of 0.
            let scaling = scale.map(|scale| moments.scaling(scale)).filter(|&(_, divisor)| divisor > 0.0);
            (own.shift, own.divisor) = scaling.unwrap_or((0.0, 1.0));
            own
        };
        NumberEncoder {
            are_dates: self.are_dates,
            has_flag: rows.iter().any(|&row| self.row(row as usize).iter().any(|value| value.is_nan())),
            positions: (0..self.width).map(position).collect(),
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.values[..])
    }

    pub fn hash(&self, hasher: &mut ContentHasher) {
        hasher.each(&self.values, |value| value.to_le_bytes());
    }
}

/// Some of the distinct values, each with the share of all that lie below it. Ties count half.
fn quantiles(mut values: Vec<f64>) -> Vec<[f64; 2]> {
    values.sort_unstable_by(f64::total_cmp);
    let Some(last) = values.len().checked_sub(1) else { return Vec::new() };
    let mut kept = Vec::from_iter((0..=RANK_STEPS).map(|step| values[step * last / RANK_STEPS]));
    kept.dedup();
    let with_quantile = |value: f64| {
        let (below, through) =
            (values.partition_point(|&it| it < value), values.partition_point(|&it| it <= value));
        [value, (below + through) as f64 / (2 * values.len()) as f64]
    };
    kept.into_iter().map(with_quantile).collect()
}

impl PositionEncoder {
    /// The value before it is scaled.
    fn mapped(&self, encoding: Encoding, value: f64) -> f64 {
        match encoding {
            Encoding::Log => libm::log1p(value.abs()).copysign(value),
            Encoding::Rank => self.quantile(value),
            _ => value,
        }
    }

    /// A value outside the training range gets the quantile of the nearer end.
    fn quantile(&self, value: f64) -> f64 {
        let above = self.quantiles.partition_point(|&[known, _]| known <= value);
        match (self.quantiles[..above].last(), self.quantiles.get(above)) {
            (Some(&[low, from]), Some(&[high, to])) => {
                // Halves keep the difference of two huge numbers finite.
                let span = (high / 2.0 - low / 2.0).max(f64::MIN_POSITIVE);
                from + (to - from) * ((value / 2.0 - low / 2.0) / span)
            }
            (Some(&[_, end]), None) | (None, Some(&[_, end])) => end,
            (None, None) => 0.0,
        }
    }
}

impl NumberEncoder {
    pub fn width(&self) -> usize {
        self.positions.len() + usize::from(self.has_flag)
    }

    pub fn is_sound(&self) -> bool {
        let is_sound =
            |own: &PositionEncoder| own.divisor > 0.0 && own.quantiles.is_sorted_by(|a, b| a[0] < b[0]);
        let is_wide_enough =
            if self.are_dates { self.positions.len() == 1 } else { !self.positions.is_empty() };
        is_wide_enough && self.positions.iter().all(is_sound)
    }

    pub fn writer<'a>(&'a self, encoding: Encoding, cells: &'a NumberCells) -> RowWriter<'a> {
        Box::new(move |row, out| {
            let values = cells.row(row);
            for ((at, own), &value) in (0..).zip(&self.positions).zip(values) {
                let known = if value.is_nan() { own.fill } else { own.mapped(encoding, value) };
                out.push((at, (((known - own.shift) / own.divisor) as f32).clamp(f32::MIN, f32::MAX)));
            }
            if self.has_flag && values.iter().any(|value| value.is_nan()) {
                out.push((self.positions.len() as u32, 1.0));
            }
        })
    }
}
