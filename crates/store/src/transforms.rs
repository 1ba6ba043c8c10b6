//! What turns columns into features, and is fitted on the training rows alone.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::error::check_memory;
use crate::load::matrix::{is_sparse, push_row};
use crate::{Dense, Features, Result, Sparse};

const VERSION: u32 = 1;

/// Where the transforms of a data set's feature columns come from.
#[derive(Clone, Debug, PartialEq)]
pub enum Encode {
    Fit {
        /// Columns to read as categories, whatever they hold. Those that are not yet features are appended.
        categorical: Vec<String>,
        /// Without it, a missing number is an error.
        fill: Option<Fill>,
        scale: Option<Scale>,
    },
    /// Those of an earlier run, which also name the columns.
    Apply(Transforms),
}

impl Default for Encode {
    fn default() -> Self {
        Self::Fit { categorical: Vec::new(), fill: None, scale: None }
    }
}

/// What stands in for a missing number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fill {
    Mean,
    Zero,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// To mean 0 and deviation 1.
    Standard,
    /// To the range from 0 to 1.
    MinMax,
}

/// How each feature column became numbers. It is saved with a run, and can be applied to other data.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Transforms {
    version: u32,
    pub(crate) columns: Vec<Column>,
}

/// A feature is `(value - shift) / divisor`, with `fill` for a missing value. Each list has a number for each
/// of the column's features, or is empty.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Column {
    pub name: String,
    /// Where each type of node has a table of its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node_type: Option<String>,
    /// That type's nodes in the data at hand. The column is zero for all others.
    #[serde(skip)]
    pub nodes: Option<Range<usize>>,
    pub holds: Holds,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fill: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    shift: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    divisor: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Holds {
    /// This many in each row.
    Numbers(usize),
    /// 0 or 1, never scaled.
    Booleans,
    /// Days since 1970.
    Dates,
    /// One-hot, in this order. A missing or unknown one is all zeros.
    Categories(Vec<String>),
}

impl Column {
    pub fn new(name: &str, holds: Holds) -> Self {
        let (fill, shift, divisor) = Default::default();
        Self { name: name.into(), node_type: None, nodes: None, holds, fill, shift, divisor }
    }

    fn covers(&self, node: usize) -> bool {
        self.nodes.as_ref().is_none_or(|nodes| nodes.contains(&node))
    }

    pub fn width(&self) -> usize {
        match &self.holds {
            Holds::Numbers(width) => *width,
            Holds::Booleans | Holds::Dates => 1,
            Holds::Categories(names) => names.len(),
        }
    }

    fn apply(&self, values: &mut [f32]) {
        for (at, value) in values.iter_mut().enumerate() {
            let known = if value.is_nan() { self.fill[at] } else { f64::from(*value) };
            let scaled = self.shift.get(at).map_or(known, |shift| (known - shift) / self.divisor[at]);
            *value = (scaled as f32).clamp(f32::MIN, f32::MAX);
        }
    }
}

impl Transforms {
    pub(crate) fn new(columns: Vec<Column>) -> Self {
        Self { version: VERSION, columns }
    }

    /// Whether no column was read as a feature.
    pub fn is_empty(&self) -> bool {
        self.columns.is_empty()
    }

    /// Refuses a saved value that is of another version, or was edited into nonsense.
    pub(crate) fn check(&self) -> Result<(), String> {
        if self.version != VERSION {
            return Err(format!(
                "the transforms have version {}, and this gnnc reads {VERSION}",
                self.version
            ));
        }
        let is_sound = |column: &&Column| {
            [&column.fill, &column.shift].iter().all(|list| list.is_empty() || list.len() == column.width())
                && column.shift.len() == column.divisor.len()
                && column.divisor.iter().all(|&divisor| divisor > 0.0)
                && column.width() > 0
        };
        let damaged = self.columns.iter().find(|column| !is_sound(column));
        damaged.map_or(Ok(()), |column| Err(format!("the transform of `{}` is damaged", column.name)))
    }

    pub(crate) fn changes_values(&self) -> bool {
        self.columns.iter().any(|column| !column.fill.is_empty() || !column.shift.is_empty())
    }

    /// Fits on `rows` of `raw`, in which NaN is a missing value. Fails with a column that has no value there.
    pub(crate) fn fit(
        &self,
        raw: &Features,
        rows: &[u32],
        fill: Option<Fill>,
        scale: Option<Scale>,
    ) -> Result<Self, &str> {
        let (mut moments, mut values) = (vec![Moments::EMPTY; raw.width()], vec![0.0; raw.width()]);
        let spans: Vec<_> =
            self.spans().filter(|(column, _)| !matches!(column.holds, Holds::Categories(_))).collect();
        // A type without training rows, such as the items when users are labelled, is fitted on all its nodes.
        let mut untrained: Vec<_> = self.columns.iter().filter_map(|column| column.nodes.clone()).collect();
        untrained.dedup();
        untrained.retain(|nodes| !rows.iter().any(|&row| nodes.contains(&(row as usize))));
        for row in rows.iter().map(|&row| row as usize).chain(untrained.into_iter().flatten()) {
            raw.gather(&[row as u32], &mut values);
            let own = spans.iter().filter(|(column, _)| column.covers(row));
            for at in own.flat_map(|(_, span)| span.clone()).filter(|&at| !values[at].is_nan()) {
                moments[at].add(values[at].into());
            }
        }
        let mut columns = Vec::new();
        for (column, span) in self.spans() {
            let (fill_values, shift, divisor) = Default::default();
            let mut fitted = Column { fill: fill_values, shift, divisor, ..column.clone() };
            let moments = &moments[span];
            if !matches!(column.holds, Holds::Categories(_)) {
                if fill == Some(Fill::Mean) && moments.iter().any(|moments| moments.count == 0.0) {
                    return Err(&column.name);
                }
                if let Some(fill) = fill {
                    fitted.fill =
                        moments.iter().map(|it| if fill == Fill::Mean { it.mean } else { 0.0 }).collect();
                }
                if let Some(scale) = scale.filter(|_| column.holds != Holds::Booleans) {
                    (fitted.shift, fitted.divisor) =
                        moments.iter().map(|moments| moments.scaling(scale)).unzip();
                }
            }
            columns.push(fitted);
        }
        Ok(Self::new(columns))
    }

    /// Gives a function that writes one row's features.
    fn writer<'a>(&'a self, raw: &'a Features) -> impl Fn(usize, &mut [f32]) + 'a {
        let spans: Vec<_> =
            self.spans().filter(|(it, _)| !it.fill.is_empty() || !it.shift.is_empty()).collect();
        move |row, out| {
            raw.gather(&[row as u32], out);
            let own = spans.iter().filter(|(column, _)| column.covers(row));
            own.for_each(|(column, span)| column.apply(&mut out[span.clone()]));
        }
    }

    pub(crate) fn apply(&self, raw: &Features) -> Result<Features> {
        let (rows, width, write) = (raw.rows(), raw.width(), self.writer(raw));
        let shifted =
            self.columns.iter().flat_map(|column| &column.shift).filter(|&&shift| shift != 0.0).count();
        if matches!(raw, Features::Sparse(_)) && is_sparse(rows, width, raw.non_zeros() + rows * shifted) {
            let mut sparse = Sparse { width, offsets: vec![0], columns: Vec::new(), values: Vec::new() };
            let mut values = vec![0.0; width];
            for row in 0..rows {
                write(row, &mut values);
                push_row(&mut sparse, &values);
            }
            return Ok(Features::Sparse(sparse));
        }
        self.apply_densely(raw).map(Features::Dense)
    }

    pub(crate) fn apply_densely(&self, raw: &Features) -> Result<Dense> {
        let (rows, width, write) = (raw.rows(), raw.width(), self.writer(raw));
        check_memory(rows as u128 * width as u128 * 4, "the scaled features")?;
        let mut values = vec![0.0; rows * width];
        values.chunks_exact_mut(width).enumerate().for_each(|(row, out)| write(row, out));
        Ok(Dense { rows, width, values })
    }

    fn spans(&self) -> impl Iterator<Item = (&Column, Range<usize>)> {
        self.columns.iter().scan(0, |end, column| {
            *end += column.width();
            Some((column, *end - column.width()..*end))
        })
    }
}

/// Welford's running mean and squared deviations, and the range.
#[derive(Clone, Copy)]
struct Moments {
    count: f64,
    mean: f64,
    squares: f64,
    min: f64,
    max: f64,
}

impl Moments {
    const EMPTY: Self = Self { count: 0.0, mean: 0.0, squares: 0.0, min: f64::MAX, max: f64::MIN };

    fn add(&mut self, value: f64) {
        let step = value - self.mean;
        self.count += 1.0;
        self.mean += step / self.count;
        self.squares += step * (value - self.mean);
        (self.min, self.max) = (self.min.min(value), self.max.max(value));
    }

    /// The shift and the divisor. A constant is only shifted.
    fn scaling(&self, scale: Scale) -> (f64, f64) {
        match scale {
            _ if self.min >= self.max => (self.mean, 1.0),
            Scale::Standard => (self.mean, libm::sqrt(self.squares / self.count)),
            Scale::MinMax => (self.min, self.max - self.min),
        }
    }
}
