//! Features stored as bit-packed codes and decoded as they are gathered.
//!
//! The codes are those of Ma et al., "BiFeat: Supercharge GNN Training via Graph Feature Quantization".

mod codebook;
mod compat;
mod rule;
mod scalar;
mod stored;
#[cfg(test)]
mod tests;
mod tolerance;
mod vector;

use std::convert::Infallible;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use self::codebook::Codebook;
#[allow(deprecated)]
pub use self::compat::{Packing, Quantized, Recipe, Tolerance};
use self::rule::EncodingRule;
pub use self::stored::Quantizer;
pub use self::tolerance::{ErrorTolerance, tolerance};
pub use self::vector::Distance;
use crate::cache::Cacheable;
use crate::features::Features;

/// A feature matrix whose rows are packed codes.
#[derive(Clone, Debug, PartialEq)]
pub struct QuantizedFeatures {
    rows: usize,
    /// Each row starts on a byte. Its codes follow each other from the lowest bit up.
    codes: Vec<u8>,
    codebook: Arc<Codebook>,
    rule: Arc<EncodingRule>,
    erases_features: bool,
}

/// The codes and their meaning, for a device that decodes them itself.
pub struct PackedCodes<'a> {
    pub codes: &'a [u8],
    pub bits: u32,
    /// The number of columns that a vector code stands for. `None` for a scalar code.
    pub group_width: Option<usize>,
    /// A scalar code's levels, or each group's centres.
    pub tables: &'a [Vec<f32>],
}

/// Features that a code is fitted to, in memory or on disk.
trait FeatureSource {
    type Error;

    /// The number of rows and the width.
    fn shape(&self) -> [usize; 2];

    /// Passes all rows to `visit` in order, a block at a time.
    fn blocks(&self, visit: impl FnMut(&Features) -> Result<(), Self::Error>) -> Result<(), Self::Error>;

    fn pick(&self, rows: &[u32]) -> Result<Features, Self::Error>;
}

impl FeatureSource for Features {
    type Error = Infallible;

    fn shape(&self) -> [usize; 2] {
        [self.rows(), self.width()]
    }

    fn blocks(&self, mut visit: impl FnMut(&Features) -> Result<(), Infallible>) -> Result<(), Infallible> {
        visit(self)
    }

    fn pick(&self, rows: &[u32]) -> Result<Features, Infallible> {
        Ok(self.select(rows))
    }
}

impl QuantizedFeatures {
    /// Keeps each value's sign and `bits - 1` bits of its logarithm; `bits` must be from 1 to 8.
    ///
    /// The share `clip` of the non-zero magnitudes is clipped at each end. Zero takes the code of the
    /// smallest negative magnitude, and decodes to zero if no value is negative, so 0/1 data loses nothing.
    pub fn scalar(features: &Features, bits: u32, clip: f64) -> Self {
        let Ok(codes) = Self::scalar_of(features, features, bits, clip);
        codes
    }

    /// Fits a scalar code to `matrix`, and applies it to `features`.
    fn scalar_of<M: FeatureSource>(
        matrix: &M,
        features: &Features,
        bits: u32,
        clip: f64,
    ) -> Result<Self, M::Error> {
        assert!((1..=8).contains(&bits), "a scalar code has 1 to 8 bits");
        let code = scalar::LogScalarCode::fit(matrix, bits, clip)?;
        let codebook = Codebook::scalar(features.width(), bits, code.levels());
        let rule = EncodingRule::Scalar(code.thresholds.clone());
        Ok(Self::pack(features, codebook.into(), rule.into(), |row, _, codes| {
            codes.extend(row.iter().map(|&value| code.of(value)))
        }))
    }

    /// Keeps, for each group of `width` columns, the nearest of `length` centres (2 to 65,536) that k-means
    /// finds. A group with at most `length` distinct values loses nothing.
    pub fn vector(features: &Features, width: usize, length: usize, distance: Distance, seed: u64) -> Self {
        let Ok(codes) = Self::vector_of(features, features, [width, length], distance, seed);
        codes
    }

    fn vector_of<M: FeatureSource>(
        matrix: &M,
        features: &Features,
        [width, length]: [usize; 2],
        distance: Distance,
        seed: u64,
    ) -> Result<Self, M::Error> {
        assert!(
            width > 0 && (2..=1 << 16).contains(&length),
            "a vector code has columns and 2 to 65,536 centres"
        );
        let width = width.min(features.width().max(1));
        let groups = vector::fit(matrix, width, length, distance, seed)?;
        let centres = groups.iter().map(|group| group.centres().to_vec()).collect();
        let codebook = Codebook::vector(features.width(), (length - 1).ilog2() + 1, width, centres);
        let rule = EncodingRule::Vector(groups.iter().map(vector::ColumnGroupCode::rule).collect());
        Ok(Self::pack(features, codebook.into(), rule.into(), |row, key, codes| {
            codes.extend(groups.iter().zip(row.chunks(width)).map(|(group, part)| group.code(part, key)));
        }))
    }

    /// Packs the codes that `encode` appends for each row. `encode` also receives a scratch vector.
    fn pack(
        features: &Features,
        codebook: Arc<Codebook>,
        rule: Arc<EncodingRule>,
        encode: impl Fn(&[f32], &mut Vec<u32>, &mut Vec<u16>) + Sync,
    ) -> Self {
        let (rows, width, row_bytes) = (features.rows(), features.width(), codebook.row_bytes());
        let mut packed = vec![0; rows * row_bytes];
        packed.par_chunks_mut(row_bytes.max(1)).enumerate().for_each_init(
            || (vec![0.0; width], Vec::new(), Vec::new()),
            |(values, scratch, codes), (row, packed)| {
                read(features, row, 0..width, values);
                codes.clear();
                encode(values, scratch, codes);
                codebook.pack(codes, packed);
            },
        );
        let codes_alike = packed.chunks(row_bytes.max(1)).all(|row| row == &packed[..row_bytes]);
        let erases_features = codes_alike && rows_differ(features);
        Self { rows, codes: packed, codebook, rule, erases_features }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The columns of a decoded row.
    pub fn width(&self) -> usize {
        self.codebook.width()
    }

    /// The size of the codes and the codebook.
    pub fn bytes(&self) -> usize {
        self.codes.len() + self.codebook.bytes()
    }

    /// The size of one row's codes.
    pub fn row_bytes(&self) -> usize {
        self.codebook.row_bytes()
    }

    pub fn packing(&self) -> PackedCodes<'_> {
        self.codebook.packing(&self.codes)
    }

    /// Whether quantisation made all rows identical although they differed, as one bit does to positive
    /// values.
    pub fn erases_features(&self) -> bool {
        self.erases_features
    }

    /// Decodes `rows` into `out`, which must hold `rows.len() * width` values.
    pub fn gather(&self, rows: &[u32], out: &mut [f32]) {
        assert_eq!(out.len(), rows.len() * self.width(), "the output must fit the rows");
        for (&row, out) in rows.iter().zip(out.chunks_exact_mut(self.width().max(1))) {
            self.codebook.decode_row(self.row(row), out);
        }
    }

    /// The given rows, still packed, under the same codebook.
    pub fn select(&self, rows: &[u32]) -> Self {
        let mut codes = Vec::with_capacity(rows.len() * self.row_bytes());
        rows.iter().for_each(|&row| codes.extend_from_slice(self.row(row)));
        Self {
            rows: rows.len(),
            codes,
            codebook: Arc::clone(&self.codebook),
            rule: Arc::clone(&self.rule),
            ..*self
        }
    }

    fn row(&self, row: u32) -> &[u8] {
        &self.codes[row as usize * self.row_bytes()..][..self.row_bytes()]
    }
}

/// The encoding is the row count, whether features are erased, the codebook, the rule and the codes,
/// little-endian.
impl Cacheable for QuantizedFeatures {
    const KIND: &'static str = "quantized";
    const VERSION: u32 = 3;

    fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.bytes());
        put_count(&mut bytes, self.rows);
        bytes.push(u8::from(self.erases_features));
        self.codebook.encode(&mut bytes);
        self.rule.encode(&mut bytes);
        bytes.extend_from_slice(&self.codes);
        bytes
    }

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let rows = take_count(&mut bytes)?;
        let erases_features = bool::try_from(*bytes.split_off_first()?).ok()?;
        let codebook = Codebook::decode(&mut bytes)?;
        let rule = Arc::new(EncodingRule::decode(&mut bytes, codebook.packing(&[]))?);
        let valid = rows.checked_mul(codebook.row_bytes())? == bytes.len()
            && bytes.chunks(codebook.row_bytes().max(1)).all(|row| codebook.covers(row));
        valid.then(|| Self {
            rows,
            codes: bytes.to_vec(),
            codebook: Arc::new(codebook),
            rule,
            erases_features,
        })
    }
}

fn put_count(bytes: &mut Vec<u8>, count: usize) {
    bytes.extend((count as u64).to_le_bytes());
}

fn take_count(bytes: &mut &[u8]) -> Option<usize> {
    u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?).try_into().ok()
}

/// Writes some columns of a row densely into `out`.
fn read(features: &Features, row: usize, range: Range<usize>, out: &mut [f32]) {
    match features {
        Features::Dense(dense) => out.copy_from_slice(&dense.row(row)[range]),
        Features::Sparse(sparse) => {
            out.fill(0.0);
            let (columns, values) = sparse.row(row);
            let first = columns.partition_point(|&column| (column as usize) < range.start);
            let entries = columns[first..].iter().map(|&column| column as usize).zip(&values[first..]);
            for (column, &value) in entries.take_while(|(column, _)| range.contains(column)) {
                out[column - range.start] = value;
            }
        }
    }
}

fn rows_differ(features: &Features) -> bool {
    let width = features.width();
    let (mut previous, mut current) = (vec![0.0; width], vec![0.0; width]);
    (0..features.rows()).any(|row| {
        std::mem::swap(&mut previous, &mut current);
        read(features, row, 0..width, &mut current);
        row > 0 && previous != current
    })
}
