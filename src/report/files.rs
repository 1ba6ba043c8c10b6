//! Reads a run's files. One that is absent is None, and one that is damaged is an error.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::{fs, io};

use gnnc_runtime::Checksums;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::words::bytes;
use crate::console;
use crate::failure::{Failure, Result};

/// Each of the files is at this version.
const VERSION: u64 = 1;
const MAX_BYTES: u64 = 1 << 30;

pub fn damaged(path: &Path, cause: impl Display) -> Failure {
    Failure::Input(format!("{} is damaged: {cause}", path.display()))
}

pub fn text(path: &Path) -> Result<Option<String>> {
    match fs::metadata(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(cause) => Err(Failure::at(path)(cause)),
        Ok(found) if !found.is_file() => Err(damaged(path, "it is not a file")),
        Ok(found) if found.len() > MAX_BYTES => Err(Failure::Input(format!(
            "{} is larger than {}, the limit for a file in a report",
            path.display(),
            bytes(MAX_BYTES)
        ))),
        Ok(_) => {
            let content = fs::read(path).map_err(Failure::at(path))?;
            String::from_utf8(content).map(Some).map_err(|cause| damaged(path, cause))
        }
    }
}

/// A JSON file with a `version`.
pub fn json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    #[derive(Deserialize)]
    struct Header {
        version: u64,
    }

    let Some(text) = text(path)? else { return Ok(None) };
    match serde_json::from_str::<Header>(&text).map_err(|cause| damaged(path, cause))?.version {
        VERSION => serde_json::from_str(&text).map(Some).map_err(|cause| damaged(path, cause)),
        other => Err(Failure::Input(format!(
            "{} has format version {other}, and this gnnc reads version {VERSION}",
            path.display()
        ))),
    }
}

/// Compares what is shown of a run, and of its repeats and points, with their checksums.
pub fn check(folder: &Path) -> Result {
    Checksums::read(folder)?.check_all_texts()?.iter().for_each(|warning| console::warning(warning));
    let inner = [numbered(folder, "run-")?, numbered(folder, "point-")?].concat();
    // A link could lead back to this folder.
    inner.iter().filter(|inner| !inner.is_symlink()).try_for_each(|inner| check(inner))
}

/// The folders in a folder, with `run-2` before `run-10`.
pub fn folders(path: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut found: Vec<PathBuf> = entries.map_err(Failure::at(path))?;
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
