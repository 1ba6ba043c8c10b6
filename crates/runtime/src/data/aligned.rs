//! The data of an alignment: two graphs as one, without labels.

use std::sync::{Arc, OnceLock};

use gnnc_dsl::Document;
use gnnc_dsl::spec;
use gnnc_planner::Columns;
use gnnc_store::{DerivedCache, LabelValues, Labels, Level};

use super::{Data, Workspace};
use crate::alignment::Alignment;
use crate::feature_store::FeatureStore;
use crate::predict::Signature;
use crate::{Error, tables};

impl Data {
    /// `copy` counts the perturbed targets.
    pub(super) fn aligned(
        document: &Document,
        task: &spec::Alignment,
        columns: Columns,
        signature: Option<&Signature>,
        copy: u32,
        cache: &DerivedCache,
    ) -> Result<Self, Error> {
        if columns.edge_weights || columns.edge_features || columns.edge_types {
            let message =
                "the model reads the edges' weights, features or types, which `alignment` does not load";
            return Err(Error::at(document, "model", message, "use layers that read the edges alone"));
        }
        let options = tables::options(&document.spec, columns, signature, cache);
        let (dataset, alignment) = Alignment::load(document, task, options, copy, cache)?;
        let nodes = dataset.ids.len();
        Ok(Self {
            features: FeatureStore::Plain(dataset.features.clone()),
            node_types: dataset.id_types.clone(),
            dataset,
            level: Level::Nodes,
            labels: Labels {
                known: vec![false; nodes],
                values: LabelValues::Numbers { width: 1, values: vec![0.0; nodes] },
            },
            partition: None,
            buffering: None,
            pairs: Vec::new(),
            relations: None,
            links: None,
            mirror_leak: None,
            target_scaling: None,
            shard: None,
            stream: None,
            windows: None,
            alignment: Some(Arc::new(alignment)),
            columns,
            workspace: Workspace::new(&document.spec, cache),
            out_degrees: OnceLock::new(),
            type_degrees: OnceLock::new(),
        })
    }

    /// The same source beside a later one of its perturbed targets.
    pub fn with_copy(
        &self,
        document: &Document,
        task: &spec::Alignment,
        copy: u32,
        cache: &DerivedCache,
    ) -> Result<Self, Error> {
        Self::aligned(document, task, self.columns, None, copy, cache)
    }
}
