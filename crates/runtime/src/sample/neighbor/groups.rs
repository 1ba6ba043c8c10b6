//! The groups of nodes that enter and leave a partition buffer together.

use gnnc_dsl::spec::BufferOrder;
use gnnc_store::disk::BitSet;

use crate::graph::PartitionBuffer;

/// One group for each part without its pinned nodes, and a last group of the pinned nodes. The buffer has a slot of
/// `part_rows` rows for each part that it holds, followed by the pinned nodes' rows.
pub(crate) struct NodeGroups {
    /// Each group's nodes, in ascending order.
    pub nodes_of: Vec<Vec<u32>>,
    pub part_rows: usize,
    pub slots: usize,
}

impl NodeGroups {
    /// Builds the groups. Also returns each node's part, if the buffer's order has changed the partition.
    pub fn new(buffering: &PartitionBuffer, train: &[u32]) -> (Self, Option<Vec<u32>>) {
        let (parts, is_sequential) = (buffering.partition.parts, buffering.order == BufferOrder::Sequential);
        let moved = is_sequential.then(|| training_first(&buffering.partition.part_of, parts, train));
        let part_of = moved.as_ref().unwrap_or(&buffering.partition.part_of);
        let group =
            |node: u32| if buffering.pinned.contains(node) { parts } else { part_of[node as usize] as usize };
        let (nodes, mut sizes) = (0..part_of.len() as u32, vec![0; parts + 1]);
        nodes.clone().for_each(|node| sizes[group(node)] += 1);
        let mut nodes_of: Vec<Vec<u32>> = sizes.iter().map(|&size| Vec::with_capacity(size)).collect();
        nodes.for_each(|node| nodes_of[group(node)].push(node));
        let part_rows = sizes[..parts].iter().copied().max().unwrap_or(0).max(1);
        (Self { nodes_of, part_rows, slots: buffering.held }, moved)
    }

    pub fn pinned(&self) -> usize {
        self.nodes_of.len() - 1
    }

    /// The group in each slot, and the pinned one last, for a buffer that holds these parts.
    pub fn placed(&self, held: &[u32]) -> Vec<Option<usize>> {
        (0..self.slots)
            .map(|slot| held.get(slot).map(|&part| part as usize))
            .chain([Some(self.pinned())])
            .collect()
    }
}

/// Cuts even parts from the training nodes and then the others, each in the order of their old parts.
fn training_first(part_of: &[u32], parts: usize, train: &[u32]) -> Vec<u32> {
    let mut trains = BitSet::new(part_of.len());
    trains.extend(train.iter().copied());
    let key = |node: usize| part_of[node] as usize + if trains.contains(node as u32) { 0 } else { parts };
    let mut next = vec![0; 2 * parts + 1];
    (0..part_of.len()).for_each(|node| next[key(node) + 1] += 1);
    (0..2 * parts).for_each(|key| next[key + 1] += next[key]);
    let part = |node| {
        let rank: &mut usize = &mut next[key(node)];
        *rank += 1;
        ((*rank - 1) * parts / part_of.len()) as u32
    };
    (0..part_of.len()).map(part).collect()
}
