//! Rules for the task `alignment`.

use super::SpecChecker;
use crate::spec::{DuplicateEdges, FunctionalMaps, NodeDescription, Spec, Task};

impl SpecChecker<'_> {
    pub(super) fn alignment(&mut self) {
        let Some(Task::Alignment(task)) = self.task else { return };
        let Spec { dataset, sampler, cache, .. } = self.spec;
        let whole = "every step reads both graphs whole; remove it";
        let unfit = [
            ("sampler", sampler.is_some(), whole),
            ("cache.quantize", cache.quantize.is_some(), whole),
            ("dataset.graphs", dataset.graphs.is_some(), "each side is a single graph"),
            ("dataset.node_type", dataset.node_type.is_some(), "a node's type is `source` or `target`"),
            ("dataset.structural", dataset.structural.is_some(), "use `task.alignment.features: structure`"),
        ];
        for (key, _, help) in unfit.into_iter().filter(|key| key.1) {
            self.refuse(key, format!("`{key}` does not fit `alignment`"), help);
        }
        if !self.invalid_keys.none_at("task") {
            return;
        }
        let single =
            [("dataset.edges", dataset.edges.is_some()), ("dataset.generate", dataset.generate.is_some())];
        for (key, _) in single.into_iter().filter(|key| key.1 && task.perturb.is_none()) {
            let help = "give a folder with `source` and `target` as `path`, or add `task.alignment.perturb`";
            self.refuse(key, "`alignment` needs two graphs, and this is one", help);
        }
        if task.neighbors.is_some() {
            let of_edges = [
                ("task.alignment.perturb", task.perturb.is_some()),
                ("dataset.undirected", dataset.undirected),
                ("dataset.duplicates", dataset.duplicates == DuplicateEdges::Merge),
            ];
            for (key, _) in of_edges.into_iter().filter(|key| key.1) {
                self.refuse(
                    key,
                    format!("`{key}` needs stored edges, and `neighbors` reads none"),
                    "remove one",
                );
            }
        } else if let (Some(NodeDescription::Structure), Some(key)) =
            (task.features, dataset.key_for_features())
        {
            let message = format!("`dataset.{key}` has no effect with `features: structure`");
            self.refuse(&format!("dataset.{key}"), message, "remove it, or use `features: stored`");
        }
        if task.maps.basis == 0 && task.maps != (FunctionalMaps { basis: 0, ..Default::default() }) {
            let message = "the maps' settings have no effect with `basis: 0`";
            self.refuse("task.alignment.maps", message, "remove them");
        }
    }
}
