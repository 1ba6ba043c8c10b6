//! A loaded data set: its graph and features, and the tables that labels and splits are read from.

pub(crate) mod files;
mod history;
mod info;
mod labels;
pub(crate) mod load;
mod output;
mod schemas;
mod selection;
mod snapshots;
mod times;
pub(crate) mod typed_folder;

use std::path::PathBuf;
use std::sync::Arc;

pub use self::files::{files_of_folder, files_of_table, is_table_name};
pub use self::history::{AppendedEvents, EventHistory};
pub use self::info::{ColumnInfo, DatasetSummary, DegreeInfo, FeatureInfo, SplitInfo, info};
pub use self::load::{
    ColumnEncodings, GivenCandidates, GivenNegatives, GraphKind, Metapaths, Normalize, RandomEdges,
    ReadOptions, Series, SpillOptions, SpillWhen, StructuralFeatures, TableFile, TableFiles,
};
use self::load::{RawFeatures, UnfittedEdges, UnfittedTable, ViewSource};
pub use self::output::PairNamer;
use self::selection::RowSelection;
use crate::disk::{DiskTables, Topology};
use crate::error::{Error, Result};
use crate::features::{DenseMatrix, Features, Transforms};
use crate::graph::names::node_names;
use crate::graph::{Adjacency, ClassNames, GraphCollection, Ids, Level, OrderedTableView, Types};
use crate::table::Table;
use crate::time::Events;

/// A graph, or a collection of graphs, with its features. Nodes are numbered from 0.
#[derive(Clone, Debug)]
pub struct Dataset {
    pub ids: Ids,
    /// Each node's type, in a heterogeneous graph whose ids are unique only within a type.
    pub id_types: Option<Types>,
    pub adjacency: Arc<Adjacency>,
    /// Each edge's weight, in the order of `adjacency.sources`, if `ReadOptions::edge_weights` asked for it.
    pub edge_weights: Option<Vec<f32>>,
    /// Each edge's features, in the order of `adjacency.sources`, if `ReadOptions::edge_features` asked for
    /// them.
    pub edge_features: Option<DenseMatrix>,
    /// Each edge's type, in the order of `adjacency.sources`, if `ReadOptions::edge_types` asked for it.
    pub edge_types: Option<Types>,
    pub features: Arc<Features>,
    /// The part that stays on disk, if the run uses the disk. Then `features` may have no rows and
    /// `adjacency` no sources.
    pub disk: Option<DiskTables>,
    /// How the columns became `features`. They are fitted on every row, until `fitted_on`.
    pub transforms: Transforms,
    /// The columns that have categories which a run's saved transforms do not know, each with the number of
    /// such rows.
    pub unseen_categories: Vec<(String, usize)>,
    pub(crate) unfitted: Option<Arc<RawFeatures>>,
    pub(crate) unfitted_edges: Option<UnfittedEdges>,
    pub(crate) unfitted_graphs: Option<UnfittedTable>,
    pub collection: Option<GraphCollection>,
    /// Each graph's features, if `ReadOptions::graph_features` asked for them.
    pub graph_features: Option<Arc<DenseMatrix>>,
    /// The name and the two node types of each edge table that has no rows, and so gives no edge type.
    pub empty_relations: Vec<(String, [String; 2])>,
    /// The number of rows of the edge table that repeat an earlier row's ends, whether or not they were
    /// merged.
    pub repeated_edges: usize,
    /// BLAKE3 of the ids, edges, features and graphs as loaded, in hex. Labels have their own hash.
    pub hash: String,
    pub(crate) table: Table,
    /// Each node's row in `table`, where grouping nodes by graph moved them.
    pub(crate) table_rows: Option<Vec<u32>>,
    /// The edge table, which every `GraphKind` but `Static` keeps.
    pub(crate) edge_table: Option<Table>,
    /// The source and target of each row of the edge table, if that is kept.
    pub edge_ends: Vec<[u32; 2]>,
    /// The edges' features in the order of the edge table or of the events, if `ReadOptions::pair_features` asked for them.
    pub pair_features: Option<DenseMatrix>,
    /// The edges' times, if they were read as events. Then all edge data but `adjacency` is in the order of
    /// the events.
    pub events: Option<Events>,
    /// How the events' features were filled and scaled.
    pub(crate) event_transforms: Option<Transforms>,
    /// The nodes' readings, for `GraphKind::Series`.
    pub series: Option<Arc<Series>>,
    /// The data set's folder, where further tables such as `negatives` may lie.
    pub(crate) folder: Option<PathBuf>,
    /// The label values that mean "no label", if the task lists them.
    pub(crate) unlabelled: Option<Vec<String>>,
    /// The rows of the one type that labels and splits are read for, if the task names a type.
    pub(crate) selection: Option<Arc<RowSelection>>,
    /// The tables as they were opened, each paired with its role. They record what was learnt while reading
    /// them.
    pub(crate) sources: Vec<(&'static str, Table)>,
    /// The hash of the feature values that were scaled in 64 bits, which `hash` covers only in 32.
    pub(crate) precise_hash: Option<String>,
    /// The state that `with_message_edges` needs. Only a data set that was read as `GraphKind::Links` has it.
    pub(crate) view_source: Option<Arc<ViewSource>>,
}

impl Dataset {
    pub fn topology(&self) -> Topology {
        match self.disk.as_ref().and_then(|disk| disk.edges.clone()) {
            Some(stored) => Topology::new(self.adjacency.clone(), stored),
            None => self.adjacency.clone().into(),
        }
    }

    /// The number of edges. Unlike `adjacency.edges()`, it counts edges on disk too.
    pub fn edge_count(&self) -> usize {
        self.adjacency.offsets[self.adjacency.nodes()]
    }

    pub fn has_self_loop(&self, node: usize) -> bool {
        match self.disk.as_ref().and_then(|disk| disk.edges.as_ref()) {
            Some(stored) => stored.loops.contains(node as u32),
            None => self.adjacency.of(node).contains(&(node as u32)),
        }
    }

    /// Each node's unique name: its id, or `type:id` where each type has ids of its own.
    pub fn node_names(&self) -> ClassNames {
        node_names(&self.ids, &self.id_types)
    }

    pub fn has_column(&self, level: Level, name: &str) -> bool {
        self.labelled_rows(level).is_ok_and(|rows| rows.table.has(name))
    }

    /// Notes for the user about how the tables were read. They cover labels once those have been read.
    pub fn notes(&self) -> Vec<String> {
        self.gathered(Table::notes)
    }

    /// A warning for each setting that had no effect on what has been read.
    pub fn warnings(&self) -> Vec<String> {
        self.gathered(Table::warnings)
    }

    /// Collects the tables' messages without repeats, since one file may serve as several tables.
    fn gathered(&self, sentences: fn(&Table) -> Vec<String>) -> Vec<String> {
        let (all, mut seen) =
            (self.sources.iter().flat_map(|(_, table)| sentences(table)), std::collections::BTreeSet::new());
        all.filter(|sentence| seen.insert(sentence.clone())).collect()
    }

    pub fn row_count(&self, level: Level) -> Result<usize> {
        Ok(self.rows(level)?.len())
    }

    /// Builds an error about one cell, using the row's number in the file.
    pub fn cell_error(&self, level: Level, column: &str, row: usize, problem: String) -> Error {
        self.rows(level).map_or_else(|error| error, |rows| rows.error(column, row, problem))
    }

    /// Frees the features and the edges' sources, for a caller that has copied those it needs.
    pub fn keep_only_offsets(&mut self) {
        self.adjacency = Arc::new(Adjacency { offsets: self.adjacency.offsets.clone(), sources: Vec::new() });
        self.features = Arc::new(self.features.select(&[]));
        (self.disk, self.unfitted, self.view_source) = (None, None, None);
        (self.unfitted_edges, self.unfitted_graphs) = (None, None);
    }

    pub(crate) fn rows(&self, level: Level) -> Result<OrderedTableView<'_>> {
        match (level, &self.collection) {
            (Level::Nodes, _) => Ok(OrderedTableView {
                table: &self.table,
                ids: Some(&self.ids),
                table_rows: self.table_rows.as_deref(),
            }),
            (Level::Edges, _) => self
                .edge_table
                .as_ref()
                .map(|table| OrderedTableView {
                    table,
                    ids: None,
                    table_rows: self.events.as_ref().map(|it| &it.rows[..]),
                })
                .ok_or_else(|| Error::Invalid("the edge table was not kept".into())),
            (Level::Graphs, Some(graphs)) => {
                Ok(OrderedTableView { table: &graphs.table, ids: Some(&graphs.ids), table_rows: None })
            }
            (Level::Graphs, None) => Err(Error::file(
                self.table.path.parent().unwrap_or(&self.table.path),
                "a task on graphs needs a graphs table, and this data set is a single graph",
            )),
        }
    }
}
