//! The folder that a run leaves behind.

mod breakdown;
mod checksums;
mod log;
mod tensorboard;

use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use gnnc_planner::Plan;
use gnnc_store::Split;

pub use self::checksums::Checksums;
pub(crate) use self::log::Log;
use crate::data::Data;
use crate::predict::Signature;
use crate::report::RESULT_VERSION;
use crate::train::Trained;
use crate::weights::MODEL_FILE;
use crate::{Error, Experiment, PlanFile, Report};

const SPEC_FILE: &str = "spec.yaml";
const PLAN_FILE: &str = "plan.json";
const PLAN_PICTURE: &str = "plan.svg";
const RESULT_FILE: &str = "result.json";
const CHECKPOINT_FILE: &str = "checkpoint";
/// There until the run ends, and locked by the process that works on it.
const CLAIM_FILE: &str = ".unfinished";
const PARTIAL_PREFIX: &str = ".partial-";

pub struct RunFolder {
    path: PathBuf,
    _claim: Option<File>,
    pub(crate) stop: Arc<AtomicBool>,
}

pub(crate) fn failure(path: &Path, cause: impl Display) -> Error {
    Error::Write { path: path.into(), cause: cause.to_string() }
}

/// The file appears whole or not at all, and after a failure the earlier one is still there.
pub(crate) fn replace(path: &Path, fill: impl FnOnce(&File) -> Result<(), Error>) -> Result<(), Error> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // `File::create_new` follows the umask, where a plain temporary file would be private.
    let file = tempfile::Builder::new().prefix(PARTIAL_PREFIX).make_in(folder, |it| File::create_new(it));
    let file = file.map_err(|cause| failure(path, cause))?;
    fill(file.as_file())?;
    file.persist(path).map(drop).map_err(|it| failure(path, it.error))
}

/// Writes a file that appears whole or not at all.
pub fn write_whole(path: &Path, bytes: &[u8]) -> Result<(), Error> {
    replace(path, |mut file| file.write_all(bytes).map_err(|cause| failure(path, cause)))
}

impl RunFolder {
    /// Refuses a path that `open` would, but makes nothing. So it can come before the data is loaded.
    pub fn check(path: &Path, resume: bool) -> Result<(), Error> {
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
    ///
    /// Once `stop` is set, the run takes a checkpoint and ends with [`Error::Stopped`].
    pub fn open(path: &Path, resume: bool, stop: Arc<AtomicBool>) -> Result<Self, Error> {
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
        Ok(Self { path: path.into(), _claim: claim.map_err(cannot)?, stop })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// The folder of one run among several, or of a sweep's point.
    pub(crate) fn inner(&self, name: Option<String>) -> Result<Self, Error> {
        let path = name.map_or_else(|| self.path.clone(), |name| self.path.join(name));
        fs::create_dir_all(&path).map_err(|cause| failure(&path, cause))?;
        Ok(Self { path, _claim: None, stop: self.stop.clone() })
    }

    /// Records the spec and the plan or, where a run has begun, checks that they are its own.
    pub(crate) fn begin(&self, experiment: &Experiment) -> Result<(), Error> {
        let path = self.path.join(PLAN_FILE);
        if path.exists() || self.path.join(RESULT_FILE).exists() {
            let lost = || Error::Call(format!("cannot resume: {} is missing or damaged", path.display()));
            return PlanFile::read(&path)?.ok_or_else(lost)?.check_resumable(&self.path, experiment);
        }
        write_whole(&self.path.join(SPEC_FILE), gnnc_dsl::to_yaml(experiment.spec()).as_bytes())?;
        write_whole(&self.path.join(PLAN_PICTURE), experiment.explain(false).to_svg().as_bytes())?;
        write_whole(&path, PlanFile::of(experiment).to_json().as_bytes())?;
        Checksums::empty(&self.path).record(&checksums::BEGUN)
    }

    pub(crate) fn checkpoint(&self) -> PathBuf {
        self.path.join(CHECKPOINT_FILE)
    }

    /// The result, if the folder is complete.
    pub(crate) fn result(&self) -> Result<Option<Report>, Error> {
        let path = self.path.join(RESULT_FILE);
        let unreadable =
            |cause: &dyn Display| Error::Call(format!("cannot read {}: {cause}", path.display()));
        let report: Report = match fs::read(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(cause) => return Err(unreadable(&cause)),
            Ok(bytes) => serde_json::from_slice(&bytes).map_err(|cause| unreadable(&cause))?,
        };
        if report.version > RESULT_VERSION {
            return Err(unreadable(&format!("its version is {}; upgrade gnnc", report.version)));
        }
        Checksums::read(&self.path)?.check(&[RESULT_FILE])?;
        self.tidy();
        Ok(Some(report))
    }

    pub(crate) fn write_run(
        &self,
        plan: &Plan,
        data: &Data,
        split: &Split,
        trained: &Trained,
    ) -> Result<(), Error> {
        let path = self.path.join(MODEL_FILE);
        write_whole(
            &path,
            &trained.weights.to_safetensors(&plan.parameters).map_err(|it| failure(&path, it))?,
        )?;

        let path = self.path.join("predictions.parquet");
        let (sheet, breakdown) = match &trained.outputs.answers {
            Some(answers) => (
                answers
                    .sheet(&data.dataset, breakdown::shown(split).1)
                    .map_err(|error| failure(&path, error))?,
                Some(breakdown::of_answers(&data.dataset, split, answers)?),
            ),
            None => (
                trained
                    .outputs
                    .sheet(data, gnnc_store::Sheet::with_outputs)
                    .map_err(|error| failure(&path, error))?,
                data.alignment
                    .is_none()
                    .then(|| breakdown::of(&plan.spec.task, &data.labels, split, &trained.outputs))
                    .transpose()?,
            ),
        };
        sheet.write_parquet(&path).map_err(|error| failure(&path, error))?;
        if let Some(breakdown) = breakdown {
            write_whole(&self.path.join("breakdown.json"), format!("{breakdown}\n").as_bytes())?;
        }
        crate::predict::state::save(&self.path, data, &trained.outputs.memories)?;
        Signature::save(&self.path, plan, data)
    }

    /// Comes last, so a folder that has the result is complete.
    pub(crate) fn finish(&self, report: &Report) -> Result<(), Error> {
        let outlasts_power = self.checkpoint().exists();
        // What replaces a checkpoint must be on the disk before the checkpoint goes.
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
