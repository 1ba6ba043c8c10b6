//! `checksums.json`: the size and the BLAKE3 of each file of a run folder.
//!
//! A folder without one, as version 0.1 left them, is not checked. Each `run-N` and `point-N` has its own.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{CLAIM_FILE, PLAN_FILE, PLAN_PICTURE, RESULT_FILE, SPEC_FILE, failure, write_whole};
use crate::Error;
use crate::weights::MODEL_FILE;

const FILE: &str = "checksums.json";
const VERSION: u32 = 1;
pub(super) const HISTORY_FILE: &str = "history.jsonl";
/// TensorBoard reads every file whose name has `tfevents`.
pub(super) const EVENTS_FILE: &str = "events.out.tfevents.0.gnnc";

/// What is written when a run begins.
pub(super) const BEGUN: [&str; 3] = [SPEC_FILE, PLAN_FILE, PLAN_PICTURE];
/// The text that a report shows. People and tools may edit it.
const TEXTS: [&str; 7] =
    [SPEC_FILE, PLAN_FILE, PLAN_PICTURE, RESULT_FILE, HISTORY_FILE, "breakdown.json", "spectrum.json"];
/// With the folders, these are all of a run's files. Whatever else lies beside them is the user's.
const BINARIES: [&str; 4] = [MODEL_FILE, EVENTS_FILE, "predictions.parquet", "results.parquet"];
const FOLDERS: [&str; 2] = ["signature", "state"];

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Entry {
    bytes: u64,
    blake3: String,
}

impl Entry {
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
struct Saved {
    version: u32,
    files: BTreeMap<String, Entry>,
    /// Of `files` as compact JSON, so that damage here is not taken for damage of another file.
    blake3: String,
}

/// The checksums of one run folder.
pub struct Checksums<'a> {
    folder: &'a Path,
    /// None for a folder that has none.
    files: Option<BTreeMap<String, Entry>>,
}

fn hash_of(files: &BTreeMap<String, Entry>) -> String {
    blake3::hash(serde_json::json!(files).to_string().as_bytes()).to_hex().to_string()
}

impl<'a> Checksums<'a> {
    pub fn read(folder: &'a Path) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Header {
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
        let Header { version } = serde_json::from_slice(&text).map_err(damaged)?;
        if version != VERSION {
            return Err(refuse(&format_args!("its version is {version}, and this gnnc reads {VERSION}")));
        }
        let Saved { files, blake3, .. } = serde_json::from_slice(&text).map_err(damaged)?;
        if blake3 != hash_of(&files) {
            return Err(refuse(&"it is damaged"));
        }
        Ok(Self { folder, files: Some(files) })
    }

    /// Checks a spec or a plan that may lie in a run folder, as `check_texts` does.
    pub fn check_input(path: &Path) -> Result<Vec<String>, Error> {
        let Ok(path) = path.canonicalize() else { return Ok(Vec::new()) };
        let name = BEGUN.into_iter().find(|name| path.ends_with(name));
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

    /// Refuses each of these files, and of those in these folders, that is missing or not as the run wrote it.
    pub fn check(&self, names: &[&str]) -> Result<(), Error> {
        for (name, saved) in self.entries(names) {
            let path = self.folder.join(name);
            let found = Entry::of_file(&path)
                .map_err(|cause| Error::Call(format!("cannot read {}: {cause}", path.display())))?;
            if found != *saved {
                return Err(self.damaged(name));
            }
        }
        Ok(())
    }

    /// The same for text that may be deleted or edited. Damage that flips bits keeps a file's size, so a file
    /// of another size counts as edited, and gets a warning.
    pub fn check_texts(&self, names: &[&str]) -> Result<Vec<String>, Error> {
        let mut warnings = Vec::new();
        for (name, saved) in self.entries(names) {
            let path = self.folder.join(name);
            match Entry::of_file(&path) {
                Ok(found) if found.bytes != saved.bytes => {
                    warnings.push(format!(
                        "{} has been edited or cut short since the run wrote it",
                        path.display()
                    ));
                }
                Ok(found) if found != *saved => return Err(self.damaged(name)),
                // Whoever needs a file that cannot be read says so.
                Ok(_) | Err(_) => {}
            }
        }
        Ok(warnings)
    }

    /// `check_texts` for all that a report shows.
    pub fn check_all_texts(&self) -> Result<Vec<String>, Error> {
        self.check_texts(&TEXTS)
    }

    fn entries(&self, names: &[&str]) -> impl Iterator<Item = (&String, &Entry)> {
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
    pub fn include(self, name: &str) -> Result<(), Error> {
        if self.files.is_some() { self.record(&[name]) } else { Ok(()) }
    }

    pub(super) fn empty(folder: &'a Path) -> Self {
        Self { folder, files: None }
    }

    /// Records these files as they are now.
    pub(super) fn record(mut self, names: &[impl AsRef<str>]) -> Result<(), Error> {
        for name in names.iter().map(AsRef::as_ref) {
            let path = self.folder.join(name);
            let entry = Entry::of_file(&path).map_err(|cause| failure(&path, cause))?;
            self.files.get_or_insert_default().insert(name.into(), entry);
        }
        self.write()
    }

    /// Drops all but what the run began with, since the rest is about to be written again.
    pub(super) fn reopen(mut self) -> Result<(), Error> {
        let Some(files) =
            self.files.as_mut().filter(|files| files.keys().any(|name| !BEGUN.contains(&&**name)))
        else {
            return Ok(());
        };
        files.retain(|name, _| BEGUN.contains(&&**name));
        self.write()
    }

    /// Records all of a finished run's files, and the `result` that is written next.
    pub(super) fn finish(mut self, result: &[u8]) -> Result<(), Error> {
        let (folder, files) = (self.folder, self.files.get_or_insert_default());
        files.insert(RESULT_FILE.into(), Entry::of(result).map_err(|cause| failure(folder, cause))?);
        // What the run began with keeps its checksum, so that damage since then still shows.
        let is_due =
            |name: &&str| *name != RESULT_FILE && !(BEGUN.contains(name) && files.contains_key(*name));
        let mut names = Vec::from_iter(TEXTS.into_iter().chain(BINARIES).filter(is_due).map(String::from));
        for inner in FOLDERS {
            let entries = fs::read_dir(folder.join(inner)).into_iter().flatten().flatten();
            let own = entries.filter_map(|entry| entry.file_name().into_string().ok());
            names.extend(own.filter(|name| !name.starts_with('.')).map(|name| format!("{inner}/{name}")));
        }
        names.retain(|name| folder.join(name).is_file());
        self.record(&names)
    }

    fn write(self) -> Result<(), Error> {
        let files = self.files.unwrap_or_default();
        let saved = Saved { version: VERSION, blake3: hash_of(&files), files };
        write_whole(&self.folder.join(FILE), format!("{:#}\n", serde_json::json!(saved)).as_bytes())
    }
}
