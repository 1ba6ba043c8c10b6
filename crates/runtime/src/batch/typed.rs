//! Divides a batch's nodes by type, and its edges by relation.

use gnnc_store::{Adjacency, CsrMatrix};

use super::EdgeList;

/// Some rows in groups, such as a hop's nodes by type.
pub(super) struct RowGroups {
    /// Each group's rows, in ascending order.
    pub rows: Vec<Vec<u32>>,
    /// Each row's index within its group.
    pub ranks: Vec<u32>,
}

impl RowGroups {
    pub fn new(groups: usize, group_of_rows: impl Iterator<Item = u32>) -> Self {
        let (mut rows, mut ranks) = (vec![Vec::new(); groups], Vec::new());
        for (row, group) in (0..).zip(group_of_rows) {
            let members: &mut Vec<u32> = &mut rows[group as usize];
            ranks.push(members.len() as u32);
            members.push(row);
        }
        Self { rows, ranks }
    }
}

/// The edges of `all` at the ascending `positions`, with their global ids. `targets` lists the nodes that they are
/// grouped by, or else all are, and `renumbered` gives a source its new number.
pub(super) fn edges_at(
    all: &EdgeList,
    positions: &[u32],
    targets: Option<&[u32]>,
    renumbered: impl Fn(u32) -> u32,
) -> EdgeList {
    let graph = &all.adjacency;
    let (mut offsets, mut end) = (vec![0], 0);
    for at in 0..targets.map_or(graph.nodes(), <[u32]>::len) {
        let last = graph.offsets[targets.map_or(at, |targets| targets[at] as usize) + 1];
        end += positions[end..].iter().take_while(|&&position| (position as usize) < last).count();
        offsets.push(end);
    }
    let sources = positions.iter().map(|&at| renumbered(graph.sources[at as usize])).collect();
    let ids = Vec::from_iter(positions.iter().map(|&at| all.id(at as usize)));
    EdgeList { adjacency: Adjacency { offsets, sources }.into(), ids: Some(ids.into()) }
}

/// These rows of a sparse matrix, with only the entries in `columns`, which then count from the first of those.
pub(super) fn block_of(matrix: &CsrMatrix, rows: &[u32], columns: std::ops::Range<usize>) -> CsrMatrix {
    let mut block =
        CsrMatrix { width: columns.len(), offsets: vec![0], columns: Vec::new(), values: Vec::new() };
    for &row in rows {
        let (own, values) = matrix.row(row as usize);
        let [start, end] =
            [columns.start, columns.end].map(|bound| own.partition_point(|&it| (it as usize) < bound));
        block.columns.extend(own[start..end].iter().map(|column| column - columns.start as u32));
        block.values.extend(&values[start..end]);
        block.offsets.push(block.values.len());
    }
    block
}
