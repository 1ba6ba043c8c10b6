//! The record that an import leaves beside its tables.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use serde::Serialize;

use super::job::Record;
use crate::{Error, Result, atomic};

const VERSION: u32 = 1;
const FILE: &str = "manifest.json";
/// A larger file of that name is another program's.
const MAX_BYTES: u64 = 16 << 20;

/// `manifest.json`. It holds no time and no path, so equal sources give equal folders.
#[derive(Clone, Debug, Serialize)]
pub struct Manifest {
    /// Of this file and of the layout around it.
    pub version: u32,
    pub format: &'static str,
    /// The name of the source's file or folder, or its address.
    pub source: String,
    /// Of each table.
    pub rows: BTreeMap<String, usize>,
    /// What was guessed, changed or left out.
    pub notes: Vec<String>,
}

impl Manifest {
    pub(super) fn new(format: &'static str, source: &Path, Record { rows, notes }: Record) -> Self {
        let source = source.file_name().unwrap_or(source.as_os_str()).to_string_lossy().into_owned();
        Self { version: VERSION, format, source, rows, notes }
    }

    /// Whether an import wrote `folder`. A layout that is newer than this gnnc is an error.
    pub(crate) fn is_in(folder: &Path) -> Result<bool> {
        let path = folder.join(FILE);
        if !path.metadata().is_ok_and(|file| file.is_file() && file.len() <= MAX_BYTES) {
            return Ok(false);
        }
        let text = std::fs::read(&path).map_err(Error::io(&path))?;
        let manifest: serde_json::Value = serde_json::from_slice(&text).unwrap_or_default();
        let is_ours = manifest["format"].is_string() && manifest["rows"].is_object();
        match manifest["version"].as_u64().filter(|_| is_ours) {
            Some(version) if version > VERSION.into() => Err(Error::file(
                &path,
                format!(
                    "its version is {version}, and this gnnc reads up to {VERSION}; import the source again"
                ),
            )),
            version => Ok(version.is_some()),
        }
    }

    pub(crate) fn write(&self, folder: &Path) -> Result<()> {
        let path = folder.join(FILE);
        atomic::write_file(&path, |file| {
            writeln!(file, "{:#}", serde_json::json!(self))
                .and_then(|()| file.sync_all())
                .map_err(Error::io(&path))
        })
    }
}
