//! Products whose left operand is mostly zeros, as it is after a ReLU and dropout, and in their gradients.
//!
//! Adding zero times a finite number changes no sum, so skipping it is bit-identical to the dense product.

#![allow(unsafe_code, reason = "the innermost loop has no time for bounds checks")]

use crate::cpu::simd::{SimdVector, TailMask, vectorised};

/// The number of vectors of sums kept for one row, which is enough to keep the multipliers busy.
pub const VECTORS: usize = 8;
/// The most steps along the shared axis that are taken at once: one for each bit of a mask.
const DEPTH: usize = u64::BITS as usize;
/// The number of rows whose masks of non-zeros are built at once.
const ROWS: usize = 128;
/// The number of floats sampled to estimate how sparse an operand is.
const SAMPLE: usize = 512;

/// Whether skipping zeros would pay for `left` times a matrix of `n` columns.
pub fn pays<V: SimdVector>(left: &[f32], n: usize) -> bool {
    let sample = &left[..left.len().min(SAMPLE)];
    n.is_multiple_of(VECTORS * V::LANES)
        && vectorised!(V, 8 * sample.iter().filter(|&&value| value != 0.0).count() < 3 * sample.len())
}

pub fn is_finite<V: SimdVector>(values: &[f32]) -> bool {
    vectorised!(V, values.iter().fold(true, |finite, value| finite & value.is_finite()))
}

/// Some columns of an `[m, n]` result. `left` is `[depth, m]` for an `OUTER` product, and else `[m, depth]`.
#[derive(Clone, Copy)]
pub struct SparsePanelProduct<'a, const OUTER: bool> {
    pub left: &'a [f32],
    /// Whole groups of panels, for the result's columns from `first` on.
    pub packed: &'a [f32],
    pub first: usize,
    pub m: usize,
    pub depth: usize,
    pub n: usize,
}

impl<const OUTER: bool> SparsePanelProduct<'_, OUTER> {
    /// Adds the product to `out` if `OUTER`, and otherwise overwrites `out` with it.
    pub fn run<V: SimdVector>(self, out: &mut [f32]) {
        assert_eq!(self.left.len(), self.m * self.depth);
        let at_once = self.depth.div_ceil(self.depth.div_ceil(DEPTH));
        vectorised!(V, {
            for start in (0..self.depth).step_by(at_once) {
                let steps = at_once.min(self.depth - start);
                for first_row in (0..self.m).step_by(ROWS) {
                    let masks = &mut [0; ROWS][..ROWS.min(self.m - first_row)];
                    self.mark(start, steps, first_row, masks);
                    for (group, packed) in
                        self.packed.chunks_exact(self.depth * VECTORS * V::LANES).enumerate()
                    {
                        for (row, &mask) in (first_row..).zip(&*masks) {
                            let out = &mut out[row * self.n + self.first + group * VECTORS * V::LANES..];
                            self.row::<V>(row, start, mask, packed, out);
                        }
                    }
                }
            }
        });
    }

    /// Sets a bit for each of `steps` steps from `start` on at which a row is not zero.
    #[inline(always)]
    fn mark(self, start: usize, steps: usize, first_row: usize, masks: &mut [u64]) {
        if !OUTER {
            for (row, mask) in (first_row..).zip(masks) {
                let halves = self.left[row * self.depth + start..][..steps].chunks(32);
                let bits = |half: &[f32]| {
                    (0..).zip(half).fold(0, |bits, (at, &value)| bits | u32::from(value != 0.0) << at)
                };
                *mask =
                    (0..).zip(halves).fold(0, |mask, (at, half)| mask | u64::from(bits(half)) << (32 * at));
            }
            return;
        }
        for half in (0..steps).step_by(32) {
            let mut bits = [0u32; ROWS];
            for step in half..steps.min(half + 32) {
                let values = &self.left[(start + step) * self.m + first_row..][..masks.len()];
                let bit = 1 << (step - half);
                bits.iter_mut()
                    .zip(values)
                    .for_each(|(bits, &value)| *bits |= if value != 0.0 { bit } else { 0 });
            }
            masks.iter_mut().zip(bits).for_each(|(mask, bits)| *mask |= u64::from(bits) << half);
        }
    }

    #[inline(always)]
    fn row<V: SimdVector>(self, row: usize, start: usize, mut mask: u64, packed: &[f32], out: &mut [f32]) {
        let (whole, panel_width) = (TailMask::<V>::new(V::LANES), V::PANEL * V::LANES);
        let mut sums: [V; VECTORS] =
            if OUTER || start > 0 { whole.load(out) } else { [V::splat(0.0); VECTORS] };
        let (row_stride, depth_stride) = if OUTER { (1, self.m) } else { (self.depth, 1) };
        let left = self.left[row * row_stride + start * depth_stride..].as_ptr();
        let panels: [*const f32; VECTORS] = std::array::from_fn(|index| {
            packed.as_ptr().wrapping_add(
                (index / V::PANEL * self.depth + start) * panel_width + index % V::PANEL * V::LANES,
            )
        });
        while mask != 0 {
            let step = mask.trailing_zeros() as usize;
            mask &= mask - 1;
            // SAFETY: `mark` read this very float to set the bit, so `start + step` is below `depth`, and each of
            // the panels in `packed` has a row for every step.
            unsafe {
                let factor = V::splat(*left.add(step * depth_stride));
                for (sum, panel) in sums.iter_mut().zip(panels) {
                    *sum = factor.mul_add(V::read(panel.add(step * panel_width)), *sum);
                }
            }
        }
        super::product::store(whole, sums, out);
    }
}
