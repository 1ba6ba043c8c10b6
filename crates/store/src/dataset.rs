//! A loaded data set.

use std::path::PathBuf;
use std::sync::Arc;

use crate::disk::OnDisk;
use crate::load::Unfitted;
use crate::table::Table;
use crate::{Adjacency, Dense, Error, Events, Features, Ids, Result, Transforms, Types};

/// A graph, or a collection of graphs, with its features. Nodes are numbered from 0.
#[derive(Clone, Debug)]
pub struct Dataset {
    pub ids: Ids,
    /// Each node's type, where an id names a node only together with it.
    pub id_types: Option<Types>,
    pub adjacency: Arc<Adjacency>,
    /// In the order of `adjacency.sources`. Loaded only on request.
    pub edge_weights: Option<Vec<f32>>,
    /// In the order of `adjacency.sources`. Loaded only on request.
    pub edge_features: Option<Dense>,
    /// In the order of `adjacency.sources`. Loaded only on request.
    pub edge_types: Option<Types>,
    pub features: Arc<Features>,
    /// Present if the run is to use the disk. Then `features` may have no rows and `adjacency` no sources.
    pub disk: Option<OnDisk>,
    /// How the columns became `features`. Filling and scaling are fitted on every node, until `fitted_on`.
    pub transforms: Transforms,
    /// With saved transforms: each column that has categories which they do not know, and in how many rows.
    pub unseen_categories: Vec<(String, usize)>,
    pub(crate) unfitted: Option<Arc<Unfitted>>,
    pub collection: Option<Collection>,
    /// Rows of the edge table that repeat an earlier row's ends, whether or not they were merged.
    pub repeated_edges: usize,
    /// BLAKE3 of the ids, edges, features and graphs as loaded, in hex. Labels have their own hash.
    pub hash: String,
    pub(crate) table: Table,
    /// Each node's row in `table`, where grouping nodes by graph moved them.
    pub(crate) table_rows: Option<Vec<u32>>,
    /// Kept only on request.
    pub(crate) edge_table: Option<Table>,
    /// The source and target of each row of the edge table, if that is kept.
    pub edge_ends: Vec<[u32; 2]>,
    /// In the order of the edge table. Loaded only on request.
    pub pair_features: Option<Dense>,
    /// Present if the edges were loaded as a stream. Then all that belongs to edges, but `adjacency`, is in its order.
    pub events: Option<Events>,
    /// How the events' features were filled and scaled.
    pub(crate) event_transforms: Option<Transforms>,
    /// Loaded only on request.
    pub series: Option<Arc<crate::Series>>,
    /// Where further tables may lie.
    pub(crate) folder: Option<PathBuf>,
    /// The label values that mean "no label", if the task lists them.
    pub(crate) unlabelled: Option<Vec<String>>,
    /// The tables as they were opened, after their roles. They keep what reading them has shown.
    pub(crate) sources: Vec<(&'static str, Table)>,
    /// Covers the feature values that were scaled in 64 bits, which `hash` has only in 32.
    pub(crate) precise_hash: Option<String>,
}

/// Two nodes, and the type of the edge that may join them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Pair {
    pub head: u32,
    pub tail: u32,
    pub relation: u32,
}

/// The graphs of a data set that has a graphs table, in that table's order.
#[derive(Clone, Debug)]
pub struct Collection {
    /// Graph `g` holds the nodes `offsets[g]..offsets[g + 1]`.
    pub offsets: Vec<usize>,
    pub ids: Ids,
    pub(crate) table: Table,
}

impl Collection {
    pub fn graphs(&self) -> usize {
        self.offsets.len() - 1
    }
}

/// What a label belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Nodes,
    /// The rows of the edge table.
    Edges,
    Graphs,
}

impl Dataset {
    pub fn has_column(&self, level: Level, name: &str) -> bool {
        self.rows(level).is_ok_and(|rows| rows.table.has(name))
    }

    /// What the user should know of how the tables were read, labels included once they have been.
    pub fn notes(&self) -> Vec<String> {
        self.gathered(Table::notes)
    }

    /// The settings that had no effect on what has been read.
    pub fn warnings(&self) -> Vec<String> {
        self.gathered(Table::warnings)
    }

    /// Each sentence once, since one file may serve as several tables.
    fn gathered(&self, sentences: fn(&Table) -> Vec<String>) -> Vec<String> {
        let (all, mut seen) =
            (self.sources.iter().flat_map(|(_, table)| sentences(table)), std::collections::BTreeSet::new());
        all.filter(|sentence| seen.insert(sentence.clone())).collect()
    }

    pub fn row_count(&self, level: Level) -> Result<usize> {
        Ok(self.rows(level)?.len())
    }

    /// An error about one cell, which names its row as the file has it.
    pub fn cell_error(&self, level: Level, column: &str, row: usize, problem: String) -> Error {
        self.rows(level).map_or_else(|error| error, |rows| rows.error(column, row, problem))
    }

    /// Lets go of the features and of the edges' sources, once whoever needs some of them has a copy.
    pub fn keep_only_offsets(&mut self) {
        self.adjacency = Arc::new(Adjacency { offsets: self.adjacency.offsets.clone(), sources: Vec::new() });
        self.features = Arc::new(self.features.select(&[]));
        (self.disk, self.unfitted) = (None, None);
    }

    pub(crate) fn rows(&self, level: Level) -> Result<Rows<'_>> {
        match (level, &self.collection) {
            (Level::Nodes, _) => {
                Ok(Rows { table: &self.table, ids: Some(&self.ids), table_rows: self.table_rows.as_deref() })
            }
            (Level::Edges, _) => self
                .edge_table
                .as_ref()
                .map(|table| Rows {
                    table,
                    ids: None,
                    table_rows: self.events.as_ref().map(|it| &it.rows[..]),
                })
                .ok_or_else(|| Error::Invalid("the edge table was not kept".into())),
            (Level::Graphs, Some(graphs)) => {
                Ok(Rows { table: &graphs.table, ids: Some(&graphs.ids), table_rows: None })
            }
            (Level::Graphs, None) => Err(Error::file(
                self.table.path.parent().unwrap_or(&self.table.path),
                "a task on graphs needs a graphs table, and this data set is a single graph",
            )),
        }
    }
}

/// One of the tables, seen in the data set's order.
pub(crate) struct Rows<'a> {
    pub table: &'a Table,
    /// Edges have none.
    pub ids: Option<&'a Ids>,
    table_rows: Option<&'a [u32]>,
}

impl<'a> Rows<'a> {
    pub fn unnamed(table: &'a Table) -> Self {
        Self { table, ids: None, table_rows: None }
    }

    pub fn len(&self) -> usize {
        self.table.rows()
    }

    pub fn column(&self, name: &str) -> Result<arrow_array::ArrayRef> {
        self.arranged(self.table.column(name)?)
    }

    /// Puts a column of the table in the data set's order.
    pub fn arranged(&self, column: arrow_array::ArrayRef) -> Result<arrow_array::ArrayRef> {
        match self.table_rows {
            Some(rows) => crate::table::take(&column, rows),
            None => Ok(column),
        }
    }

    /// An error that names the row as the file has it.
    pub fn error(&self, column: &str, row: usize, problem: String) -> Error {
        let table_row = self.table_rows.map_or(row, |rows| rows[row] as usize);
        self.table.cell_error(column, table_row, self.ids.map(|ids| ids.quoted(row)), problem)
    }
}
