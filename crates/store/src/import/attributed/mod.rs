//! A graph whose nodes and edges carry named attributes, as GraphML, GML and their kin describe it. These formats
//! fix neither the columns nor their types in advance, so the graph is held in memory, within the budget.

mod attributes;
mod document;

use std::sync::Arc;

use arrow_array::StringArray;
use arrow_schema::DataType;
use rustc_hash::{FxHashMap, FxHashSet};

use self::attributes::AttributeTable;
pub use self::attributes::{AttributeRecord, AttributeValue};
pub use self::document::{GraphFileText, head};
use super::EdgeDirection;
use super::budget::MemoryReservation;
use super::column::{LazyColumn, TablePart};
use super::job::ImportJob;
use crate::error::Result;
use crate::table::text::number::integer;

/// The prefix of attributes that only say how a graph is drawn.
pub const DRAWING: &str = "graphics.";
/// The bytes that an id and an edge take apart from their text, allowing for spare capacity.
const ID_BYTES: usize = 160;
const EDGE_BYTES: usize = 40;

/// A result whose error has no place in the file yet. The reader of a format adds it.
pub type ParseResult<T = ()> = std::result::Result<T, String>;

pub struct AttributedGraph {
    /// Each id that a node or an edge has mentioned, with its index in `rows`.
    symbols: FxHashMap<String, usize>,
    /// The node number of each id in `symbols`, or `None` while only edges have mentioned the id.
    rows: Vec<Option<usize>>,
    ids: Vec<String>,
    ends: Vec<[usize; 2]>,
    are_directed: Vec<bool>,
    pub nodes: AttributeTable,
    pub edges: AttributeTable,
    bytes: usize,
    hold: MemoryReservation,
}

impl AttributedGraph {
    pub fn new(job: &ImportJob) -> Result<Self> {
        let (symbols, rows, ids, ends, are_directed, nodes, edges) = Default::default();
        let hold = job.budget.hold(0, "the graph's nodes and edges")?;
        Ok(Self { symbols, rows, ids, ends, are_directed, nodes, edges, bytes: 0, hold })
    }

    pub fn has_node(&self, id: &str) -> bool {
        self.symbols.get(id).is_some_and(|&symbol| self.rows[symbol].is_some())
    }

    pub fn node_count(&self) -> usize {
        self.ids.len()
    }

    pub fn add_node(&mut self, id: &str, record: AttributeRecord) -> ParseResult {
        let (symbol, row) = (self.symbol(id), self.ids.len());
        if self.rows[symbol].replace(row).is_some() {
            return Err(format!("{id:?} is also the id of an earlier node"));
        }
        self.ids.push(id.into());
        self.bytes += self.nodes.add(row, record)?;
        self.check_budget()
    }

    pub fn add_edge(&mut self, ends: [&str; 2], is_directed: bool, record: AttributeRecord) -> ParseResult {
        let ends = ends.map(|id| self.symbol(id));
        self.bytes += EDGE_BYTES + self.edges.add(self.ends.len(), record)?;
        self.ends.push(ends);
        self.are_directed.push(is_directed);
        self.check_budget()
    }

    /// Gives a value to a node that was added before.
    pub fn set(&mut self, row: usize, name: &str, value: AttributeValue) -> ParseResult {
        self.bytes += self.nodes.add(row, vec![(name.into(), value)])?;
        self.check_budget()
    }

    /// Sets the direction of all edges, for a format that may state it after them.
    pub fn set_directed(&mut self, is_directed: bool) {
        self.are_directed.fill(is_directed);
    }

    /// Uses an attribute as the nodes' ids, if each node has a distinct value. Call it after all edges are
    /// added.
    pub fn name_by(&mut self, attribute: &str) {
        let names = Vec::from_iter(self.nodes.values(attribute).map(AttributeValue::to_string));
        if FxHashSet::from_iter(&names).len() == self.ids.len() && names.len() == self.ids.len() {
            self.ids = names;
            self.nodes.remove(attribute);
        }
    }

    fn symbol(&mut self, id: &str) -> usize {
        if let Some(&symbol) = self.symbols.get(id) {
            return symbol;
        }
        self.bytes += ID_BYTES + 2 * id.len();
        self.symbols.insert(id.into(), self.rows.len());
        self.rows.push(None);
        self.rows.len() - 1
    }

    fn check_budget(&mut self) -> ParseResult {
        self.hold.resize(self.bytes).map_err(|error| error.to_string())
    }

    pub fn write(mut self, document: &GraphFileText, job: &ImportJob) -> Result<()> {
        let undeclared = self.symbols.iter().filter(|&(_, &symbol)| self.rows[symbol].is_none());
        if let Some((id, _)) = undeclared.min_by_key(|&(_, &symbol)| symbol) {
            return Err(document.error(format!("an edge names {id:?}, which is not the id of a node")));
        }
        if self.ids.is_empty() {
            return Err(document.error("the graph has no nodes"));
        }
        self.nodes.settle(self.ids.len()).map_err(|problem| document.error(problem))?;
        self.edges.settle(self.ends.len()).map_err(|problem| document.error(problem))?;
        self.adopt_conventions(job);
        let direction = self.direction(job);
        self.check_budget().map_err(|problem| document.error(problem))?;

        let columns = std::iter::once(self.original_ids()).chain(self.nodes.columns()).collect();
        job.write_numbered("nodes", vec![TablePart { rows: self.ids.len(), columns }])?;
        let graph = &self;
        let end = |name, end: usize| {
            LazyColumn::integers(name, move |rows| {
                let nodes = graph.ends[rows].iter().filter_map(|ends| graph.rows[ends[end]]);
                Ok(nodes.map(|node| node as i64).collect())
            })
        };
        let columns = [end("src", 0), end("dst", 1)].into_iter().chain(self.edges.columns()).collect();
        job.write_edges(direction, &[TablePart { rows: self.ends.len(), columns }])
    }

    /// Renames attributes to the column names that gnnc expects in a data set.
    fn adopt_conventions(&mut self, job: &ImportJob) {
        let (nodes, edges) = (self.ids.len(), self.ends.len());
        // networkx marks the two node types of a bipartite graph with the attribute `bipartite`.
        if self.nodes.values("bipartite").count() == nodes && self.nodes.rename("bipartite", "type") {
            job.note("took `bipartite` for the nodes' type");
        }
        for name in ["Weight", "value"] {
            if self.edges.holds_numbers(name) && self.edges.rename(name, "weight") {
                job.note(format!("took `{name}` for the edges' weight"));
            }
        }
        if self.edges.holds_numbers("weight") && self.edges.fill("weight", AttributeValue::Float(1.0), edges)
        {
            job.note("edges without a weight have the weight 1");
        }
        for (attributes, rows, reserved) in [
            (&mut self.nodes, nodes, &["id", "original_id"][..]),
            (&mut self.edges, edges, &["src", "dst"][..]),
        ] {
            // A row without a type would not load.
            let is_partial = attributes.values("type").count() < rows;
            for name in reserved.iter().copied().chain(is_partial.then_some("type")) {
                if attributes.rename(name, &format!("source_{name}")) {
                    job.note(format!("the attribute `{name}` became the column `source_{name}`"));
                }
            }
        }
    }

    /// Decides the graph's direction. Where only some edges are undirected, it adds their reverses.
    fn direction(&mut self, job: &ImportJob) -> EdgeDirection {
        if !self.are_directed.contains(&true) {
            return EdgeDirection::Mirrored;
        }
        if self.are_directed.contains(&false) && job.options.direction.is_none() {
            let needs_reverse =
                |&row: &usize| !self.are_directed[row] && self.ends[row][0] != self.ends[row][1];
            let rows = Vec::from_iter((0..self.ends.len()).filter(needs_reverse));
            self.bytes += EDGE_BYTES * rows.len() + self.edges.repeat(&rows, self.ends.len());
            for &row in &rows {
                self.ends.push([self.ends[row][1], self.ends[row][0]]);
            }
            job.note(format!("added the reverse of the {} edges that are undirected", rows.len()));
        }
        EdgeDirection::Stored
    }

    fn original_ids(&self) -> LazyColumn<'_> {
        if self.ids.iter().all(|id| integer::<i64>(id).is_some()) {
            return LazyColumn::integers("original_id", |rows| {
                Ok(self.ids[rows].iter().filter_map(|id| integer::<i64>(id)).collect())
            });
        }
        LazyColumn::new("original_id", DataType::Utf8, |rows| {
            Ok(Arc::new(StringArray::from_iter_values(&self.ids[rows])))
        })
    }
}
