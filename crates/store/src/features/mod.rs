//! Feature matrices, how they are read from tables, and the transforms that are fitted to them.

mod columns;
pub(crate) mod encoder;
mod matrix;
mod moments;
pub(crate) mod precise;
pub(crate) mod reader;
pub(crate) mod transforms;

pub use self::columns::FeatureColumn;
pub use self::encoder::Encoding;
pub use self::matrix::{CsrMatrix, DenseMatrix, Features};
pub use self::transforms::{Fill, Scale, TransformSource, Transforms};
