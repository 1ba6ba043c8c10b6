//! Makes the CPU kernels' matrix product available to host code outside kernels.

use super::routines::product;
use super::simd::{Simd, SimdClosure, SimdVector};
use crate::Error;

/// A routine that packs the right operand of a product.
type PackFn = fn(&[f32], usize, usize, bool, &mut [f32]);
/// A routine that multiplies by a packed right operand.
type MultiplyFn = fn(&[f32], &[f32], usize, usize, &mut [f32]);

/// Multiplies matrices. Each output element is one sequence of fused multiply-adds, so results are
/// bit-identical on every SIMD path.
#[derive(Clone, Copy)]
pub struct MatrixMultiplier {
    pack: PackFn,
    multiply: MultiplyFn,
}

/// The right operand of a matrix product, packed once for any number of products.
pub struct PackedMatrix {
    packed: Vec<f32>,
    k: usize,
    n: usize,
    multiply: MultiplyFn,
}

/// Picks the product routines of a SIMD path.
struct MatmulDispatch;

impl SimdClosure for MatmulDispatch {
    type Output = MatrixMultiplier;

    fn call<V: SimdVector>(self) -> MatrixMultiplier {
        MatrixMultiplier { pack: product::pack::<V>, multiply: product::multiply::<V> }
    }
}

impl MatrixMultiplier {
    pub fn new(simd: Simd) -> Result<Self, Error> {
        simd.instantiate(MatmulDispatch)
    }

    /// Packs a `[k, n]` matrix, which is stored as `[n, k]` when `transposed`.
    pub fn factor(self, matrix: &[f32], k: usize, n: usize, transposed: bool) -> PackedMatrix {
        assert!(k > 0 && n > 0 && matrix.len() == k * n, "the matrix must have its shape");
        let mut packed = vec![0.0; product::packed_len(k, n)];
        (self.pack)(matrix, k, n, transposed, &mut packed);
        PackedMatrix { packed, k, n, multiply: self.multiply }
    }
}

impl PackedMatrix {
    /// Multiplies `left`, `[_, k]`, by this matrix.
    pub fn times(&self, left: &[f32]) -> Vec<f32> {
        assert!(left.len().is_multiple_of(self.k), "the rows must be whole");
        let mut out = vec![0.0; left.len() / self.k * self.n];
        (self.multiply)(left, &self.packed, self.k, self.n, &mut out);
        out
    }
}
