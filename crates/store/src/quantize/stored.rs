//! Quantises features that are on disk. They get the same codes as they would in memory.

use super::{Distance, FeatureSource, QuantizedFeatures};
use crate::cache::{Cacheable, DerivedCache};
use crate::disk::{ReadCoalescing, RowFile, bytes_of_mut};
use crate::error::{Error, Result};
use crate::features::{DenseMatrix, Features};

/// How features are quantised: by a scalar or a vector code that is fitted to them, or by a run's saved code.
#[derive(Clone, Copy, Debug)]
pub enum Quantizer<'a> {
    Scalar {
        bits: u32,
        clip: f64,
    },
    Vector {
        width: usize,
        length: usize,
        distance: Distance,
    },
    /// The bytes that [`QuantizedFeatures::save_code`] gave.
    Saved(&'a [u8]),
}

impl FeatureSource for RowFile {
    type Error = Error;

    fn shape(&self) -> [usize; 2] {
        [self.rows(), self.row_bytes() / size_of::<f32>()]
    }

    fn blocks(&self, mut visit: impl FnMut(&Features) -> Result<()>) -> Result<()> {
        let mut block = Features::Dense(DenseMatrix { rows: 0, width: self.shape()[1], values: Vec::new() });
        self.scan(|rows, values: &[f32]| {
            if let Features::Dense(dense) = &mut block {
                dense.rows = rows.len();
                values.clone_into(&mut dense.values);
            }
            visit(&block)
        })
    }

    fn pick(&self, rows: &[u32]) -> Result<Features> {
        let (mut ascending, width) = (rows.to_vec(), self.shape()[1]);
        ascending.sort_unstable();
        let mut read = DenseMatrix { rows: rows.len(), width, values: vec![0.0; rows.len() * width] };
        self.gather(&ascending, ReadCoalescing::Bridged, bytes_of_mut(&mut read.values))?;
        let places = rows.iter().map(|row| ascending.partition_point(|other| other < row) as u32);
        Ok(Features::Dense(read.select(&places.collect::<Vec<_>>())))
    }
}

impl QuantizedFeatures {
    /// Quantises features on disk. Returns the quantiser as a matrix with no rows, and a file of the rows'
    /// codes. `hash` identifies the features.
    pub fn on_disk(
        features: &RowFile,
        hash: &str,
        recipe: Quantizer,
        cache: &DerivedCache,
    ) -> Result<(Self, RowFile)> {
        let settings = format!("{} {recipe:?}", Self::VERSION);
        let entry = cache.entry("codes", &[hash.as_bytes(), settings.as_bytes()])?;
        if let Some(found) = entry.open().and_then(|(codes, note)| Some((Self::decode(&note)?, codes))) {
            return Ok(found);
        }
        let none = features.pick(&[])?;
        let saved = match recipe {
            Quantizer::Scalar { bits, clip } => Self::scalar_of(features, &none, bits, clip)?.save_code(),
            Quantizer::Vector { width, length, distance } => {
                Self::vector_of(features, &none, [width, length], distance, 0)?.save_code()
            }
            Quantizer::Saved(saved) => saved.to_vec(),
        };
        let coded = |rows: &Features| Self::under_saved_code(&saved, rows);
        let mut code = coded(&none)?;
        let (codes, _) = entry.write(code.row_bytes(), |spool| {
            let first = features.pick(&[0])?;
            let (first_codes, mut codes_alike, mut rows_alike) = (coded(&first)?.codes, true, true);
            features.blocks(|block| {
                let codes = coded(block)?.codes;
                codes_alike = codes_alike && codes.chunks(first_codes.len()).all(|row| row == first_codes);
                rows_alike = rows_alike && (0..block.rows() as u32).all(|row| block.select(&[row]) == first);
                spool.push(&codes)
            })?;
            code.erases_features = codes_alike && !rows_alike;
            Ok(code.encode())
        })?;
        Ok((code, codes))
    }

    /// Like [`Self::with_saved_code`], but returns an error if the saved quantiser does not fit.
    pub fn under_saved_code(saved: &[u8], features: &Features) -> Result<Self> {
        let unfit =
            || Error::Invalid("the saved code is damaged, of another version, or for other features".into());
        Self::with_saved_code(saved, features).ok_or_else(unfit)
    }

    /// Builds a matrix from the packed rows in `codes`, with this matrix's codebook.
    pub fn with_codes(&self, codes: Vec<u8>) -> Self {
        Self { rows: codes.len() / self.row_bytes(), codes, ..self.select(&[]) }
    }
}
