//! Matrix products of values rounded to bfloat16, for processors that do two multiply-adds per lane at once.
//!
//! Two neighbours along the shared axis are packed into one 32-bit word, and the ordinary product runs on the
//! words. The result is bit-identical to the ordinary product of the rounded values.

use gnnc_ir::bf16_bits;

use super::product::{self, BLOCK_ROWS, OUTER_DEPTH};
use crate::cpu::simd::{SimdClosure, SimdVector, vectorised};

/// The number of words that stay in cache between being written and being multiplied.
const CACHED_WORDS: usize = 48 << 10;

/// A product routine. It takes the operands, `k` and `n`, the result, and scratch of [`scratch_len`] floats.
type MatmulFn = fn([&[f32]; 2], [usize; 2], &mut [f32], &mut [f32]);

/// The bfloat16 counterparts of [`product`]'s routines. They round their operands themselves.
#[derive(Clone, Copy)]
pub struct Bf16Matmuls {
    pub pack: fn(&[f32], usize, usize, bool, &mut [f32]),
    pub multiply: MatmulFn,
    pub add_outer: MatmulFn,
}

/// Picks the bfloat16 product routines of a SIMD path.
pub struct Bf16MatmulDispatch;

impl SimdClosure for Bf16MatmulDispatch {
    type Output = Bf16Matmuls;

    fn call<V: SimdVector>(self) -> Bf16Matmuls {
        Bf16Matmuls { pack: pack::<V>, multiply: multiply::<V>, add_outer: add_outer::<V> }
    }
}

/// The floats needed for a packed `[k, n]` matrix of pairs, plus room for the pairs before packing.
pub fn packed_len(k: usize, n: usize) -> usize {
    2 * product::packed_len(k.div_ceil(2), n)
}

pub fn scratch_len(k: usize, n: usize) -> usize {
    product::OUTER_SCRATCH + CACHED_WORDS.max(k + n)
}

#[inline(always)]
fn word(first: f32, second: f32) -> f32 {
    f32::from_bits(bf16_bits(first) | bf16_bits(second) >> 16)
}

/// Packs each two neighbouring columns of a row into one word of two bfloat16s.
fn join_columns<V: SimdVector>(rows: &[f32], width: usize, words: &mut [f32]) {
    vectorised!(V, {
        for (row, words) in rows.chunks_exact(width).zip(words.chunks_exact_mut(width.div_ceil(2))) {
            let (pairs, odd) = row.as_chunks::<2>();
            words.iter_mut().zip(pairs).for_each(|(out, &[first, second])| *out = word(first, second));
            if let &[last] = odd {
                words[width / 2] = word(last, 0.0);
            }
        }
    })
}

/// Packs each two neighbouring rows into one row of words that hold two bfloat16s.
fn join_rows<V: SimdVector>(rows: &[f32], width: usize, words: &mut [f32]) {
    vectorised!(V, {
        for (rows, words) in rows.chunks(2 * width).zip(words.chunks_exact_mut(width)) {
            let (firsts, seconds) = rows.split_at(width);
            let words = words.iter_mut().zip(firsts);
            if seconds.is_empty() {
                words.for_each(|(out, &first)| *out = word(first, 0.0));
            } else {
                words.zip(seconds).for_each(|((out, &first), &second)| *out = word(first, second));
            }
        }
    })
}

fn pack<V: SimdVector>(matrix: &[f32], k: usize, n: usize, transposed: bool, packed: &mut [f32]) {
    let depth = k.div_ceil(2);
    let (packed, words) = packed.split_at_mut(product::packed_len(depth, n));
    let words = &mut words[..depth * n];
    if transposed {
        join_columns::<V>(matrix, k, words)
    } else {
        join_rows::<V>(matrix, n, words)
    }
    product::pack::<V>(words, depth, n, transposed, packed);
}

fn multiply<V: SimdVector>(
    [left, packed]: [&[f32]; 2],
    [k, n]: [usize; 2],
    out: &mut [f32],
    scratch: &mut [f32],
) {
    let depth = k.div_ceil(2);
    let rows = (CACHED_WORDS / depth / BLOCK_ROWS * BLOCK_ROWS).max(1);
    for (left, out) in left.chunks(rows * k).zip(out.chunks_mut(rows * n)) {
        let words = &mut scratch[..left.len() / k * depth];
        join_columns::<V>(left, k, words);
        product::multiply_all::<V>(words, left, packed, depth, n, out);
    }
}

fn add_outer<V: SimdVector>(
    [left, right]: [&[f32]; 2],
    [k, n]: [usize; 2],
    total: &mut [f32],
    scratch: &mut [f32],
) {
    let (panel, words) = scratch.split_at_mut(product::OUTER_SCRATCH);
    let rows = 2 * (CACHED_WORDS / (k + n)).clamp(1, OUTER_DEPTH);
    for (left, right) in left.chunks(rows * k).zip(right.chunks(rows * n)) {
        let depth = (left.len() / k).div_ceil(2);
        let (left_words, right_words) = words[..depth * (k + n)].split_at_mut(depth * k);
        join_rows::<V>(left, k, left_words);
        join_rows::<V>(right, n, right_words);
        product::add_all_outer::<V>([left_words, right_words], [left, right], k, n, total, panel);
    }
}
