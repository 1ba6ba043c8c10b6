//! Writes a few JSON records as a Parquet table.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray};
use serde_json::{Map, Value as Json};

use crate::error::{Error, Result};
use crate::table::write::TableFormat;

/// Writes records as a Parquet table, with a column for each key in the order that the keys first come. A
/// column of mixed or nested values holds their JSON.
pub fn write_records(path: &Path, records: &[Map<String, Json>]) -> Result<()> {
    let mut names: Vec<&String> = Vec::new();
    for name in records.iter().flat_map(Map::keys) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    let columns = names.into_iter().map(|name| {
        let cells: Vec<_> = records.iter().map(|it| it.get(name).filter(|cell| !cell.is_null())).collect();
        (name, column(&cells), true)
    });
    let batch =
        RecordBatch::try_from_iter_with_nullable(columns).map_err(|cause| Error::file(path, cause))?;
    TableFormat::Parquet.write(path, batch.schema(), [Ok(batch)].into_iter())
}

fn column(cells: &[Option<&Json>]) -> ArrayRef {
    let all = |is_kind: fn(&Json) -> bool| cells.iter().flatten().all(|cell| is_kind(cell));
    let cells = cells.iter().copied();
    if all(Json::is_string) {
        Arc::new(cells.map(|cell| cell?.as_str()).collect::<StringArray>())
    } else if all(Json::is_boolean) {
        Arc::new(cells.map(|cell| cell?.as_bool()).collect::<BooleanArray>())
    } else if all(Json::is_i64) {
        Arc::new(cells.map(|cell| cell?.as_i64()).collect::<Int64Array>())
    } else if all(Json::is_number) {
        Arc::new(cells.map(|cell| cell?.as_f64()).collect::<Float64Array>())
    } else {
        Arc::new(cells.map(|cell| cell.map(Json::to_string)).collect::<StringArray>())
    }
}
