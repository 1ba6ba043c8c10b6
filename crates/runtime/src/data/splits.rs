//! Reads or draws the splits of a task's rows.

use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, DrawnSplit, Objective, OneOrMany};
use gnnc_store::{Labels, Level, Split};

use super::Data;
use crate::{Error, pairs};

impl Data {
    /// The task's `split` or its default. A bare word that names no column is the drawn split of that name.
    pub fn resolve_split(&self, document: &Document) -> Result<spec::Split, Error> {
        let task = &document.spec.task;
        let Some(written) = task.split() else { return Ok(self.default_split(task)) };
        let is_column = matches!(written, spec::Split::Columns(OneOrMany::One(name))
            if self.dataset.has_column(self.level, name) && written.obstacle(task).is_none());
        let split =
            written.drawn_by_name().filter(|_| !is_column).map_or(written.clone(), spec::Split::Drawn);
        match split.obstacle(task) {
            Some((message, help)) => {
                Err(Error::at(document, &format!("task.{}.split", task.name()), message, help))
            }
            None => Ok(split),
        }
    }

    /// What a task without `split` uses.
    pub fn default_split(&self, task: &spec::Task) -> spec::Split {
        let random = match task.objective() {
            Objective::Links(_) => spec::RandomSplit { train: 0.85, val: 0.05, ..Default::default() },
            _ => spec::RandomSplit::default(),
        };
        match ["split", "split_0"].into_iter().find(|column| self.dataset.has_column(self.level, column)) {
            _ if task.window_and_horizon().0.is_some() => {
                spec::Split::Drawn(DrawnSplit::Chronological(spec::ChronologicalSplit {
                    val: 0.1,
                    ..Default::default()
                }))
            }
            Some(column) => spec::Split::Columns(OneOrMany::One(column.into())),
            None if task.on_events() => spec::Split::Drawn(DrawnSplit::Chronological(Default::default())),
            None => spec::Split::Drawn(DrawnSplit::Random(random)),
        }
    }

    /// Each split with its name.
    pub fn splits(&self, split: &spec::Split) -> Result<Vec<(String, Split)>, Error> {
        Ok(match split {
            spec::Split::Columns(columns) => {
                let stored = |column: &String| {
                    Ok((column.clone(), self.dataset.stored_split(self.level, column, &self.labels)?))
                };
                columns.as_slice().iter().map(stored).collect::<Result<_, Error>>()?
            }
            spec::Split::Drawn(method) => {
                let draw = |labels: &Labels| match method {
                    DrawnSplit::Random(shares) => {
                        let seeds =
                            (0..shares.repeats.unwrap_or(1)).map(|at| shares.seed.wrapping_add(at.into()));
                        Ok(seeds
                            .map(|seed| Split::random(labels, shares.train, shares.val, shares.test, seed))
                            .collect())
                    }
                    DrawnSplit::Chronological(shares) => {
                        Ok(self.stream.iter().map(|it| it.chronological(shares, labels)).collect())
                    }
                    DrawnSplit::Kfold(folds) => {
                        Split::k_fold(labels, folds.folds as usize, folds.val, folds.seed)
                    }
                };
                let splits = if self.level == Level::Edges && self.stream.is_none() {
                    pairs::draw_splits(&self.pairs, &self.labels, draw)
                } else {
                    draw(&self.labels)
                };
                let name = |at| match method {
                    DrawnSplit::Kfold(_) => format!("fold {at}"),
                    DrawnSplit::Random(spec::RandomSplit { repeats: Some(2..), .. }) => {
                        format!("random {at}")
                    }
                    DrawnSplit::Random(_) => "random".into(),
                    DrawnSplit::Chronological(_) => "chronological".into(),
                };
                (0..).map(name).zip(splits?).collect()
            }
        })
    }
}
