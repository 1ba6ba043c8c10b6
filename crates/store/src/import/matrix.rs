//! Feature matrices, dense or in compressed sparse rows.

use std::ops::Range;

use super::array::{FileArray, MAX_WIDTH, chunks};
use super::budget::MemoryReservation;
use super::job::ImportJob;
use crate::error::Result;

/// A dense or sparse matrix in an import's files.
pub enum FileMatrix {
    Dense(FileArray),
    Sparse(Csr),
}

impl FileMatrix {
    pub fn rows(&self) -> usize {
        match self {
            Self::Dense(array) => array.rows,
            Self::Sparse(csr) => csr.offsets.len() - 1,
        }
    }

    pub fn width(&self) -> usize {
        match self {
            Self::Dense(array) => array.width,
            Self::Sparse(csr) => csr.width,
        }
    }

    /// Checks that the matrix has `rows` rows. `things` names them in the error, as in "nodes".
    pub fn with_rows(self, rows: usize, things: &str) -> Result<Self> {
        let (Self::Dense(array) | Self::Sparse(Csr { values: array, .. })) = &self;
        if self.rows() != rows {
            return Err(
                array.error(format!("expected a row for each of {rows} {things}, found {}", self.rows()))
            );
        }
        if !(1..=MAX_WIDTH).contains(&self.width()) {
            return Err(array.error(format!("a row must have 1 to {MAX_WIDTH} values, not {}", self.width())));
        }
        Ok(self)
    }

    pub fn read(&self, rows: Range<usize>) -> Result<Vec<f32>> {
        match self {
            Self::Dense(array) => Ok(array.floats(rows)?.into_iter().map(|value| value as f32).collect()),
            Self::Sparse(csr) => csr.dense(rows),
        }
    }
}

/// SciPy's layout: row `r` has the entries `offsets[r]..offsets[r + 1]` of `columns` and `values`.
pub struct Csr {
    pub offsets: Vec<usize>,
    pub columns: FileArray,
    pub values: FileArray,
    pub width: usize,
    _hold: MemoryReservation,
}

impl Csr {
    pub fn new(
        [rows, width]: [usize; 2],
        starts: FileArray,
        columns: FileArray,
        values: FileArray,
        job: &ImportJob,
    ) -> Result<Self> {
        let starts = starts.with_width(1)?.with_rows(rows.saturating_add(1), "offsets")?;
        let columns = columns.with_width(1)?;
        let values = values.with_width(1)?.with_rows(columns.rows, "entries")?;
        let hold = job.budget.hold(8 * starts.rows, "a sparse matrix's offsets")?;
        let mut offsets = Vec::with_capacity(starts.rows);
        for chunk in starts.chunks() {
            offsets.extend(starts.integers(chunk)?.into_iter().map(|offset| offset as usize));
        }
        if offsets.first() != Some(&0) || offsets.last() != Some(&columns.rows) || !offsets.is_sorted() {
            return Err(
                starts.error(format!("a sparse matrix's offsets must ascend from 0 to {}", columns.rows))
            );
        }
        Ok(Self { offsets, columns, values, width, _hold: hold })
    }

    /// Reads rows densely. Repeated entries add up, as they do in SciPy.
    fn dense(&self, rows: Range<usize>) -> Result<Vec<f32>> {
        let mut dense = vec![0.0; rows.len() * self.width];
        let first = self.offsets[rows.start];
        for chunk in chunks(self.offsets[rows.end] - first, 1) {
            let entries = first + chunk.start..first + chunk.end;
            let columns = self.columns.indices(entries.clone(), 0..self.width, "columns")?;
            let values = self.values.floats(entries.clone())?;
            for ((row, column), value) in groups_of(&self.offsets, entries).zip(columns).zip(values) {
                dense[(row - rows.start) * self.width + column as usize] += value as f32;
            }
        }
        Ok(dense)
    }
}

/// The group of each item, where group `g` has the items `offsets[g]..offsets[g + 1]`.
pub fn groups_of(offsets: &[usize], items: Range<usize>) -> impl Iterator<Item = usize> {
    let mut group = offsets.partition_point(|&start| start <= items.start) - 1;
    items.map(move |item| {
        while offsets[group + 1] <= item {
            group += 1;
        }
        group
    })
}
