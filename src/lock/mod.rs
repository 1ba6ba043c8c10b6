//! Records a run in a lock file, and checks later that it repeats.

mod compare;
mod file;
mod inputs;

use std::path::{Path, PathBuf};

use gnnc_runtime::Report;

use crate::progress::ProgressObserver;
use crate::spec::CheckedSpec;
use crate::{Error, Progress, Result, Session, Spec};
pub use compare::Verdict;
use file::{LockFile, LockedOutcome};
pub(crate) use inputs::LockedInputs;

const DEFAULT_TOLERANCE: f64 = 0.01;

/// The lock file that [`Session::lock`] writes or [`Session::verify`] reads, and how strictly it is compared.
#[derive(Debug)]
pub struct LockOptions<'a> {
    path: PathBuf,
    tolerance: Option<f64>,
    observer: ProgressObserver<'a>,
}

impl<'a> LockOptions<'a> {
    /// Options for the lock file at `path`. The command line keeps `experiment.lock` beside `experiment.yaml`.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), tolerance: None, observer: ProgressObserver::default() }
    }

    /// Sets how far a metric may move on another device or version, from 0 to 1. The default is the lock's, or 0.01.
    #[must_use]
    pub fn with_tolerance(self, share: f64) -> Self {
        Self { tolerance: Some(share), ..self }
    }

    /// Calls `callback` as [a fit](crate::FitOptions::on_progress) does.
    #[must_use]
    pub fn on_progress(self, callback: impl FnMut(Progress) + 'a) -> Self {
        Self { observer: ProgressObserver::new(callback), ..self }
    }

    /// Refuses what [`Session::lock`] would refuse before it trains, such as a path that holds another kind of file.
    pub fn check(&self) -> Result {
        self.check_tolerance()?;
        LockFile::check_target(&self.path)
    }

    fn check_tolerance(&self) -> Result {
        match self.tolerance.filter(|share| !(0.0..=1.0).contains(share)) {
            Some(share) => Err(Error::data(format!("the tolerance must be from 0 to 1, and is {share}"))),
            None => Ok(()),
        }
    }
}

/// The run that a lock has recorded.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Locked {
    /// The run's [digest](crate::Run::digest).
    pub digest: String,
    /// A sentence for each bound in the spec's `expect` that the run missed. The lock is written all the same.
    pub missed_expectations: Vec<String>,
}

impl Session {
    /// Trains a spec, and records its inputs and its result in a lock file. It keeps no model.
    ///
    /// ```
    /// use gnnc::{LockOptions, Session, Spec};
    ///
    /// let (session, folder) = (Session::new().without_cache(), tempfile::tempdir()?);
    /// let path = folder.path().join("experiment.lock");
    /// let yaml = "{dataset: {generate: {nodes: 100}}, task: node_classification, model: [gcn: classes]}";
    /// let spec = Spec::from_yaml(yaml);
    ///
    /// session.lock(&spec, LockOptions::new(&path))?;
    /// assert!(session.verify(&spec, LockOptions::new(&path))?.is_same());
    /// assert!(!session.verify(&spec.with_override("train.seed=1"), LockOptions::new(&path))?.is_same());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn lock(&self, spec: &Spec, mut options: LockOptions) -> Result<Locked> {
        options.check()?;
        let (spec, inputs) = self.read_inputs(spec)?;
        let (outcome, report) = self.train_for_lock(spec, &mut options.observer)?;
        let tolerance = options.tolerance.or_else(|| Some(LockFile::read(&options.path).ok()?.tolerance));
        if self.writes_files() {
            LockFile::new(inputs, outcome, tolerance.unwrap_or(DEFAULT_TOLERANCE)).write(&options.path)?;
        }
        Ok(Locked { digest: report.digest, missed_expectations: report.missed })
    }

    /// Repeats a locked run, and says what has changed. If the spec or a file has, it trains nothing.
    pub fn verify(&self, spec: &Spec, mut options: LockOptions) -> Result<Verdict> {
        options.check_tolerance()?;
        let (spec, inputs) = self.read_inputs(spec)?;
        let lock = LockFile::read(&options.path)?;
        let changes = inputs.changes_since(&lock.inputs);
        if !changes.is_empty() {
            return Ok(Verdict::changed(changes));
        }
        let (outcome, report) = self.train_for_lock(spec, &mut options.observer)?;
        let verdict = outcome.compare(&lock.outcome, options.tolerance.unwrap_or(lock.tolerance));
        Ok(if verdict.is_same() && !report.missed.is_empty() {
            Verdict::changed(report.missed)
        } else {
            verdict
        })
    }

    /// Compares the spec and its files with a lock's, and trains nothing. It refuses tables in memory, which only
    /// [`verify`](Self::verify) can compare.
    pub fn verify_inputs(&self, spec: &Spec, lock_path: impl AsRef<Path>) -> Result<Verdict> {
        let (spec, inputs) = self.read_inputs(spec)?;
        if !spec.tables.is_empty() {
            return Err(Error::data(
                "a lock has no hash of a table in memory; `Session::verify` compares it by training",
            ));
        }
        Ok(match inputs.changes_since(&LockFile::read(lock_path.as_ref())?.inputs) {
            changes if changes.is_empty() => Verdict::same("the same spec and files; not run".into()),
            changes => Verdict::changed(changes),
        })
    }

    fn read_inputs(&self, spec: &Spec) -> Result<(CheckedSpec, LockedInputs)> {
        let spec = self.read_spec(spec)?;
        self.fetch_named_data(&spec.document)?;
        let inputs = LockedInputs::of(&spec)?;
        Ok((spec, inputs))
    }

    fn train_for_lock(
        &self,
        spec: CheckedSpec,
        observer: &mut ProgressObserver,
    ) -> Result<(LockedOutcome, Report)> {
        let experiment = self.compile_checked(spec)?;
        let report = experiment.train_without_saving(observer)?;
        Ok((LockedOutcome::of(experiment.reported_point(&report), &report), report))
    }
}
