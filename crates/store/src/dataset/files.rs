//! The files that a data set is read from.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::table::formats::{entries, table_name};

const TABLES: [&str; 9] =
    ["series", "nodes", "edges", "graphs", "negatives", "candidates", "source", "target", "matches"];
/// Folders are listed only to this depth, so that a cycle of links cannot recurse forever.
const MAX_DEPTH: usize = 16;

/// The record that an import leaves beside its tables, and the version of the layout that it describes.
pub(crate) const MANIFEST_FILE: &str = "manifest.json";
pub(crate) const MANIFEST_VERSION: u32 = 1;
/// A `manifest.json` larger than this is taken for another program's.
const MAX_MANIFEST_BYTES: u64 = 16 << 20;

/// Whether an import wrote `folder`. A layout that is newer than this gnnc is an error.
pub(crate) fn is_imported(folder: &Path) -> Result<bool> {
    let path = folder.join(MANIFEST_FILE);
    if !path.metadata().is_ok_and(|file| file.is_file() && file.len() <= MAX_MANIFEST_BYTES) {
        return Ok(false);
    }
    let text = std::fs::read(&path).map_err(Error::io(&path))?;
    let manifest: serde_json::Value = serde_json::from_slice(&text).unwrap_or_default();
    let is_ours = manifest["format"].is_string() && manifest["rows"].is_object();
    match manifest["version"].as_u64().filter(|_| is_ours) {
        Some(version) if version > MANIFEST_VERSION.into() => Err(Error::file(
            &path,
            format!(
                "its version is {version}, and this gnnc reads up to {MANIFEST_VERSION}; import the source again"
            ),
        )),
        version => Ok(version.is_some()),
    }
}

/// Whether a data set folder would read this entry as one of its tables.
pub fn is_table_name(path: &Path) -> bool {
    table_name(path).is_some_and(|name| TABLES.contains(&&*name))
}

/// The files of a data set folder's tables. Whatever else lies beside them is left out.
pub fn files_of_folder(folder: &Path) -> Result<Vec<PathBuf>> {
    let tables = match super::typed_folder::typed_tables(folder)? {
        Some(typed) => typed.nodes.into_iter().chain(typed.edges).map(|file| file.path).collect(),
        None => Vec::from_iter(entries(folder)?.into_iter().filter(|path| is_table_name(path))),
    };
    Ok(tables.iter().map(|table| files_of_table(table)).collect::<Result<Vec<_>>>()?.concat())
}

/// The files of one table: the file at `path`, or the parts in that folder.
pub fn files_of_table(path: &Path) -> Result<Vec<PathBuf>> {
    fn below(path: &Path, depth: usize) -> Result<Vec<PathBuf>> {
        if !path.is_dir() || depth == MAX_DEPTH {
            return Ok(vec![path.into()]);
        }
        Ok(entries(path)?.iter().map(|inner| below(inner, depth + 1)).collect::<Result<Vec<_>>>()?.concat())
    }
    below(path, 0)
}
