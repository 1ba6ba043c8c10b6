//! The folder that a run leaves behind.

pub(crate) mod log;
mod tensorboard;

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use gnnc_store::Split;

use super::Experiment;
use super::plan_file::PlanFile;
use crate::batch::RunContext;
use crate::error::{Error, Result};
use crate::report::{RESULT_VERSION, Report};
use crate::state::{
    CHECKPOINT_FILE, CLAIM_FILE, Checksums, INITIAL_FILES, PARTIAL_PREFIX, PLAN_FILE, PLAN_PICTURE,
    RESULT_FILE, SPEC_FILE, failure, replace, unreadable, write_whole,
};
use crate::task::{Evaluation, Task};

/// The folder of a run, locked against other processes while the run is unfinished.
pub struct RunFolder {
    path: PathBuf,
    _claim: Option<File>,
    /// A flag that stops this folder's runs in place of [`Context::cancel`](crate::Context::cancel).
    pub(crate) cancel: Option<Arc<AtomicBool>>,
}

impl RunFolder {
    /// Refuses any path that `claim` would, but creates nothing, so it can run before the data is loaded.
    pub fn check(path: &Path, resume: bool) -> Result {
        // Copies, such as a CI job's artefacts, often lose hidden files.
        let has = |file: &str| path.join(file).is_file();
        let is_run = has(CLAIM_FILE) || has(RESULT_FILE) || has(PLAN_FILE) && has(CHECKPOINT_FILE);
        let problem = match fs::read_dir(path).map(|mut entries| entries.next()) {
            Ok(None) => return Ok(()),
            Ok(Some(_)) if resume && is_run => return Ok(()),
            Ok(Some(_)) if resume => "is not empty, and holds no run to resume",
            Ok(Some(_)) if path.join(CLAIM_FILE).exists() => "is not empty; `--resume` goes on with its run",
            Ok(Some(_)) => "is not empty, and a run folder is never overwritten",
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(()),
            Err(cause) => return Err(Error::Call(format!("{}: {cause}", path.display()))),
        };
        Err(Error::Call(format!("{} {problem}", path.display())))
    }

    /// Makes the folder, or takes an empty one, or with `resume` one that holds a run.
    pub fn claim(path: &Path, resume: bool) -> Result<Self> {
        Self::check(path, resume)?;
        let claim = || {
            fs::create_dir_all(path)?;
            let file =
                File::options().append(true).create(true).create_new(!resume).open(path.join(CLAIM_FILE))?;
            match file.try_lock() {
                Err(TryLockError::WouldBlock) => Err(io::Error::other("another process is running in it")),
                // Some network file systems have no locks.
                Ok(()) | Err(TryLockError::Error(_)) => Ok(file),
            }
        };
        let claim = (!path.join(RESULT_FILE).exists()).then(claim).transpose();
        let cannot = |cause| Error::Call(format!("cannot use {} as the run folder: {cause}", path.display()));
        Ok(Self { path: path.into(), _claim: claim.map_err(cannot)?, cancel: None })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// The folder of one run among several, or of a sweep's point.
    pub(crate) fn inner(&self, name: Option<String>) -> Result<Self> {
        let path = name.map_or_else(|| self.path.clone(), |name| self.path.join(name));
        fs::create_dir_all(&path).map_err(|cause| failure(&path, cause))?;
        Ok(Self { path, _claim: None, cancel: self.cancel.clone() })
    }

    /// Records the spec and the plan or, where a run has begun, checks that they are its own.
    pub(crate) fn begin(&self, experiment: &Experiment) -> Result {
        let path = self.path.join(PLAN_FILE);
        if path.exists() || self.path.join(RESULT_FILE).exists() {
            let lost = || Error::Call(format!("cannot resume: {} is missing or damaged", path.display()));
            return PlanFile::read(&path)?.ok_or_else(lost)?.check_resumable(&self.path, experiment);
        }
        write_whole(&self.path.join(SPEC_FILE), gnnc_dsl::to_yaml(experiment.spec()).as_bytes())?;
        write_whole(&self.path.join(PLAN_PICTURE), experiment.explain(false).to_svg().as_bytes())?;
        write_whole(&path, PlanFile::of(experiment).to_json().as_bytes())?;
        Checksums::empty(&self.path).record(&INITIAL_FILES)
    }

    pub(crate) fn checkpoint(&self) -> PathBuf {
        self.path.join(CHECKPOINT_FILE)
    }

    /// Reads the result. None if the run has not finished.
    pub(crate) fn result(&self) -> Result<Option<Report>> {
        let path = self.path.join(RESULT_FILE);
        let report: Report = match fs::read(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(cause) => return Err(unreadable(&path, cause)),
            Ok(bytes) => serde_json::from_slice(&bytes).map_err(|cause| unreadable(&path, cause))?,
        };
        if report.version > RESULT_VERSION {
            return Err(unreadable(&path, format!("its version is {}; upgrade gnnc", report.version)));
        }
        Checksums::read(&self.path)?.check(&[RESULT_FILE])?;
        self.tidy();
        Ok(Some(report))
    }

    /// Writes `predictions.parquet` and `breakdown.json`.
    pub(crate) fn write_predictions(
        &self,
        task: &dyn Task,
        context: RunContext,
        split: &Split,
        Evaluation { predictions, .. }: &Evaluation,
    ) -> Result {
        let path = self.path.join("predictions.parquet");
        let table = predictions.table(context, split, &|| task.row_ids(context.store));
        table.and_then(|table| Ok(table.write_parquet(&path)?)).map_err(|error| failure(&path, error))?;
        let Some(breakdown) = predictions.breakdown(context, split)? else { return Ok(()) };
        write_whole(&self.path.join("breakdown.json"), format!("{breakdown}\n").as_bytes())
    }

    /// Writes `result.json`. This comes last, so a folder that has the result is complete.
    pub(crate) fn finish(&self, report: &Report) -> Result {
        let outlasts_power = self.checkpoint().exists();
        // The files that supersede a checkpoint must be on disk before the checkpoint is removed.
        let sync = || if outlasts_power { sync_files(&self.path) } else { Ok(()) };
        let (path, result) = (self.path.join(RESULT_FILE), format!("{}\n", report.to_json()));
        Checksums::read(&self.path)?.finish(result.as_bytes())?;
        sync().map_err(|cause| failure(&self.path, cause))?;
        replace(&path, |mut file| {
            let written = file.write_all(result.as_bytes());
            written
                .and_then(|()| if outlasts_power { file.sync_all() } else { Ok(()) })
                .map_err(|it| failure(&path, it))
        })?;
        self.tidy();
        Ok(())
    }

    /// Removes what only an unfinished run needs. What cannot be removed does no harm.
    fn tidy(&self) {
        for entry in fs::read_dir(&self.path).into_iter().flatten().flatten() {
            let name = entry.file_name();
            if name == CHECKPOINT_FILE
                || name == CLAIM_FILE
                || name.to_string_lossy().starts_with(PARTIAL_PREFIX)
            {
                fs::remove_file(entry.path()).ok();
            }
        }
    }
}

fn sync_files(folder: &Path) -> io::Result<()> {
    fs::read_dir(folder)?.try_for_each(|entry| match entry?.path() {
        path if path.is_dir() => sync_files(&path),
        path => File::options().append(true).open(path)?.sync_all(),
    })
}
