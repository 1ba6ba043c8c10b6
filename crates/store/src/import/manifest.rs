//! The record that an import leaves beside its tables.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use serde::Serialize;

use super::job::ImportSummary;
use crate::atomic;
use crate::dataset::files::{MANIFEST_FILE, MANIFEST_VERSION};
use crate::error::{Error, Result};

/// `manifest.json`. It holds no time and no path, so equal sources give equal folders.
#[derive(Clone, Debug, Serialize)]
pub struct ImportManifest {
    /// The version of this file and of the layout around it.
    pub version: u32,
    pub format: &'static str,
    /// The name of the source's file or folder, or its address.
    pub source: String,
    /// The row count of each table.
    pub rows: BTreeMap<String, usize>,
    /// Notes on what the import guessed, changed or left out.
    pub notes: Vec<String>,
}

impl ImportManifest {
    pub(super) fn new(
        format: &'static str,
        source: &Path,
        ImportSummary { rows, notes }: ImportSummary,
    ) -> Self {
        let source = source.file_name().unwrap_or(source.as_os_str()).to_string_lossy().into_owned();
        Self { version: MANIFEST_VERSION, format, source, rows, notes }
    }

    pub(crate) fn write(&self, folder: &Path) -> Result<()> {
        let path = folder.join(MANIFEST_FILE);
        atomic::write_file(&path, |file| {
            writeln!(file, "{:#}", serde_json::json!(self))
                .and_then(|()| file.sync_all())
                .map_err(Error::io(&path))
        })
    }
}
