//! The hidden folder in which an import works, beside its destination.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::atomic;
use crate::error::{Error, Result};

const LOCK: &str = "lock";

/// The folder that an import works in. It is removed when dropped; if the process is killed instead, the next
/// import to the same place removes it.
pub struct StagingFolder {
    /// Tells other imports that this folder is in use. The system releases it however the process ends.
    _lock: File,
    folder: TempDir,
    destination: PathBuf,
}

impl StagingFolder {
    pub fn new(destination: &Path) -> Result<Self> {
        atomic::check_vacant(destination)?;
        let failed = Error::io(destination);
        let name = destination.file_name().ok_or_else(|| Error::file(destination, "name a new folder"))?;
        let parent = atomic::parent(destination);
        fs::create_dir_all(parent).map_err(&failed)?;
        let prefix = OsString::from_iter([".".as_ref(), name, ".partial-".as_ref()]);
        for entry in parent.read_dir().map_err(&failed)?.flatten() {
            if entry.file_name().as_encoded_bytes().starts_with(prefix.as_encoded_bytes())
                && File::open(entry.path().join(LOCK)).is_ok_and(|lock| lock.try_lock().is_ok())
            {
                // Another user's leftovers may be impossible to remove, and do not block this import.
                let _ = fs::remove_dir_all(entry.path());
            }
        }
        let folder = tempfile::Builder::new().prefix(&prefix).tempdir_in(parent).map_err(&failed)?;
        // The lock gets its name only once it is held, or another import could take the folder for abandoned.
        let unnamed = folder.path().join("new");
        let lock = File::create_new(&unnamed).map_err(&failed)?;
        if lock.try_lock().is_ok() {
            fs::rename(unnamed, folder.path().join(LOCK)).map_err(&failed)?;
        }
        let staging = Self { _lock: lock, folder, destination: destination.into() };
        fs::create_dir(staging.tables()).and_then(|()| fs::create_dir(staging.scratch())).map_err(failed)?;
        Ok(staging)
    }

    /// The folder of finished tables, which becomes the destination.
    pub fn tables(&self) -> PathBuf {
        self.folder.path().join("tables")
    }

    pub fn scratch(&self) -> PathBuf {
        self.folder.path().join("scratch")
    }

    pub fn publish(self) -> Result<()> {
        atomic::check_vacant(&self.destination)?;
        fs::rename(self.tables(), &self.destination).map_err(Error::io(&self.destination))
    }
}
