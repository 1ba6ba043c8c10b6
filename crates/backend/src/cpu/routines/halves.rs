//! Stores rows as bfloat16, in half the memory. Each vector of 32-bit words holds two vectors of columns.

use super::combine::ChunkSegments;
use super::maths::bf16;
use crate::cpu::memory::MatrixView;
use crate::cpu::simd::{MAX_LANES, SimdVector, TailMask, vectorised};

/// The width of a row of bfloat16s must be a multiple of this.
pub const COLUMNS: usize = 2 * MAX_LANES;

/// Rounds `rows` to bfloat16 and packs two values into each of `words`.
pub fn store<V: SimdVector>(rows: &[f32], words: &mut [f32]) {
    vectorised!(V, {
        let whole = TailMask::<V>::new(V::LANES);
        for (columns, words) in rows.chunks_exact(2 * V::LANES).zip(words.chunks_exact_mut(V::LANES)) {
            let [first, second] = whole.load(columns);
            whole.store([bf16(first).xor(bf16(second).shift_right(16))], words);
        }
    })
}

/// For each target, sums the rows of `words` that its members index. The result is bit-identical to that of
/// [`super::combine`].
pub fn sum<V: SimdVector>(
    segments: ChunkSegments,
    words: MatrixView,
    indices: &[u32],
    weights: Option<&[f32]>,
    out: &mut [f32],
) {
    let sweep = ColumnPass { segments, words, indices, weights };
    let mut start = 0;
    while start < words.width() {
        let out = &mut *out;
        start += match (words.width() - start) / V::LANES {
            8.. if const { V::PANEL >= 4 } => vectorised!(V, sweep.run::<V, 8>(start, out)),
            4.. if const { V::TOTALS >= 8 } => vectorised!(V, sweep.run::<V, 4>(start, out)),
            2.. => vectorised!(V, sweep.run::<V, 2>(start, out)),
            _ => vectorised!(V, sweep.run::<V, 1>(start, out)),
        };
    }
}

/// A pass over a chunk of members, for as many columns as the registers can hold sums of.
#[derive(Clone, Copy)]
struct ColumnPass<'a> {
    segments: ChunkSegments<'a>,
    words: MatrixView<'a>,
    indices: &'a [u32],
    weights: Option<&'a [f32]>,
}

impl ColumnPass<'_> {
    /// Sums `N` vectors of words from `start` on, and returns their length.
    #[inline(always)]
    fn run<V: SimdVector, const N: usize>(self, start: usize, out: &mut [f32]) -> usize {
        let Self { segments, indices, weights, .. } = self;
        let (width, from) = (2 * self.words.width(), self.words.columns(start, N * V::LANES));
        let (ahead, whole) = (from.ahead(indices), TailMask::<V>::new(V::LANES));
        let mut first = 0;
        for (target, &end) in segments.ends.iter().enumerate() {
            let (out, end) = (&mut out[target * width + 2 * start..], segments.len.min(end - segments.start));
            let mut totals = [[V::splat(0.0); 2]; N];
            if target == 0 && segments.resumes {
                for (at, totals) in totals.iter_mut().enumerate() {
                    *totals = whole.load(&out[2 * at * V::LANES..]);
                }
            }
            for member in first..end {
                if let Some(&next) = ahead.get(member) {
                    from.prefetch(next, N * V::LANES);
                }
                let factor = V::splat(weights.map_or(1.0, |weights| weights[member]));
                for (totals, words) in
                    totals.iter_mut().zip(whole.load::<N>(from.row(indices[member] as usize)))
                {
                    totals[0] = totals[0] + factor * words.and(V::word(0xffff_0000));
                    totals[1] = totals[1] + factor * words.shift_left(16);
                }
            }
            for (at, totals) in totals.into_iter().enumerate() {
                whole.store(totals, &mut out[2 * at * V::LANES..]);
            }
            first = end;
        }
        N * V::LANES
    }
}
