//! A graph's structure, and the ids, types, labels and splits of its nodes and edges.

pub(crate) mod adjacency;
pub(crate) mod ids;
pub(crate) mod labels;
pub(crate) mod names;
mod rows;
mod split;
mod types;

pub use self::adjacency::Adjacency;
pub use self::ids::Ids;
pub use self::labels::{ClassNames, LabelValues, Labels};
pub(crate) use self::rows::OrderedTableView;
pub use self::split::Split;
pub use self::types::{TYPE_COLUMN, Types};
use crate::table::Table;

/// A candidate link: two nodes, and the type of the edge that may join them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Pair {
    pub head: u32,
    pub tail: u32,
    pub relation: u32,
}

/// The graphs of a data set that has a graphs table, in that table's order.
#[derive(Clone, Debug)]
pub struct GraphCollection {
    /// Graph `g` holds the nodes `offsets[g]..offsets[g + 1]`.
    pub offsets: Vec<usize>,
    pub ids: Ids,
    pub(crate) table: Table,
}

impl GraphCollection {
    pub fn graphs(&self) -> usize {
        self.offsets.len() - 1
    }
}

/// The level of a label or a prediction: nodes, edges or whole graphs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Nodes,
    /// The rows of the edge table.
    Edges,
    Graphs,
}
