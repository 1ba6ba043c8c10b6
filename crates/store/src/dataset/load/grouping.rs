//! Groups the nodes of a collection by graph.

use crate::error::Result;
use crate::graph::adjacency::offsets_of;
use crate::graph::ids::IdIndex;
use crate::graph::{GraphCollection, Ids};
use crate::table::Table;

/// Which graph of a collection each node belongs to.
pub struct GraphMembership {
    pub collection: GraphCollection,
    /// The graph of each row of the node table.
    pub graph_of_row: Vec<u32>,
    /// How the nodes are renumbered. `None` if the table already lists them graph by graph.
    pub moves: Option<NodePermutation>,
}

/// A renumbering of the node table's rows, and its inverse.
pub struct NodePermutation {
    pub node_of: Vec<u32>,
    pub row_of: Vec<u32>,
}

impl GraphMembership {
    pub fn read(graphs: Table, nodes: &Table) -> Result<Self> {
        let ids = Ids(graphs.column("id")?);
        let index = IdIndex::new(&graphs, &ids)?;
        let graph_of_row = nodes.matrix(&[nodes.position("graph")?], 1, |batch, out| {
            index.resolve(nodes, "graph", batch.rows.start, &batch.columns[0], out)
        })?;
        let offsets = offsets_of(ids.len(), graph_of_row.iter().copied());
        let moves = (!graph_of_row.is_sorted()).then(|| {
            let mut row_of: Vec<u32> = (0..nodes.rows() as u32).collect();
            row_of.sort_by_key(|&row| graph_of_row[row as usize]);
            let mut node_of = vec![0; row_of.len()];
            for (node, &row) in row_of.iter().enumerate() {
                node_of[row as usize] = node as u32;
            }
            NodePermutation { node_of, row_of }
        });
        Ok(Self { collection: GraphCollection { offsets, ids, table: graphs }, graph_of_row, moves })
    }
}
