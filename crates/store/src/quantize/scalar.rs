//! Scalar quantisation of features: each value becomes a sign, and a magnitude on a uniform logarithmic scale.

use super::FeatureSource;
use crate::features::Features;

/// A scalar code on a logarithmic scale.
pub(super) struct LogScalarCode {
    /// The magnitudes at which each step after the first begins.
    pub thresholds: Vec<f64>,
    /// The geometric middle of each step, or the mean magnitude if there is only one.
    magnitudes: Vec<f32>,
    has_negatives: bool,
}

impl LogScalarCode {
    pub(super) fn fit<M: FeatureSource>(matrix: &M, bits: u32, clip: f64) -> Result<Self, M::Error> {
        let (mut upper_counts, mut has_negatives) = (vec![0; 1 << 15], false);
        each_non_zero(matrix, |value| {
            upper_counts[value.abs().to_bits() as usize >> 16] += usize::from(value.is_finite());
            has_negatives |= value < 0.0;
        })?;
        let range = clipped_range(matrix, &upper_counts, clip)?.unwrap_or([1.0; 2]);
        let [low, high] = range.map(|end| libm::log2(end.into()));
        let steps = 1 << (bits - 1);
        let at = |step: f64| libm::exp2(low + step * (high - low) / f64::from(steps));
        Ok(Self {
            thresholds: (1..steps).map(|step| at(step.into())).collect(),
            magnitudes: match steps {
                // The geometric middle of the whole range lies far below most values, and would shrink them.
                1 => vec![mean_magnitude(matrix, range)?],
                _ => (0..steps).map(|step| at(f64::from(step) + 0.5) as f32).collect(),
            },
            has_negatives,
        })
    }

    pub(super) fn of(&self, value: f32) -> u16 {
        code_of(&self.thresholds, value)
    }

    /// Returns the value that each code decodes to.
    pub(super) fn levels(&self) -> Vec<f32> {
        let negatives =
            self.magnitudes.iter().rev().map(|&size| if self.has_negatives { -size } else { 0.0 });
        negatives.chain(self.magnitudes.iter().copied()).collect()
    }
}

/// The code of a value. Codes ascend with the values.
pub(super) fn code_of(thresholds: &[f64], value: f32) -> u16 {
    let step = thresholds.partition_point(|&threshold| threshold <= value.abs().into());
    let half = thresholds.len() + 1;
    (if value > 0.0 { half + step } else { half - 1 - step }) as u16
}

fn each_non_zero<M: FeatureSource>(matrix: &M, mut visit: impl FnMut(f32)) -> Result<(), M::Error> {
    matrix.blocks(|block| {
        let values = match block {
            Features::Dense(dense) => &dense.values,
            Features::Sparse(sparse) => &sparse.values,
        };
        values.iter().filter(|value| **value != 0.0).for_each(|&value| visit(value));
        Ok(())
    })
}

/// The mean of the clipped non-zero magnitudes, which is the single level with the least squared error.
fn mean_magnitude<M: FeatureSource>(matrix: &M, [low, high]: [f32; 2]) -> Result<f32, M::Error> {
    let (mut sum, mut count) = (0.0, 0.0);
    each_non_zero(matrix, |value| {
        (sum, count) = (sum + f64::from(value.abs().clamp(low, high)), count + 1.0)
    })?;
    Ok(if count > 0.0 { (sum / count) as f32 } else { low })
}

/// The least and greatest non-zero magnitudes left once the share `clip` is dropped at each end.
///
/// Magnitudes order as their bits do, so counting the upper and then the lower halves of those selects
/// them exactly, without a copy of the matrix.
fn clipped_range<M: FeatureSource>(
    matrix: &M,
    upper_counts: &[usize],
    clip: f64,
) -> Result<Option<[f32; 2]>, M::Error> {
    let Some(last) = upper_counts.iter().sum::<usize>().checked_sub(1) else { return Ok(None) };
    let dropped = ((clip * (last + 1) as f64) as usize).min(last / 2);
    let mut ends = [dropped, last - dropped].map(|rank| (bucket_of(upper_counts, rank), vec![0; 1 << 16]));
    each_non_zero(matrix, |value| {
        let bits = value.abs().to_bits();
        for ((upper, _), lower_counts) in &mut ends {
            if bits >> 16 == *upper {
                lower_counts[bits as usize & 0xffff] += 1;
            }
        }
    })?;
    Ok(Some(ends.map(|((upper, rank), counts)| f32::from_bits(upper << 16 | bucket_of(&counts, rank).0))))
}

/// The bucket that holds the item of a given rank, and its rank there.
fn bucket_of(counts: &[usize], mut rank: usize) -> (u32, usize) {
    let mut bucket = 0;
    while rank >= counts[bucket] {
        rank -= counts[bucket];
        bucket += 1;
    }
    (bucket as u32, rank)
}
