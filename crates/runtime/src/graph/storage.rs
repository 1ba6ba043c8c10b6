//! Quantises features, and reads the tables that stay on disk.

use std::convert::Infallible;
use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, Quantize, Spec};
use gnnc_store::disk::{BitSet, ReadCoalescing, RowFile, TempFileFactory};
use gnnc_store::quantize::{Distance, QuantizedFeatures, Quantizer};
use gnnc_store::{DerivedCache, Features, SpillOptions, SpillWhen};

use super::{FeatureStore, GraphStore};
use crate::error::{Error, Result};

/// Which tables the loader may leave on disk under the spec's memory budget.
pub(crate) fn spill(spec: &Spec, cache: &DerivedCache) -> Option<SpillOptions> {
    let when = match (spec.disk_obstacle(), &spec.cache.disk) {
        (_, None) if spec.run.memory.is_none() => return None,
        (_, Some(_)) => SpillWhen::Always,
        (Some(remedy), None) => SpillWhen::Never(remedy),
        (None, None) => SpillWhen::Needed,
    };
    let (memory, origin) = (spec.run.memory.map(|budget| budget.0), format!("{:?}", spec.dataset));
    Some(SpillOptions { cache: cache.clone(), memory, when, origin })
}

/// Runs `attempt`, which loads and plans. If the tables fit in `run.memory` and the plan does not, it tries again with them on disk.
pub(crate) fn in_memory_or_on_disk<T>(
    mut document: Document,
    mut attempt: impl FnMut(Document) -> Result<T>,
) -> Result<T> {
    let spec = &document.spec;
    if spec.run.memory.is_none() || spec.cache.disk.is_some() || spec.disk_obstacle().is_some() {
        return attempt(document);
    }
    match attempt(document.clone()) {
        Err(Error::Spec(mistakes)) if mistakes.iter().all(|it| it.span == document.span_of("run.memory")) => {
            gnnc_store::disk::release_memory();
            document.spec.cache.disk = Some(Default::default());
            attempt(document)
        }
        outcome => outcome,
    }
}

fn recipe(code: &Quantize) -> Quantizer<'static> {
    match code {
        Quantize::Scalar(code) => Quantizer::Scalar { bits: code.bits, clip: code.clip },
        Quantize::Vector(code) => Quantizer::Vector {
            width: code.width as usize,
            length: code.length as usize,
            distance: if code.metric == spec::Distance::Cosine {
                Distance::Cosine
            } else {
                Distance::Euclidean
            },
        },
    }
}

impl GraphStore {
    /// The file of the features, if they are on disk. `features` then holds only their width and their encoding.
    pub fn feature_file(&self) -> Option<&RowFile> {
        self.dataset.disk.as_ref()?.features.as_ref()
    }

    pub fn scratch(&self) -> Option<&TempFileFactory> {
        self.dataset.disk.as_ref().map(|disk| &disk.scratch)
    }

    /// Reads the feature rows of these nodes from memory or from disk. `nodes` must be in ascending order.
    pub fn read_features(&self, nodes: &[u32]) -> Result<FeatureStore> {
        let Some(file) = self.feature_file() else { return Ok(self.features.fetch(nodes)) };
        Ok(self.features.filled(nodes.len(), |out| file.gather(nodes, ReadCoalescing::Bridged, out))?.0)
    }

    /// The `count` nodes with the most outgoing edges, which a sampler reaches most often.
    pub fn most_read(&self, count: usize) -> Result<BitSet> {
        let mut scores = self.dataset.topology().out_degrees()?;
        scores.iter_mut().for_each(|score| *score = score.saturating_add(1));
        Ok(BitSet::largest(&scores, count))
    }

    /// The size of the features in their training encoding, whether in memory or on disk.
    pub fn feature_bytes(&self) -> u64 {
        (self.features.bytes() + self.feature_file().map_or(0, RowFile::bytes)) as u64
    }

    /// Replaces the features with their codes, if the spec asks, and frees the originals.
    pub fn quantize(&mut self, document: &Document, cache: &DerivedCache) -> Result {
        self.encode(&document.spec, cache)?;
        if matches!(&self.features, FeatureStore::Quantized(codes) if codes.erases_features()) {
            let message = "this code gives every node the same features";
            return Err(Error::at(document, "cache.quantize", message, "use more bits, or a vector code"));
        }
        Ok(())
    }

    pub fn encode(&mut self, spec: &Spec, cache: &DerivedCache) -> Result {
        spec.cache.quantize.as_ref().map_or(Ok(()), |code| self.encode_by(recipe(code), cache))
    }

    pub fn encode_by(&mut self, recipe: Quantizer, cache: &DerivedCache) -> Result {
        let (features, hash) = (&*self.dataset.features, &self.dataset.features_hash());
        let fitted = |fit: &dyn Fn() -> QuantizedFeatures| {
            let key = [hash.as_bytes(), &format!("{recipe:?}").into_bytes()];
            let Ok(codes) = cache.get_or_compute(&key, || Ok::<_, Infallible>(fit()));
            codes
        };
        let codes = match (self.dataset.disk.as_mut().and_then(|disk| disk.features.as_mut()), recipe) {
            (Some(file), _) => {
                let (code, codes) = QuantizedFeatures::on_disk(file, hash, recipe, cache)?;
                *file = codes;
                code
            }
            (None, Quantizer::Scalar { bits, clip }) => {
                fitted(&|| QuantizedFeatures::scalar(features, bits, clip))
            }
            (None, Quantizer::Vector { width, length, distance }) => {
                fitted(&|| QuantizedFeatures::vector(features, width, length, distance, 0))
            }
            (None, Quantizer::Saved(saved)) => QuantizedFeatures::under_saved_code(saved, features)?,
        };
        self.features = FeatureStore::Quantized(Arc::new(codes));
        self.dataset.features = Arc::<Features>::new(self.dataset.features.select(&[]));
        Ok(())
    }
}
