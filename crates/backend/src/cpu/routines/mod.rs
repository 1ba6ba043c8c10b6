//! The loops that instructions run, each over the dense rows of one tile.

pub mod chain;
pub mod combine;
pub mod copy;
pub mod elementwise;
pub mod halves;
mod maths;
pub mod pairs;
pub mod product;
pub mod random;
mod sparse_product;
pub mod tree;
mod waves;

use gnnc_ir::Reducer;

use super::simd::SimdVector;

/// Vectorises `body`, with `len` as a constant where it has one of these common values.
macro_rules! specialised {
    ($vector:ty, $len:ident in [$($common:literal),*], $body:expr) => {
        match $len {
            $($common => $crate::cpu::simd::vectorised!($vector, {
                let $len: usize = $common;
                $body
            }),)*
            _ => $crate::cpu::simd::vectorised!($vector, $body),
        }
    };
}

use specialised;

/// A reducer as a type, so that each gets a loop of its own.
trait ReduceOp {
    /// The initial value of the reduction.
    const START: f32;
    /// A term that leaves the bits of any total as they are.
    const NEUTRAL: f32;
    const REDUCER: Reducer;

    #[inline(always)]
    fn fold<V: SimdVector>(total: V, next: V) -> V {
        match Self::REDUCER {
            Reducer::Sum => total + next,
            Reducer::Max => total.max(next),
        }
    }
}

/// The reducer that adds.
struct SumOp;

impl ReduceOp for SumOp {
    const START: f32 = 0.0;
    const NEUTRAL: f32 = -0.0;
    const REDUCER: Reducer = Reducer::Sum;
}

/// The reducer that keeps the maximum.
struct MaxOp;

impl ReduceOp for MaxOp {
    const START: f32 = f32::NEG_INFINITY;
    const NEUTRAL: f32 = f32::NEG_INFINITY;
    const REDUCER: Reducer = Reducer::Max;
}
