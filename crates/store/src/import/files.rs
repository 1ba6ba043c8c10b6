//! The files among which a format looks for its own.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::archive::{self, MAX_ENTRIES};
use super::job::ImportJob;
use crate::error::{Error, Result};

/// The depth of folders that `size` searches. It covers every format, even below a few wrapping folders.
const MAX_DEPTH: usize = 8;
const MAX_LISTED: usize = 40;

/// A folder's entries, or one file of it.
#[derive(Clone)]
pub struct SourceFiles {
    pub folder: PathBuf,
    /// The entries' names, sorted and without hidden entries.
    pub names: Vec<String>,
    /// The entries that a format has asked for, so that the others can be reported.
    read: Arc<Mutex<BTreeSet<PathBuf>>>,
}

impl SourceFiles {
    fn new(folder: PathBuf, names: Vec<String>) -> Self {
        Self { folder, names, read: Arc::default() }
    }

    pub fn at(path: &Path) -> Result<Self> {
        if fs::metadata(path).map_err(Error::io(path))?.is_file() {
            let name = path.file_name().and_then(|name| name.to_str());
            let name = name.ok_or_else(|| Error::file(path, "its name is not valid Unicode"))?;
            return Ok(Self::new(path.parent().unwrap_or(path).into(), vec![name.into()]));
        }
        let mut names = Vec::new();
        for entry in path.read_dir().map_err(Error::io(path))? {
            let name = entry.map_err(Error::io(path))?.file_name().into_string();
            names.extend(name.ok().filter(|name| !name.starts_with('.') && name != "__MACOSX"));
        }
        names.sort_unstable();
        Ok(Self::new(path.into(), names))
    }

    /// Returns an entry's path, and records the entry as read.
    pub fn path(&self, name: &str) -> PathBuf {
        self.mark_read(name);
        self.peek(name)
    }

    /// Returns an entry's path without recording the entry as read.
    pub fn peek(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    /// Records that an entry was read. `path` is the entry, or lies in it.
    pub fn mark_read(&self, path: impl AsRef<Path>) {
        let path = path.as_ref();
        let inside =
            path.strip_prefix(&self.folder).ok().filter(|_| path.components().count() > 1).unwrap_or(path);
        self.reads().extend(inside.iter().find(|part| *part != ".").map(PathBuf::from));
    }

    pub fn forget_reads(&self) {
        self.reads().clear();
    }

    /// A list of the entries that were not read, if there are any.
    pub fn unread(&self) -> Option<String> {
        let read = self.reads();
        let is_unread =
            |name: &&str| !read.contains(Path::new(name)) && !["manifest.json", "_SUCCESS"].contains(name);
        let names = Vec::from_iter(self.names.iter().map(String::as_str).filter(is_unread));
        match names.len() {
            0 => None,
            1..=MAX_LISTED => Some(names.join(", ")),
            all => Some(format!("{} and {} more", names[..MAX_LISTED].join(", "), all - MAX_LISTED)),
        }
    }

    fn reads(&self) -> MutexGuard<'_, BTreeSet<PathBuf>> {
        self.read.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The entry called `name`, gzipped or not.
    pub fn find(&self, name: &str) -> Option<PathBuf> {
        self.names.iter().find(|other| without_gz(other) == name).map(|name| self.path(name))
    }

    pub fn require(&self, name: &str) -> Result<PathBuf> {
        self.find(name).ok_or_else(|| Error::file(&self.path(name), "the file is missing"))
    }

    /// The stem before `suffix` of each file name that ends with it, gzipped or not.
    pub fn stems(&self, suffix: &str) -> Vec<&str> {
        self.names.iter().filter_map(|name| without_gz(name).strip_suffix(suffix)).collect()
    }

    /// Like `stems`, but a second match is an error, since it would be a second data set.
    pub fn only_stem(&self, suffix: &str) -> Result<&str> {
        match self.stems(suffix)[..] {
            [stem] => Ok(stem),
            ref stems => {
                let names: Vec<_> = stems.iter().map(|stem| format!("{stem}{suffix}")).collect();
                let problem =
                    format!("it holds several data sets ({}); import one at a time", names.join(", "));
                Err(Error::file(&self.folder, problem))
            }
        }
    }

    /// The entries of a folder in this one. A missing folder has none.
    pub fn inside(&self, name: &str) -> Result<Self> {
        let folder = self.path(name);
        let is_listed = self.names.iter().any(|other| other == name);
        if is_listed && folder.is_dir() { Self::at(&folder) } else { Ok(Self::new(folder, Vec::new())) }
    }

    /// The entries' names, without documentation files.
    pub fn data(&self) -> Vec<&str> {
        let is_document = |name: &str| {
            let name = name.to_lowercase();
            ["readme", "licen", "release_v", "citation.", "changelog"]
                .iter()
                .any(|start| name.starts_with(start))
                || [".md", ".pdf", ".html", ".bib"].iter().any(|end| name.ends_with(end))
        };
        self.names.iter().map(String::as_str).filter(|name| !is_document(name)).collect()
    }

    /// The path of the only entry, if it is a folder or an archive.
    pub fn wrapper(&self) -> Option<PathBuf> {
        let [name] = self.data()[..] else { return None };
        Some(self.path(name)).filter(|path| path.is_dir() || archive::has_archive_name(path))
    }

    /// The entries of a folder or an archive.
    pub fn unwrap(path: &Path, job: &ImportJob) -> Result<Self> {
        if path.is_dir() { Self::at(path) } else { Self::at(&archive::unpack(path, job)?) }
    }
}

pub fn without_gz(name: &str) -> &str {
    name.strip_suffix(".gz").unwrap_or(name)
}

/// The bytes of a file, or of the files in a folder.
pub fn size(source: &Path) -> Result<u64> {
    fs::metadata(source).map_err(Error::io(source))?;
    let (mut bytes, mut room) = (0, MAX_ENTRIES);
    let mut pending = vec![(source.to_path_buf(), 0)];
    while let Some((path, depth)) = pending.pop() {
        match path.read_dir() {
            Ok(entries) if depth < MAX_DEPTH => {
                let before = pending.len();
                pending.extend(entries.flatten().take(room).map(|entry| (entry.path(), depth + 1)));
                room -= pending.len() - before;
            }
            _ => bytes += fs::metadata(&path).map_or(0, |file| file.len()),
        }
    }
    Ok(bytes)
}
