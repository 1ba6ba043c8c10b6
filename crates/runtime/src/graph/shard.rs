//! One MPI rank's shard of the graph.

use std::sync::Arc;

use gnnc_store::disk::{BitSet, TempFileFactory};
use gnnc_store::{Adjacency, Partition};

use super::GraphStore;
use crate::context::ProcessGroup;
use crate::error::Result;

const ABSENT: u32 = u32::MAX;

/// One rank's nodes and their incoming edges. Nodes keep their global ids.
pub(crate) struct Shard {
    pub group: Arc<ProcessGroup>,
    owners: Vec<u32>,
    /// Each node's row in its owner's tables.
    rows: Vec<u32>,
    /// This rank's own nodes in ascending order, followed by its halo nodes.
    pub near: Vec<u32>,
    /// The edges into this rank's nodes. Their sources are indices into `near`.
    pub edges: Arc<Adjacency>,

    pub scratch: Option<TempFileFactory>,
}

impl Shard {
    /// This rank's shard, and a store that has only its nodes' features but still knows every node's degree.
    pub fn keep(
        store: &GraphStore,
        partition: &Partition,
        group: Arc<ProcessGroup>,
    ) -> Result<(GraphStore, Self)> {
        let (graph, owners) = (store.dataset.topology(), partition.part_of.clone());
        let mut sizes = vec![0; partition.parts];
        let next_row = |&owner: &u32| {
            sizes[owner as usize] += 1;
            sizes[owner as usize] - 1
        };
        let rows: Vec<u32> = owners.iter().map(next_row).collect();
        let own: Vec<u32> =
            (0..).zip(&owners).filter(|it| *it.1 as usize == group.rank()).map(|it| it.0).collect();

        let (mut near, mut places) = (own.clone(), vec![ABSENT; graph.nodes()]);
        (0..).zip(&own).for_each(|(place, &node)| places[node as usize] = place);
        let (mut edges, mut loops) =
            (Adjacency { offsets: vec![0], sources: Vec::new() }, BitSet::new(graph.nodes()));
        graph.scan(|node, sources| {
            loops.extend(sources.contains(&node).then_some(node));
            if owners[node as usize] as usize == group.rank() {
                for &source in sources {
                    if places[source as usize] == ABSENT {
                        places[source as usize] = near.len() as u32;
                        near.push(source);
                    }
                    edges.sources.push(places[source as usize]);
                }
                edges.offsets.push(edges.sources.len());
            }
            Ok(())
        })?;
        let features = store.read_features(&own)?;
        store.out_degrees()?;

        let (scratch, mut store) = (store.scratch().cloned(), store.clone());
        store.dataset.keep_only_offsets();
        (store.features, store.self_loops) = (features, Some(Arc::new(loops)));
        Ok((store, Self { group, owners, rows, near, edges: Arc::new(edges), scratch }))
    }

    pub fn owner(&self, node: u32) -> usize {
        self.owners[node as usize] as usize
    }

    pub fn row(&self, node: u32) -> u32 {
        self.rows[node as usize]
    }

    pub fn nodes(&self) -> usize {
        self.owners.len()
    }

    pub fn own_nodes(&self) -> &[u32] {
        &self.near[..self.edges.nodes()]
    }

    /// The local rows of those `nodes` that this rank owns.
    pub fn own_rows(&self, nodes: &[u32]) -> Vec<u32> {
        nodes
            .iter()
            .filter(|&&node| self.owner(node) == self.group.rank())
            .map(|&node| self.row(node))
            .collect()
    }

    /// The global ids of the edges into these nodes.
    pub fn edge_ids(store: &GraphStore, nodes: &[u32]) -> Vec<u64> {
        let graph = store.dataset.topology();
        nodes.iter().flat_map(|&node| graph.edges_into(node)).map(|edge| edge as u64).collect()
    }
}
