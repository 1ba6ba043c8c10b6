//! Rules for tasks on snapshots and series.

use super::SpecChecker;
use crate::spec::*;

impl SpecChecker<'_> {
    pub(super) fn steps(&mut self) {
        let (Some(task), dataset) = (self.task, &self.spec.dataset) else { return };
        let is_series = task.graph_time().is_series();
        let (on_snapshots, help) =
            (task.on_steps() && !is_series, "use `snapshot_link_prediction`, or remove it");
        let generated = dataset.generate.as_ref();
        let has_series = dataset.series.is_some();
        self.refuse_keys(
            task,
            &[
                ("dataset.series", has_series && !is_series, "use `forecast`, or remove it"),
                ("dataset.snapshots", dataset.snapshots.is_some() && !on_snapshots, help),
                ("dataset.attack", dataset.attack.is_some() && !on_snapshots, help),
                (
                    "dataset.generate.snapshots",
                    generated.is_some_and(|it| it.snapshots.is_some() && it.graphs.is_some()),
                    "a sequence is of one graph; remove `graphs`",
                ),
            ],
        );
        if !task.on_steps() {
            return;
        }
        let Spec { partition, cache, .. } = self.spec;
        let is_typed = dataset.edges.iter().flat_map(PathOr::mappings).any(|table| table.src_type.is_some());
        self.refuse_keys(
            task,
            &[
                ("dataset.generate", is_series && generated.is_some(), "generated data has no readings"),
                (
                    "dataset.generate",
                    on_snapshots && generated.is_some_and(|it| it.snapshots.is_none()),
                    "add `snapshots: 12`",
                ),
                (
                    "dataset.edges",
                    is_series && dataset.edges.is_some() && !has_series,
                    "name the readings too, as `dataset.series`",
                ),
                ("dataset.edges", is_series && is_typed, "readings belong to nodes of one type"),
                (
                    "dataset.path",
                    has_series && dataset.path.is_some(),
                    "a folder holds its own `series`; keep one of the two",
                ),
                (
                    "dataset.name",
                    has_series && dataset.name.is_some(),
                    "a folder holds its own `series`; keep one of the two",
                ),
                (
                    "dataset.duplicates",
                    dataset.duplicates == DuplicateEdges::Merge,
                    "a snapshot always merges repeated edges",
                ),
                ("dataset.random_edges", dataset.random_edges.is_some(), "use `dataset.attack`"),
                ("dataset.graphs", dataset.graphs.is_some(), "a sequence is of one graph"),
                (
                    "dataset.structural",
                    dataset.structural == Some(StructuralFeatures::Degree),
                    "it would count later edges; a layer's `degree` is that of one snapshot",
                ),
                ("partition", partition.is_some(), "remove it"),
                ("cache.quantize", cache.quantize.is_some(), "remove it"),
            ],
        );
        self.split_of_steps(task);
        if let Some(snapshots) =
            dataset.snapshots.as_ref().filter(|_| self.invalid_keys.none_at("dataset.snapshots"))
        {
            self.snapshots(snapshots);
        }
        if let Some(attack) = dataset.attack.as_ref().filter(|attack| attack.edits == 0) {
            for (key, _) in
                [("poisoning", attack.poisoning), ("targeted", attack.targeted)].iter().filter(|it| it.1)
            {
                let message = format!("`{key}` has no effect without `edits`");
                self.refuse(&format!("dataset.attack.{key}"), &message, "remove it");
            }
        }
    }

    /// Refuses the keys that do not fit the task. Each entry of `keys` is a key, whether to refuse it, and
    /// the advice.
    pub(super) fn refuse_keys(&mut self, task: &Task, keys: &[(&str, bool, &str)]) {
        for &(key, _, help) in keys.iter().filter(|key| key.1) {
            self.refuse(key, format!("`{key}` does not fit `{}`", task.name()), help);
        }
    }

    fn split_of_steps(&mut self, task: &Task) {
        let path = format!("task.{}.split", task.name());
        let split =
            task.split().filter(|split| self.invalid_keys.none_at(&path) && split.obstacle(task).is_none());
        if let Some(Split::Drawn(DrawnSplit::Chronological(shares))) = split {
            let path = format!("{path}.chronological");
            self.shares(&path, &[("train", shares.train), ("val", shares.val)]);
            let hides = shares.new_nodes > 0.0 || shares.seed != 0;
            self.refuse_keys(task, &[(&path, hides, "remove `new_nodes` and `seed`, which are for events")]);
        }
    }

    fn snapshots(&mut self, Snapshots { every, changes, keep, jitter, seed }: &Snapshots) {
        for (key, length) in [("every", every), ("keep", keep), ("jitter", jitter)] {
            if length.as_ref().is_some_and(|length| length.length().is_none()) {
                let help = "write a number above 0, or one with `s`, `min`, `h`, `d` or `w`";
                self.refuse(&format!("dataset.snapshots.{key}"), "this is not a length of time", help);
            }
        }
        let (message, help) = match (every, changes) {
            (None, None) | (Some(_), Some(_)) => {
                ("`snapshots` takes one of `every` and `changes`", "`every: 1w` is weekly")
            }
            (_, Some(_)) if keep.is_none() => {
                ("`changes` needs `keep`", "say how long an event keeps its edge")
            }
            (_, Some(_)) if jitter.is_some() => ("`jitter` has no effect beside `changes`", "remove it"),
            _ if *seed != 0 && jitter.is_none() => ("`seed` has no effect without `jitter`", "remove it"),
            _ => return,
        };
        self.refuse("dataset.snapshots", message, help);
    }

    /// The metric of a name such as `mae@3`, if the task has that figure.
    pub(super) fn metric_of_step(&self, name: &str) -> Option<Metric> {
        let (task, (name, step)) = self.task.zip(name.split_once('@'))?;
        let is_step = (1..=task.window_and_horizon().1).any(|known| known.to_string() == step);
        task.metrics_by_step().iter().copied().find(|metric| is_step && metric.name() == name)
    }
}
