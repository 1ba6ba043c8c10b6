//! Joins a table of labels to one of features, since a spec names one table of nodes.

use std::path::Path;

use arrow_array::{ArrayRef, RecordBatch, UInt32Array};
use rustc_hash::FxHashMap;

use super::listing::UnopenedTable;
use super::{FoundTable, open, roles, written};
use crate::dataset::TableFile;
use crate::error::{Error, Result};
use crate::table::id_columns::key;
use crate::table::names;
use crate::table::value::CellValue;

const FEATURE_WORDS: [&str; 3] = ["feat", "attr", "embed"];
/// The names of tables that a data set folder gives another meaning.
const OTHER_TABLES: [&str; 4] = ["negatives", "candidates", "series", "matches"];

/// Joins the nodes' labels and features and writes them to `out`. Returns the result and the two source
/// tables, or `None` unless `nodes` lacks labels or features and another table has them for the same ids.
pub(super) fn joined(
    nodes: &FoundTable,
    rest: &[UnopenedTable],
    out: &Path,
) -> Result<Option<(FoundTable, [TableFile; 2])>> {
    let has_label = |found: &FoundTable| roles::named(&found.table, names::LABEL).is_some();
    let is_candidate = |entry: &&UnopenedTable| {
        let has_features =
            nodes.table.names().len() == 2 || FEATURE_WORDS.iter().any(|it| entry.name.contains(it));
        let is_other = entry.file.path != nodes.file.path || entry.file.text.sheet != nodes.file.text.sheet;
        is_other && !OTHER_TABLES.contains(&&*entry.name) && (has_features || !has_label(nodes))
    };
    for other in rest.iter().filter(is_candidate).filter_map(|entry| open(&entry.file).ok()) {
        let [features, labels] = if has_label(nodes) { [&other, nodes] } else { [nodes, &other] };
        if has_label(labels)
            && !has_label(features)
            && features.table.names().len() > 1
            && roles::named_ends(&other.table).is_none()
            && let Some(batch) = join(features, labels)?
        {
            return Ok(Some((written(batch, out)?, [features.file.clone(), labels.file.clone()])));
        }
    }
    Ok(None)
}

/// Joins the labels to the rows of `features`. `None` unless each row of `labels` belongs to one of them.
fn join(features: &FoundTable, labels: &FoundTable) -> Result<Option<RecordBatch>> {
    let (Some(mut wide), Some(mut narrow)) = (keyed(features)?, keyed(labels)?) else { return Ok(None) };
    let spelt = |ids: ArrayRef| (0..ids.len()).map(move |row| key(CellValue::at(&ids, row)).bare());
    let (name, ids) = narrow.remove(0);
    let rows: FxHashMap<String, u32> = spelt(ids).zip(0..).collect();
    let places: UInt32Array = spelt(wide[0].1.clone()).map(|id| rows.get(&id).copied()).collect();
    if rows.is_empty() || places.iter().flatten().count() < rows.len() {
        return Ok(None);
    }
    if wide[0].0 == names::numbered(0) {
        wide[0].0 = name;
    }
    let invalid = |cause| Error::file(&labels.file.path, cause);
    for (name, column) in narrow {
        let is_taken = features.table.has(&name);
        let column = arrow_select::take::take(&column, &places, None).map_err(invalid)?;
        wide.push((if is_taken { format!("{name}_2") } else { name }, column));
    }
    RecordBatch::try_from_iter(wide).map(Some).map_err(invalid)
}

/// A table's columns, with its distinct ids first.
fn keyed(found: &FoundTable) -> Result<Option<Vec<(String, ArrayRef)>>> {
    let (mut table, id) = (found.table.clone(), roles::named(&found.table, names::ID).unwrap_or(0));
    if roles::distinct_ids(&table, id).is_none() {
        return Ok(None);
    }
    table.read_as_ids(id);
    let order = Vec::from_iter(std::iter::once(id).chain((0..table.names().len()).filter(|&at| at != id)));
    Ok(Some(order.iter().map(|&at| found.name(at).to_owned()).zip(table.columns(&order)?).collect()))
}
