//! Loading a spec's data, planning its model, and training it.

use std::fmt;
use std::path::{Path, PathBuf};

use gnnc_dsl::Document;
use gnnc_runtime::{Checksums, Report, RunFolder};

use crate::progress::ProgressObserver;
use crate::run::ModelStorage;
use crate::spec::CheckedSpec;
use crate::tables::BoundTables;
use crate::{Error, Message, Progress, Result, Run, Session, Spec};

/// Where a fit keeps its results, and whom it tells of its progress. By default it writes no file.
#[derive(Debug, Default)]
pub struct FitOptions<'a> {
    folder: Option<PathBuf>,
    resume: bool,
    observer: ProgressObserver<'a>,
}

impl<'a> FitOptions<'a> {
    /// Options for a fit that keeps its models in memory.
    pub fn new() -> Self {
        Self::default()
    }

    /// Saves checkpoints, weights, predictions and `result.json` in a run folder, which must be new or empty.
    #[must_use]
    pub fn with_folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { folder: Some(folder.into()), ..self }
    }

    /// Sets whether to go on from the run folder's last checkpoint, if it has one. The result has the same bits.
    #[must_use]
    pub fn with_resume(self, resume: bool) -> Self {
        Self { resume, ..self }
    }

    /// Calls `callback` at each step, epoch and run, on the thread that called `fit`.
    #[must_use]
    pub fn on_progress(self, callback: impl FnMut(Progress) + 'a) -> Self {
        Self { observer: ProgressObserver::new(callback), ..self }
    }

    /// Refuses a run folder that a fit would refuse, without making it. Call this to fail before the data is loaded.
    pub fn check(&self) -> Result {
        match &self.folder {
            Some(folder) => RunFolder::check(folder, self.resume).map_err(Error::from_runtime),
            None if self.resume => Err(Error::data("a fit without a run folder has nothing to resume")),
            None => Ok(()),
        }
    }
}

/// A spec with its data loaded and its model planned, ready to train. [`Session::compile`] makes one.
pub struct Experiment {
    pub(crate) inner: gnnc_runtime::Experiment,
    session: Session,
    tables: BoundTables,
    /// The folder that the spec's relative paths start from.
    spec_folder: PathBuf,
}

impl Session {
    /// Loads the spec's data, plans its model and trains it. The [notes](Experiment::notes) go out as messages.
    ///
    /// ```
    /// use gnnc::{FitOptions, Progress, Session, Spec};
    ///
    /// let spec = Spec::from_file("examples/quickstart.yaml").with_override("train.epochs=3");
    /// let mut losses = Vec::new();
    /// let options = FitOptions::new().on_progress(|progress| {
    ///     if let Progress::Epoch { loss, .. } = progress {
    ///         losses.push(loss);
    ///     }
    /// });
    /// let run = Session::new().without_cache().fit(&spec, options)?;
    /// assert_eq!(run.to_json()["losses"], serde_json::json!(losses));
    /// # Ok::<(), gnnc::Error>(())
    /// ```
    pub fn fit(&self, spec: &Spec, options: FitOptions) -> Result<Run> {
        if self.writes_files() {
            options.check()?;
        }
        let experiment = self.compile(spec)?;
        self.send_notes(&experiment.notes());
        experiment.fit(options)
    }

    /// Does the first half of [`fit`](Self::fit): loads the spec's data, and plans its model for the spec's device.
    pub fn compile(&self, spec: &Spec) -> Result<Experiment> {
        self.compile_checked(self.read_spec(spec)?)
    }

    pub(crate) fn compile_checked(&self, spec: CheckedSpec) -> Result<Experiment> {
        let context = self.training_context(&spec.tables)?;
        self.load_and_plan(spec, |document| gnnc_runtime::Experiment::new(document, &context))
    }

    /// Plans for `ranks` ranks without opening a device, for a call that trains nothing.
    pub(crate) fn plan_only(&self, spec: CheckedSpec, ranks: usize) -> Result<gnnc_runtime::Experiment> {
        let context = self.context(&spec.tables)?;
        let plan = |document| gnnc_runtime::Experiment::for_ranks(document, &context, ranks);
        Ok(self.load_and_plan(spec, plan)?.inner)
    }

    /// Calls `plan` once the spec's data is here. A saved plan is compiled afresh, and must find the same data.
    fn load_and_plan(
        &self,
        CheckedSpec { document, tables, source, saved_plan }: CheckedSpec,
        plan: impl FnOnce(Document) -> Result<gnnc_runtime::Experiment, gnnc_runtime::Error>,
    ) -> Result<Experiment> {
        if let Some(path) = source.file() {
            self.send_warnings(&Checksums::check_input(path).map_err(Error::from_runtime)?);
        }
        self.fetch_named_data(&document)?;
        let inner = plan(document).map_err(Error::from_runtime)?;
        if let Some((path, saved)) = source.file().zip(saved_plan) {
            saved.check_data(path, &inner).map_err(Error::from_runtime)?;
            if let Some(difference) = saved.difference(path, &inner) {
                self.send(Message::Note(&difference));
            }
        }
        Ok(Experiment { inner, session: self.clone(), tables, spec_folder: source.folder() })
    }
}

impl Experiment {
    /// What the user should know before training, such as how the tables were read.
    pub fn notes(&self) -> Vec<String> {
        self.inner.notes()
    }

    /// The reasons to doubt the result that are known before training.
    pub fn warnings(&self) -> &[String] {
        self.inner.warnings()
    }

    /// Trains every seed on every split, and every point of a sweep. Each call starts from fresh weights.
    ///
    /// A missed `expect` is no error: see [`Run::missed_expectations`].
    pub fn fit(&self, mut options: FitOptions) -> Result<Run> {
        let (report, models) = match options.folder.clone() {
            _ if !self.session.writes_files() => {
                (self.train_without_saving(&mut options.observer)?, ModelStorage::OnFirstRank)
            }
            Some(folder) => (self.train_into(&folder, options)?, ModelStorage::Folder(folder)),
            None => {
                options.check()?;
                let trained = options.observer.watch(self.warnings(), |observer| self.inner.fit(observer));
                let (report, models) = trained.map_err(Error::from_runtime)?;
                let yaml = gnnc_dsl::to_yaml(self.reported_point(&report).spec());
                (report, ModelStorage::Memory { yaml, spec_folder: self.spec_folder.clone(), models })
            }
        };
        Ok(Run { report, models, tables: self.tables.clone(), session: self.session.clone() })
    }

    fn train_into(&self, folder: &Path, mut options: FitOptions) -> Result<Report> {
        let folder = RunFolder::claim(folder, options.resume).map_err(Error::from_runtime)?;
        let train = |observer: &mut dyn FnMut(gnnc_runtime::Event)| {
            Ok((self.inner.run(Some(&folder), observer)?, ()))
        };
        match options.observer.watch(self.warnings(), train) {
            Ok((report, ())) => Ok(report),
            Err(error @ gnnc_runtime::Error::Write { .. }) => {
                Err(Error::Run { message: error.to_string(), is_resumable: true })
            }
            Err(error) => Err(Error::from_runtime(error)),
        }
    }

    pub(crate) fn train_without_saving(&self, observer: &mut ProgressObserver) -> Result<Report> {
        let trained = observer.watch(self.warnings(), |observer| Ok((self.inner.run(None, observer)?, ())));
        Ok(trained.map_err(Error::from_runtime)?.0)
    }

    /// The experiment that a report's figures belong to: a sweep's best point, or else this one.
    pub(crate) fn reported_point(&self, report: &Report) -> &gnnc_runtime::Experiment {
        report.sweep.as_ref().and_then(|sweep| self.inner.point(sweep.best)).unwrap_or(&self.inner)
    }

    /// A table of each stage's and the slowest kernels' times beside their estimates, for a run of this experiment.
    pub fn profile(&self, Run { report, .. }: &Run) -> String {
        self.reported_point(report).explain(false).profile(&stage_seconds(report), &report.kernels)
    }

    /// Like [`Self::profile`], with every kernel.
    pub fn full_profile(&self, Run { report, .. }: &Run) -> String {
        let explanation = self.reported_point(report).explain(false);
        explanation.profile_of_slowest(usize::MAX, &stage_seconds(report), &report.kernels)
    }
}

fn stage_seconds(report: &Report) -> Vec<(&str, f64)> {
    report.stages.iter().map(|stage| (stage.name.as_str(), stage.seconds)).collect()
}

impl fmt::Debug for Experiment {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Experiment").field("data", self.inner.data()).finish_non_exhaustive()
    }
}
