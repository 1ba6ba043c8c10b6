//! Random draws, a vector at a time.

use gnnc_ir::Distribution;

use crate::cpu::simd::{MAX_LANES, SimdVector, VectorPosition, fill, vectorised};
use crate::random::{RngKey, RowRngKey, UNIT};

/// Rows narrower than this share vectors.
const NARROW: usize = 8;
/// How many cells of narrow rows are listed at a time.
const CELLS: usize = 16 * MAX_LANES;
const LANE_NUMBERS: [u32; MAX_LANES] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];

/// A distribution in single precision.
#[derive(Clone, Copy)]
struct Distribution32(Option<(f32, f32)>);

impl Distribution32 {
    fn of(distribution: Distribution) -> Self {
        Self(match distribution {
            Distribution::Uniform => None,
            Distribution::Bernoulli { chance, value } => Some((chance.0 as f32, value.0 as f32)),
        })
    }

    #[inline(always)]
    fn sample<V: SimdVector>(self, draw: V) -> V {
        let uniform = draw.to_float() * V::splat(UNIT);
        match self.0 {
            None => uniform,
            Some((chance, value)) => {
                V::select(uniform.less(V::splat(chance)), V::splat(value), V::splat(0.0))
            }
        }
    }
}

/// Fills one row of `out` with random numbers for each of `ids`, which are global ids folded to 32 bits.
pub fn rows<V: SimdVector>(
    key: RngKey,
    distribution: Distribution,
    ids: &[u32],
    width: usize,
    out: &mut [f32],
) {
    if width < NARROW {
        let (mut cell_ids, mut columns) = ([0; CELLS], [0; CELLS]);
        columns.iter_mut().zip((0..width as u32).cycle()).for_each(|(cell, column)| *cell = column);
        for (ids, out) in ids.chunks(CELLS / width).zip(out.chunks_mut(CELLS / width * width)) {
            cell_ids.chunks_exact_mut(width).zip(ids).for_each(|(cells, &id)| cells.fill(id));
            cells::<V>(key, distribution, &cell_ids, &columns, out);
        }
        return;
    }
    let shape = Distribution32::of(distribution);
    vectorised!(V, {
        let lanes = VectorPosition::<V>::whole(0, MAX_LANES).load_words(&LANE_NUMBERS);
        for (out, &id) in out.chunks_exact_mut(width).zip(ids) {
            let RowRngKey([first, second]) = key.row(id);
            let row = RowRngKey([V::word(first), V::word(second)]).skip(lanes);
            fill!(V, out, |at| shape.sample(row.draw(at.offset() as u32)));
        }
    })
}

/// Draws one number for each folded id and its column.
pub fn cells<V: SimdVector>(
    key: RngKey,
    distribution: Distribution,
    ids: &[u32],
    columns: &[u32],
    out: &mut [f32],
) {
    let shape = Distribution32::of(distribution);
    vectorised!(V, {
        fill!(V, out, |at| shape.sample(key.row(at.load_words(ids)).skip(at.load_words(columns)).draw(0)));
    })
}
