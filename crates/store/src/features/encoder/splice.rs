//! Fits a table's encoded columns together, and puts their features among those of its other columns.

use super::{ColumnEncoder, RawColumn};
use crate::error::{Error, Result};
use crate::features::reader::{MAX_WIDTH, is_held_sparse};
use crate::features::{CsrMatrix, Features, Fill, Scale};
use crate::hash::ContentHasher;

/// The encoded columns of all nodes, all edges or all graphs, as read.
#[derive(Debug, Default)]
pub(crate) struct RawColumns {
    /// The columns in the order of their features.
    pub columns: Vec<RawColumn>,
    /// The table's row for each row of the features, if their orders differ.
    pub order: Option<Vec<u32>>,
}

impl RawColumns {
    pub fn is_empty(&self) -> bool {
        self.columns.is_empty()
    }

    /// The row of a column's own table that a row of the features is made from.
    fn row_in(&self, column: &RawColumn, row: usize) -> Option<usize> {
        let row = self.order.as_ref().map_or(row, |order| order[row] as usize);
        column.place.nodes.as_ref().map_or(Some(row), |nodes| nodes.contains(&row).then(|| row - nodes.start))
    }

    /// Fits each column on `rows`. A node type without such rows is fitted on all its nodes.
    pub fn fit(&self, rows: &[u32], fill: Option<Fill>, scale: Option<Scale>) -> Vec<ColumnEncoder> {
        let fit = |column: &RawColumn| {
            let own = rows.iter().filter_map(|&row| self.row_in(column, row as usize));
            let mut own = Vec::from_iter(own.map(|row| row as u32));
            if own.is_empty() {
                own.extend(column.place.nodes.iter().flat_map(|nodes| 0..nodes.len() as u32));
            }
            column.fit(&own, fill, scale)
        };
        self.columns.iter().map(fit).collect()
    }

    /// Merges the encoded features into `plain`, which has the other columns and then any structural features.
    pub fn spliced(&self, plain: &Features, encoders: &[ColumnEncoder]) -> Result<Features> {
        let width = plain.width() + encoders.iter().map(ColumnEncoder::width).sum::<usize>();
        if width > MAX_WIDTH {
            return Err(Error::Invalid(format!(
                "the columns of `encode` make a row of {width} features, and a row may have at most {MAX_WIDTH}"
            )));
        }
        let writers =
            self.columns.iter().zip(encoders).map(|(column, own)| (column, column.writer(own), own.width()));
        let writers = Vec::from_iter(writers);
        let mut matrix = CsrMatrix::empty(width);
        let (mut stored, mut encoded) = (Vec::new(), Vec::new());
        for row in 0..plain.rows() {
            plain.non_zeros_of(row, &mut stored);
            // `shift` counts the encoded features so far.
            let (mut rest, mut shift) = (&stored[..], 0);
            for (column, write, width) in &writers {
                let after = column.place.after as u32;
                let (before, later) = rest.split_at(rest.partition_point(|&(at, _)| at < after));
                matrix.extend_row(before, shift);
                encoded.clear();
                self.row_in(column, row).into_iter().for_each(|row| write(row, &mut encoded));
                matrix.extend_row(&encoded, after + shift);
                (rest, shift) = (later, shift + *width as u32);
            }
            matrix.extend_row(rest, shift);
            matrix.offsets.push(matrix.values.len());
        }
        let is_sparse = is_held_sparse(plain.rows(), width, matrix.values.len());
        let matrix = Features::Sparse(matrix);
        Ok(if is_sparse { matrix } else { Features::Dense(matrix.into_dense("the encoded features")?) })
    }

    pub fn bytes(&self) -> usize {
        self.columns.iter().map(RawColumn::bytes).sum()
    }

    pub fn hash(&self, hasher: &mut ContentHasher) {
        self.columns.iter().for_each(|column| column.hash(hasher));
    }
}
