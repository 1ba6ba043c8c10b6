//! JODIE's event streams, such as Wikipedia and Reddit. The header has one name for all the features, and users
//! and items each count from 0.

use std::path::PathBuf;

use super::ImportFormat;
use crate::error::{Error, Result};
use crate::import::files::{SourceFiles, without_gz};
use crate::import::job::ImportJob;
use crate::import::tables::{self, ColumnSource, InputTable, NodeHints};
use crate::table::Table;
use crate::table::text::{Delimiter, TextFile, TextOptions};

pub const FORMAT: ImportFormat =
    ImportFormat::fixed("jodie", "a CSV file with JODIE's header", |files| find(files).is_some(), import);

const HEADER: [&str; 5] =
    ["user_id", "item_id", "timestamp", "state_label", "comma_separated_list_of_features"];

fn options(header: bool) -> TextOptions {
    TextOptions { delimiter: Some(Delimiter::Byte(b',')), header: Some(header), ..Default::default() }
}

fn find(files: &SourceFiles) -> Option<PathBuf> {
    let [name] = files.data()[..] else { return None };
    // With two features, the rows' extra cell can pass for a first column without a name.
    let has_header = |path: &PathBuf| {
        TextFile::open(path, &options(true))
            .is_ok_and(|file| file.names().windows(HEADER.len()).any(|names| names == HEADER))
    };
    without_gz(name).ends_with(".csv").then(|| files.path(name)).filter(has_header)
}

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let path = find(files).ok_or_else(|| Error::file(&files.folder, "it has no file with JODIE's header"))?;
    let table = Table::open(&path, &TextOptions { skip: 1, ..options(false) })?;
    let (features, cells) = (HEADER.len() - 1, table.names().len());
    if cells < features {
        return Err(Error::file(&path, "expected a user, an item, a time and a label in each row"));
    }
    let mut edges = InputTable::new(table, &[0, 1])?;
    edges.types = Some([0, 1]);
    edges.keep_time(2);
    edges.keep("label", ColumnSource::Plain(3));
    if cells > features {
        edges.keep("features", ColumnSource::Joined(features..cells));
    }
    tables::without_nodes(&[edges], &NodeHints { types: &["user", "item"], ..Default::default() }, job)
}
