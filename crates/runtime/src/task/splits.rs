//! Reads, draws and checks the splits of a task's rows.

use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, DrawnSplit, Metric, OneOrMany};
use gnnc_store::{Labels, Level, Split};

use super::{DataSource, TaskData};
use crate::error::{Error, Result};
use crate::graph::GraphStore;

pub(crate) type NamedSplit = (String, Split);
pub(crate) type NamedSplits = Vec<NamedSplit>;

/// For each split, the data as that split sees it, and the split's rows in that data.
pub(crate) type SplitViews = Vec<(TaskData, NamedSplit)>;

/// Loaded data, with the splits that `method` gave for it.
#[derive(Clone, Copy)]
pub(crate) struct SplitData<'a> {
    pub source: &'a DataSource<'a>,
    pub store: &'a GraphStore,
    pub method: &'a spec::Split,
    pub splits: &'a [NamedSplit],
}

/// Resolves the spec's `split`. A bare word is a column if the data has one of that name, and else a method.
pub(super) fn resolve(
    document: &Document,
    written: &spec::Split,
    store: &GraphStore,
    level: Level,
) -> Result<spec::Split> {
    let task = &document.spec.task;
    let is_column = matches!(written, spec::Split::Columns(OneOrMany::One(name))
        if store.dataset.has_column(level, name) && written.obstacle(task).is_none());
    let split = written.drawn_by_name().filter(|_| !is_column).map_or(written.clone(), spec::Split::Drawn);
    match split.obstacle(task) {
        Some((message, help)) => {
            Err(Error::at(document, &format!("task.{}.split", task.name()), message, help))
        }
        None => Ok(split),
    }
}

/// The data's own column of splits if it has one, and else the split `drawn`.
pub(super) fn column_or(store: &GraphStore, level: Level, drawn: DrawnSplit) -> spec::Split {
    let column = ["split", "split_0"].into_iter().find(|column| store.dataset.has_column(level, column));
    column.map_or(spec::Split::Drawn(drawn), |column| spec::Split::Columns(OneOrMany::One(column.into())))
}

pub(super) fn read_or_draw(
    store: &GraphStore,
    level: Level,
    labels: &Labels,
    method: &spec::Split,
    draw: impl FnOnce(&DrawnSplit) -> Result<Vec<Split>>,
) -> Result<NamedSplits> {
    match method {
        spec::Split::Columns(columns) => {
            let stored =
                |column: &String| Ok((column.clone(), store.dataset.stored_split(level, column, labels)?));
            columns.as_slice().iter().map(stored).collect()
        }
        spec::Split::Drawn(DrawnSplit::Holdout(spec::Holdout { column, val, seed })) => {
            let stored = store.dataset.stored_split(level, column, labels)?;
            let mut known = vec![false; labels.known.len()];
            stored.train.iter().for_each(|&row| known[row as usize] = true);
            let of_training = Labels { known, values: labels.values.clone() };
            let mut split =
                Split { test: stored.test, ..Split::random(&of_training, 1.0 - val, *val, Some(0.0), *seed) };
            split.val.extend(stored.val);
            split.val.sort_unstable();
            Ok(vec![(column.clone(), split)])
        }
        spec::Split::Drawn(method) => {
            let name = |at| match method {
                DrawnSplit::Kfold(_) => format!("fold {at}"),
                DrawnSplit::Random(spec::RandomSplit { repeats: Some(2..), .. }) => format!("random {at}"),
                DrawnSplit::Random(_) | DrawnSplit::Holdout(_) => "random".into(),
                DrawnSplit::Chronological(_) => "chronological".into(),
            };
            Ok((0..).map(name).zip(draw(method)?).collect())
        }
    }
}

/// Draws among the labelled rows. A chronological split gives none here, since only a task knows its times.
pub(super) fn draw(method: &DrawnSplit, labels: &Labels) -> Result<Vec<Split>> {
    Ok(match method {
        DrawnSplit::Random(shares) => {
            let seeds = (0..shares.repeats.unwrap_or(1)).map(|at| shares.seed.wrapping_add(at.into()));
            seeds.map(|seed| Split::random(labels, shares.train, shares.val, shares.test, seed)).collect()
        }
        DrawnSplit::Kfold(folds) => Split::k_fold(labels, folds.folds as usize, folds.val, folds.seed)?,
        DrawnSplit::Chronological(_) | DrawnSplit::Holdout(_) => Vec::new(),
    })
}

/// A split that is about to be trained on, and the metric that will pick its best epoch.
#[derive(Clone, Copy)]
pub(crate) struct SplitCheck<'a> {
    pub document: &'a Document,
    pub name: &'a str,
    pub split: &'a Split,
    pub monitor: Metric,
}

impl SplitCheck<'_> {
    /// Refuses a split without training rows, unless no epoch runs.
    pub(super) fn training(self) -> Result {
        let Self { document, name, split, .. } = self;
        if split.train.is_empty() && document.spec.train.epochs > 0 {
            let key = format!("task.{}.split", document.spec.task.name());
            let help = "mark some labelled rows `train`, or draw a split with `random`";
            return Err(Error::at(document, &key, format!("the split `{name}` has no training rows"), help));
        }
        Ok(())
    }

    /// Refuses a spec that watches validation rows where there are none. `remedy` says how to get some.
    pub(super) fn has_validation(self, remedy: &str) -> Result {
        let settings = &self.document.spec.train;
        if self.split.val.is_empty() && (settings.early_stopping.is_some() || settings.monitor.is_some()) {
            let message = format!("the split `{}` has no validation rows to watch", self.name);
            return Err(self.at_monitor(message, &format!("remove this key, or {remedy}")));
        }
        Ok(())
    }

    /// Refuses a `monitor` that has no value on the validation rows.
    pub(super) fn validation(self, is_defined: impl FnOnce(Metric, &[u32]) -> bool) -> Result {
        self.has_validation("mark some rows `val`")?;
        if !self.split.val.is_empty() && !is_defined(self.monitor, &self.split.val) {
            let (metric, name) = (self.monitor.name(), self.name);
            let message = format!("`{metric}` is undefined on the validation rows of the split `{name}`");
            return Err(self.at_monitor(message, "watch another metric, such as `loss`"));
        }
        Ok(())
    }

    fn at_monitor(self, message: String, help: &str) -> Error {
        let stops = self.document.spec.train.early_stopping.is_some();
        Error::at(self.document, if stops { "train.early_stopping" } else { "train.monitor" }, message, help)
    }
}
