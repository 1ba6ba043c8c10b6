//! Operators that only move floats.

use std::array::from_fn;

use super::specialised;
use crate::cpu::memory::MatrixView;
use crate::cpu::simd::{SimdVector, fill};

#[inline(always)]
fn copy<V: SimdVector>(from: &[f32], to: &mut [f32]) {
    let from = &from[..to.len()];
    match to.len() {
        1 | 2 | 4 | 8 => to.copy_from_slice(from),
        _ => fill!(V, to, |at| at.load(from)),
    }
}

/// Copies the rows at `indices` to `out`. The indices may go on past the rows of `out`, to show what is worth
/// prefetching.
pub fn gather<V: SimdVector>(from: MatrixView, indices: &[u32], out: &mut [f32]) {
    let width = from.width();
    specialised!(V, width in [1, 2, 4, 8], {
        let (from, ahead) = (from.columns(0, width), from.ahead(indices));
        let (early, late) = out.split_at_mut(out.len().min(ahead.len() * width));
        for ((out, &row), &next) in early.chunks_exact_mut(width).zip(indices).zip(ahead) {
            from.prefetch(next, width);
            copy::<V>(from.row(row as usize), out);
        }
        for (out, &row) in late.chunks_exact_mut(width).zip(&indices[ahead.len()..]) {
            copy::<V>(from.row(row as usize), out);
        }
    })
}

/// Copies each row of `from` to the place that `target` gives for its index.
pub fn scatter<'a, V: SimdVector>(
    from: &[f32],
    width: usize,
    indices: &[u32],
    target: impl Fn(usize) -> &'a mut [f32],
) {
    specialised!(V, width in [1, 2, 4, 8], {
        for (from, &row) in from.chunks_exact(width).zip(indices) {
            copy::<V>(from, &mut target(row as usize)[..width]);
        }
    })
}

/// Copies runs of `len` floats between two slices, in each of which they start a stride apart.
pub fn strided<V: SimdVector>(
    len: usize,
    from: &[f32],
    from_stride: usize,
    to: &mut [f32],
    to_stride: usize,
) {
    specialised!(V, len in [1, 2, 4, 8], {
        for (from, to) in from.chunks(from_stride).zip(to.chunks_mut(to_stride)) {
            copy::<V>(from, &mut to[..len]);
        }
    })
}

/// Fills `out` with copies of `row`, doubling them so that narrow rows move in bulk.
pub fn cycle(row: &[f32], out: &mut [f32]) {
    let mut filled = row.len().min(out.len());
    out[..filled].copy_from_slice(&row[..filled]);
    while filled < out.len() {
        let len = filled.min(out.len() - filled);
        out.copy_within(..len, filled);
        filled += len;
    }
}

pub fn repeat<V: SimdVector>(times: usize, inner: usize, from: &[f32], out: &mut [f32]) {
    if inner == 1 {
        specialised!(V, times in [1, 2, 4, 8], {
            for (out, &value) in out.chunks_exact_mut(times).zip(from) {
                match times {
                    1 | 2 | 4 | 8 => out.fill(value),
                    _ => fill!(V, out, |_| V::splat(value)),
                }
            }
        })
    } else {
        specialised!(V, inner in [1, 2, 4, 8], {
            for (out, from) in out.chunks_exact_mut(times * inner).zip(from.chunks_exact(inner)) {
                for turn in 0..times {
                    copy::<V>(from, &mut out[turn * inner..][..inner]);
                }
            }
        })
    }
}

pub fn transpose(rows: usize, columns: usize, from: &[f32], out: &mut [f32]) {
    for (out, from) in out.chunks_exact_mut(rows * columns).zip(from.chunks_exact(rows * columns)) {
        transpose_into(columns, from, out, rows);
    }
}

/// Transposes `from` into `out`, where consecutive columns of `from` start `stride` floats apart.
pub fn transpose_into(columns: usize, from: &[f32], out: &mut [f32], stride: usize) {
    const SIDE: usize = 4;
    let (rows, whole_columns) = (from.len() / columns, columns / SIDE * SIDE);
    for (first, band) in (0..).step_by(SIDE).zip(from.chunks_exact(SIDE * columns)) {
        for column in (0..whole_columns).step_by(SIDE) {
            let square: [&[f32]; SIDE] = from_fn(|row| &band[row * columns + column..][..SIDE]);
            for at in 0..SIDE {
                out[(column + at) * stride + first..][..SIDE].copy_from_slice(&square.map(|row| row[at]));
            }
        }
    }
    for (row, values) in from.chunks_exact(columns).enumerate() {
        let done = if row < rows / SIDE * SIDE { whole_columns } else { 0 };
        (done..columns).for_each(|column| out[column * stride + row] = values[column]);
    }
}
