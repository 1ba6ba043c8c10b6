//! Warnings about a task's labels and features, and about its result.

mod classes;
mod columns;
mod leaks;
pub(crate) mod outcome;

use gnnc_dsl::spec::Spec;
use gnnc_store::Features;

use self::columns::{NodeFeatures, SparseRow};
use super::GraphView;
use crate::error::Result;

/// Collects all warnings about the data. `features` are the node features before quantisation.
pub(crate) fn data_warnings(
    spec: &Spec,
    views: &[GraphView],
    features: &Features,
    is_sharded: bool,
) -> Result<Vec<String>> {
    let data = &*views[0].data;
    let (mut warnings, features) = (data.store.dataset.warnings(), NodeFeatures::new(&data.store, features));
    let mut of_views = views.iter().map(|view| view.data.task.warnings(spec, &view.data.store, is_sharded));
    warnings.extend(of_views.find(|own| !own.is_empty()).unwrap_or_default());
    warnings.extend(leaks::labels_among_features(spec, data, &features)?);
    warnings.extend(features.uninformative(spec.dataset.undirected)?);
    warnings.extend(classes::rare(spec, views));
    warnings.extend(classes::absent(spec, views));
    Ok(warnings)
}
