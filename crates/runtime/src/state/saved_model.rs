//! The files that a trained model is applied from.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gnnc_store::ClassNames;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Checksums, FOLDERS, MODEL_FILE, failure, unreadable, write_whole};
use crate::error::Result;

/// A trained model: its weights, and what its inputs and outputs stand for. It is in a run's folder or in memory.
#[derive(Clone)]
pub struct SavedModel {
    folder: PathBuf,
    /// The files by their paths within a run's folder, if they are held in memory.
    files: Option<BTreeMap<String, Arc<[u8]>>>,
}

impl SavedModel {
    /// The model of the finished run in this folder. Nothing is read until it is applied.
    pub fn in_folder(path: impl Into<PathBuf>) -> Self {
        Self { folder: path.into(), files: None }
    }

    pub(crate) fn in_memory() -> Self {
        Self { folder: "the model in memory".into(), files: Some(BTreeMap::new()) }
    }

    /// Copies a run's model into memory, so that it outlasts the folder.
    pub(crate) fn copy_of(folder: &Path) -> Result<Self> {
        let (saved, mut copy) = (Self::in_folder(folder), Self::in_memory());
        copy.write(MODEL_FILE, &saved.read(MODEL_FILE)?)?;
        for inner in FOLDERS {
            for entry in fs::read_dir(folder.join(inner)).into_iter().flatten().flatten() {
                let name = format!("{inner}/{}", entry.file_name().display());
                copy.write(&name, &saved.read(&name)?)?;
            }
        }
        Ok(copy)
    }

    /// The run's folder, for files that are too large to pass through memory.
    pub(crate) fn folder(&self) -> Option<&Path> {
        self.files.is_none().then_some(&self.folder)
    }

    /// A file's path, for messages.
    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub(crate) fn write(&mut self, name: &str, bytes: &[u8]) -> Result {
        if let Some(files) = &mut self.files {
            files.insert(name.into(), bytes.into());
            return Ok(());
        }
        let path = self.path(name);
        let folder = path.parent().unwrap_or(&self.folder);
        fs::create_dir_all(folder).map_err(|error| failure(folder, error))?;
        write_whole(&path, bytes)
    }

    pub(crate) fn write_json(&mut self, name: &str, value: &impl Serialize) -> Result {
        self.write(name, format!("{}\n", serde_json::json!(value)).as_bytes())
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.files.as_ref().map_or_else(|| self.path(name).exists(), |files| files.contains_key(name))
    }

    pub(crate) fn read(&self, name: &str) -> Result<Vec<u8>> {
        self.bytes(name).map_err(|error| unreadable(&self.path(name), error))
    }

    fn bytes(&self, name: &str) -> std::io::Result<Vec<u8>> {
        match &self.files {
            Some(files) => files.get(name).map(|it| it.to_vec()).ok_or(std::io::ErrorKind::NotFound.into()),
            None => fs::read(self.path(name)),
        }
    }

    pub(crate) fn read_json<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        serde_json::from_slice(&self.read(name)?).map_err(|error| unreadable(&self.path(name), error))
    }

    /// A reader of the files in one of the model's folders, for the store's loaders.
    pub(crate) fn reader(&self, folder: &str) -> impl Fn(&str) -> gnnc_store::Result<Option<Vec<u8>>> {
        move |name| match self.bytes(&format!("{folder}/{name}")) {
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => Ok(None),
            found => found
                .map(Some)
                .map_err(|cause| gnnc_store::Error::Io { path: self.path(folder).join(name), cause }),
        }
    }

    /// A saved list of names, such as the classes. None if the run saved none under this stem.
    pub(crate) fn names(&self, folder: &str, stem: &str) -> Result<Option<ClassNames>> {
        Ok(ClassNames::from_files(stem, &self.reader(folder), &self.path(folder))?)
    }

    /// Refuses these files and folders if they are not as the run wrote them.
    pub(crate) fn verify(&self, names: &[&str]) -> Result {
        self.folder().map_or(Ok(()), |folder| Checksums::read(folder)?.check(names))
    }
}
