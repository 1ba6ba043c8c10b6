//! Matrix products. Each result is one chain of fused multiply-adds in the order of the shared axis, so
//! no choice of blocks can change its bits.
//!
//! The right operand is packed into panels: a few vectors of its columns, row after row, padded with
//! zeros. Blocks of up to six rows by one panel then stay in registers for a whole chain.

#![allow(unsafe_code, reason = "the innermost loop has no time for bounds checks")]

use super::sparse_product::{self, SparsePanelProduct, VECTORS};
use crate::cpu::memory::LINE;
use crate::cpu::simd::{MAX_LANES, SimdVector, TailMask, fill, prefetch, vectorised};

/// The rows of a full block.
pub const BLOCK_ROWS: usize = 6;
/// The number of multiply-add steps in one iteration of the innermost loop.
const UNROLLED: usize = 4;
/// How many rows [`add_outer`] packs at a time.
pub(super) const OUTER_DEPTH: usize = 96;
/// The floats that [`add_outer`] needs to pack into.
pub const OUTER_SCRATCH: usize = OUTER_DEPTH * VECTORS * MAX_LANES;

/// The number of floats in a packed `[k, n]` matrix, on any SIMD path. The last float records whether the
/// others are all finite.
pub fn packed_len(k: usize, n: usize) -> usize {
    k * n.next_multiple_of(MAX_LANES) + LINE
}

/// Whether a `[k, n]` sum of outer products is better held as `[n, k]`: because that fills the vectors a quarter
/// better, or because it can then skip the zeros of the right operand, which is usually a gradient.
pub fn prefers_transposed(k: usize, n: usize) -> bool {
    let floats = |k: usize, n: usize| k * n.next_multiple_of(MAX_LANES);
    4 * floats(n, k) <= 3 * floats(k, n) || k.is_multiple_of(64) && n >= 64
}

/// Stores finished sums. Adding 0 turns -0 into +0, so skipping zero terms cannot change a sign.
#[inline(always)]
pub(super) fn store<V: SimdVector, const N: usize>(tail: TailMask<V>, mut sums: [V; N], out: &mut [f32]) {
    for sum in &mut sums {
        *sum = *sum + V::splat(0.0);
    }
    tail.store(sums, out);
}

/// The columns `start..start + len` of a right operand.
#[derive(Clone, Copy)]
struct ColumnPanel {
    start: usize,
    len: usize,
    /// `len`, rounded up to whole vectors.
    stride: usize,
}

fn panels<V: SimdVector>(n: usize) -> impl Iterator<Item = ColumnPanel> {
    (0..n).step_by(V::PANEL * V::LANES).map(move |start| {
        let len = (n - start).min(V::PANEL * V::LANES);
        ColumnPanel { start, len, stride: len.next_multiple_of(V::LANES) }
    })
}

impl ColumnPanel {
    fn pack<V: SimdVector>(self, matrix: &[f32], n: usize, packed: &mut [f32]) {
        vectorised!(V, {
            let (last, tail) =
                (self.stride - V::LANES, TailMask::<V>::new(self.len + V::LANES - self.stride));
            for (row, packed) in matrix.chunks_exact(n).zip(packed.chunks_exact_mut(self.stride)) {
                let row = &row[self.start..];
                if self.len == V::PANEL * V::LANES {
                    fill!(V, &mut packed[..V::PANEL * V::LANES], |at| at.load(row));
                } else {
                    fill!(V, &mut packed[..last], |at| at.load(row));
                    TailMask::new(V::LANES).store(tail.load::<1>(&row[last..]), &mut packed[last..]);
                }
            }
        })
    }

    fn pack_transposed(self, matrix: &[f32], k: usize, packed: &mut [f32]) {
        let columns = &matrix[self.start * k..][..self.len * k];
        if self.len < self.stride {
            packed.fill(0.0);
        }
        super::copy::transpose_into(k, columns, packed, self.stride);
    }
}

/// Packs a `[k, n]` matrix, which is stored as `[n, k]` when `transposed`.
pub fn pack<V: SimdVector>(matrix: &[f32], k: usize, n: usize, transposed: bool, packed: &mut [f32]) {
    packed[packed_len(k, n) - 1] = f32::from(sparse_product::is_finite::<V>(matrix));
    for panel in panels::<V>(n) {
        let packed = &mut packed[panel.start * k..][..panel.stride * k];
        if transposed { panel.pack_transposed(matrix, k, packed) } else { panel.pack::<V>(matrix, n, packed) }
    }
}

/// Sets `out`, `[m, n]`, to `left`, `[m, k]`, times a packed `[k, n]`.
pub fn multiply<V: SimdVector>(left: &[f32], packed: &[f32], k: usize, n: usize, out: &mut [f32]) {
    if packed[packed_len(k, n) - 1] != 0.0 && sparse_product::pays::<V>(left, n) {
        return SparsePanelProduct::<false> {
            left,
            packed: &packed[..k * n],
            first: 0,
            m: out.len() / n,
            depth: k,
            n,
        }
        .run::<V>(out);
    }
    multiply_all::<V>(left, left, packed, k, n, out);
}

/// Like [`multiply`], but never skips zeros. It also prefetches the memory that follows `streamed`.
pub(super) fn multiply_all<V: SimdVector>(
    left: &[f32],
    streamed: &[f32],
    packed: &[f32],
    k: usize,
    n: usize,
    out: &mut [f32],
) {
    let mut next = PrefetchRange::after::<V>([streamed, out], out.len() / n, k, n);
    for panel in panels::<V>(n) {
        let packed = &packed[panel.start * k..][..panel.stride * k];
        PanelProduct::<false> { left, packed, panel, m: out.len() / n, depth: k, n }.run::<V>(&mut next, out);
    }
}

/// Adds to `total`, `[k, n]`, the outer products of the rows of `left`, `[_, k]`, and `right`, `[_, n]`.
pub fn add_outer<V: SimdVector>(
    left: &[f32],
    right: &[f32],
    k: usize,
    n: usize,
    total: &mut [f32],
    scratch: &mut [f32],
) {
    for (left, right) in left.chunks(OUTER_DEPTH * k).zip(right.chunks(OUTER_DEPTH * n)) {
        let depth = left.len() / k;
        if sparse_product::pays::<V>(left, n) && sparse_product::is_finite::<V>(right) {
            for first in (0..n).step_by(VECTORS * V::LANES) {
                let packed = &mut scratch[..depth * VECTORS * V::LANES];
                let group = panels::<V>(n).skip_while(|panel| panel.start < first);
                for (panel, packed) in group.zip(packed.chunks_exact_mut(depth * V::PANEL * V::LANES)) {
                    panel.pack::<V>(right, n, packed);
                }
                SparsePanelProduct::<true> { left, packed, first, m: k, depth, n }.run::<V>(total);
            }
        } else {
            add_all_outer::<V>([left, right], [left, right], k, n, total, scratch);
        }
    }
}

/// Like [`add_outer`] for at most [`OUTER_DEPTH`] rows, but never skips zeros.
pub(super) fn add_all_outer<V: SimdVector>(
    [left, right]: [&[f32]; 2],
    streamed: [&[f32]; 2],
    k: usize,
    n: usize,
    total: &mut [f32],
    scratch: &mut [f32],
) {
    let depth = left.len() / k;
    let mut next = PrefetchRange::after::<V>(streamed, k, depth, n);
    for panel in panels::<V>(n) {
        let packed = &mut scratch[..panel.stride * depth];
        panel.pack::<V>(right, n, packed);
        PanelProduct::<true> { left, packed, panel, m: k, depth, n }.run::<V>(&mut next, total);
    }
}

/// The memory that follows a tile's rows, which is the next tile's if they lie in a buffer. Fetching a
/// little of it before each block hides its latency behind the arithmetic.
struct PrefetchRange([(*const f32, usize); 2]);

impl PrefetchRange {
    fn after<V: SimdVector>(operands: [&[f32]; 2], m: usize, depth: usize, n: usize) -> Self {
        let blocks = m.div_ceil(BLOCK_ROWS) * n.div_ceil(V::PANEL * V::LANES);
        Self(operands.map(|rows| {
            // A burst of prefetches that would stall a block is better left to the hardware prefetcher.
            let lines = rows.len().div_ceil(LINE * blocks.max(1));
            (rows.as_ptr_range().end, if lines <= (depth / 2).min(32) { lines } else { 0 })
        }))
    }

    #[inline(always)]
    fn prefetch_some(&mut self) {
        for (address, lines) in &mut self.0 {
            for _ in 0..*lines {
                prefetch(*address);
                *address = address.wrapping_add(LINE);
            }
        }
    }
}

/// One panel of an `[m, n]` result. For an `OUTER` product, `left` is `[depth, m]` and the products are added
/// to the result. Otherwise `left` is `[m, depth]` and the sums start from zero.
#[derive(Clone, Copy)]
struct PanelProduct<'a, const OUTER: bool> {
    left: &'a [f32],
    packed: &'a [f32],
    panel: ColumnPanel,
    m: usize,
    depth: usize,
    n: usize,
}

impl<const OUTER: bool> PanelProduct<'_, OUTER> {
    fn run<V: SimdVector>(self, next: &mut PrefetchRange, out: &mut [f32]) {
        match self.panel.stride / V::LANES {
            1 => vectorised!(V, self.blocks::<V, 1>(next, out)),
            2 if const { V::PANEL >= 2 } => vectorised!(V, self.blocks::<V, 2>(next, out)),
            3 if const { V::PANEL >= 3 } => vectorised!(V, self.blocks::<V, 3>(next, out)),
            4 if const { V::PANEL >= 4 } => vectorised!(V, self.blocks::<V, 4>(next, out)),
            _ => unreachable!("a panel is one to four vectors wide"),
        }
    }

    #[inline(always)]
    fn blocks<V: SimdVector, const N: usize>(self, next: &mut PrefetchRange, out: &mut [f32]) {
        let mut row = 0;
        while row < self.m {
            next.prefetch_some();
            row += match self.m - row {
                1 => self.block::<V, 1, N>(row, out),
                2 | 3 => self.block::<V, 2, N>(row, out),
                4 | 5 | 8 => self.block::<V, 4, N>(row, out),
                _ => self.block::<V, BLOCK_ROWS, N>(row, out),
            };
        }
    }

    /// Computes `M` rows from `first` on, and returns `M`.
    #[inline(always)]
    fn block<V: SimdVector, const M: usize, const N: usize>(self, first: usize, out: &mut [f32]) -> usize {
        let tail = TailMask::<V>::new(self.panel.len - (N - 1) * V::LANES);
        let out = &mut out[first * self.n + self.panel.start..];
        let mut sums = [[V::splat(0.0); N]; M];
        if OUTER {
            for (row, sums) in sums.iter_mut().enumerate() {
                *sums = tail.load(&out[row * self.n..]);
            }
        }

        assert!(first + M <= self.m && self.left.len() == self.m * self.depth);
        assert!(self.packed.len() == self.depth * N * V::LANES);
        let (row_stride, depth_stride) = if OUTER { (1, self.m) } else { (self.depth, 1) };
        let (left, packed) = (self.left[first * row_stride..].as_ptr(), self.packed.as_ptr());
        // With its own pointer for each row and several steps a turn, the loop is nearly all arithmetic.
        // That matters most on a core that is shared with another thread.
        let mut rows: [*const f32; M] = std::array::from_fn(|row| left.wrapping_add(row * row_stride));
        let mut packed = packed;
        let mut advance = std::convert::identity(
            #[inline(always)]
            |steps: usize, sums: &mut [[V; N]; M]| {
                for step in 0..steps {
                    let mut right = [V::splat(0.0); N];
                    for (index, right) in right.iter_mut().enumerate() {
                        // SAFETY: `packed` has `N` vectors for each of the `depth` steps, as asserted.
                        *right = unsafe { V::read(packed.add((step * N + index) * V::LANES)) };
                    }
                    for (row, sums) in rows.iter().zip(sums.iter_mut()) {
                        // SAFETY: `left` has `m` rows and `depth` steps, and `first + M <= m`, as asserted.
                        let factor = V::splat(unsafe { *row.add(step * depth_stride) });
                        for (sum, right) in sums.iter_mut().zip(right) {
                            *sum = factor.mul_add(right, *sum);
                        }
                    }
                }
                packed = packed.wrapping_add(steps * N * V::LANES);
                rows.iter_mut().for_each(|row| *row = row.wrapping_add(steps * depth_stride));
            },
        );
        for _ in 0..self.depth / UNROLLED {
            advance(UNROLLED, &mut sums);
        }
        for _ in 0..self.depth % UNROLLED {
            advance(1, &mut sums);
        }

        for (row, sums) in sums.into_iter().enumerate() {
            store(tail, sums, &mut out[row * self.n..]);
        }
        M
    }
}
