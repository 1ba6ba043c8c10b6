//! The linear probe: ridge regression from embeddings of unit length to targets of ±1 for each class.
//!
//! It has a closed form, so it needs no seed, learning rate or epochs, and gives the same bits everywhere.

use gnnc_dsl::spec::Metric;
use gnnc_store::{LabelValues, Labels};

use crate::error::Result;
use crate::exec::Outputs;
use crate::report::Scores;
use crate::task::score_rows;

/// Fitting holds a matrix of width × width, and takes time in the cube of the width.
pub(super) const MAX_WIDTH: usize = 2048;
/// Embeddings that are all alike have no variance to scale the penalty by.
const LEAST_PENALTY: f64 = 1e-9;

/// The embeddings of all nodes, or of those that are listed.
pub(super) struct Embeddings {
    pub outputs: Outputs,
    pub width: usize,
    /// The node of each row of `outputs`, ascending. None if a node's number is its row.
    pub listed: Option<Vec<u32>>,
}

impl Embeddings {
    /// Visits each node's embedding, scaled to unit length. Embeddings on disk are read a block at a time.
    fn for_each(&self, nodes: &[u32], mut visit: impl FnMut(usize, &mut [f64])) -> Result {
        let row_of = |&node: &u32| {
            self.listed.as_ref().map_or(node, |listed| listed.partition_point(|&it| it < node) as u32)
        };
        let (rows, mut nodes) = (Vec::from_iter(nodes.iter().map(row_of)), nodes.iter());
        for block in self.outputs.blocks(&rows, self.width) {
            for (values, &node) in block?.1.values.chunks_exact(self.width).zip(&mut nodes) {
                let mut embedding = Vec::from_iter(values.iter().map(|&value| f64::from(value)));
                let length = dot(&embedding, &embedding).sqrt().max(f64::MIN_POSITIVE);
                embedding.iter_mut().for_each(|value| *value /= length);
                visit(node as usize, &mut embedding);
            }
        }
        Ok(())
    }
}

pub(super) struct LinearProbe {
    /// A row of weights for each class.
    weights: Vec<Vec<f64>>,
    biases: Vec<f64>,
}

impl LinearProbe {
    /// Fits on `rows`, which ascend. The penalty is the mean eigenvalue of their scatter matrix.
    pub fn fit(embeddings: &Embeddings, labels: &Labels, rows: &[u32]) -> Result<Self> {
        let (width, classes, count) = (embeddings.width, labels.width(), rows.len() as f64);
        let (mut mean, mut mean_target) = (vec![0.0; width], vec![0.0; classes]);
        embeddings.for_each(rows, |row, embedding| {
            add_multiple(&mut mean, 1.0 / count, embedding);
            (0..classes).for_each(|class| mean_target[class] += target(labels, row, class) / count);
        })?;

        // The scatter matrix is symmetric, so only its lower triangle is held.
        let mut scatter = Vec::from_iter((1..=width).map(|length| vec![0.0; length]));
        let mut weights = vec![vec![0.0; width]; classes];
        embeddings.for_each(rows, |row, embedding| {
            add_multiple(embedding, -1.0, &mean);
            scatter.iter_mut().zip(&*embedding).for_each(|(sums, &own)| add_multiple(sums, own, embedding));
            for (class, sums) in weights.iter_mut().enumerate() {
                add_multiple(sums, target(labels, row, class), embedding);
            }
        })?;
        let penalty = (0..width).map(|at| scatter[at][at]).sum::<f64>() / width as f64;
        (0..width).for_each(|at| scatter[at][at] += penalty.max(LEAST_PENALTY));

        let factor = cholesky(scatter);
        weights.iter_mut().for_each(|weights| solve(&factor, weights));
        let biases = weights.iter().zip(mean_target).map(|(own, target)| target - dot(own, &mean)).collect();
        Ok(Self { weights, biases })
    }

    pub fn scores(
        &self,
        embeddings: &Embeddings,
        labels: &Labels,
        metrics: &[Metric],
        rows: &[u32],
    ) -> Result<Scores> {
        let mut margins = Vec::with_capacity(rows.len() * self.biases.len());
        embeddings.for_each(rows, |_, embedding| {
            let classes = self.weights.iter().zip(&self.biases);
            margins.extend(classes.map(|(weights, bias)| (dot(weights, embedding) + bias) as f32));
        })?;
        score_rows(&Outputs::in_memory(margins, Vec::new()), metrics, labels, rows)
    }
}

fn target(labels: &Labels, row: usize, class: usize) -> f64 {
    let is_member = match &labels.values {
        LabelValues::Classes { of, .. } => of[row] as usize == class,
        LabelValues::MultiLabel { width, values } | LabelValues::Numbers { width, values } => {
            values[row * width + class] > 0.5
        }
    };
    if is_member { 1.0 } else { -1.0 }
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

fn add_multiple(sums: &mut [f64], factor: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

/// Turns the lower triangle of a positive definite matrix into its Cholesky factor.
fn cholesky(mut lower: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    for row in 0..lower.len() {
        let (done, rest) = lower.split_at_mut(row);
        let own = &mut rest[0];
        for (column, above) in done.iter().enumerate() {
            own[column] = (own[column] - dot(&own[..column], above)) / above[column];
        }
        own[row] = (own[row] - dot(&own[..row], own)).sqrt();
    }
    lower
}

/// Replaces `b` by the `x` for which `L Lᵀ x = b`.
fn solve(factor: &[Vec<f64>], b: &mut [f64]) {
    for (row, own) in factor.iter().enumerate() {
        b[row] = (b[row] - dot(&b[..row], own)) / own[row];
    }
    for (row, own) in factor.iter().enumerate().rev() {
        b[row] /= own[row];
        let solved = b[row];
        add_multiple(&mut b[..row], -solved, own);
    }
}
