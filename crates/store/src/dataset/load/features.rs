//! Assembles the nodes' features: stored columns, structural ones, then scaling.

use super::grouping::NodePermutation;
use super::{Normalize, StructuralFeatures};
use crate::error::Result;
use crate::features::reader::{MatrixReader, OneHot, diagonal};
use crate::features::{CsrMatrix, DenseMatrix, Features};
use crate::graph::Adjacency;

const DEGREE_BINS: u32 = 32;

/// Reads the node features and appends the structural ones. `stored` is in the node table's order; `graph`
/// and the result are in the nodes' order.
pub fn read(
    stored: &[MatrixReader],
    graph: &Adjacency,
    moves: Option<&NodePermutation>,
    structural: Option<StructuralFeatures>,
) -> Result<Features> {
    let rows = graph.nodes();
    let one_hot = |structural| one_hot(structural, graph, moves);
    let features = match (stored.iter().map(MatrixReader::width).sum::<usize>(), structural) {
        (0, Some(StructuralFeatures::Constant)) => {
            Features::Dense(DenseMatrix { rows, width: 1, values: vec![1.0; rows] })
        }
        (0, None) => none(rows),
        (0, _) => {
            let OneHot { width, column_of: columns } = one_hot(StructuralFeatures::Degree);
            Features::Sparse(CsrMatrix {
                width,
                offsets: (0..=rows).collect(),
                columns,
                values: vec![1.0; rows],
            })
        }
        _ if let [only] = stored => only.features(structural.map(one_hot).as_ref())?,
        _ => diagonal(stored, structural.map(one_hot).as_ref())?,
    };
    Ok(match moves {
        Some(moves) => features.select(&moves.row_of),
        None => features,
    })
}

/// Rows without features, for a table all of whose columns are encoded.
pub fn none(rows: usize) -> Features {
    Features::Dense(DenseMatrix { rows, width: 0, values: Vec::new() })
}

/// Builds one-hot node features from the graph alone (a constant or a degree bin), in the node table's order.
pub fn one_hot(structural: StructuralFeatures, graph: &Adjacency, moves: Option<&NodePermutation>) -> OneHot {
    match structural {
        StructuralFeatures::Constant => OneHot { width: 1, column_of: vec![0; graph.nodes()] },
        StructuralFeatures::Degree => {
            let node_of = |row| moves.map_or(row, |moves| moves.node_of[row] as usize);
            let bin = |node: usize| degree_bin(graph.offsets[node + 1] - graph.offsets[node]);
            OneHot {
                width: DEGREE_BINS as usize,
                column_of: (0..graph.nodes()).map(node_of).map(bin).collect(),
            }
        }
    }
}

/// Updates the nodes' one-hot degree features when the graph's edges change.
///
/// Only the column changes, not its value: transforms leave these columns alone, and a row's norm is the same
/// in every bin.
pub struct DegreeFeatureUpdate<'a> {
    pub before: &'a Adjacency,
    pub after: &'a Adjacency,
}

impl DegreeFeatureUpdate<'_> {
    /// Returns a node's old and new degree column. Rows are `width` wide, and end with the degree bins.
    fn columns(&self, node: usize, width: usize) -> [usize; 2] {
        let bin = |graph: &Adjacency| degree_bin(graph.offsets[node + 1] - graph.offsets[node]);
        [self.before, self.after].map(|graph| width - (DEGREE_BINS - bin(graph)) as usize)
    }

    /// Updates the degree bins in dense rows, the first of which belongs to node `first`.
    pub fn apply_to_rows(&self, first: usize, width: usize, values: &mut [f32]) {
        for (node, row) in (first..).zip(values.chunks_exact_mut(width)) {
            let [before, after] = self.columns(node, width);
            row.swap(before, after);
        }
    }

    pub fn applied(&self, features: &Features) -> Features {
        let mut features = features.clone();
        match &mut features {
            Features::Dense(dense) => self.apply_to_rows(0, dense.width, &mut dense.values),
            Features::Sparse(CsrMatrix { width, offsets, columns, .. }) => {
                for (node, &end) in offsets[1..].iter().enumerate() {
                    columns[end - 1] = self.columns(node, *width)[1] as u32;
                }
            }
        }
        features
    }
}

pub fn normalized(mut features: Features, normalize: Normalize) -> Features {
    match normalize {
        Normalize::None => {}
        Normalize::Row => scale_rows(&mut features, |row| row.iter().map(|&x| f64::from(x.abs())).sum()),
        Normalize::L2 => scale_rows(&mut features, |row| {
            libm::sqrt(row.iter().map(|&x| f64::from(x) * f64::from(x)).sum())
        }),
    }
    features
}

fn degree_bin(degree: usize) -> u32 {
    if degree < 16 {
        return degree as u32;
    }
    let doublings = degree.ilog2();
    let upper_half = (degree >> (doublings - 1)) as u32 & 1;
    (16 + 2 * (doublings - 4) + upper_half).min(DEGREE_BINS - 1)
}

fn scale_rows(features: &mut Features, norm: impl Fn(&[f32]) -> f64) {
    let scale = |row: &mut [f32]| {
        let norm = norm(row);
        if norm > 0.0 {
            row.iter_mut().for_each(|value| *value = (f64::from(*value) / norm) as f32);
        }
    };
    match features {
        Features::Dense(dense) => dense.values.chunks_exact_mut(dense.width).for_each(scale),
        Features::Sparse(CsrMatrix { offsets, values, .. }) => {
            offsets.windows(2).for_each(|row| scale(&mut values[row[0]..row[1]]));
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn degrees_are_exact_below_16_and_then_two_to_a_doubling() {
        let degrees = [0, 15, 16, 23, 24, 31, 32, 48, 3071, 3072, 1 << 30];
        assert_eq!(degrees.map(super::degree_bin), [0, 15, 16, 16, 17, 17, 18, 19, 30, 31, 31]);
    }
}
