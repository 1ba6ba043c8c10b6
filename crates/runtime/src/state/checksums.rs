//! `checksums.json`: the size and the BLAKE3 of each file of a run folder.
//!
//! A folder without one, as version 0.1 left them, is not checked. Each `run-N` and `point-N` has its own.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{
    CLAIM_FILE, MODEL_FILE, PLAN_FILE, PLAN_PICTURE, RESULT_FILE, SPEC_FILE, failure, unreadable, write_whole,
};
use crate::error::{Error, Result};

const FILE: &str = "checksums.json";
const VERSION: u32 = 1;
pub(crate) const HISTORY_FILE: &str = "history.jsonl";
/// TensorBoard reads every file whose name has `tfevents`.
pub(crate) const EVENTS_FILE: &str = "events.out.tfevents.0.gnnc";

/// The files that are written when a run begins.
pub(crate) const INITIAL_FILES: [&str; 3] = [SPEC_FILE, PLAN_FILE, PLAN_PICTURE];
/// The text files that a report shows, which people and tools may edit.
const TEXTS: [&str; 7] =
    [SPEC_FILE, PLAN_FILE, PLAN_PICTURE, RESULT_FILE, HISTORY_FILE, "breakdown.json", "spectrum.json"];
/// With `TEXTS` and `FOLDERS`, these are all of a run's files. Any other file in the folder is the user's.
const BINARIES: [&str; 4] = [MODEL_FILE, EVENTS_FILE, "predictions.parquet", "results.parquet"];
pub(super) const FOLDERS: [&str; 2] = ["signature", "state"];

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct FileChecksum {
    bytes: u64,
    blake3: String,
}

impl FileChecksum {
    fn of(content: impl io::Read) -> io::Result<Self> {
        let mut hasher = blake3::Hasher::new();
        hasher.update_reader(content)?;
        Ok(Self { bytes: hasher.count(), blake3: hasher.finalize().to_hex().to_string() })
    }

    fn of_file(path: &Path) -> io::Result<Self> {
        // Opening a pipe would wait for its writer.
        if !fs::metadata(path)?.is_file() {
            return Err(io::Error::other("it is not a file"));
        }
        Self::of(File::open(path)?)
    }
}

#[derive(Serialize, Deserialize)]
struct ChecksumFile {
    version: u32,
    files: BTreeMap<String, FileChecksum>,
    /// The hash of `files` as compact JSON, so that damage to this file is not blamed on another.
    blake3: String,
}

/// The checksums of one run folder.
pub struct Checksums<'a> {
    folder: &'a Path,
    /// The checksums by file name. None if the folder has no `checksums.json`.
    files: Option<BTreeMap<String, FileChecksum>>,
}

fn hash_of(files: &BTreeMap<String, FileChecksum>) -> String {
    blake3::hash(serde_json::json!(files).to_string().as_bytes()).to_hex().to_string()
}

impl<'a> Checksums<'a> {
    pub fn read(folder: &'a Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct ChecksumFileHeader {
            version: u32,
        }

        let path = folder.join(FILE);
        if !path.is_file() {
            return Ok(Self { folder, files: None });
        }
        let refuse = |cause: &dyn std::fmt::Display| {
            Error::Call(format!(
                "cannot read {}: {cause}; without this file, the run is used unchecked",
                path.display()
            ))
        };
        let damaged = |cause| refuse(&format_args!("it is damaged: {cause}"));
        let text = fs::read(&path).map_err(|cause| refuse(&cause))?;
        let ChecksumFileHeader { version } = serde_json::from_slice(&text).map_err(damaged)?;
        if version != VERSION {
            return Err(refuse(&format_args!("its version is {version}, and this gnnc reads {VERSION}")));
        }
        let ChecksumFile { files, blake3, .. } = serde_json::from_slice(&text).map_err(damaged)?;
        if blake3 != hash_of(&files) {
            return Err(refuse(&"it is damaged"));
        }
        Ok(Self { folder, files: Some(files) })
    }

    /// Checks a spec or a plan that may lie in a run folder, as `check_texts` does.
    pub fn check_input(path: &Path) -> Result<Vec<String>> {
        let Ok(path) = path.canonicalize() else { return Ok(Vec::new()) };
        let name = INITIAL_FILES.into_iter().find(|name| path.ends_with(name));
        // A project may have a `spec.yaml` and a `checksums.json` of its own.
        let is_run = |folder: &&Path| {
            [PLAN_PICTURE, RESULT_FILE, CLAIM_FILE].iter().any(|name| folder.join(name).exists())
        };
        match name.zip(path.parent().filter(is_run)) {
            Some((name, folder)) => Checksums::read(folder)?.check_texts(&[name]),
            None => Ok(Vec::new()),
        }
    }

    /// Whether this is one of the files that a run wrote, or lies in one of its folders. It need not exist.
    pub fn is_of_a_run(path: &Path) -> bool {
        let is_run = |folder: &Path| folder.join(RESULT_FILE).is_file() || folder.join(CLAIM_FILE).is_file();
        let Some(folder) =
            path.parent().map(|it| if it.as_os_str().is_empty() { Path::new(".") } else { it })
        else {
            return false;
        };
        let Ok(folder) = folder.canonicalize() else { return false };
        let is_own = TEXTS.iter().chain(&BINARIES).chain(&[FILE]).any(|name| path.ends_with(name));
        is_own
            && is_run(&folder)
            && (folder.join(PLAN_PICTURE).is_file() || folder.join(MODEL_FILE).is_file())
            || FOLDERS.iter().any(|name| folder.ends_with(name)) && folder.parent().is_some_and(is_run)
    }

    /// Fails if any of the named files, or any file in the named folders, is missing or has changed.
    pub fn check(&self, names: &[&str]) -> Result {
        for (name, saved) in self.entries(names) {
            let path = self.folder.join(name);
            let found = FileChecksum::of_file(&path).map_err(|cause| unreadable(&path, cause))?;
            if found != *saved {
                return Err(self.damaged(name));
            }
        }
        Ok(())
    }

    /// Checks text files, which users may delete or edit. Corruption keeps a file's size, so a file of another size
    /// counts as edited and only gets a warning.
    pub fn check_texts(&self, names: &[&str]) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        for (name, saved) in self.entries(names) {
            let path = self.folder.join(name);
            match FileChecksum::of_file(&path) {
                Ok(found) if found.bytes != saved.bytes => {
                    warnings.push(format!(
                        "{} has been edited or cut short since the run wrote it",
                        path.display()
                    ));
                }
                Ok(found) if found != *saved => return Err(self.damaged(name)),
                // An unreadable file is reported by the code that needs it.
                Ok(_) | Err(_) => {}
            }
        }
        Ok(warnings)
    }

    /// Runs `check_texts` on every file that a report shows.
    pub fn check_all_texts(&self) -> Result<Vec<String>> {
        self.check_texts(&TEXTS)
    }

    fn entries(&self, names: &[&str]) -> impl Iterator<Item = (&String, &FileChecksum)> {
        let is_named = move |file: &str| {
            names.contains(&file)
                || file
                    .split_once('/')
                    .is_some_and(|(folder, rest)| names.contains(&folder) && !rest.contains('/'))
        };
        self.files.iter().flatten().filter(move |(file, _)| is_named(file))
    }

    fn damaged(&self, name: &str) -> Error {
        Error::Call(format!(
            "{} is damaged: it does not have the checksum that the run saved; if you changed it on purpose, delete {}",
            self.folder.join(name).display(),
            self.folder.join(FILE).display()
        ))
    }

    /// Records a file that was written after the run, unless the folder has no checksums.
    pub fn include(self, name: &str) -> Result {
        if self.files.is_some() { self.record(&[name]) } else { Ok(()) }
    }

    pub(crate) fn empty(folder: &'a Path) -> Self {
        Self { folder, files: None }
    }

    /// Records these files as they are now.
    pub(crate) fn record(mut self, names: &[impl AsRef<str>]) -> Result {
        for name in names.iter().map(AsRef::as_ref) {
            let path = self.folder.join(name);
            let entry = FileChecksum::of_file(&path).map_err(|cause| failure(&path, cause))?;
            self.files.get_or_insert_default().insert(name.into(), entry);
        }
        self.write()
    }

    /// Drops the checksums of all but the initial files, since a resumed run writes the others again.
    pub(crate) fn reopen(mut self) -> Result {
        let Some(files) =
            self.files.as_mut().filter(|files| files.keys().any(|name| !INITIAL_FILES.contains(&&**name)))
        else {
            return Ok(());
        };
        files.retain(|name, _| INITIAL_FILES.contains(&&**name));
        self.write()
    }

    /// Records all of a finished run's files, and the `result` that is written next.
    pub(crate) fn finish(mut self, result: &[u8]) -> Result {
        let (folder, files) = (self.folder, self.files.get_or_insert_default());
        files.insert(RESULT_FILE.into(), FileChecksum::of(result).map_err(|cause| failure(folder, cause))?);
        // The initial files keep their first checksums, so that later damage to them is still found.
        let is_due = |name: &&str| {
            *name != RESULT_FILE && !(INITIAL_FILES.contains(name) && files.contains_key(*name))
        };
        let mut names = Vec::from_iter(TEXTS.into_iter().chain(BINARIES).filter(is_due).map(String::from));
        for inner in FOLDERS {
            let entries = fs::read_dir(folder.join(inner)).into_iter().flatten().flatten();
            let own = entries.filter_map(|entry| entry.file_name().into_string().ok());
            names.extend(own.filter(|name| !name.starts_with('.')).map(|name| format!("{inner}/{name}")));
        }
        names.retain(|name| folder.join(name).is_file());
        self.record(&names)
    }

    fn write(self) -> Result {
        let files = self.files.unwrap_or_default();
        let saved = ChecksumFile { version: VERSION, blake3: hash_of(&files), files };
        write_whole(&self.folder.join(FILE), format!("{:#}\n", serde_json::json!(saved)).as_bytes())
    }
}
