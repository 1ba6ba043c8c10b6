//! Makes the CPU kernels' matrix product available to host code outside kernels.

use super::routines::product;
use super::simd::{Generic, Simd, Vector};
use crate::Error;

/// A routine that packs the right operand of a product.
type Pack = fn(&[f32], usize, usize, bool, &mut [f32]);
/// A routine that multiplies by a packed right operand.
type Multiply = fn(&[f32], &[f32], usize, usize, &mut [f32]);

/// Multiplies matrices. Each output element is one sequence of fused multiply-adds, so results are
/// bit-identical on every SIMD path.
#[derive(Clone, Copy)]
pub struct Multiplier {
    pack: Pack,
    multiply: Multiply,
}

/// The right operand of a matrix product, packed once for any number of products.
pub struct Factor {
    packed: Vec<f32>,
    k: usize,
    n: usize,
    multiply: Multiply,
}

/// Picks the product routines of a SIMD path.
struct Choose;

impl Generic for Choose {
    type Output = Multiplier;

    fn call<V: Vector>(self) -> Multiplier {
        Multiplier { pack: product::pack::<V>, multiply: product::multiply::<V> }
    }
}

impl Multiplier {
    pub fn new(simd: Simd) -> Result<Self, Error> {
        simd.instantiate(Choose)
    }

    /// Packs a `[k, n]` matrix, which is stored as `[n, k]` when `transposed`.
    pub fn factor(self, matrix: &[f32], k: usize, n: usize, transposed: bool) -> Factor {
        assert!(k > 0 && n > 0 && matrix.len() == k * n, "the matrix must have its shape");
        let mut packed = vec![0.0; product::packed_len(k, n)];
        (self.pack)(matrix, k, n, transposed, &mut packed);
        Factor { packed, k, n, multiply: self.multiply }
    }
}

impl Factor {
    /// Multiplies `left`, `[_, k]`, by this matrix.
    pub fn times(&self, left: &[f32]) -> Vec<f32> {
        assert!(left.len().is_multiple_of(self.k), "the rows must be whole");
        let mut out = vec![0.0; left.len() / self.k * self.n];
        (self.multiply)(left, &self.packed, self.k, self.n, &mut out);
        out
    }
}
