//! Reductions within a row.
//!
//! Neighbouring floats reduce in one order on every path: float `i` goes to total `i % 16`, and the
//! sixteen totals then meet in pairs that are 8, 4, 2 and 1 apart.

use gnnc_ir::Reducer;

use super::{MaxOp, ReduceOp, SumOp, specialised};
use crate::cpu::memory::MatrixView;
use crate::cpu::simd::{MAX_LANES, SimdVector, VectorPosition, fill, vectorised};

#[inline(always)]
fn tree<V: SimdVector, F: ReduceOp>(len: usize, term: impl Fn(VectorPosition<V>) -> V) -> f32 {
    let (parts, whole) = (MAX_LANES / V::LANES, len / V::LANES);
    let mut totals = [V::splat(F::START); 2];
    for block in 0..whole / parts {
        for (part, total) in totals[..parts].iter_mut().enumerate() {
            *total = F::fold(*total, term(VectorPosition::whole(block * parts + part, len)));
        }
    }
    let [mut low, mut high] = totals;
    let half_block = whole % parts == 1;
    if half_block {
        low = F::fold(low, term(VectorPosition::whole(whole - 1, len)));
    }
    if !len.is_multiple_of(V::LANES) {
        let (at, tail) = VectorPosition::rest(len);
        let last = tail.pad(term(at), V::splat(F::NEUTRAL));
        (low, high) = if half_block { (low, F::fold(high, last)) } else { (F::fold(low, last), high) };
    }
    let mut total = F::fold(low, if parts == 2 { high } else { low.swap(8) });
    total = F::fold(total, total.swap(4));
    total = F::fold(total, total.swap(2));
    F::fold(total, total.swap(1)).first()
}

/// Reduces the middle axis of `[outer, times, inner]`, giving `[outer, inner]`.
pub fn reduce<V: SimdVector>(reducer: Reducer, times: usize, inner: usize, from: &[f32], out: &mut [f32]) {
    match (reducer, inner) {
        (Reducer::Sum, 1) => {
            specialised!(V, times in [4, 8, 16, 32], neighbours::<V, SumOp>(times, from, out))
        }
        (Reducer::Max, 1) => vectorised!(V, neighbours::<V, MaxOp>(times, from, out)),
        (Reducer::Sum, _) => vectorised!(V, columns::<V, SumOp>(times, inner, from, out)),
        (Reducer::Max, _) => vectorised!(V, columns::<V, MaxOp>(times, inner, from, out)),
    }
}

#[inline(always)]
fn neighbours<V: SimdVector, F: ReduceOp>(len: usize, from: &[f32], out: &mut [f32]) {
    for (out, run) in out.iter_mut().zip(from.chunks_exact(len)) {
        *out = tree::<V, F>(
            len,
            #[inline(always)]
            |at| at.load(run),
        );
    }
}

#[inline(always)]
fn columns<V: SimdVector, F: ReduceOp>(times: usize, inner: usize, from: &[f32], out: &mut [f32]) {
    for (out, from) in out.chunks_exact_mut(inner).zip(from.chunks_exact(times * inner)) {
        fill!(V, out, |at| {
            let mut total = V::splat(F::START);
            for turn in 0..times {
                total = F::fold(total, at.load(&from[turn * inner..]));
            }
            total
        });
    }
}

/// Multiplies pairs of gathered rows and sums runs of `len` products. Products are rounded before they are
/// added, so the result is bit-identical to that of the unfused instructions.
pub fn dot<V: SimdVector>(sides: [(MatrixView, &[u32]); 2], len: usize, out: &mut [f32]) {
    let [(left, left_rows), (right, right_rows)] = sides;
    specialised!(V, len in [8, 16, 32, 64], {
        let width = left.width();
        let (left_ahead, right_ahead) = (left.ahead(left_rows), right.ahead(right_rows));
        for (member, out) in out.chunks_exact_mut(width / len).enumerate() {
            if let Some(&next) = left_ahead.get(member) {
                left.prefetch(next, width);
            }
            if let Some(&next) = right_ahead.get(member) {
                right.prefetch(next, width);
            }
            let (x, y) = (left.row(left_rows[member] as usize), right.row(right_rows[member] as usize));
            for (run, out) in out.iter_mut().enumerate() {
                let (x, y) = (&x[run * len..], &y[run * len..]);
                *out = tree::<V, SumOp>(len,
                    #[inline(always)]
                    |at| at.load(x) * at.load(y),
                );
            }
        }
    })
}
