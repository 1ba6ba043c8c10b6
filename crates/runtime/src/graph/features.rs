//! The node features in the encoding that training reads: plain floats or quantised codes.

use std::sync::Arc;

use gnnc_backend::{EncodedRows, InputData, RowEncoding, SharedSlice};
use gnnc_store::disk::bytes_of_mut;
use gnnc_store::quantize::{PackedCodes, QuantizedFeatures};
use gnnc_store::{CsrMatrix, DenseMatrix, Features};

#[derive(Clone)]
pub(crate) enum FeatureStore {
    Plain(Arc<Features>),
    Quantized(Arc<QuantizedFeatures>),
}

impl FeatureStore {
    pub fn width(&self) -> usize {
        match self {
            Self::Plain(features) => features.width(),
            Self::Quantized(codes) => codes.width(),
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Plain(features) => features.bytes(),
            Self::Quantized(codes) => codes.bytes(),
        }
    }

    /// A copy of these rows, in the same encoding.
    pub fn fetch(&self, rows: &[u32]) -> Self {
        match self {
            Self::Plain(features) => Self::Plain(Arc::new(features.select(rows))),
            Self::Quantized(codes) => Self::Quantized(Arc::new(codes.select(rows))),
        }
    }

    /// The size of one row on disk. It applies to dense and to quantised features, and not to sparse ones.
    pub fn row_bytes(&self) -> usize {
        match self {
            Self::Plain(features) => size_of::<f32>() * features.width(),
            Self::Quantized(codes) => codes.row_bytes(),
        }
    }

    /// Makes a store of `rows` rows in this encoding, whose bytes `fill` writes. Also returns the result of `fill`.
    pub fn filled<T>(
        &self,
        rows: usize,
        fill: impl FnOnce(&mut [u8]) -> gnnc_store::Result<T>,
    ) -> gnnc_store::Result<(Self, T)> {
        if let Self::Quantized(code) = self {
            let mut codes = vec![0; rows * code.row_bytes()];
            let outcome = fill(&mut codes)?;
            return Ok((Self::Quantized(Arc::new(code.with_codes(codes))), outcome));
        }
        let mut dense = DenseMatrix { rows, width: self.width(), values: vec![0.0; rows * self.width()] };
        let outcome = fill(bytes_of_mut(&mut dense.values))?;
        Ok((Self::Plain(Arc::new(Features::Dense(dense))), outcome))
    }

    pub fn as_sparse(&self) -> Option<&CsrMatrix> {
        let Self::Plain(features) = self else { return None };
        if let Features::Sparse(sparse) = &**features { Some(sparse) } else { None }
    }

    pub fn as_input(&self) -> InputData {
        match self {
            Self::Plain(features) if self.as_sparse().is_none() => {
                InputData::Dense(lend(features.clone(), |features| match &**features {
                    Features::Dense(dense) => &dense.values,
                    Features::Sparse(_) => &[],
                }))
            }
            _ => InputData::Encoded(Arc::new(self.clone())),
        }
    }
}

impl EncodedRows for FeatureStore {
    fn rows(&self) -> usize {
        match self {
            Self::Plain(features) => features.rows(),
            Self::Quantized(codes) => codes.rows(),
        }
    }

    fn gather(&self, rows: &[u32], out: &mut [f32]) {
        match self {
            Self::Plain(features) => features.gather(rows, out),
            Self::Quantized(codes) => codes.gather(rows, out),
        }
    }

    fn encoding(&self) -> RowEncoding<'_> {
        match (self, self.as_sparse()) {
            (Self::Quantized(rows), _) => {
                let PackedCodes { codes, bits, group_width, tables } = rows.packing();
                RowEncoding::Codes { codes, bits, group_width, tables }
            }
            (_, Some(CsrMatrix { offsets, columns, values, .. })) => {
                RowEncoding::Sparse { offsets, columns, values }
            }
            (Self::Plain(_), None) => unreachable!("`as_input` lends dense rows as they are"),
        }
    }
}

/// Shares a slice of `owner` without copying it, by keeping the owner alive.
pub(crate) fn lend<O: Send + Sync + 'static, T: 'static>(owner: O, part: fn(&O) -> &[T]) -> SharedSlice<T> {
    struct OwnedSlice<O, T>(O, fn(&O) -> &[T]);

    impl<O, T> AsRef<[T]> for OwnedSlice<O, T> {
        fn as_ref(&self) -> &[T] {
            (self.1)(&self.0)
        }
    }

    Arc::new(OwnedSlice(owner, part))
}
