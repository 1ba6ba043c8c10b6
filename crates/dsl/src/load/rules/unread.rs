//! Warnings for the keys that prepare an input which the model never reads.

use crate::Document;
use crate::diagnostic::Diagnostic;
use crate::spec::{GeneratedGraph, NodeDescription, Normalize, PathOr, Task};

/// The optional inputs that a model reads. The planner finds them by lowering the model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModelInputs {
    pub node_features: bool,
    pub node_types: bool,
    pub edge_features: bool,
    pub graph_features: bool,
    pub edge_weights: bool,
    /// The types of the edges that carry messages.
    pub edge_types: bool,
    /// The types of the pairs that the decoder scores.
    pub relations: bool,
    /// Each time step's place in the cycle of a series.
    pub phase: bool,
}

impl Document {
    /// A warning for each key that has no effect on a model that reads only these inputs.
    pub fn unread_keys(&self, reads: ModelInputs) -> Vec<Diagnostic> {
        let unread = UnreadInputChecker { document: self, reads };
        let mut warnings = unread.features();
        warnings.extend(unread.columns());
        warnings.extend(unread.task_settings());
        warnings
    }
}

/// A spec, and the inputs that its model reads.
struct UnreadInputChecker<'a> {
    document: &'a Document,
    reads: ModelInputs,
}

impl UnreadInputChecker<'_> {
    fn features(&self) -> Vec<Diagnostic> {
        let (spec, dataset) = (&self.document.spec, &self.document.spec.dataset);
        let is_replaced = spec.task.alignment().is_some_and(|task| match task.features {
            Some(features) => features == NodeDescription::Structure,
            None => dataset.key_for_features().is_none(),
        });
        let (default, generate) = (GeneratedGraph::default(), dataset.generate.clone().unwrap_or_default());
        // The generated column `target` is computed from the features, so their settings matter if it is a
        // label.
        let is_input_only = spec.task.labels().iter().all(|label| label != "target");
        let generated = [
            ("dataset.generate.features", is_input_only && generate.features != default.features),
            ("dataset.generate.signal", is_input_only && generate.signal != default.signal),
        ];
        if self.reads.node_features {
            let unused = generated.into_iter().filter(|key| key.1 && is_replaced);
            let (reason, help) = (
                "the model reads the nodes' `structure`",
                "remove it, or set `task.alignment.features: stored`",
            );
            return unused.map(|(key, _)| self.document.unused(key, reason, help)).collect();
        }
        let scales_others = self.reads.edge_features || self.reads.graph_features;
        let shared = [
            ("dataset.features", dataset.features.is_some()),
            ("dataset.categorical", dataset.categorical.is_some()),
            ("dataset.fill", dataset.fill.is_some() && dataset.generate.is_none() && !scales_others),
            ("dataset.scale", dataset.scale.is_some() && !scales_others),
            ("dataset.structural", dataset.structural.is_some()),
            ("dataset.normalize", dataset.normalize != Normalize::None),
            ("cache.quantize", spec.cache.quantize.is_some()),
        ];
        let tables = dataset.nodes.iter().flat_map(PathOr::mappings).zip(self.tables("nodes"));
        let own =
            tables.filter(|(table, _)| table.features.is_some()).map(|(_, key)| format!("{key}.features"));
        let own = own.chain(dataset.node_encode_keys().into_iter().map(|(key, _)| key));
        let keys =
            shared.into_iter().chain(generated).filter(|key| key.1).map(|key| key.0.to_owned()).chain(own);
        let reason = "no layer of the model reads the nodes' features";
        let help = "remove it, or start with a layer that reads them; `embedding` does with `append: true`";
        keys.map(|key| self.document.unused(&key, reason, help)).collect()
    }

    fn columns(&self) -> Vec<Diagnostic> {
        let (spec, reads) = (&self.document.spec, self.reads);
        let withholds = spec.dataset.attack.as_ref().is_some_and(|attack| attack.withhold.is_some());
        let reads_edge_types = reads.edge_types
            || reads.relations
            || withholds
            || spec.reads_edge_types()
            || spec.task.relation().is_some();
        let reads_node_types = reads.node_types || spec.task.reads_node_types();
        let mut warnings = Vec::new();
        let mut warn = |table: &str, key: &str, is_unused: bool, layer: &str| {
            let (key, help) =
                (format!("{table}.{key}"), format!("remove it, or use a layer such as {layer}"));
            warnings.extend(
                is_unused.then(|| self.document.unused(&key, "no layer of the model reads it", &help)),
            );
        };
        for (table, key) in spec.dataset.edges.iter().flat_map(PathOr::mappings).zip(self.tables("edges")) {
            warn(&key, "weight", table.weight.is_some() && !reads.edge_weights, "`gcn: {weighted: true}`");
            let reader = if spec.task.on_events() {
                "`temporal_attention`"
            } else if matches!(spec.task, Task::EdgeClassification(_) | Task::EdgeRegression(_)) {
                "`pair_mlp: {with_features: true}`"
            } else {
                "one of your own with `edge_features`"
            };
            warn(&key, "features", table.features.is_some() && !self.reads.edge_features, reader);
            warn(&key, "encode", !table.encode.is_empty() && !reads.edge_features, reader);
            warn(&key, "type", table.kind.is_some() && !reads_edge_types, "`rgcn`");
            warn(&key, "name", table.name.is_some() && !reads_edge_types, "`rgcn`");
        }
        for (table, key) in spec.dataset.nodes.iter().flat_map(PathOr::mappings).zip(self.tables("nodes")) {
            warn(&key, "type", table.kind.is_some() && !reads_node_types, "`typed_linear`");
        }
        if let Some(table) = spec.dataset.graph_table().filter(|_| !reads.graph_features) {
            for (key, is_set) in
                [("features", table.features.is_some()), ("encode", !table.encode.is_empty())]
            {
                warn("dataset.graphs", key, is_set, "`pool: {with_features: true}`");
            }
        }
        warnings
    }

    /// The place in the spec of each table under `dataset.nodes` or `dataset.edges`.
    fn tables(&self, kind: &'static str) -> impl Iterator<Item = String> {
        let keys = self.document.spec.dataset.tables().map(|(key, _)| key);
        keys.filter(move |key| key.starts_with(kind)).map(|key| format!("dataset.{key}"))
    }

    fn task_settings(&self) -> Option<Diagnostic> {
        let (key, reason) = match &self.document.spec.task {
            Task::Forecast(task) if task.period.is_some() && !self.reads.phase => {
                ("task.forecast.period", "no layer of the model reads `phase`")
            }
            Task::LinkPrediction(task) if task.hide_mirrors && !self.reads.relations => (
                "task.link_prediction.hide_mirrors",
                "the decoder reads no types, so a held-out link is hidden in both directions already",
            ),
            _ => return None,
        };
        Some(self.document.unused(key, reason, "remove it"))
    }
}
