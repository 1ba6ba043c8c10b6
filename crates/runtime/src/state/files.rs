//! The names of a run's files, and writes that appear whole or not at all.

use std::fmt::Display;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use crate::error::{Error, Result};

pub(crate) const MODEL_FILE: &str = "model.safetensors";
pub(crate) const SPEC_FILE: &str = "spec.yaml";
pub(crate) const PLAN_FILE: &str = "plan.json";
pub(crate) const PLAN_PICTURE: &str = "plan.svg";
pub(crate) const RESULT_FILE: &str = "result.json";
pub(crate) const CHECKPOINT_FILE: &str = "checkpoint";
/// This lock file exists until the run ends, and the process that trains the run holds its lock.
pub(crate) const CLAIM_FILE: &str = ".unfinished";
pub(crate) const PARTIAL_PREFIX: &str = ".partial-";

pub(crate) fn failure(path: &Path, cause: impl Display) -> Error {
    Error::Write { path: path.into(), cause: cause.to_string() }
}

/// Writes a file atomically, so that after a failure the earlier file is still there.
pub(crate) fn replace(path: &Path, fill: impl FnOnce(&File) -> Result) -> Result {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // `File::create_new` follows the umask, where a plain temporary file would be private.
    let file = tempfile::Builder::new().prefix(PARTIAL_PREFIX).make_in(folder, |it| File::create_new(it));
    let file = file.map_err(|cause| failure(path, cause))?;
    fill(file.as_file())?;
    file.persist(path).map(drop).map_err(|it| failure(path, it.error))
}

/// Writes a file atomically: it appears whole or not at all.
pub fn write_whole(path: &Path, bytes: &[u8]) -> Result {
    replace(path, |mut file| file.write_all(bytes).map_err(|cause| failure(path, cause)))
}

/// Refuses a file that a later gnnc wrote.
pub(crate) fn check_version(path: &Path, found: u32, latest: u32) -> Result {
    if found > latest {
        return Err(unreadable(path, format!("its version is {found}, and this gnnc reads up to {latest}")));
    }
    Ok(())
}

pub(crate) fn unreadable(path: &Path, cause: impl Display) -> Error {
    Error::Call(format!("cannot read {}: {cause}", path.display()))
}
