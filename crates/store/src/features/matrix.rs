//! Feature matrices, dense or sparse.

use crate::error::Result;
use crate::machine::check_memory;

/// One row of numbers for each node.
#[derive(Clone, Debug, PartialEq)]
pub enum Features {
    Dense(DenseMatrix),
    Sparse(CsrMatrix),
}

/// A row-major matrix.
#[derive(Clone, Debug, PartialEq)]
pub struct DenseMatrix {
    pub rows: usize,
    pub width: usize,
    pub values: Vec<f32>,
}

/// A matrix of compressed rows. Columns ascend within a row.
#[derive(Clone, Debug, PartialEq)]
pub struct CsrMatrix {
    pub width: usize,
    /// Row `r` holds the entries `offsets[r]..offsets[r + 1]`.
    pub offsets: Vec<usize>,
    pub columns: Vec<u32>,
    pub values: Vec<f32>,
}

impl DenseMatrix {
    #[inline]
    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[row * self.width..][..self.width]
    }

    pub(crate) fn select(&self, rows: &[u32]) -> Self {
        let mut values = Vec::with_capacity(rows.len() * self.width);
        for &row in rows {
            values.extend_from_slice(self.row(row as usize));
        }
        Self { rows: rows.len(), width: self.width, values }
    }
}

impl CsrMatrix {
    /// A matrix without rows.
    pub(crate) fn empty(width: usize) -> Self {
        Self { width, offsets: vec![0], columns: Vec::new(), values: Vec::new() }
    }

    /// Adds those of `entries` that are not zero to the unfinished last row, `shift` columns further right.
    pub(crate) fn extend_row(&mut self, entries: &[(u32, f32)], shift: u32) {
        for &(column, value) in entries.iter().filter(|(_, value)| *value != 0.0) {
            self.columns.push(column + shift);
            self.values.push(value);
        }
    }

    /// A row's columns and values.
    #[inline]
    pub fn row(&self, row: usize) -> (&[u32], &[f32]) {
        let entries = self.offsets[row]..self.offsets[row + 1];
        (&self.columns[entries.clone()], &self.values[entries])
    }

    fn select(&self, rows: &[u32]) -> Self {
        let entries = rows.iter().map(|&row| self.row(row as usize).0.len()).sum();
        let mut offsets = Vec::with_capacity(rows.len() + 1);
        let (mut columns, mut values) = (Vec::with_capacity(entries), Vec::with_capacity(entries));
        offsets.push(0);
        for &row in rows {
            let (row_columns, row_values) = self.row(row as usize);
            columns.extend_from_slice(row_columns);
            values.extend_from_slice(row_values);
            offsets.push(columns.len());
        }
        Self { width: self.width, offsets, columns, values }
    }
}

impl Features {
    pub fn rows(&self) -> usize {
        match self {
            Self::Dense(dense) => dense.rows,
            Self::Sparse(sparse) => sparse.offsets.len() - 1,
        }
    }

    pub fn width(&self) -> usize {
        match self {
            Self::Dense(dense) => dense.width,
            Self::Sparse(sparse) => sparse.width,
        }
    }

    /// The memory that the matrix takes.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Dense(dense) => size_of_val(&dense.values[..]),
            Self::Sparse(CsrMatrix { offsets, columns, values, .. }) => {
                size_of_val(&offsets[..]) + size_of_val(&columns[..]) + size_of_val(&values[..])
            }
        }
    }

    /// Counts the non-zero values, which takes a pass over a dense matrix.
    pub fn non_zeros(&self) -> usize {
        match self {
            Self::Dense(dense) => dense.values.iter().filter(|&&value| value != 0.0).count(),
            Self::Sparse(sparse) => sparse.values.len(),
        }
    }

    /// Writes `rows` densely into `out`, which must hold `rows.len() * width` values.
    pub fn gather(&self, rows: &[u32], out: &mut [f32]) {
        assert_eq!(out.len(), rows.len() * self.width(), "the output must fit the rows");
        for (&row, out) in rows.iter().zip(out.chunks_exact_mut(self.width().max(1))) {
            match self {
                Self::Dense(dense) => out.copy_from_slice(dense.row(row as usize)),
                Self::Sparse(sparse) => {
                    out.fill(0.0);
                    let (columns, values) = sparse.row(row as usize);
                    for (&column, &value) in columns.iter().zip(values) {
                        out[column as usize] = value;
                    }
                }
            }
        }
    }

    /// Replaces `out` with the columns and the values of a row's non-zeros, in order.
    pub fn non_zeros_of(&self, row: usize, out: &mut Vec<(u32, f32)>) {
        out.clear();
        match self {
            Self::Dense(dense) => {
                out.extend((0..).zip(dense.row(row).iter().copied()).filter(|&(_, value)| value != 0.0))
            }
            Self::Sparse(sparse) => {
                let (columns, values) = sparse.row(row);
                out.extend(columns.iter().copied().zip(values.iter().copied()));
            }
        }
    }

    /// The matrix with its zeros. It fails if that would not fit in memory, with `what` as the subject.
    pub(crate) fn into_dense(self, what: &str) -> Result<DenseMatrix> {
        if let Self::Dense(dense) = self {
            return Ok(dense);
        }
        let (rows, width) = (self.rows(), self.width());
        check_memory(rows as u128 * width as u128 * 4, what)?;
        let mut values = vec![0.0; rows * width];
        self.gather(&Vec::from_iter(0..rows as u32), &mut values);
        Ok(DenseMatrix { rows, width, values })
    }

    /// Copies the given rows into a matrix of the same kind, dense or sparse.
    pub fn select(&self, rows: &[u32]) -> Self {
        match self {
            Self::Dense(dense) => Self::Dense(dense.select(rows)),
            Self::Sparse(sparse) => Self::Sparse(sparse.select(rows)),
        }
    }
}
