//! Counter-based random numbers, defined once for every back end.
//!
//! A draw needs only 32-bit multiplies, shifts, sums and xors, which every vector unit has. The
//! definition is generic over [`U32Lanes`], so that a vector of words draws what single words would.

use crate::TrainingStep;

/// 2³² divided by the golden ratio: consecutive multiples of it are far apart.
const GOLDEN: u32 = 0x9e37_79b9;
/// The multipliers of Chris Wellons's `lowbias32` hash.
const MULTIPLIERS: [u32; 2] = [0x7feb_352d, 0x846c_a68b];
/// Scales the 24 bits of a draw into [0, 1).
pub(crate) const UNIT: f32 = 1.0 / (1 << 24) as f32;

/// One or more 32-bit integers, with wrapping arithmetic.
pub(crate) trait U32Lanes: Copy {
    fn word(value: u32) -> Self;
    fn plus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    fn shift_right(self, bits: u32) -> Self;
}

impl U32Lanes for u32 {
    #[inline(always)]
    fn word(value: u32) -> Self {
        value
    }

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self.wrapping_add(other)
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        self.wrapping_mul(other)
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        self ^ other
    }

    #[inline(always)]
    fn shift_right(self, bits: u32) -> Self {
        self >> bits
    }
}

/// The key of one random stream at one training step.
#[derive(Clone, Copy)]
pub(crate) struct RngKey([u32; 2]);

/// The key of one row's draws. It has two words, so that no row's draws are another's shifted by some columns.
#[derive(Clone, Copy)]
pub(crate) struct RowRngKey<W>(pub [W; 2]);

impl RngKey {
    pub fn new(step: TrainingStep, stream: u64) -> Self {
        let key = split_mix(Self::of_step(step) ^ stream);
        Self([key as u32, (key >> 32) as u32])
    }

    /// The word from which the keys of all random streams of a step start.
    pub fn of_step(step: TrainingStep) -> u64 {
        split_mix(split_mix(step.seed) ^ step.number)
    }

    /// The key of the row whose `id` comes from [`fold_id`].
    #[inline(always)]
    pub fn row<W: U32Lanes>(self, id: W) -> RowRngKey<W> {
        let mixed = scramble(scramble(id.xor(W::word(self.0[0])), 0), 1);
        RowRngKey([mixed.xor(mixed.shift_right(16)), id.times(W::word(GOLDEN)).plus(W::word(self.0[1]))])
    }

    pub fn uniform(self, id: u32, column: u32) -> f32 {
        self.row(id).draw(column) as f32 * UNIT
    }
}

impl<W: U32Lanes> RowRngKey<W> {
    /// The key that gives the same draws, counted from a later column.
    #[inline(always)]
    pub fn skip(self, columns: W) -> Self {
        Self([self.0[0].plus(columns.times(W::word(GOLDEN))), self.0[1]])
    }

    /// The 24 random bits of one column.
    #[inline(always)]
    pub fn draw(self, column: u32) -> W {
        let counter = self.0[0].plus(W::word(column.wrapping_mul(GOLDEN)));
        scramble(scramble(counter, 0).xor(self.0[1]), 1).shift_right(8)
    }
}

/// Folds a 64-bit global id into 32 bits. Ids that share their upper half stay distinct.
#[inline(always)]
pub(crate) fn fold_id(id: u64) -> u32 {
    id as u32 ^ ((id >> 32) as u32).wrapping_mul(GOLDEN)
}

#[inline(always)]
fn scramble<W: U32Lanes>(x: W, round: usize) -> W {
    x.xor(x.shift_right(16 - round as u32)).times(W::word(MULTIPLIERS[round]))
}

fn split_mix(x: u64) -> u64 {
    let x = x.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Pairs of draws that differ in one argument must fill a 16 × 16 grid evenly.
    #[test]
    fn neighbouring_draws_are_independent() {
        let draw = |[seed, number, stream, id, column]: [u64; 5]| {
            (RngKey::new(TrainingStep { seed, number }, stream).uniform(fold_id(id), column as u32) * 16.0)
                as usize
        };
        for (argument, distance) in [(0, 1), (1, 1), (2, 1), (3, 1), (3, 1 << 32), (4, 1), (4, 256)] {
            let mut counts = [0.0_f64; 256];
            for cell in 0..256 * 256 {
                let here = [7, 3, 1, cell / 256, cell % 256];
                let mut there = here;
                there[argument] += distance;
                counts[draw(here) * 16 + draw(there)] += 1.0;
            }
            let chi_squared: f64 = counts.iter().map(|count| (count - 256.0) * (count - 256.0) / 256.0).sum();
            // 255 degrees of freedom: the mean is 255 and the deviation 23.
            assert!((165.0..345.0).contains(&chi_squared), "argument {argument}: {chi_squared}");
        }
    }
}
