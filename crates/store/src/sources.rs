//! The files that a data set is read from.

use std::path::{Path, PathBuf};

use crate::Result;
use crate::table::formats::{entries, table_name};

const TABLES: [&str; 9] =
    ["series", "nodes", "edges", "graphs", "negatives", "candidates", "source", "target", "matches"];
/// Ends a cycle of links between folders.
const MAX_DEPTH: usize = 16;

/// Whether a data set folder would read this entry as one of its tables.
pub fn is_table_name(path: &Path) -> bool {
    table_name(path).is_some_and(|name| TABLES.contains(&&*name))
}

/// The files of a data set folder's tables. Whatever else lies beside them is left out.
pub fn files_of_folder(folder: &Path) -> Result<Vec<PathBuf>> {
    let tables = entries(folder)?.into_iter().filter(|path| is_table_name(path));
    Ok(tables.map(|table| files_of_table(&table)).collect::<Result<Vec<_>>>()?.concat())
}

/// The file itself, or the parts in a folder.
pub fn files_of_table(path: &Path) -> Result<Vec<PathBuf>> {
    fn below(path: &Path, depth: usize) -> Result<Vec<PathBuf>> {
        if !path.is_dir() || depth == MAX_DEPTH {
            return Ok(vec![path.into()]);
        }
        Ok(entries(path)?.iter().map(|inner| below(inner, depth + 1)).collect::<Result<Vec<_>>>()?.concat())
    }
    below(path, 0)
}
