//! The result of a fit.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use gnnc_runtime::{Report, SavedModel};

use crate::spec::SpecSource;
use crate::tables::BoundTables;
use crate::{Error, Model, Result, Session};

/// Scores by the metric's name, such as `accuracy`. A metric that is undefined on its rows is left out.
pub type Scores = BTreeMap<String, f64>;

/// A finished fit: its scores and its trained models. `Display` gives the summary that `gnnc run` prints.
///
/// With several seeds or splits the scores are their means, and with a sweep they are the best point's.
#[derive(Clone)]
pub struct Run {
    pub(crate) report: Report,
    pub(crate) models: ModelStorage,
    /// The training tables that were in memory, for the models to predict on.
    pub(crate) tables: BoundTables,
    pub(crate) session: Session,
}

/// Where a fit left its trained models.
#[derive(Clone)]
pub(crate) enum ModelStorage {
    Folder(PathBuf),
    /// One model for each seed on each split, with the `spec.yaml` that a run folder would hold.
    Memory {
        yaml: String,
        spec_folder: PathBuf,
        models: Vec<SavedModel>,
    },
    /// This process is one of the other MPI ranks, which keep no model.
    OnFirstRank,
}

impl Run {
    /// A hash of the losses and the trained weights. Two fits with the same digest computed the same bits.
    pub fn digest(&self) -> &str {
        &self.report.digest
    }

    /// The scores on the validation rows.
    pub fn val_scores(&self) -> &Scores {
        &self.report.metrics.val
    }

    /// The scores on the test rows.
    pub fn test_scores(&self) -> &Scores {
        &self.report.metrics.test
    }

    /// A sentence for each reason to doubt the result.
    pub fn warnings(&self) -> &[String] {
        &self.report.warnings
    }

    /// A sentence for each bound in the spec's `expect` that the result missed.
    pub fn missed_expectations(&self) -> &[String] {
        &self.report.missed
    }

    /// The whole result, as `result.json` holds it: losses, timings, counters, each run and each point of a sweep.
    pub fn to_json(&self) -> serde_json::Value {
        serde_json::json!(self.report)
    }

    /// The run folder, if the fit wrote one.
    pub fn folder(&self) -> Option<&Path> {
        if let ModelStorage::Folder(folder) = &self.models { Some(folder) } else { None }
    }

    /// The trained model of the first seed on the first split.
    pub fn model(&self) -> Result<Model> {
        self.nth_model(0)
    }

    /// The trained model of run `number`. Runs count from 0, through each split's seeds in turn.
    pub fn nth_model(&self, number: usize) -> Result<Model> {
        let runs = self.report.runs.len().max(1);
        let missing = || Error::data(format!("there is no run {number}: the fit has {runs}, counted from 0"));
        let model = match &self.models {
            ModelStorage::Folder(_) if number >= runs => return Err(missing()),
            ModelStorage::Folder(folder) => {
                let point = self.report.sweep.as_ref().map(|sweep| format!("point-{}", sweep.best));
                let run = (runs > 1).then(|| format!("run-{number}"));
                self.session
                    .load(point.into_iter().chain(run).fold(folder.clone(), |path, part| path.join(part)))?
            }
            ModelStorage::Memory { yaml, spec_folder, models } => Model {
                spec: SpecSource::Text { yaml: yaml.clone(), folder: spec_folder.clone() },
                saved: models.get(number).ok_or_else(missing)?.clone(),
                folder: None,
                run_number: number,
                data_hash: self.report.data.hash.clone(),
                tables: BoundTables::default(),
            },
            ModelStorage::OnFirstRank => {
                return Err(Error::data("only the first rank has the trained model"));
            }
        };
        Ok(Model { tables: self.tables.clone(), ..model })
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(crate::summary::summary(&self.report, self.folder()).trim_end_matches('\n'))
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (digest, folder) = (self.digest(), self.folder());
        f.debug_struct("Run").field("digest", &digest).field("folder", &folder).finish_non_exhaustive()
    }
}
