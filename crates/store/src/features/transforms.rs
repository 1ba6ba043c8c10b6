//! The transforms that turn columns into features. They are fitted on the training rows alone.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::features::encoder::ColumnEncoder;
use crate::features::moments::RunningMoments;
use crate::features::precise::{F64Features, FeatureOrigins};
use crate::features::reader::{is_sparse, push_row};
use crate::features::{CsrMatrix, DenseMatrix, Features};
use crate::graph::Level;
use crate::machine::check_memory;

const VERSION: u32 = 1;
/// The format version that added a column's `precise` field.
const PRECISE_VERSION: u32 = 2;
/// The format version that added `encoded`, `edges` and `graphs`.
const ENCODED_VERSION: u32 = 3;
/// A feature is scaled from its 64-bit values if rounding them to 32 would move it by more than this.
const TOLERANCE: f64 = 1e-6;

/// Where the transforms of a data set's feature columns come from.
#[derive(Clone, Debug, PartialEq)]
pub enum TransformSource {
    Fit {
        /// Columns to read as categories, whatever they hold. Those that are not yet features are appended.
        categorical: Vec<String>,
        /// The replacement for a missing number. By default a missing number is an error.
        fill: Option<Fill>,
        scale: Option<Scale>,
    },
    /// Applies the transforms of an earlier run, which also name the columns.
    Apply(Transforms),
}

impl Default for TransformSource {
    fn default() -> Self {
        Self::Fit { categorical: Vec::new(), fill: None, scale: None }
    }
}

/// The replacement for a missing number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fill {
    Mean,
    Zero,
}

/// How each numeric feature is scaled, as fitted on the training rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// Scales to mean 0 and deviation 1.
    Standard,
    /// Scales to the range from 0 to 1.
    MinMax,
}

/// How each feature column became numbers. It is saved with a run, and can be applied to other data.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Transforms {
    version: u32,
    /// The columns that `encode` does not name.
    pub(crate) columns: Vec<ColumnTransform>,
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) encoded: Arc<[ColumnEncoder]>,
    /// Beside the nodes' transforms, those of the edges or events, unless their features are read as stored.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    edges: Option<Arc<Transforms>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    graphs: Option<Arc<Transforms>>,
}

/// The transform of one column. A feature is `(value - shift) / divisor`, with `fill` for a missing value.
/// Each list has a number for each of the column's features, or is empty.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ColumnTransform {
    pub name: String,
    /// The node type that the column belongs to, in a heterogeneous graph with a table for each type.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node_type: Option<String>,
    /// The nodes of that type in the current data set. The column is zero for all other nodes.
    #[serde(skip)]
    pub nodes: Option<Range<usize>>,
    pub holds: ColumnKind,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fill: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    shift: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    divisor: Vec<f64>,
    /// The positions in the column that are scaled from their 64-bit values. The others are first rounded to 32.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    precise: Vec<usize>,
}

/// What a feature column holds, which decides how it is encoded.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ColumnKind {
    /// The column holds this many numbers in each row.
    Numbers(usize),
    /// The column holds 0 or 1, and is never scaled.
    Booleans,
    /// The column holds dates, which become days since 1970.
    Dates,
    /// The column holds these categories, one-hot in this order. A missing or unknown category is all zeros.
    Categories(Vec<String>),
}

impl ColumnTransform {
    pub fn new(name: &str, holds: ColumnKind) -> Self {
        let (fill, shift, divisor, precise) = Default::default();
        Self { name: name.into(), node_type: None, nodes: None, holds, fill, shift, divisor, precise }
    }

    fn covers(&self, node: usize) -> bool {
        self.nodes.as_ref().is_none_or(|nodes| nodes.contains(&node))
    }

    pub fn width(&self) -> usize {
        match &self.holds {
            ColumnKind::Numbers(width) => *width,
            ColumnKind::Booleans | ColumnKind::Dates => 1,
            ColumnKind::Categories(names) => names.len(),
        }
    }

    fn apply(&self, at: usize, value: f64) -> f32 {
        let known = if value.is_nan() { self.fill.get(at).copied().unwrap_or(0.0) } else { value };
        let scaled = self.shift.get(at).map_or(known, |shift| (known - shift) / self.divisor[at]);
        (scaled as f32).clamp(f32::MIN, f32::MAX)
    }

    /// Whether rounding to 32 bits may have mattered at this position. A divisor of 1 stands for a constant.
    fn is_at_risk(&self, at: usize) -> bool {
        let (shift, divisor) = (self.shift[at].abs(), self.divisor[at]);
        shift * f64::from(f32::EPSILON) > TOLERANCE * divisor || divisor == 1.0 && shift > 0.0
    }

    /// Refits the feature at position `at` on its 64-bit `values`, if that changes its scaled values.
    fn refit(&mut self, at: usize, values: &[f64], rows: &[u32], fill: Option<Fill>, scale: Scale) -> bool {
        let mut own = Vec::from_iter(rows.iter().map(|&row| row as usize).filter(|&row| self.covers(row)));
        if own.is_empty() {
            own.extend(self.nodes.clone().into_iter().flatten());
        }
        let (mut moments, mut error) = (RunningMoments::EMPTY, 0f64);
        for value in own.into_iter().map(|row| values[row]).filter(|value| !value.is_nan()) {
            moments.add(value);
            error = error.max((value - f64::from(value as f32)).abs());
        }
        let (shift, divisor) = moments.scaling(scale);
        if divisor <= 0.0 || error <= TOLERANCE * divisor {
            return false;
        }
        (self.shift[at], self.divisor[at]) = (shift, divisor);
        if fill == Some(Fill::Mean) {
            self.fill[at] = moments.mean;
        }
        self.precise.push(at);
        true
    }
}

impl Transforms {
    pub(crate) fn new(columns: Vec<ColumnTransform>) -> Self {
        Self { version: VERSION, columns, encoded: Arc::default(), edges: None, graphs: None }
    }

    /// The oldest version that can hold these transforms, so that older releases read what they can.
    fn needed_version(&self) -> u32 {
        match () {
            () if !self.encoded.is_empty() || self.edges.is_some() || self.graphs.is_some() => {
                ENCODED_VERSION
            }
            () if self.is_precise() => PRECISE_VERSION,
            () => VERSION,
        }
    }

    fn with_columns(&self, columns: Vec<ColumnTransform>) -> Self {
        let (encoded, edges, graphs) = (self.encoded.clone(), self.edges.clone(), self.graphs.clone());
        let mut transforms = Self { version: VERSION, columns, encoded, edges, graphs };
        transforms.version = transforms.needed_version();
        transforms
    }

    pub(crate) fn set_encoded(&mut self, encoded: Vec<ColumnEncoder>) {
        self.encoded = encoded.into();
        self.version = self.needed_version();
    }

    /// The transforms of the nodes, edges or graphs. `None` for edges or graphs whose columns have none.
    pub fn of(&self, level: Level) -> Option<&Self> {
        match level {
            Level::Nodes => Some(self),
            Level::Edges => self.edges.as_deref(),
            Level::Graphs => self.graphs.as_deref(),
        }
    }

    pub(crate) fn set(&mut self, level: Level, own: Self) {
        match level {
            Level::Nodes => *self = Self { edges: self.edges.take(), graphs: self.graphs.take(), ..own },
            Level::Edges => self.edges = Some(Arc::new(own)),
            Level::Graphs => self.graphs = Some(Arc::new(own)),
        }
        self.version = self.needed_version();
    }

    /// Whether no column was read as a feature.
    pub fn is_empty(&self) -> bool {
        self.columns.is_empty() && self.encoded.is_empty()
    }

    /// Checks that saved transforms have a supported version and valid contents.
    pub(crate) fn check(&self) -> Result<(), String> {
        if self.version != self.needed_version() {
            return Err(format!(
                "the transforms have version {}, and this gnnc reads {VERSION}, {PRECISE_VERSION} with `precise`, or \
                 {ENCODED_VERSION} with `encoded`, `edges` or `graphs`",
                self.version
            ));
        }
        let is_sound = |column: &&ColumnTransform| {
            [&column.fill, &column.shift].iter().all(|list| list.is_empty() || list.len() == column.width())
                && column.shift.len() == column.divisor.len()
                && column.divisor.iter().all(|&divisor| divisor > 0.0)
                && column.width() > 0
                && column.precise.is_sorted()
                && column.precise.iter().all(|&at| at < column.shift.len())
        };
        let damaged = self.columns.iter().find(|column| !is_sound(column));
        let damaged_encoder = || self.encoded.iter().find(|it| !it.is_sound()).map(|it| &it.place.name);
        if let Some(name) = damaged.map(|column| &column.name).or_else(damaged_encoder) {
            return Err(format!("the transform of `{name}` is damaged"));
        }
        self.edges.iter().chain(&self.graphs).try_for_each(|own| own.check())
    }

    pub(crate) fn changes_values(&self) -> bool {
        self.columns.iter().any(|column| !column.fill.is_empty() || !column.shift.is_empty())
    }

    /// Fits the transforms on `rows` of `raw`, in which NaN is a missing value. It fails if a column has no
    /// value in those rows.
    pub(crate) fn fit(
        &self,
        raw: &Features,
        rows: &[u32],
        fill: Option<Fill>,
        scale: Option<Scale>,
    ) -> Result<Self, &str> {
        let (mut moments, mut values) = (vec![RunningMoments::EMPTY; raw.width()], vec![0.0; raw.width()]);
        let spans: Vec<_> =
            self.spans().filter(|(column, _)| !matches!(column.holds, ColumnKind::Categories(_))).collect();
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
            let (fill_values, shift, divisor, precise) = Default::default();
            let mut fitted = ColumnTransform { fill: fill_values, shift, divisor, precise, ..column.clone() };
            let moments = &moments[span];
            if !matches!(column.holds, ColumnKind::Categories(_)) {
                if fill == Some(Fill::Mean) && moments.iter().any(|moments| moments.count == 0.0) {
                    return Err(&column.name);
                }
                if let Some(fill) = fill {
                    fitted.fill =
                        moments.iter().map(|it| if fill == Fill::Mean { it.mean } else { 0.0 }).collect();
                }
                if let Some(scale) = scale.filter(|_| column.holds != ColumnKind::Booleans) {
                    (fitted.shift, fitted.divisor) =
                        moments.iter().map(|moments| moments.scaling(scale)).unzip();
                }
            }
            columns.push(fitted);
        }
        Ok(self.with_columns(columns))
    }

    /// The features whose scaling may need 64 bits when it is fitted on a subset of the rows. Every large feature is
    /// included, since an outlier elsewhere may hide how close together the training rows' values are.
    pub(crate) fn features_at_risk(&self) -> Vec<usize> {
        const LARGE: f64 = 65_536.0;
        let features = self.spans().flat_map(|(column, span)| {
            let is_large = move |at: usize| column.shift[at].abs() + column.divisor[at] > LARGE;
            (0..column.shift.len())
                .filter(move |&at| column.is_at_risk(at) || is_large(at))
                .map(move |at| span.start + at)
        });
        features.collect()
    }

    /// After `fit`, refits in 64 bits the features that need the precision. It also returns their 64-bit
    /// values.
    pub(crate) fn refined(
        mut self,
        stored: &FeatureOrigins,
        rows: &[u32],
        fill: Option<Fill>,
        scale: Option<Scale>,
    ) -> Result<(Self, F64Features)> {
        let at_risk = self.spans().flat_map(|(column, span)| {
            (0..column.shift.len()).filter(|&at| column.is_at_risk(at)).map(move |at| span.start + at)
        });
        let mut precise = stored.read(&Vec::from_iter(at_risk))?;
        let starts = Vec::from_iter(self.spans().map(|(_, span)| span.start));
        precise.retain(|&feature, values| {
            let column = starts.partition_point(|&start| start <= feature) - 1;
            scale.is_some_and(|scale| {
                self.columns[column].refit(feature - starts[column], values, rows, fill, scale)
            })
        });
        self.version = self.needed_version();
        Ok((self, precise))
    }

    pub(crate) fn is_precise(&self) -> bool {
        self.columns.iter().any(|column| !column.precise.is_empty())
    }

    /// Reads the 64-bit values that are needed to apply these transforms.
    pub(crate) fn read_precise(&self, stored: &FeatureOrigins) -> Result<F64Features> {
        let features =
            self.spans().flat_map(|(column, span)| column.precise.iter().map(move |at| span.start + at));
        stored.read(&Vec::from_iter(features))
    }

    /// Returns `own` with the filling and scaling of these saved transforms. Returns `None` if their
    /// columns differ in number or width, or if the saved transforms are invalid.
    pub(crate) fn in_place_of(&self, own: &Self) -> Option<Self> {
        let pairs = self.columns.iter().zip(&own.columns);
        let fits =
            self.columns.len() == own.columns.len() && pairs.clone().all(|(a, b)| a.width() == b.width());
        let columns =
            pairs.map(|(column, own)| ColumnTransform { nodes: own.nodes.clone(), ..column.clone() });
        (fits && self.check().is_ok()).then(|| own.with_columns(columns.collect()))
    }

    /// Gives a function that writes one row's features.
    fn writer<'a>(&'a self, raw: &'a Features, precise: &'a F64Features) -> impl Fn(usize, &mut [f32]) + 'a {
        let spans = self.spans().filter(|(it, _)| !it.fill.is_empty() || !it.shift.is_empty());
        let spans = Vec::from_iter(
            spans.map(|(column, span)| (column, Vec::from_iter(precise.range(span.clone())), span)),
        );
        move |row, out| {
            raw.gather(&[row as u32], out);
            for (column, precise, span) in spans.iter().filter(|(column, ..)| column.covers(row)) {
                for (at, value) in out[span.clone()].iter_mut().enumerate() {
                    *value = column.apply(at, f64::from(*value));
                }
                for &(&feature, values) in precise {
                    out[feature] = column.apply(feature - span.start, values[row]);
                }
            }
        }
    }

    pub(crate) fn apply(&self, raw: &Features) -> Result<Features> {
        self.apply_with(raw, &F64Features::new())
    }

    /// Transforms `raw`. Features that are in `precise` use its 64-bit values instead.
    pub(crate) fn apply_with(&self, raw: &Features, precise: &F64Features) -> Result<Features> {
        let (rows, width, write) = (raw.rows(), raw.width(), self.writer(raw, precise));
        let shifted =
            self.columns.iter().flat_map(|column| &column.shift).filter(|&&shift| shift != 0.0).count();
        if matches!(raw, Features::Sparse(_)) && is_sparse(rows, width, raw.non_zeros() + rows * shifted) {
            let mut sparse = CsrMatrix { width, offsets: vec![0], columns: Vec::new(), values: Vec::new() };
            let mut values = vec![0.0; width];
            for row in 0..rows {
                write(row, &mut values);
                push_row(&mut sparse, &values);
            }
            return Ok(Features::Sparse(sparse));
        }
        self.apply_densely(raw, precise).map(Features::Dense)
    }

    pub(crate) fn apply_densely(&self, raw: &Features, precise: &F64Features) -> Result<DenseMatrix> {
        let (rows, width, write) = (raw.rows(), raw.width(), self.writer(raw, precise));
        check_memory(rows as u128 * width as u128 * 4, "the scaled features")?;
        let mut values = vec![0.0; rows * width];
        values.chunks_exact_mut(width).enumerate().for_each(|(row, out)| write(row, out));
        Ok(DenseMatrix { rows, width, values })
    }

    fn spans(&self) -> impl Iterator<Item = (&ColumnTransform, Range<usize>)> {
        self.columns.iter().scan(0, |end, column| {
            *end += column.width();
            Some((column, *end - column.width()..*end))
        })
    }
}
