//! Recovers an imported data set's original ids, which results use. An import numbers its rows, and keeps the
//! source's ids beside the numbers.

use rustc_hash::FxHashSet;

use crate::dataset::Dataset;
use crate::error::Result;
use crate::graph::{Ids, Level, OrderedTableView, TYPE_COLUMN, Types};
use crate::table::id_columns::key;
use crate::table::value::{CellValue, for_each};

const COLUMN: &str = "original_id";

impl Dataset {
    pub(super) fn restore_original_ids(&mut self) -> Result<()> {
        let nodes = self.rows(Level::Nodes)?;
        let has_types = nodes.table.has(COLUMN) && nodes.table.has(TYPE_COLUMN);
        let types = has_types.then(|| Types::read(&nodes, TYPE_COLUMN).ok()).flatten();
        if let Some(ids) = original_ids(&nodes, types.as_ref())? {
            (self.ids, self.id_types) = (ids, types);
        }
        if let Some(graphs) = &mut self.collection
            && let Some(ids) = original_ids(&OrderedTableView::unnamed(&graphs.table), None)?
        {
            graphs.ids = ids;
        }
        Ok(())
    }
}

/// The ids that an import's source had. `None` if they do not tell the rows apart, as when each graph of a
/// collection counts its nodes from 0.
fn original_ids(rows: &OrderedTableView, types: Option<&Types>) -> Result<Option<Ids>> {
    if !rows.table.has(COLUMN) {
        return Ok(None);
    }
    let column = rows.column(COLUMN)?;
    let (mut integers, mut texts) = (FxHashSet::default(), FxHashSet::default());
    let distinct = for_each(&column, 0..column.len(), |row, id| {
        let kind = types.map_or(0, |types| types.of[row]);
        let is_new = match key(id) {
            CellValue::Integer(id) => integers.insert((kind, id)),
            CellValue::Text(id) => texts.insert((kind, id)),
            _ => false,
        };
        is_new.then_some(()).ok_or(())
    });
    Ok(distinct.ok().map(|()| Ids(column.clone())))
}
