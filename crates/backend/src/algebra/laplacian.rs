//! The lowest eigenpairs of a graph's normalised Laplacian, by Chebyshev-filtered subspace iteration.
//!
//! A block of vectors finds repeated eigenvalues, of which graphs have many, and needs no memory of nodes × nodes.

use rayon::prelude::*;

use super::symmetric;
use crate::MatrixMultiplier;

const MAX_ROUNDS: usize = 100;
const MAX_DEGREE: usize = 400;
/// The largest factor by which a filter amplifies one vector over another. With more, f32 would have too few
/// digits to separate them.
const MAX_GAIN: f64 = 1e3;
/// The number of rows that a thread takes at once. Products within such a group are summed in f32.
const ROWS_A_TASK: usize = 48;
const ROWS_A_SUM: usize = 512;

/// The normalised Laplacian `I - D^-1/2 A D^-1/2` of an undirected graph.
pub struct Laplacian<'a> {
    offsets: &'a [usize],
    neighbors: &'a [u32],
    /// The diagonal of `D^-1/2`, with 0 for a node without edges.
    scales: Vec<f64>,
}

/// The lowest eigenvalues of a Laplacian, with their eigenvectors.
#[derive(Clone, Debug, PartialEq)]
pub struct Eigenpairs {
    /// The eigenvalues, in ascending order.
    pub values: Vec<f32>,
    /// The eigenvectors, with a row for each node and a column for each value.
    pub vectors: Vec<f32>,
    /// The greatest length of `L v - λ v`.
    pub residual: f32,
}

/// Vectors on the nodes, as the columns of a row-major matrix.
struct VectorBlock {
    cells: Vec<f32>,
    width: usize,
}

impl<'a> Laplacian<'a> {
    /// The residual at which the search ends.
    pub const TOLERANCE: f32 = 1e-4;

    /// Takes a graph in CSR form: node `v` has the neighbours `neighbors[offsets[v]..offsets[v + 1]]`.
    pub fn new(offsets: &'a [usize], neighbors: &'a [u32]) -> Self {
        let scale =
            |own: &[usize]| if own[1] > own[0] { 1.0 / ((own[1] - own[0]) as f64).sqrt() } else { 0.0 };
        Self { offsets, neighbors, scales: offsets.windows(2).map(scale).collect() }
    }

    /// Finds the `count` lowest eigenpairs, where `count` is from 1 to the number of nodes. If the search
    /// runs out of rounds, the result's residual is above the tolerance.
    pub fn lowest(&self, count: usize, multiplier: MatrixMultiplier) -> Eigenpairs {
        assert!((1..=self.scales.len()).contains(&count), "there is an eigenpair for each node");
        // Extra vectors widen the eigenvalue gap, which speeds up convergence.
        let width = count + (count / 4).max(16);
        let (values, block) =
            if self.scales.len() <= 3 * width { self.all() } else { self.search(count, width, multiplier) };
        Eigenpairs {
            residual: self.residual(&values[..count], &block),
            values: values[..count].iter().map(|&value| value as f32).collect(),
            vectors: block.cells.chunks_exact(block.width).flat_map(|row| &row[..count]).copied().collect(),
        }
    }

    /// The entries in the node's row of `D^-1/2 A D^-1/2`, as columns and values.
    fn row(&self, node: usize) -> impl Iterator<Item = (usize, f64)> {
        let own = &self.neighbors[self.offsets[node]..self.offsets[node + 1]];
        own.iter().map(move |&other| (other as usize, self.scales[node] * self.scales[other as usize]))
    }

    fn all(&self) -> (Vec<f64>, VectorBlock) {
        let n = self.scales.len();
        let mut matrix = vec![0.0; n * n];
        for (node, cells) in matrix.chunks_exact_mut(n).enumerate() {
            cells[node] = 1.0;
            self.row(node).for_each(|(other, weight)| cells[other] -= weight);
        }
        let (values, rows) = symmetric::eigenpairs(matrix, n);
        (
            values,
            VectorBlock { cells: (0..n * n).map(|at| rows[at % n * n + at / n] as f32).collect(), width: n },
        )
    }

    fn search(&self, count: usize, width: usize, multiplier: MatrixMultiplier) -> (Vec<f64>, VectorBlock) {
        let mut block =
            VectorBlock { cells: (0..(self.scales.len() * width) as u64).map(noise).collect(), width };
        let mut round = 0;
        loop {
            // Orthonormalise twice. The first pass only makes the vectors independent enough for the second.
            for shift in [1e-5, 0.0] {
                let rows =
                    symmetric::orthonormaliser(&block.inner_products(&block, multiplier), width, shift);
                block.combine(&rows, multiplier);
            }
            let within = block.inner_products(&self.times(&block), multiplier);
            let mean = |at: usize| (within[at] + within[at % width * width + at / width]) / 2.0;
            let (values, rows) = symmetric::eigenpairs((0..width * width).map(mean).collect(), width);
            block.combine(&rows, multiplier);
            round += 1;
            if round == MAX_ROUNDS || self.residual(&values[..count], &block) <= Self::TOLERANCE {
                return (values, block);
            }
            // One repeated value may fill all the spare vectors, and must not be damped itself.
            let cut = values[width - 1].max(1.1 * values[count - 1]).clamp(1e-4, 1.9);
            block = self.filter(block, cut);
        }
    }

    /// Applies the Chebyshev polynomial that stays within ±1 from `cut` to 2, and grows fastest below.
    fn filter(&self, block: VectorBlock, cut: f64) -> VectorBlock {
        let (middle, radius) = (1.0 + cut / 2.0, 1.0 - cut / 2.0);
        let (own, others) = ((middle - 1.0) / radius, 1.0 / radius);
        let mut next = block.zeros();
        self.step(&block, [own, others], &mut next);
        let (mut terms, mut gains) = ([block, next], [1.0, middle / radius]);
        for _ in 1..MAX_DEGREE {
            gains = [gains[1], 2.0 * middle / radius * gains[1] - gains[0]];
            if gains[1] > MAX_GAIN {
                break;
            }
            let [earlier, latest] = &mut terms;
            self.step(latest, [2.0 * own, 2.0 * others], earlier);
            terms.swap(0, 1);
        }
        let [_, latest] = terms;
        latest
    }

    /// Sets `out` to `own x + others D^-1/2 A D^-1/2 x - out`.
    fn step(&self, x: &VectorBlock, [own, others]: [f64; 2], out: &mut VectorBlock) {
        let rows = out.cells.par_chunks_mut(x.width).with_min_len(ROWS_A_TASK);
        rows.enumerate().for_each(|(node, out)| {
            out.iter_mut().zip(x.row(node)).for_each(|(out, x)| *out = own as f32 * x - *out);
            for (other, weight) in self.row(node) {
                let weight = (others * weight) as f32;
                out.iter_mut().zip(x.row(other)).for_each(|(out, x)| *out += weight * x);
            }
        });
    }

    fn times(&self, x: &VectorBlock) -> VectorBlock {
        let mut image = x.zeros();
        self.step(x, [1.0, -1.0], &mut image);
        image
    }

    /// The greatest residual of the block's first columns.
    fn residual(&self, values: &[f64], block: &VectorBlock) -> f32 {
        let (image, mut squares) = (self.times(block), vec![0.0; values.len()]);
        for node in 0..self.scales.len() {
            let cells = image.row(node).iter().zip(block.row(node)).zip(values);
            for (total, ((&image, &x), value)) in squares.iter_mut().zip(cells) {
                let miss = f64::from(image) - value * f64::from(x);
                *total += miss * miss;
            }
        }
        squares.into_iter().fold(0.0, f64::max).sqrt() as f32
    }
}

impl VectorBlock {
    fn zeros(&self) -> Self {
        Self { cells: vec![0.0; self.cells.len()], width: self.width }
    }

    fn row(&self, node: usize) -> &[f32] {
        &self.cells[node * self.width..][..self.width]
    }

    /// The inner product of each of this block's vectors with each of `other`'s.
    fn inner_products(&self, other: &Self, multiplier: MatrixMultiplier) -> Vec<f64> {
        let (width, mut totals) = (self.width, vec![0.0; self.width * self.width]);
        for (left, right) in self.cells.chunks(ROWS_A_SUM * width).zip(other.cells.chunks(ROWS_A_SUM * width))
        {
            let factor = multiplier.factor(right, right.len() / width, width, false);
            totals.par_chunks_mut(ROWS_A_TASK * width).enumerate().for_each(|(task, totals)| {
                let columns = (task * ROWS_A_TASK..).take(totals.len() / width);
                let columns: Vec<f32> =
                    columns.flat_map(|at| left[at..].iter().step_by(width)).copied().collect();
                totals
                    .iter_mut()
                    .zip(factor.times(&columns))
                    .for_each(|(total, sum)| *total += f64::from(sum));
            });
        }
        totals
    }

    /// Replaces the block's vectors with linear combinations of them, one for each row of weights in `rows`.
    fn combine(&mut self, rows: &[f64], multiplier: MatrixMultiplier) {
        let rows: Vec<f32> = rows.iter().map(|&value| value as f32).collect();
        let factor = multiplier.factor(&rows, self.width, self.width, true);
        self.cells.par_chunks_mut(ROWS_A_TASK * self.width).for_each(|cells| {
            let combined = factor.times(cells);
            cells.copy_from_slice(&combined);
        });
    }
}

/// A deterministic pseudo-random number between -1 and 1.
fn noise(cell: u64) -> f32 {
    let scramble = |bits: u64, _| (bits ^ (bits >> 31)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    ((0..3).fold(cell + 1, scramble) >> 40) as f32 / (1 << 23) as f32 - 1.0
}
