//! Columns that are computed or read a batch at a time.

use std::iter;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Float32Array, Float64Array, Int64Array, StringArray};
use arrow_schema::{DataType, Field};

use super::array::{ElementFamily, FileArray};
use super::budget::MemoryReservation;
use super::job::ImportJob;
use super::matrix::FileMatrix;
use crate::error::Result;
use crate::table::write::lists;

/// A column of an imported table, whose rows are read on demand.
pub struct LazyColumn<'a> {
    pub field: Field,
    pub read: Box<dyn Fn(Range<usize>) -> Result<ArrayRef> + 'a>,
}

/// Consecutive rows of a table, such as the nodes of one type.
pub struct TablePart<'a> {
    pub rows: usize,
    pub columns: Vec<LazyColumn<'a>>,
}

impl TablePart<'_> {
    /// Makes edges from `pairs`, whose rows hold a source and a target. Node numbers in `pairs` start at
    /// `nodes.start`.
    pub fn edges(pairs: FileArray, nodes: Range<usize>) -> Result<Self> {
        let pairs = pairs.with_width(2)?;
        let end = |name, column| LazyColumn::endpoints(name, pairs.column(column), nodes.clone());
        Ok(Self { rows: pairs.rows, columns: vec![end("src", 0), end("dst", 1)] })
    }
}

impl<'a> LazyColumn<'a> {
    pub fn new(
        name: &str,
        data_type: DataType,
        read: impl Fn(Range<usize>) -> Result<ArrayRef> + 'a,
    ) -> Self {
        Self { field: Field::new(name, data_type, true), read: Box::new(read) }
    }

    pub fn integers(name: &str, read: impl Fn(Range<usize>) -> Result<Vec<i64>> + 'a) -> Self {
        Self::new(name, DataType::Int64, move |rows| Ok(Arc::new(Int64Array::from(read(rows)?))))
    }

    /// A column of lists of `width` numbers. `width` must be positive.
    pub fn vectors(name: &str, width: usize, read: impl Fn(Range<usize>) -> Result<Vec<f32>> + 'a) -> Self {
        let data_type = DataType::new_fixed_size_list(DataType::Float32, width as i32, true);
        Self::new(name, data_type, move |rows| Ok(lists(Arc::new(Float32Array::from(read(rows)?)), width)))
    }

    pub fn constant(name: &str, text: &'a str) -> Self {
        Self::new(name, DataType::Utf8, move |rows| Ok(repeated(text, rows.len())))
    }

    /// A column of node numbers, read from an array in which they start at `nodes.start`.
    pub fn endpoints(name: &str, array: FileArray, nodes: Range<usize>) -> Self {
        Self::integers(name, move |rows| array.indices(rows, nodes.clone(), "nodes"))
    }

    /// Adds `offset` to a column of integers.
    pub fn shifted(self, offset: usize) -> Self {
        Self::integers(&self.field.name().clone(), move |rows| {
            let values = (self.read)(rows)?;
            Ok(values
                .as_primitive::<Int64Type>()
                .values()
                .iter()
                .map(|value| value + offset as i64)
                .collect())
        })
    }

    /// A column of features from `matrix`, which must have `rows` rows. `things` names the rows in errors.
    pub fn features(name: &str, matrix: FileMatrix, rows: usize, things: &str) -> Result<Self> {
        let matrix = matrix.with_rows(rows, things)?;
        Ok(Self::vectors(name, matrix.width(), move |rows| matrix.read(rows)))
    }

    /// A column from `array`, which must have `rows` rows, in the type that suits its values. A scalar NaN
    /// becomes null. `things` names the rows in errors.
    pub fn of(name: &str, array: FileArray, rows: usize, things: &str) -> Result<Self> {
        if array.width != 1 || name == "features" {
            return Self::features(name, FileMatrix::Dense(array), rows, things);
        }
        let array = array.with_rows(rows, things)?;
        Ok(match array.element.kind {
            ElementFamily::Bytes | ElementFamily::Text => Self::new(name, DataType::Utf8, move |rows| {
                Ok(Arc::new(StringArray::from(array.texts(rows)?)))
            }),
            _ if name == "weight" => Self::new(name, DataType::Float32, move |rows| {
                Ok(Arc::new(Float32Array::from_iter_values(
                    array.floats(rows)?.iter().map(|&value| value as f32),
                )))
            }),
            ElementFamily::Signed | ElementFamily::Unsigned => {
                Self::integers(name, move |rows| array.integers(rows))
            }
            ElementFamily::Float => Self::new(name, DataType::Float64, move |rows| {
                let known = array.floats(rows)?.into_iter().map(|value| (!value.is_nan()).then_some(value));
                Ok(Arc::new(Float64Array::from_iter(known)))
            }),
        })
    }
}

pub fn repeated(text: &str, rows: usize) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(iter::repeat_n(text, rows)))
}

/// Records whether each row is in the training, validation or test set.
pub struct SplitAssignment {
    of: Vec<Option<SplitSet>>,
    _hold: MemoryReservation,
}

/// One set of a split: training, validation or test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SplitSet {
    Train,
    Val,
    Test,
}

impl SplitSet {
    pub const ALL: [Self; 3] = [Self::Train, Self::Val, Self::Test];

    pub fn name(self) -> &'static str {
        ["train", "val", "test"][self as usize]
    }
}

impl SplitAssignment {
    pub fn new(rows: usize, job: &ImportJob) -> Result<Self> {
        let hold = job.budget.hold(rows, "the splits")?;
        Ok(Self { of: vec![None; rows], _hold: hold })
    }

    /// Puts a row in a set. On failure, says what is wrong.
    pub fn put(&mut self, row: usize, set: SplitSet) -> Result<(), String> {
        match self.of[row].replace(set) {
            Some(other) if other != set => {
                Err(format!("{row} is in both `{}` and `{}`", other.name(), set.name()))
            }
            _ => Ok(()),
        }
    }

    /// Adds the rows whose numbers `indices` lists.
    pub fn list(&mut self, set: SplitSet, indices: FileArray, things: &str) -> Result<()> {
        let indices = indices.with_width(1)?;
        for chunk in indices.chunks() {
            for row in indices.indices(chunk, 0..self.of.len(), things)? {
                self.put(row as usize, set).map_err(|problem| indices.error(problem))?;
            }
        }
        Ok(())
    }

    /// Adds the rows at which `mask` is 1.
    pub fn mask(&mut self, set: SplitSet, mask: FileArray) -> Result<()> {
        let mask = mask.with_width(1)?.with_rows(self.of.len(), "nodes")?;
        for chunk in mask.chunks() {
            let marks = mask.indices(chunk.clone(), 0..2, "values of a mask")?;
            for (row, _) in chunk.zip(marks).filter(|&(_, mark)| mark == 1) {
                self.put(row, set).map_err(|problem| mask.error(problem))?;
            }
        }
        Ok(())
    }

    /// Takes a row out of its set, and says whether it had one.
    pub fn remove(&mut self, row: usize) -> bool {
        self.of.get_mut(row).and_then(Option::take).is_some()
    }

    pub fn column<'a>(self, name: &str) -> LazyColumn<'a> {
        LazyColumn::new(name, DataType::Utf8, move |rows| {
            // The closure captures all of `self`, so that its memory stays reserved in the budget.
            let sets = &self;
            Ok(Arc::new(StringArray::from_iter(sets.of[rows].iter().map(|set| set.map(SplitSet::name)))))
        })
    }
}
