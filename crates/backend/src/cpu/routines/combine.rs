//! Reductions across rows. Each total takes its members in order, and stays in a register meanwhile.

use std::ops::Range;

use gnnc_ir::Reducer;

use super::{MaxOp, ReduceOp, SumOp};
use crate::cpu::memory::MatrixView;
use crate::cpu::simd::{SimdVector, TailMask, vectorised};

/// The division of a chunk of members among consecutive targets, such as edges among destination nodes.
#[derive(Clone, Copy)]
pub struct ChunkSegments<'a> {
    /// The position at which each target's members end. The last may lie past the chunk.
    pub ends: &'a [usize],
    /// The position of the chunk's first member.
    pub start: usize,
    pub len: usize,
    /// Whether the first target already has a total, from an earlier chunk.
    pub resumes: bool,
}

/// The term that each member of a group adds to its reduction.
#[derive(Clone, Copy)]
pub enum ReductionTerms<'a> {
    /// Member `i` contributes row `i`.
    Own,
    /// Member `i` contributes the row at index `i` of this list. The list may extend past the chunk, to allow
    /// prefetching.
    Gathered(&'a [u32]),
    /// Each member contributes its gathered row, split into `heads` equal parts that each have a weight.
    Weighted { indices: &'a [u32], weights: &'a [f32], heads: usize },
}

// The kinds of term, each of which has loops of its own.
const OWN: u8 = 0;
const GATHERED: u8 = 1;
const ONE_WEIGHT: u8 = 2;
const WEIGHT_A_VECTOR: u8 = 3;
const WEIGHT_A_COLUMN: u8 = 4;

/// Reduces each target's members into its row of `out`. Products are rounded before they are added, so the
/// result is bit-identical to that of the unfused instructions.
pub fn combine<V: SimdVector>(
    reducer: Reducer,
    segments: ChunkSegments,
    from: MatrixView,
    terms: ReductionTerms,
    out: &mut [f32],
) {
    match reducer {
        _ if segments.len == 0 && !segments.resumes => out.fill(0.0),
        Reducer::Sum => by_terms::<V, SumOp>(segments, from, terms, out),
        Reducer::Max => by_terms::<V, MaxOp>(segments, from, terms, out),
    }
}

/// Adds every row of `from` to `total`.
pub fn add_rows<V: SimdVector>(from: &[f32], total: &mut [f32]) {
    let len = from.len() / total.len();
    let segments = ChunkSegments { ends: &[len], start: 0, len, resumes: true };
    combine::<V>(Reducer::Sum, segments, MatrixView::new(from, total.len()), ReductionTerms::Own, total);
}

fn by_terms<V: SimdVector, F: ReduceOp>(
    segments: ChunkSegments,
    from: MatrixView,
    terms: ReductionTerms,
    out: &mut [f32],
) {
    let width = from.width();
    let plain = ColumnPass { segments, from, indices: &[], weights: &[], heads: 1 };
    match terms {
        ReductionTerms::Own => plain.run::<V, F, OWN>(0..width, out),
        ReductionTerms::Gathered(indices) => {
            ColumnPass { indices, ..plain }.run::<V, F, GATHERED>(0..width, out)
        }
        ReductionTerms::Weighted { indices, weights, heads } => {
            let (sweep, share) = (ColumnPass { indices, weights, heads, ..plain }, width / heads);
            if share == 1 {
                sweep.run::<V, F, WEIGHT_A_COLUMN>(0..width, out);
            } else if heads > 1 && share.is_multiple_of(V::LANES) {
                sweep.run::<V, F, WEIGHT_A_VECTOR>(0..width, out);
            } else {
                for start in (0..width).step_by(share) {
                    sweep.run::<V, F, ONE_WEIGHT>(start..start + share, out);
                }
            }
        }
    }
}

/// A pass over a chunk, for as many columns as the registers can hold totals of.
#[derive(Clone, Copy)]
struct ColumnPass<'a> {
    segments: ChunkSegments<'a>,
    from: MatrixView<'a>,
    indices: &'a [u32],
    weights: &'a [f32],
    heads: usize,
}

/// The number of vectors of totals in one pass. A maximum needs spare registers to look for NaN.
const fn most_vectors<V: SimdVector, F: ReduceOp>() -> usize {
    if matches!(F::REDUCER, Reducer::Max) { V::TOTALS / 2 } else { V::TOTALS }
}

impl ColumnPass<'_> {
    fn run<V: SimdVector, F: ReduceOp, const TERMS: u8>(self, columns: Range<usize>, out: &mut [f32]) {
        let most = most_vectors::<V, F>() * V::LANES;
        for start in columns.clone().step_by(most) {
            let (len, out) = (most.min(columns.end - start), &mut *out);
            macro_rules! with_vectors {
                ($($count:literal)*) => {
                    match len.div_ceil(V::LANES) {
                        $($count if const { $count <= most_vectors::<V, F>() } => {
                            vectorised!(V, self.targets::<V, F, TERMS, $count>(start, len, out));
                        })*
                        _ => unreachable!("a sweep is no wider than its totals"),
                    }
                };
            }
            with_vectors!(1 2 3 4 5 6 7 8);
        }
    }

    #[inline(always)]
    fn targets<V: SimdVector, F: ReduceOp, const TERMS: u8, const N: usize>(
        self,
        column: usize,
        len: usize,
        out: &mut [f32],
    ) {
        let Self { segments, indices, weights, heads, .. } = self;
        let (width, from) = (self.from.width(), self.from.columns(column, len));
        let (ahead, tail) = (from.ahead(indices), TailMask::<V>::new(len - (N - 1) * V::LANES));
        let head_of: [usize; N] = std::array::from_fn(|index| match TERMS {
            ONE_WEIGHT | WEIGHT_A_VECTOR => (column + index * V::LANES) / (width / heads),
            _ => 0,
        });
        let mut first = 0;
        for (target, &end) in segments.ends.iter().enumerate() {
            let (out, end) = (&mut out[target * width + column..], segments.len.min(end - segments.start));
            let mut totals = [V::splat(if first == end { 0.0 } else { F::START }); N];
            if target == 0 && segments.resumes {
                totals = tail.load(out);
            }
            let indices = if TERMS == OWN { indices } else { &indices[..end] };
            for member in first..end {
                if TERMS != OWN
                    && let Some(&next) = ahead.get(member)
                {
                    from.prefetch(next, N * V::LANES);
                }
                let terms =
                    tail.load::<N>(from.row(if TERMS == OWN { member } else { indices[member] as usize }));
                let mut factors = terms;
                match TERMS {
                    ONE_WEIGHT => factors = [V::splat(weights[member * heads + head_of[0]]); N],
                    WEIGHT_A_VECTOR => {
                        let weights = &weights[member * heads..][..heads];
                        for index in 0..N {
                            factors[index] = V::splat(weights[head_of[index]]);
                        }
                    }
                    WEIGHT_A_COLUMN => factors = tail.load(&weights[member * width + column..]),
                    _ => {}
                }
                for index in 0..N {
                    let term = if TERMS >= ONE_WEIGHT { factors[index] * terms[index] } else { terms[index] };
                    totals[index] = F::fold(totals[index], term);
                }
            }
            tail.store(totals, out);
            first = end;
        }
    }
}
