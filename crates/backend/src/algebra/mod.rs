//! Eigenvector solvers whose results are bit-identical on every machine and at every thread count.
//!
//! No library promises that, since their blocks follow the processor's caches. Here every sum has one order,
//! threads share only whole rows of a result, and nothing but `+`, `-`, `*`, `/` and square roots is used.

mod laplacian;
mod symmetric;
#[cfg(test)]
mod tests;

pub use laplacian::{Eigenpairs, Laplacian};
