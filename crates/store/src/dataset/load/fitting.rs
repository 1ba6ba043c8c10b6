//! Fills, scales and normalises features, for any choice of training rows.

use std::sync::Arc;

use super::features::normalized;
use super::{Normalize, ReadOptions};
use crate::dataset::Dataset;
use crate::error::Result;
use crate::features::precise::{F64Features, FeatureOrigins};
use crate::features::{Features, Fill, Scale, TransformSource, Transforms};
use crate::graph::Level;
use crate::hash::ContentHasher;
use crate::table::Table;
use crate::time::TimeSchema;

/// The features as read, with NaN for a missing value. They are kept only if filling or scaling is fitted.
#[derive(Debug)]
pub(crate) struct RawFeatures {
    raw: Features,
    stored: Arc<FeatureOrigins>,
    fill: Option<Fill>,
    scale: Option<Scale>,
    normalize: Normalize,
}

/// The node features after filling, scaling and normalising.
pub struct FittedFeatures {
    pub features: Features,
    pub transforms: Transforms,
    pub unfitted: Option<Arc<RawFeatures>>,
}

/// Applies the transforms to the features as read. Filling and scaling are fitted in 32 bits and on every
/// node; `Dataset::fitted_on` fits them again for a split.
pub fn finish(
    raw: Features,
    mut stored: FeatureOrigins,
    transforms: Transforms,
    nodes: &Table,
    options: &ReadOptions,
) -> Result<FittedFeatures> {
    match options.encode {
        TransformSource::Fit { fill, scale, .. } if fill.is_some() || scale.is_some() => {
            let rows = Vec::from_iter(0..raw.rows() as u32);
            let transforms = fit(&transforms, &raw, &rows, fill, scale, nodes)?;
            stored.hold(&transforms.features_at_risk())?;
            let unfitted =
                RawFeatures { raw, stored: Arc::new(stored), fill, scale, normalize: options.normalize };
            let features = unfitted.apply(&transforms, &F64Features::new())?;
            Ok(FittedFeatures { features, transforms, unfitted: Some(Arc::new(unfitted)) })
        }
        _ => {
            let features = if transforms.changes_values() {
                transforms.apply_with(&raw, &transforms.read_precise(&stored)?)?
            } else {
                raw
            };
            Ok(FittedFeatures {
                features: normalized(features, options.normalize),
                transforms,
                unfitted: None,
            })
        }
    }
}

fn fit(
    columns: &Transforms,
    raw: &Features,
    rows: &[u32],
    fill: Option<Fill>,
    scale: Option<Scale>,
    nodes: &Table,
) -> Result<Transforms> {
    let fitted = columns.fit(raw, rows, fill, scale);
    fitted.map_err(|name| nodes.column_error(name, "no training row has a value to take the mean of"))
}

impl RawFeatures {
    /// Returns a copy with `change` applied to the raw features.
    pub(super) fn with_raw(&self, change: impl FnOnce(&Features) -> Features) -> Self {
        Self { raw: change(&self.raw), stored: self.stored.clone(), ..*self }
    }

    fn fit(&self, columns: &Transforms, rows: &[u32], nodes: &Table) -> Result<Transforms> {
        fit(columns, &self.raw, rows, self.fill, self.scale, nodes)
    }

    fn apply(&self, transforms: &Transforms, precise: &F64Features) -> Result<Features> {
        Ok(normalized(transforms.apply_with(&self.raw, precise)?, self.normalize))
    }

    pub fn bytes(&self) -> usize {
        self.raw.bytes() + self.stored.bytes()
    }
}

fn hash_of(precise: &F64Features) -> Option<String> {
    let mut hasher = ContentHasher::new("precise 1");
    for (&feature, values) in precise {
        hasher.sizes(&[feature]).each(values, |value| value.to_le_bytes());
    }
    (!precise.is_empty()).then(|| hasher.hex())
}

impl Dataset {
    /// Redoes in 64 bits the scaling that `finish` fitted. This runs after `hash` is computed, so that plans
    /// and lock files from version 0.1 still match the hash that they saved.
    pub(super) fn refine_features(&mut self) -> Result<()> {
        let Some(unfitted) = self.unfitted.clone() else { return Ok(()) };
        let (rows, RawFeatures { stored, fill, scale, .. }) =
            (Vec::from_iter(0..unfitted.raw.rows() as u32), &*unfitted);
        let (transforms, precise) = self.transforms.clone().refined(stored, &rows, *fill, *scale)?;
        if !precise.is_empty() {
            self.features = Arc::new(self.features.select(&[]));
            self.features = Arc::new(unfitted.apply(&transforms, &precise)?);
            (self.transforms, self.precise_hash) = (transforms, hash_of(&precise));
        }
        Ok(())
    }

    /// Undoes `refine_features`.
    pub(super) fn unrefine_features(&mut self) -> Result<()> {
        let Some(unfitted) = self.unfitted.clone() else { return Ok(()) };
        let rows = Vec::from_iter(0..unfitted.raw.rows() as u32);
        (self.transforms, self.precise_hash) = (unfitted.fit(&self.transforms, &rows, &self.table)?, None);
        self.features = Arc::new(self.features.select(&[]));
        self.features = Arc::new(unfitted.apply(&self.transforms, &F64Features::new())?);
        Ok(())
    }

    /// A key that changes whenever `features` do. It is `hash`, unless some features were scaled in 64 bits.
    pub fn features_hash(&self) -> String {
        format!("{}{}", self.hash, self.precise_hash.as_deref().unwrap_or_default())
    }

    /// Returns the data set with a run's saved scaling in place of the one just fitted, or `None` if the two
    /// are the same. They differ if the run rounded to 32 bits first, as version 0.1 did, or if the data has
    /// changed by less than that rounding.
    pub fn scaled_as(
        &self,
        transforms: &Transforms,
        time_schema: Option<&TimeSchema>,
    ) -> Result<Option<Self>> {
        let mut dataset = self.with_events_scaled_as(time_schema)?;
        if (self.transforms.is_precise() || transforms.is_precise())
            && let Some(unfitted) = &self.unfitted
            && let Some(transforms) =
                transforms.in_place_of(&self.transforms).filter(|it| *it != self.transforms)
        {
            let precise = transforms.read_precise(&unfitted.stored)?;
            let (features, precise_hash) =
                (Arc::new(unfitted.apply(&transforms, &precise)?), hash_of(&precise));
            dataset =
                Some(Self { features, transforms, precise_hash, ..dataset.unwrap_or_else(|| self.clone()) });
        }
        Ok(dataset)
    }

    /// The data set with filling and scaling fitted on these nodes, or on these graphs' nodes.
    /// `None` if the data set serves every split as it is: nothing is fitted, or the split is one of edges.
    pub fn fitted_on(&self, level: Level, train: &[u32]) -> Result<Option<Self>> {
        let Some(unfitted) = &self.unfitted else { return Ok(None) };
        let nodes: Vec<u32> = match (level, &self.collection) {
            (Level::Graphs, Some(graphs)) => {
                let nodes_of = |&graph: &u32| {
                    graphs.offsets[graph as usize] as u32..graphs.offsets[graph as usize + 1] as u32
                };
                train.iter().flat_map(nodes_of).collect()
            }
            (Level::Edges, _) => return Ok(None),
            (Level::Nodes, _) | (Level::Graphs, None) => train.to_vec(),
        };
        let transforms = unfitted.fit(&self.transforms, &nodes, &self.table)?;
        let (transforms, precise) =
            transforms.refined(&unfitted.stored, &nodes, unfitted.fill, unfitted.scale)?;
        let (features, precise_hash) = (unfitted.apply(&transforms, &precise)?, hash_of(&precise));
        let hash = ContentHasher::new("fitted 1").raw(self.hash.as_bytes()).indices(&nodes).hex();
        Ok(Some(Self { features: Arc::new(features), transforms, hash, precise_hash, ..self.clone() }))
    }

    /// The memory that fitting takes beside `features`: the values as read, and one split's features.
    pub fn fitting_bytes(&self) -> usize {
        self.unfitted.as_ref().map_or(0, |unfitted| unfitted.bytes() + self.features.bytes())
    }
}
