//! Estimates how far a graph's features can be compressed, from how much of the error averaging cancels.

use std::fmt;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::features::Features;
use crate::graph::Adjacency;
use crate::random::{Rng, mix};

/// Rows are folded into this many columns, which keeps their norms to about a tenth.
const SKETCH: usize = 64;
/// The error, relative to the features, that may remain after averaging. The paper names no figure; this
/// one allows Reddit a single bit, as its experiments do.
const ACCEPTED_ERROR: f64 = 0.1;

type Row = [f32; SKETCH];

/// How much quantisation error remains after mean aggregation. It guides the choice of bits, and does not
/// guarantee accuracy.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ErrorTolerance {
    /// The number of rounds of averaging each node with its sources.
    pub hops: usize,
    /// The mean norm that is left of independent noise of unit norm.
    pub noise_scale: f64,
    /// The mean norm that is left of the features, with rows scaled to unit norm.
    pub feature_scale: f64,
    /// `noise_scale` over `feature_scale`, which is the paper's Ĉ. The lower, the more compression the graph
    /// bears.
    pub error_factor: f64,
    /// The fewest bits a value at which the error, 2^-bits times `error_factor`, is at most a tenth.
    pub bits: u32,
    /// The compression that `bits` gives against 32-bit floats.
    pub ratio: f64,
}

/// Profiles `hops` mean aggregations, in time linear in the edges and the stored features.
pub fn tolerance(graph: &Adjacency, hops: usize, features: &Features) -> ErrorTolerance {
    assert_eq!(features.rows(), graph.nodes(), "each node must have a row of features");
    let noise_scale = surviving_scale(graph, hops, noise);
    let feature_scale = surviving_scale(graph, hops, |node| sketch(features, node));
    let error_factor = noise_scale / feature_scale.max(f64::EPSILON);
    let bits = libm::ceil(libm::log2(error_factor / ACCEPTED_ERROR)).clamp(1.0, 32.0) as u32;
    ErrorTolerance { hops, noise_scale, feature_scale, error_factor, bits, ratio: 32.0 / f64::from(bits) }
}

impl fmt::Display for ErrorTolerance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { hops, error_factor, bits, ratio, .. } = *self;
        let plural = |count| if count == 1 { "" } else { "s" };
        write!(
            f,
            "Averaging over {hops} hop{} scales quantisation error by {error_factor:.2} relative to the \
             features, which suggests {bits} bit{} a value, or {ratio:.0}x compression.",
            plural(hops),
            plural(bits as usize),
        )
    }
}

/// The rows' mean norm after averaging, divided by their mean norm before it.
fn surviving_scale(graph: &Adjacency, hops: usize, row_of: impl Fn(usize) -> Row + Sync + Send) -> f64 {
    let total_norm = |rows: &[Row]| rows.iter().map(|row| norm(row)).sum::<f64>();
    let mut rows: Vec<Row> = (0..graph.nodes()).into_par_iter().map(row_of).collect();
    let before = total_norm(&rows);
    let mut next = Vec::new();
    for _ in 0..hops {
        let means = (0..graph.nodes()).into_par_iter().map(|node| {
            let (mut sum, sources) = (rows[node], graph.of(node));
            for &source in sources {
                sum.iter_mut().zip(&rows[source as usize]).for_each(|(sum, value)| *sum += value);
            }
            sum.map(|sum| sum / (sources.len() + 1) as f32)
        });
        means.collect_into_vec(&mut next);
        std::mem::swap(&mut rows, &mut next);
    }
    if before > 0.0 { total_norm(&rows) / before } else { 1.0 }
}

fn noise(node: usize) -> Row {
    let signs = Rng::keyed(&[node as u64]).next_u64();
    std::array::from_fn(|column| if signs >> column & 1 == 0 { 1.0 } else { -1.0 })
}

/// Projects a node's features, at unit norm, to `SKETCH` columns. Each feature is added to one column with a
/// fixed random sign.
fn sketch(features: &Features, node: usize) -> Row {
    let (columns, values) = match features {
        Features::Dense(dense) => (None, dense.row(node)),
        Features::Sparse(sparse) => (Some(sparse.row(node).0), sparse.row(node).1),
    };
    let (mut row, norm) = ([0.0; SKETCH], norm(values));
    for (index, &value) in values.iter().enumerate().filter(|&(_, &value)| value != 0.0) {
        let column = columns.map_or(index, |columns| columns[index] as usize);
        let sign = if mix(column as u64) & 1 == 0 { 1.0 } else { -1.0 };
        row[column % SKETCH] += (sign * f64::from(value) / norm) as f32;
    }
    row
}

fn norm(values: &[f32]) -> f64 {
    libm::sqrt(values.iter().map(|&value| f64::from(value) * f64::from(value)).sum())
}
