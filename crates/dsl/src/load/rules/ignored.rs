//! The keys that a spec may hold although they have no effect there.
//!
//! An earlier release accepted them, so they get a warning. A new key that cannot take effect is refused in
//! the other rules instead.

use crate::Document;
use crate::diagnostic::Diagnostic;
use crate::spec::*;

impl Document {
    /// A warning for each key that has no effect, whatever the model and the data.
    pub fn ignored_keys(&self) -> Vec<Diagnostic> {
        let mut ignored = IgnoredKeyChecker { document: self, spec: &self.spec, warnings: Vec::new() };
        ignored.times();
        ignored.tables_of_graphs();
        ignored.generated();
        ignored.steps();
        ignored.alignment();
        ignored.ranks();
        ignored.passes();
        ignored.warnings
    }

    /// The warning that `key` has no effect.
    pub fn unused(&self, key: &str, reason: &str, help: &str) -> Diagnostic {
        Diagnostic::new(self.span_of(key), format!("`{key}` is unused: {reason}")).with_help(help)
    }
}

/// A spec under check, and the warnings found for it so far.
struct IgnoredKeyChecker<'a> {
    document: &'a Document,
    spec: &'a Spec,
    warnings: Vec<Diagnostic>,
}

impl IgnoredKeyChecker<'_> {
    fn warn(&mut self, key: &str, reason: &str, help: &str) {
        self.warnings.push(self.document.unused(key, reason, help));
    }

    fn times(&mut self) {
        let task = &self.spec.task;
        if task.graph_time() != GraphTime::Static {
            return;
        }
        let help = match task.temporal_counterpart() {
            Some(temporal) => format!("remove it, or respect time with `{temporal}`"),
            None => "remove it, and leave out the edges that come after the labels".into(),
        };
        let reason = format!("`{}` ignores time, so the model also reads edges from the future", task.name());
        for (key, table) in self.spec.dataset.tables() {
            if table.roles.iter().any(|&(role, _)| role == "time") {
                self.warn(&format!("dataset.{key}.time"), &reason, &help);
            }
        }
    }

    /// Warns of settings for the table of graphs, of which only ids, labels and splits are read.
    fn tables_of_graphs(&mut self) {
        let Some(table) = self.spec.dataset.graphs.as_ref().map(OneTable::keys) else { return };
        let has_columns =
            self.spec.dataset.graph_table().is_some_and(|it| it.features.is_some() || !it.encode.is_empty());
        if table.text.dates.is_some() && !has_columns {
            self.warn("dataset.graphs.dates", "no column of the graphs is read as a date", "remove it");
        }
        if table.text.decimal.is_some() && !self.spec.task.on_graphs() {
            self.warn("dataset.graphs.decimal", "the task reads no numbers from the graphs", "remove it");
        }
    }

    fn generated(&mut self) {
        let Spec { dataset, task, .. } = self.spec;
        let Some(generate) = &dataset.generate else { return };
        let has_column = !task.on_edges() && !task.compares_graphs() && task.window_and_horizon().1 == 0;
        let reads_column = task.split().is_none_or(|split| {
            matches!(split, Split::Columns(columns) if columns.as_slice().iter().any(|name| name == "split"))
        });
        let default = GeneratedGraph::default();
        for (key, is_set) in
            [("train", generate.train != default.train), ("val", generate.val != default.val)]
        {
            if is_set && !(has_column && reads_column) {
                let reason = "the task does not read the generated column `split`";
                self.warn(&format!("dataset.generate.{key}"), reason, "remove it");
            }
        }
        if dataset.spellings.is_some() {
            self.warn("dataset.spellings", "generated data has no text", "remove it");
        }
        if dataset.fill.is_some() && !task.compares_graphs() {
            self.warn("dataset.fill", "generated data has no gaps", "remove it");
        }
    }

    fn steps(&mut self) {
        let Spec { task, dataset, .. } = self.spec;
        if let Task::Forecast(Forecast { scale: SeriesScale::None, per_node: false, .. }) = task {
            self.warn("task.forecast.per_node", "`scale: none` gives no node a scale", "remove it");
        }
        if task.graph_time().is_one_window() && self.spec.windows() != Some(1) {
            self.warn("sampler.windows.batch_size", "all the snapshots are one window", "remove it");
        }
        if dataset.attack.as_ref().is_some_and(|it| it.seed != 0 && it.edits == 0 && it.feature_noise == 0.0)
        {
            self.warn("dataset.attack.seed", "only `edits` and `feature_noise` are drawn", "remove it");
        }
    }

    fn alignment(&mut self) {
        if !self.spec.task.compares_graphs() {
            return;
        }
        for (key, table) in self.spec.dataset.tables() {
            if key.starts_with("nodes") && table.roles.iter().any(|&(role, _)| role == "type") {
                self.warn(
                    &format!("dataset.{key}.type"),
                    "a node's type is `source` or `target`",
                    "remove it",
                );
            }
            if key.starts_with("edges") && table.text.decimal.is_some() {
                self.warn(
                    &format!("dataset.{key}.decimal"),
                    "`alignment` reads only the edges' ends",
                    "remove it",
                );
            }
        }
    }

    /// Warns of keys for ranks if the task never partitions its graph. For other tasks, the launch decides whether
    /// they are read.
    fn ranks(&mut self) {
        let Spec { task, distributed, partition, .. } = self.spec;
        if task.partitions_graph() {
            return;
        }
        let reason = format!("ranks share no graph in `{}`", task.name());
        if !distributed.is_default() {
            self.warn("distributed", &reason, "remove it");
        }
        if partition.is_some() && !self.spec.samples_parts() {
            self.warn("partition", &format!("the sampler reads no parts, and {reason}"), "remove it");
        }
    }

    fn passes(&mut self) {
        let Spec { plan, cache, .. } = self.spec;
        let has_macrobatch = self.spec.neighbor().is_some_and(|it| it.macrobatch != Macrobatch::Auto);
        let settings = [
            ("plan.hag", Pass::Hag, plan.hag != HagOptions::default()),
            ("cache.prefetch", Pass::Prefetch, cache.prefetch != OrAuto::Auto),
            ("sampler.neighbor.macrobatch", Pass::Macrobatch, has_macrobatch),
            ("cache.disk.space", Pass::Pack, cache.disk.as_ref().is_some_and(|disk| disk.space.is_some())),
        ];
        for (key, pass, _) in settings.into_iter().filter(|&(_, pass, is_set)| is_set && !plan.allows(pass)) {
            self.warn(
                key,
                &format!("`plan.disable` turns the pass `{}` off", pass.name()),
                "remove one of them",
            );
        }
    }
}
