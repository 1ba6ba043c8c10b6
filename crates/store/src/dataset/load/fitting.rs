//! Encodes, fills, scales and normalises features, for any choice of training rows.

use std::sync::Arc;

use super::Normalize;
use super::features::normalized;
use crate::dataset::Dataset;
use crate::error::Result;
use crate::features::encoder::splice::RawColumns;
use crate::features::precise::{F64Features, FeatureOrigins};
use crate::features::{Features, Fill, Scale, TransformSource, Transforms};
use crate::graph::Level;
use crate::hash::ContentHasher;
use crate::table::Table;
use crate::time::TimeSchema;

/// A table's columns as read.
pub struct ReadFeatures {
    /// The columns that `encode` does not name, with NaN for a missing value.
    pub raw: Features,
    pub stored: FeatureOrigins,
    pub encoded: RawColumns,
}

/// The features as read, with NaN for a missing value. They are kept only if something is fitted.
#[derive(Debug)]
pub(crate) struct RawFeatures {
    raw: Features,
    stored: Arc<FeatureOrigins>,
    encoded: Arc<RawColumns>,
    fill: Option<Fill>,
    scale: Option<Scale>,
    normalize: Normalize,
}

/// A table's features after encoding, filling, scaling and normalising.
pub struct FittedFeatures {
    pub features: Features,
    pub transforms: Transforms,
    pub unfitted: Option<Arc<RawFeatures>>,
}

/// The features of one split.
pub struct SplitFeatures {
    pub features: Features,
    pub transforms: Transforms,
    precise_hash: Option<String>,
}

/// Applies the transforms to the features as read. They are fitted on every row, with `fill` and `scale` in 32
/// bits; `Dataset::fitted_on` fits them again for a split.
pub fn finish(
    ReadFeatures { raw, mut stored, encoded }: ReadFeatures,
    transforms: Transforms,
    table: &Table,
    source: &TransformSource,
    normalize: Normalize,
) -> Result<FittedFeatures> {
    match *source {
        TransformSource::Fit { fill, scale, .. }
            if fill.is_some() || scale.is_some() || !encoded.is_empty() =>
        {
            let rows = Vec::from_iter(0..raw.rows() as u32);
            let transforms = fit(&transforms, (&raw, &encoded), &rows, fill, scale, table)?;
            stored.hold(&transforms.features_at_risk())?;
            let unfitted = RawFeatures {
                raw,
                stored: Arc::new(stored),
                encoded: Arc::new(encoded),
                fill,
                scale,
                normalize,
            };
            let features = unfitted.apply(&transforms, &F64Features::new())?;
            Ok(FittedFeatures { features, transforms, unfitted: Some(Arc::new(unfitted)) })
        }
        _ => {
            let mut features = if transforms.changes_values() {
                transforms.apply_with(&raw, &transforms.read_precise(&stored)?)?
            } else {
                raw
            };
            if !encoded.is_empty() {
                features = encoded.spliced(&features, &transforms.encoded)?;
            }
            Ok(FittedFeatures { features: normalized(features, normalize), transforms, unfitted: None })
        }
    }
}

fn fit(
    columns: &Transforms,
    (raw, encoded): (&Features, &RawColumns),
    rows: &[u32],
    fill: Option<Fill>,
    scale: Option<Scale>,
    table: &Table,
) -> Result<Transforms> {
    let fitted = if fill.is_some() || scale.is_some() {
        columns.fit(raw, rows, fill, scale)
    } else {
        Ok(columns.clone())
    };
    let mut fitted =
        fitted.map_err(|name| table.column_error(name, "no training row has a value to take the mean of"))?;
    fitted.set_encoded(encoded.fit(rows, fill, scale));
    Ok(fitted)
}

impl RawFeatures {
    /// Returns a copy with `change` applied to the raw features.
    pub(super) fn with_raw(&self, change: impl FnOnce(&Features) -> Features) -> Self {
        Self { raw: change(&self.raw), stored: self.stored.clone(), encoded: self.encoded.clone(), ..*self }
    }

    fn fit(&self, columns: &Transforms, rows: &[u32], table: &Table) -> Result<Transforms> {
        fit(columns, (&self.raw, &self.encoded), rows, self.fill, self.scale, table)
    }

    fn apply(&self, transforms: &Transforms, precise: &F64Features) -> Result<Features> {
        let features = match (self.encoded.is_empty(), transforms.changes_values()) {
            (true, _) => transforms.apply_with(&self.raw, precise)?,
            (_, true) => {
                self.encoded.spliced(&transforms.apply_with(&self.raw, precise)?, &transforms.encoded)?
            }
            (_, false) => self.encoded.spliced(&self.raw, &transforms.encoded)?,
        };
        Ok(normalized(features, self.normalize))
    }

    /// The features of all rows, with everything fitted on `rows`.
    pub(super) fn fitted(&self, columns: &Transforms, rows: &[u32], table: &Table) -> Result<SplitFeatures> {
        let (transforms, precise) =
            self.fit(columns, rows, table)?.refined(&self.stored, rows, self.fill, self.scale)?;
        Ok(SplitFeatures {
            features: self.apply(&transforms, &precise)?,
            transforms,
            precise_hash: hash_of(&precise),
        })
    }

    /// Adds the encoded columns' values, if there are any.
    pub(super) fn hash(&self, hasher: &mut ContentHasher) {
        self.encoded.hash(hasher);
    }

    pub fn bytes(&self) -> usize {
        self.raw.bytes() + self.stored.bytes() + self.encoded.bytes()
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

    /// The data set with its transforms fitted on these nodes, edges or graphs. A graph stands for its nodes and
    /// edges too. `None` if the data set serves every split as it is, since nothing that is fitted has such rows.
    pub fn fitted_on(&self, level: Level, train: &[u32]) -> Result<Option<Self>> {
        let others = self.with_other_tables_fitted(level, train)?;
        let Some(unfitted) = self.unfitted.as_ref().filter(|_| level != Level::Edges) else {
            return Ok(others);
        };
        let nodes: Vec<u32> = match (level, &self.collection) {
            (Level::Graphs, Some(graphs)) => {
                let nodes_of = |&graph: &u32| {
                    graphs.offsets[graph as usize] as u32..graphs.offsets[graph as usize + 1] as u32
                };
                train.iter().flat_map(nodes_of).collect()
            }
            _ => train.to_vec(),
        };
        let SplitFeatures { features, transforms, precise_hash } =
            unfitted.fitted(&self.transforms, &nodes, &self.table)?;
        let hash = ContentHasher::new("fitted 1").raw(self.hash.as_bytes()).indices(&nodes).hex();
        let mut dataset = Self {
            features: Arc::new(features),
            hash,
            precise_hash,
            ..others.unwrap_or_else(|| self.clone())
        };
        dataset.transforms.set(Level::Nodes, transforms);
        Ok(Some(dataset))
    }

    /// The memory that fitting takes beside `features`: the values as read, and one split's features.
    pub fn fitting_bytes(&self) -> usize {
        self.unfitted.as_ref().map_or(0, |unfitted| unfitted.bytes() + self.features.bytes())
    }

    /// The memory of the graphs' features, and of the columns of edges and graphs as read.
    pub fn other_tables_bytes(&self) -> usize {
        let edges =
            self.unfitted_edges.iter().map(|edges| edges.columns.raw.bytes() + size_of_val(&edges.rows[..]));
        let graphs = self.unfitted_graphs.iter().map(|graphs| graphs.raw.bytes());
        edges.chain(graphs).chain(self.graph_features.iter().map(|it| size_of_val(&it.values[..]))).sum()
    }
}
