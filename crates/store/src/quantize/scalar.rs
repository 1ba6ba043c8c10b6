//! The scalar code: a sign, and a magnitude on a uniform logarithmic scale.

use crate::Features;

pub(super) struct Code {
    /// The magnitudes at which each step after the first begins.
    pub thresholds: Vec<f64>,
    /// The geometric middle of each step, or the mean magnitude if there is only one.
    magnitudes: Vec<f32>,
    has_negatives: bool,
}

impl Code {
    pub(super) fn fit(features: &Features, bits: u32, clip: f64) -> Self {
        let values = match features {
            Features::Dense(dense) => &dense.values,
            Features::Sparse(sparse) => &sparse.values,
        };
        let range = clipped_range(values, clip).unwrap_or([1.0; 2]);
        let [low, high] = range.map(|end| libm::log2(end.into()));
        let steps = 1 << (bits - 1);
        let at = |step: f64| libm::exp2(low + step * (high - low) / f64::from(steps));
        Self {
            thresholds: (1..steps).map(|step| at(step.into())).collect(),
            magnitudes: match steps {
                // The geometric middle of the whole range lies far below most values, and would shrink them.
                1 => vec![mean_magnitude(values, range)],
                _ => (0..steps).map(|step| at(f64::from(step) + 0.5) as f32).collect(),
            },
            has_negatives: values.iter().any(|&value| value < 0.0),
        }
    }

    pub(super) fn of(&self, value: f32) -> u16 {
        code_of(&self.thresholds, value)
    }

    /// What each code decodes to.
    pub(super) fn levels(&self) -> Vec<f32> {
        let negatives =
            self.magnitudes.iter().rev().map(|&size| if self.has_negatives { -size } else { 0.0 });
        negatives.chain(self.magnitudes.iter().copied()).collect()
    }
}

/// Codes ascend with the values.
pub(super) fn code_of(thresholds: &[f64], value: f32) -> u16 {
    let step = thresholds.partition_point(|&threshold| threshold <= value.abs().into());
    let half = thresholds.len() + 1;
    (if value > 0.0 { half + step } else { half - 1 - step }) as u16
}

/// The one magnitude that is nearest, in squares, to the clipped non-zero ones.
fn mean_magnitude(values: &[f32], [low, high]: [f32; 2]) -> f32 {
    let magnitudes = values.iter().filter(|value| **value != 0.0).map(|value| value.abs().clamp(low, high));
    let (sum, count) = magnitudes.fold((0.0, 0.0), |(sum, count), size| (sum + f64::from(size), count + 1.0));
    if count > 0.0 { (sum / count) as f32 } else { low }
}

/// The least and greatest non-zero magnitudes left once the share `clip` is dropped at each end.
///
/// Magnitudes order as their bits do, so counting the upper and then the lower halves of those selects
/// them exactly, without a copy of the matrix.
fn clipped_range(values: &[f32], clip: f64) -> Option<[f32; 2]> {
    let magnitudes = || {
        values.iter().filter(|value| value.is_finite() && **value != 0.0).map(|value| value.abs().to_bits())
    };
    let mut upper_counts = vec![0; 1 << 15];
    magnitudes().for_each(|bits| upper_counts[bits as usize >> 16] += 1);
    let last = upper_counts.iter().sum::<usize>().checked_sub(1)?;
    let dropped = ((clip * (last + 1) as f64) as usize).min(last / 2);
    Some([dropped, last - dropped].map(|rank| {
        let (upper, rank) = bucket_of(&upper_counts, rank);
        let mut lower_counts = vec![0; 1 << 16];
        magnitudes()
            .filter(|bits| bits >> 16 == upper)
            .for_each(|bits| lower_counts[bits as usize & 0xffff] += 1);
        f32::from_bits(upper << 16 | bucket_of(&lower_counts, rank).0)
    }))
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
