//! The event streams of TGN and DyGLib: `ml_NAME.csv`, with features in `ml_NAME.npy` and `ml_NAME_node.npy`.
//! Nodes and events count from 1, and the arrays' first rows are padding.

use super::ImportFormat;
use crate::error::Result;
use crate::import::array::{FileArray, MAX_WIDTH};
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::npy;
use crate::import::tables::{self, ColumnSource, InputTable, NodeHints};
use crate::table::Table;
use crate::table::text::{TextFile, TextOptions};

pub const FORMAT: ImportFormat =
    ImportFormat::fixed("dyglib", "ml_NAME.csv", |files| stem(files).is_some(), import);

/// The data set's name. The prefix `ml_` is too common to identify the format, so the header is checked too.
fn stem(files: &SourceFiles) -> Option<&str> {
    let has_columns = |stem: &&str| {
        let file = files.require(&format!("{stem}.csv")).and_then(|path| TextFile::open(&path, &options()));
        file.is_ok_and(|file| ["u", "i", "ts"].iter().all(|name| file.names().iter().any(|own| own == name)))
    };
    files.stems(".csv").into_iter().filter(|stem| stem.starts_with("ml_")).find(has_columns)
}

fn options() -> TextOptions {
    TextOptions { header: Some(true), ..Default::default() }
}

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let stem = stem(files).unwrap_or_default();
    let table = Table::open(&files.require(&format!("{stem}.csv"))?, &options())?;
    let features = |name: String| -> Result<Option<FileArray>> {
        let array = files.find(&name).map(|path| npy::open(&path)).transpose()?;
        match array {
            Some(array) if array.width > MAX_WIDTH => Err(array.error("its rows are too long")),
            array => Ok(array.filter(|array| array.width > 0)),
        }
    };
    let (ends, time) = ([table.position("u")?, table.position("i")?], table.position("ts")?);
    let (label, rows) = (table.position("label"), table.rows());
    let mut edges = InputTable::new(table, &ends)?;
    edges.keep_time(time);
    if let Ok(label) = label {
        edges.keep("label", ColumnSource::Plain(label));
    }
    if let Some(array) = features(format!("{stem}.npy"))? {
        edges.keep(
            "features",
            ColumnSource::AfterFirstRow(array.with_rows(rows + 1, "events, with padding")?),
        );
    }
    tables::without_nodes(
        &[edges],
        &NodeHints { features: features(format!("{stem}_node.npy"))?, ..Default::default() },
        job,
    )
}
