//! Cosine similarities between two sets of rows, computed a few rows at a time.

use std::cmp::Ordering;

use gnnc_backend::{MatrixMultiplier, PackedMatrix};
use gnnc_store::random::mix;
use rayon::prelude::*;

pub const ROWS_PER_TASK: usize = 48;

/// Rows normalised to length 1, minus a centre that all the compared sets share. Without centring, f32 could not tell
/// apart embeddings that all point nearly one way.
pub struct UnitVectors {
    width: usize,
    centred: Vec<f32>,
    /// The cosine of two rows, minus 1, is the product of their centred vectors minus both of their offsets.
    offsets: Vec<f32>,
    factor: PackedMatrix,
}

/// A possible match for a row: a row of the other set, with their similarity.
#[derive(Clone, Copy, Debug)]
pub struct MatchCandidate {
    pub row: u32,
    /// The cosine similarity minus 1, which keeps precision near 1.
    pub score: f32,
    /// A hash of the pair that breaks ties, so that the order of the tables cannot leak the true matches.
    tie_breaker: u64,
}

impl UnitVectors {
    pub fn sets<const N: usize>(sets: [&[f32]; N], width: usize, multiplier: MatrixMultiplier) -> [Self; N] {
        let unit_rows = |rows: &[f32], visit: &mut dyn FnMut(&[f64], bool)| {
            for row in rows.chunks_exact(width) {
                let length = row.iter().map(|&x| f64::from(x) * f64::from(x)).sum::<f64>().sqrt();
                let unit: Vec<f64> =
                    row.iter().map(|&x| f64::from(x) / length.max(f64::MIN_POSITIVE)).collect();
                visit(&unit, length == 0.0);
            }
        };
        let (count, mut centre) =
            (sets.iter().map(|rows| rows.len() / width).sum::<usize>(), vec![0.0; width]);
        for rows in sets {
            unit_rows(rows, &mut |row, _| {
                centre.iter_mut().zip(row).for_each(|(mean, x)| *mean += x / count as f64)
            });
        }
        sets.map(|rows| {
            let (mut centred, mut offsets) = (Vec::with_capacity(rows.len()), Vec::new());
            unit_rows(rows, &mut |row, is_zero| {
                let own = || row.iter().zip(&centre).map(|(x, mean)| x - mean);
                centred.extend(own().map(|x| x as f32));
                offsets.push(((own().map(|x| x * x).sum::<f64>() + f64::from(is_zero)) / 2.0) as f32);
            });
            Self { factor: multiplier.factor(&centred, width, offsets.len(), true), width, centred, offsets }
        })
    }

    pub fn len(&self) -> usize {
        self.offsets.len()
    }

    /// Scores each of `rows` against all of `others`, and reduces each row's scores with `digest`. Scores are
    /// symmetric.
    pub fn compare<T: Send>(
        &self,
        rows: &[u32],
        others: &Self,
        digest: impl Fn(u32, &[f32]) -> T + Sync,
    ) -> Vec<T> {
        let task = |rows: &[u32]| {
            let own = rows.iter().flat_map(|&row| &self.centred[row as usize * self.width..][..self.width]);
            let mut products = others.factor.times(&own.copied().collect::<Vec<_>>());
            let finish = |(&row, scores): (&u32, &mut [f32])| {
                let own = self.offsets[row as usize];
                scores.iter_mut().zip(&others.offsets).for_each(|(score, other)| *score -= own + other);
                digest(row, scores)
            };
            rows.iter().zip(products.chunks_exact_mut(others.len())).map(finish).collect::<Vec<T>>()
        };
        rows.par_chunks(ROWS_PER_TASK).flat_map_iter(task).collect()
    }

    /// The tolerance within which another score differs from this pair's by rounding alone.
    pub fn rounding(&self, row: u32, others: &Self, other: u32) -> f32 {
        2e-6 * (self.offsets[row as usize] + others.offsets[other as usize]) + 1e-12
    }
}

impl MatchCandidate {
    pub fn new(pair: [u32; 2], row: u32, score: f32) -> Self {
        Self { row, score, tie_breaker: mix(u64::from(pair[0]) << 32 | u64::from(pair[1])) }
    }

    pub fn cosine(self) -> f32 {
        (1.0 + self.score).clamp(-1.0, 1.0)
    }

    pub fn best_first(&self, other: &Self) -> Ordering {
        other.score.total_cmp(&self.score).then(self.tie_breaker.cmp(&other.tie_breaker))
    }
}

/// The `count` best of a row's scores, best first. `pair` names the pair that a candidate makes, if it may be chosen.
pub fn best(scores: &[f32], count: usize, pair: impl Fn(u32) -> Option<[u32; 2]>) -> Vec<MatchCandidate> {
    let count = count.min(scores.len());
    let (mut kept, mut bar) = (Vec::new(), f32::NEG_INFINITY);
    for (row, &score) in (0..).zip(scores) {
        if score < bar {
            continue;
        }
        kept.extend(pair(row).map(|pair| MatchCandidate::new(pair, row, score)));
        if kept.len() > 2 * count {
            bar = kept.select_nth_unstable_by(count, MatchCandidate::best_first).1.score;
            kept.truncate(count);
        }
    }
    kept.sort_unstable_by(MatchCandidate::best_first);
    kept.truncate(count);
    kept.shrink_to_fit();
    kept
}
