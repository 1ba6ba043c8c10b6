//! Reads a run's files. One that is absent is None, and one that is damaged is an error.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::{fs, io};

use gnnc_runtime::Checksums;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::words::bytes;
use crate::{Error, Result, Session};

/// The format version of every JSON file that a report reads.
const VERSION: u64 = 1;
const MAX_BYTES: u64 = 1 << 30;

pub fn damaged(path: &Path, cause: impl Display) -> Error {
    Error::data(format!("{} is damaged: {cause}", path.display()))
}

pub fn text(path: &Path) -> Result<Option<String>> {
    match fs::metadata(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(cause) => Err(Error::at(path)(cause)),
        Ok(found) if !found.is_file() => Err(damaged(path, "it is not a file")),
        Ok(found) if found.len() > MAX_BYTES => Err(Error::data(format!(
            "{} is larger than {}, the limit for a file in a report",
            path.display(),
            bytes(MAX_BYTES)
        ))),
        Ok(_) => {
            let content = fs::read(path).map_err(Error::at(path))?;
            String::from_utf8(content).map(Some).map_err(|cause| damaged(path, cause))
        }
    }
}

/// Reads a JSON file, and refuses another format version.
pub fn json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    #[derive(Deserialize)]
    struct FormatHeader {
        version: u64,
    }

    let Some(text) = text(path)? else { return Ok(None) };
    match serde_json::from_str::<FormatHeader>(&text).map_err(|cause| damaged(path, cause))?.version {
        VERSION => serde_json::from_str(&text).map(Some).map_err(|cause| damaged(path, cause)),
        other => Err(Error::data(format!(
            "{} has format version {other}, and this gnnc reads version {VERSION}",
            path.display()
        ))),
    }
}

/// Compares the files that the page shows with their checksums, in a run folder and in its `run-N` and `point-N`.
pub fn check(session: &Session, folder: &Path) -> Result {
    let edits = Checksums::read(folder).and_then(|sums| sums.check_all_texts());
    session.send_warnings(&edits.map_err(Error::from_runtime)?);
    let inner = [numbered(folder, "run-")?, numbered(folder, "point-")?].concat();
    // A link could lead back to this folder.
    inner.iter().filter(|inner| !inner.is_symlink()).try_for_each(|inner| check(session, inner))
}

/// The folders in a folder, with `run-2` before `run-10`.
pub fn folders(path: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut found: Vec<PathBuf> = entries.map_err(Error::at(path))?;
    found.retain(|path| path.is_dir());
    found.sort_by_cached_key(|path| (stem_and_number(path), path.clone()));
    Ok(found)
}

/// The folders named `<prefix><number>`.
pub fn numbered(path: &Path, prefix: &str) -> Result<Vec<PathBuf>> {
    let mut found = folders(path)?;
    found.retain(|path| matches!(stem_and_number(path), (stem, Some(_)) if stem == prefix));
    Ok(found)
}

fn stem_and_number(path: &Path) -> (String, Option<u64>) {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let stem = name.trim_end_matches(|character: char| character.is_ascii_digit());
    (stem.into(), name[stem.len()..].parse().ok())
}
