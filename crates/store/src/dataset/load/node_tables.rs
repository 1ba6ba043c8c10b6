//! The tables that nodes come from: one for all, or one for each type.

use arrow_array::ArrayRef;

use crate::error::Result;
use crate::graph::Ids;
use crate::graph::ids::IdIndex;
use crate::table::Table;

/// The node types of a heterogeneous graph, each with its own table and its own ids.
#[derive(Clone)]
pub(crate) struct NodeTypes {
    pub tables: Vec<(String, Table)>,
    /// For each edge table, its end row (exclusive) among all the edges, and the indices in `tables` of its
    /// source and destination types.
    pub ends: Vec<(usize, [usize; 2])>,
    /// The name and the end types of each edge table without rows.
    pub empty_relations: Vec<(String, [String; 2])>,
}

/// The table of all nodes, or of the nodes of one type.
pub struct NodeTable {
    /// The type of the table's nodes. `None` if it has all the nodes.
    pub name: Option<String>,
    pub table: Table,
    pub ids: Ids,
    /// The number of the table's first node among all the nodes.
    pub first: usize,
}

impl NodeTable {
    pub fn all(nodes: &Table, ids: &Ids, types: Option<&NodeTypes>) -> Result<Vec<Self>> {
        let Some(types) = types else {
            return Ok(vec![Self { name: None, table: nodes.clone(), ids: ids.clone(), first: 0 }]);
        };
        let mut end = 0;
        let open = |(name, table): &(String, Table)| {
            let (mut table, first) = (table.clone(), end);
            table.spellings = nodes.spellings;
            end += table.rows();
            Ok(Self { name: Some(name.clone()), ids: Ids(table.column("id")?), table, first })
        };
        types.tables.iter().map(open).collect()
    }
}

/// Looks up nodes by the ids in the edge table.
pub struct NodeIndex<'a> {
    tables: Vec<(IdIndex<'a>, u32)>,
    ends: &'a [(usize, [usize; 2])],
}

impl<'a> NodeIndex<'a> {
    pub fn new(tables: &'a [NodeTable], types: Option<&'a NodeTypes>) -> Result<Self> {
        let has_nodes = tables.iter().any(|nodes| !nodes.ids.is_empty());
        // One type among several may have no nodes.
        let index = |NodeTable { table, ids, first, .. }: &'a NodeTable| {
            let own = if has_nodes && ids.is_empty() {
                IdIndex::empty(table, ids)
            } else {
                IdIndex::new(table, ids)?
            };
            Ok((own, *first as u32))
        };
        let ends = types.map_or(&[][..], |types| &types.ends);
        Ok(Self { tables: tables.iter().map(index).collect::<Result<_>>()?, ends })
    }

    /// Like `IdIndex::resolve`, for a batch of the column `src` or `dst`. A batch lies within one edge table.
    pub fn resolve(
        &self,
        edges: &Table,
        column: &str,
        first_row: usize,
        references: &ArrayRef,
        out: &mut [u32],
    ) -> Result<()> {
        let types = self.ends.iter().find(|(end, _)| first_row < *end);
        let (index, first) = &self.tables[types.map_or(0, |(_, types)| types[usize::from(column == "dst")])];
        index.resolve(edges, column, first_row, references, out)?;
        if *first > 0 {
            out.iter_mut().for_each(|node| *node += first);
        }
        Ok(())
    }
}
