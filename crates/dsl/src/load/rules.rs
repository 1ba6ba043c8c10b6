//! Cross-field validation: every key takes effect or is an error.

mod alignment;
mod disk;
mod events;
mod ignored;
mod ranks;
mod relations;
mod steps;
mod unread;

pub use self::unread::ModelInputs;
use super::structure::InvalidKeys;
use crate::Document;
use crate::diagnostic::{Diagnostic, MAX_MISTAKES, did_you_mean, either, quoted};
use crate::spec::*;
use crate::yaml::YamlNode;

/// The keys of `dataset` of which exactly one is given.
pub const DATA_SOURCES: [&str; 4] = ["path", "name", "edges", "generate"];

pub const COUNTERS: [&str; 8] = [
    "aggregations",
    "edges_sampled",
    "feature_rows_fetched",
    "feature_bytes_stored",
    "disk_bytes_read",
    "disk_bytes_packed",
    "remote_rows",
    "bytes_sent",
];
const MAX_THREADS: u32 = 4096;
const MAX_DRAWS_WITH_REPLACEMENT: i32 = 1000;
/// The rounding tolerance that lets shares such as 0.7, 0.2 and 0.1 add up to 1.
const ROUNDING: f64 = 1e-9;

/// Applies every rule. `task` is `None` where the spec's own could not be read. A rule that needs an invalid key
/// stays silent.
pub fn check(document: &Document, task: Option<&Task>, invalid_keys: &InvalidKeys) -> Vec<Diagnostic> {
    let mut rules = SpecChecker { document, spec: &document.spec, task, invalid_keys, mistakes: Vec::new() };
    rules.dataset();
    rules.tables();
    rules.split();
    rules.alignment();
    rules.events();
    rules.steps();
    rules.sampler();
    rules.relations();
    rules.cache();
    rules.disk();
    rules.buffer();
    rules.ranks();
    rules.monitor();
    rules.weights();
    rules.plan();
    rules.expect();
    rules.mistakes
}

/// A spec under check, and the mistakes found in it so far.
struct SpecChecker<'a> {
    document: &'a Document,
    spec: &'a Spec,
    task: Option<&'a Task>,
    invalid_keys: &'a InvalidKeys,
    mistakes: Vec<Diagnostic>,
}

impl SpecChecker<'_> {
    fn refuse(&mut self, path: &str, message: impl Into<String>, help: impl Into<String>) {
        self.mistakes.push(Diagnostic::new(self.document.span_of(path), message).with_help(help));
    }

    fn dataset(&mut self) {
        let written = |key: &&str| self.document.is_written(&format!("dataset.{key}"));
        let sources: Vec<&str> = DATA_SOURCES.into_iter().filter(written).collect();
        match sources[..] {
            [] if self.invalid_keys.none_at("dataset") && !written(&"series") => {
                let help = "give `path` for a folder, `edges` for a file, `name` for a known data set, or `generate: {}` for a random one";
                self.refuse("dataset", "`dataset` does not say where the graph comes from", help);
            }
            [first, second, ..] => {
                let message = format!("`dataset` has both `{first}` and `{second}`");
                self.refuse(&format!("dataset.{second}"), message, "keep one of them");
            }
            _ => {}
        }

        let generate = self.spec.dataset.generate.as_ref();
        let Some(generate) = generate.filter(|_| self.invalid_keys.none_at("dataset.generate")) else {
            return;
        };
        self.shares("dataset.generate", &[("train", generate.train), ("val", generate.val)]);
        match (generate.graphs, self.task) {
            (Some(graphs), _) if graphs > generate.nodes => {
                let message = format!("{} nodes cannot fill {graphs} graphs", generate.nodes);
                self.refuse(
                    "dataset.generate.graphs",
                    message,
                    "`nodes` counts the nodes of all graphs together",
                );
            }
            (None, Some(task)) if task.on_graphs() => {
                let message = format!("`{}` needs a collection of graphs", task.name());
                self.refuse("dataset.generate", message, "add `graphs: 100` under `generate`");
            }
            _ => {}
        }
    }

    fn tables(&mut self) {
        let (document, dataset) = (self.document, &self.spec.dataset);
        let written = |key: &str| document.is_written(&format!("dataset.{key}"));
        for (key, needed) in [("nodes", "edges"), ("graphs", "nodes")] {
            if written(key) && !written(needed) && !written("series") {
                let help = "name every table, or give a folder that holds them as `path`";
                self.refuse(&format!("dataset.{key}"), format!("`{key}` needs `{needed}` beside it"), help);
            }
        }
        if self.invalid_keys.none_at("dataset") {
            dataset
                .mistakes_in_types()
                .into_iter()
                .chain(dataset.mistakes_in_encodings())
                .for_each(|(key, message, help)| self.refuse(&key, message, help));
        }
        for (key, table) in dataset.tables() {
            if table.text.delimiter.is_some_and(|text| crate::spec::Delimiter::parse(text).is_none()) {
                let help = "write a punctuation mark in quotes, `tab` or `whitespace`";
                self.refuse(&format!("dataset.{key}.delimiter"), "this is not a delimiter", help);
            }
            if table.roles.iter().any(|&(role, _)| role == "graph") && !written("graphs") {
                self.refuse(
                    "dataset.nodes.graph",
                    "`graph` has no effect on a single graph",
                    "add `dataset.graphs`",
                );
            }
        }
        if let Some(task) =
            self.task.filter(|task| task.on_graphs() && written("edges") && !written("graphs"))
        {
            let message = format!("`{}` needs a collection of graphs", task.name());
            self.refuse("dataset.edges", message, "add `dataset.graphs`, a table with a row for each");
        }
    }

    fn shares(&mut self, path: &str, shares: &[(&str, f64)]) {
        if shares.iter().map(|(_, share)| share).sum::<f64>() > 1.0 + ROUNDING {
            let terms: Vec<String> = shares.iter().map(|(name, share)| format!("{name} {share}")).collect();
            let message = format!("the shares add up to more than 1: {}", terms.join(" + "));
            self.refuse(path, message, "lower one of them; a share that is left out has its default");
        }
    }

    fn split(&mut self) {
        let Some(task) = self.task else { return };
        let weighs_nothing = |head: &Head| {
            let HeadLoss::Classification(Classification { class_weights, .. }) = head.loss else {
                return false;
            };
            matches!(class_weights, Some(ClassWeights::Given(weights)) if weights.iter().all(|&it| it == 0.0))
        };
        if task.heads().iter().any(weighs_nothing) {
            self.refuse(
                &format!("task.{}.class_weights", task.name()),
                "no class has any weight",
                "give one a weight above 0",
            );
        }
        let path = format!("task.{}.split", task.name());
        // A bare word may be a column or a drawn split, and only the data can say which.
        let fits_by_name =
            |split: &Split| split.drawn_by_name().is_some_and(|it| Split::Drawn(it).obstacle(task).is_none());
        if let Some(split) =
            task.split().filter(|split| self.invalid_keys.none_at(&path) && !fits_by_name(split))
            && let Some((message, help)) = split.obstacle(task)
        {
            self.refuse(&path, message, help);
        }
        let path = format!("{path}.random");
        if let Some(Split::Drawn(DrawnSplit::Random(split))) = task.split()
            && self.invalid_keys.none_at(&path)
        {
            let mut shares = vec![("train", split.train), ("val", split.val)];
            shares.extend(split.test.map(|test| ("test", test)));
            self.shares(&path, &shares);
        }
    }

    fn sampler(&mut self) {
        let Some(sampler) = &self.spec.sampler else { return };
        let name = match sampler {
            Sampler::Neighbor(_) => "neighbor",
            Sampler::Cluster(_) => "cluster",
            Sampler::Graphs(_) => "graphs",
            Sampler::Edges(_) => "edges",
            Sampler::Events(_) => "events",
            Sampler::Windows(_) => "windows",
        };
        let fitting = |task: &Task| match (task.on_graphs(), task.on_edges()) {
            (true, _) => (&["graphs"][..], "graph tasks take `graphs`"),
            _ if task.on_events() => (&["events"][..], "tasks on events take `events`"),
            _ if task.on_steps() => (&["windows"][..], "tasks on snapshots and series take `windows`"),
            (_, true) => (&["edges", "neighbor"][..], "tasks on edges take `edges` or `neighbor`"),
            _ => (&["neighbor", "cluster"][..], "node tasks take `neighbor` or `cluster`"),
        };
        let path = format!("sampler.{name}");
        if let Some(task) = self.task.filter(|task| !fitting(task).0.contains(&name)) {
            let help = fitting(task).1;
            return self.refuse(&path, format!("the `{name}` sampler does not fit `{}`", task.name()), help);
        }
        if let Sampler::Neighbor(NeighborSampler { replace: true, fanout, .. }) = sampler
            && fanout.iter().any(|&draws| draws > MAX_DRAWS_WITH_REPLACEMENT)
        {
            let message = format!("with `replace`, a fan-out is at most {MAX_DRAWS_WITH_REPLACEMENT}");
            self.refuse("sampler.neighbor.fanout", message, "-1 takes every neighbour once");
        }
        let parts = self.spec.partition.as_ref().and_then(|partition| partition.settings().parts);
        if matches!(sampler, Sampler::Cluster(_)) && parts.is_none() && self.invalid_keys.none_at("partition")
        {
            let message = "the `cluster` sampler needs a `partition` with a number of `parts`";
            self.refuse(&path, message, "write `partition: {metis: {parts: 16}}`");
        }
    }

    fn cache(&mut self) {
        if !self.invalid_keys.none_at("sampler") {
            return;
        }
        let Spec { cache, sampler, .. } = self.spec;
        if cache.aggregate && !matches!(sampler, Some(Sampler::Neighbor(_))) {
            let help = "it stands in for the outermost sampled hop; add `sampler.neighbor`, or remove it";
            self.refuse("cache.aggregate", "`cache.aggregate` needs the `neighbor` sampler", help);
        }
        if cache.prefetch != OrAuto::Auto
            && sampler.is_none()
            && !self.task.is_some_and(|task| task.on_edges() || task.on_steps())
        {
            let help = "the whole graph has no batches to prepare; add a `sampler`, or remove it";
            self.refuse("cache.prefetch", "`cache.prefetch` needs a sampler", help);
        }
    }

    fn monitor(&mut self) {
        let train = &self.spec.train;
        let watched = train.early_stopping.as_ref().and_then(|stopping| stopping.metric);
        for (path, metric) in [("train.monitor", train.monitor), ("train.early_stopping.metric", watched)] {
            if let Some(mistake) = metric.and_then(|metric| self.unfit(metric)) {
                self.refuse(path, mistake.0, mistake.1);
            }
        }
        if let Some((monitor, watched)) = train.monitor.zip(watched).filter(|(a, b)| a != b) {
            let message = format!(
                "`early_stopping` watches `{}`, but `monitor` is `{}`",
                watched.name(),
                monitor.name()
            );
            let help = "one metric picks the best epoch and stops the run; keep one of the two keys";
            self.refuse("train.early_stopping.metric", message, help);
        }
    }

    /// The message and the help for a metric that the task lacks.
    fn unfit(&self, metric: Metric) -> Option<(String, String)> {
        let task = self.task.filter(|task| !task.metrics().contains(&metric))?;
        let metrics = either(task.metrics().iter().map(|metric| format!("`{}`", metric.name())));
        Some((format!("`{}` has no metric `{}`", task.name(), metric.name()), format!("use {metrics}")))
    }

    fn weights(&mut self) {
        let train = &self.spec.train;
        if !train.reinit.is_empty()
            && train.init_from.is_none()
            && self.invalid_keys.none_at("train.init_from")
        {
            self.refuse("train.reinit", "`train.reinit` has no effect without `init_from`", "remove it");
        }
        if train.lazy.is_empty() || !self.invalid_keys.none_at("sampler") {
            return;
        }
        if self.spec.neighbor().is_none() {
            let help = "it saves the rows that a batch does not read; add `sampler.neighbor`, or remove it";
            self.refuse("train.lazy", "`train.lazy` needs the `neighbor` sampler", help);
        } else if self.spec.buffer().is_some() {
            let help = "a buffer already limits a step to the embeddings of its parts; keep one of them";
            self.refuse("train.lazy", "`train.lazy` does not go with a `buffer`", help);
        }
    }

    fn plan(&mut self) {
        let plan = &self.spec.plan;
        for (index, pass) in plan.force.iter().enumerate().take(MAX_MISTAKES) {
            if matches!(&plan.disable, PassSelection::Some(disabled) if disabled.contains(pass)) {
                let message = format!("the pass `{}` is both disabled and forced", pass.name());
                self.refuse(
                    &format!("plan.force.{index}"),
                    message,
                    "take it out of `plan.disable` or `plan.force`",
                );
            }
        }
        if matches!(self.spec.run.threads, OrAuto::Value(threads) if threads.get() > MAX_THREADS) {
            self.refuse(
                "run.threads",
                format!("`run.threads` must be at most {MAX_THREADS}"),
                "`auto` takes every core",
            );
        }
    }

    fn expect(&mut self) {
        let metrics = self.task.map_or(&Metric::ALL[..], Task::metrics);
        let of_part = |part| metrics.iter().map(move |metric| format!("{part}.{}", metric.name()));
        let counters = COUNTERS.iter().map(|counter| format!("counters.{counter}"));
        let figures: Vec<String> = of_part("test").chain(of_part("val")).chain(counters).collect();
        let figures: Vec<&str> = figures.iter().map(String::as_str).collect();

        for entry in
            self.document.tree.get("expect").map_or(&[][..], YamlNode::entries).iter().take(MAX_MISTAKES)
        {
            let (key, bounds) = (entry.key.as_str(), self.spec.expect.get(&entry.key));
            let name = key.strip_prefix("test.").or(key.strip_prefix("val."));
            let of_step = name.and_then(|name| self.metric_of_step(name));
            let metric = of_step.or(Metric::ALL.into_iter().find(|metric| Some(metric.name()) == name));
            let (message, help) = match bounds.map(|bounds| (bounds.min, bounds.max)) {
                _ if let Some(unfit) = metric.and_then(|metric| self.unfit(metric)) => unfit,
                _ if !figures.contains(&key) && of_step.is_none() => (
                    format!("the result has no figure {}", quoted(key)),
                    did_you_mean(key, "figures", &figures),
                ),
                _ if !self.invalid_keys.none_at(&format!("expect.{key}")) => continue,
                Some((None, None)) => (format!("`{key}` has no bound"), "give `min`, `max` or both".into()),
                Some((Some(min), Some(max))) if min > max => {
                    (format!("`{key}` cannot be at least {min} and at most {max}"), "swap the bounds".into())
                }
                Some((Some(min), _)) if min > 1.0 && metric.is_some_and(Metric::higher_is_better) => {
                    (format!("`{key}` can never reach {min}"), "metrics are fractions, such as 0.8".into())
                }
                _ => continue,
            };
            self.mistakes.push(Diagnostic::new(entry.key_span, message).with_help(help));
        }
    }
}
