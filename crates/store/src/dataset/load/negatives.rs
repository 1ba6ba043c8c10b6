//! The fixed negatives that a benchmark publishes for its held-out links.

use std::ops::ControlFlow;

use crate::dataset::Dataset;
use crate::error::Result;
use crate::graph::ids::IdIndex;
use crate::graph::{ClassNames, Ids, Level, OrderedTableView, Pair, Split, TYPE_COLUMN, Types};
use crate::table::Table;
use crate::table::numbers::ListCells;
use crate::table::value::CellValue;

/// The length of candidate list that the size of a batch assumes.
const LIST_WIDTH: usize = 1000;

/// The negative samples that a data set ships with. Each array holds the validation set, then the test set.
pub enum GivenNegatives {
    /// The table `negatives`: pairs that every link of the set is ranked against.
    Shared([Vec<Pair>; 2]),
    /// The table `candidates`: each link has negatives of its own.
    Own([Vec<GivenCandidates>; 2]),
}

/// A link, and the nodes to put in place of its head and of its tail. Either list may be empty.
#[derive(Clone)]
pub struct GivenCandidates {
    pub link: Pair,
    pub replacements: [Vec<u32>; 2],
}

impl Dataset {
    /// Reads a column of the edges that lists nodes, in the order of `edge_ends`.
    pub fn listed_nodes(&self, column: &str) -> Result<Vec<Vec<u32>>> {
        let table = self.rows(Level::Edges)?.table;
        table.position(column)?;
        let ids = Ids(self.table.column("id")?);
        let mut lists = lists(table, column, &IdIndex::new(&self.table, &ids)?)?;
        Ok(match &self.events {
            Some(events) => events.rows.iter().map(|&row| std::mem::take(&mut lists[row as usize])).collect(),
            None => lists,
        })
    }

    /// Reads the fixed negatives from the data set's folder, with `type` numbered as `relations` if there are
    /// any.
    pub fn given_negatives(&self, relations: Option<&ClassNames>) -> Result<Option<GivenNegatives>> {
        let Some(folder) = self.folder.as_ref().filter(|_| self.collection.is_none()) else {
            return Ok(None);
        };
        let (mut table, are_own) = match Table::find(folder, "candidates")? {
            Some(table) => (table, true),
            None => match Table::find(folder, "negatives")? {
                Some(table) => (table, false),
                None => return Ok(None),
            },
        };
        table.spellings = self.table.spellings;
        let ids = Ids(self.table.column("id")?);
        let index = IdIndex::new(&self.table, &ids)?;
        let pairs = pairs(&mut table, &index, relations)?;
        let split = Split::parse(&table.column("split")?)
            .map_err(|(row, problem)| table.cell_error("split", row, None, problem))?;
        let sets = [split.val, split.test];
        if !are_own {
            let shared = sets.map(|rows| rows.iter().map(|&row| pairs[row as usize]).collect());
            return Ok(Some(GivenNegatives::Shared(shared)));
        }
        if !table.has("src_negatives") {
            table.position("dst_negatives")?;
        }
        let mut ends = [lists(&table, "src_negatives", &index)?, lists(&table, "dst_negatives", &index)?];
        let mut own = |&row: &u32| GivenCandidates {
            link: pairs[row as usize],
            replacements: ends.each_mut().map(|lists| std::mem::take(&mut lists[row as usize])),
        };
        Ok(Some(GivenNegatives::Own(sets.map(|rows| rows.iter().map(&mut own).collect()))))
    }
}

fn pairs(table: &mut Table, index: &IdIndex, relations: Option<&ClassNames>) -> Result<Vec<Pair>> {
    let mut end = |name: &str| {
        let column = table.position(name)?;
        table.read_as_ids(column);
        table.keep_spelling(column);
        table.matrix(&[column], 1, |batch, out| {
            index.resolve(table, name, batch.rows.start, &batch.columns[0], out)
        })
    };
    let (heads, tails) = (end("src")?, end("dst")?);
    let mut types = vec![0; heads.len()];
    if let Some(names) = relations.filter(|names| names.len() > 1) {
        table.position(TYPE_COLUMN)?;
        let mut own = Types::read(&OrderedTableView::unnamed(table), TYPE_COLUMN)?;
        own.renumber(names)
            .map_err(|name| table.column_error(TYPE_COLUMN, format!("no edge has the type {name:?}")))?;
        types = own.of;
    }
    let pair = |((head, tail), relation)| Pair { head, tail, relation };
    Ok(heads.into_iter().zip(tails).zip(types).map(pair).collect())
}

/// Reads a column of lists of node ids. A list is empty where the row or the table has none.
fn lists(table: &Table, name: &str, index: &IdIndex) -> Result<Vec<Vec<u32>>> {
    if !table.has(name) {
        return Ok(vec![Vec::new(); table.rows()]);
    }
    let (mut table, column) = (table.clone(), table.position(name)?);
    table.read_as_ids(column);
    let (table, mut pieces) = (&table, vec![Vec::new(); table.pieces.len()]);
    table.scan_all(&[column], LIST_WIDTH, &mut pieces, |lists, batch| {
        let runs = ListCells::new(&batch.columns[0]);
        for (at, row) in batch.rows.enumerate() {
            let mut nodes = Vec::new();
            if !runs.is_null(at) {
                let items = match CellValue::at(&batch.columns[0], at) {
                    CellValue::Text(text) if let Some(ids) = written_list(text) => ids,
                    _ => runs.items(at),
                };
                nodes.resize(items.len(), 0);
                index.resolve(table, name, 0, &items, &mut nodes).map_err(|error| match error {
                    crate::error::Error::Cell { problem, .. } => table.cell_error(name, row, None, problem),
                    other => other,
                })?;
            }
            lists.push(nodes);
        }
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(pieces.into_iter().flatten().collect())
}

/// Parses a list of ids from a cell of a text file, as JSON, Python or NumPy write it.
fn written_list(text: &str) -> Option<arrow_array::ArrayRef> {
    let (inner, quotes) = (text.trim().strip_prefix('[')?.strip_suffix(']')?, ['"', '\'']);
    let ids: Vec<&str> = match inner.trim_start().chars().next().filter(|first| quotes.contains(first)) {
        Some(quote) => inner.split(quote).skip(1).step_by(2).collect(),
        None => inner.split([',', ' ']).filter(|id| !id.is_empty()).collect(),
    };
    Some(std::sync::Arc::new(arrow_array::StringArray::from(ids)))
}
