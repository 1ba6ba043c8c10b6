//! One rank's part of the graph.

use std::sync::Arc;

use gnnc_store::disk::{Bits, Gaps, Scratch};
use gnnc_store::{Adjacency, Partition};

use super::World;
use crate::Error;
use crate::batch::{EdgeList, Hops, Sample, Subgraph};
use crate::data::Data;

const ABSENT: u32 = u32::MAX;

/// Nodes keep the numbers that they have in the data set, and an edge is held by the owner of its target.
pub(crate) struct Shard {
    pub world: &'static World,
    owners: Vec<u32>,
    /// Each node's row in its owner's tables.
    rows: Vec<u32>,
    /// This rank's nodes in ascending order, and then its halo.
    pub near: Vec<u32>,
    /// The edges into this rank's nodes, from places in `near`.
    pub edges: Arc<Adjacency>,
    /// The nodes of the whole graph that have a self loop.
    pub loops: Bits,
    pub scratch: Option<Scratch>,
}

impl Shard {
    /// The data with only this rank's features and edges. What is known of every node stays: labels and degrees.
    pub fn keep(data: &Data, partition: &Partition, world: &'static World) -> Result<Data, Error> {
        let (graph, owners) = (data.dataset.topology(), partition.part_of.clone());
        let mut sizes = vec![0; partition.parts];
        let next_row = |&owner: &u32| {
            sizes[owner as usize] += 1;
            sizes[owner as usize] - 1
        };
        let rows: Vec<u32> = owners.iter().map(next_row).collect();
        let own: Vec<u32> =
            (0..).zip(&owners).filter(|it| *it.1 as usize == world.rank()).map(|it| it.0).collect();

        let (mut near, mut places) = (own.clone(), vec![ABSENT; graph.nodes()]);
        (0..).zip(&own).for_each(|(place, &node)| places[node as usize] = place);
        let (mut edges, mut loops) =
            (Adjacency { offsets: vec![0], sources: Vec::new() }, Bits::new(graph.nodes()));
        graph.scan(|node, sources| {
            loops.extend(sources.contains(&node).then_some(node));
            if owners[node as usize] as usize == world.rank() {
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
        let features = match data.feature_file() {
            Some(file) => data.features.filled(own.len(), |out| file.gather(&own, Gaps::Bridged, out))?.0,
            None => data.features.fetch(&own),
        };
        data.out_degrees()?;

        let (scratch, mut data) = (data.scratch().cloned(), data.clone());
        data.dataset.keep_only_offsets();
        data.shard =
            Some(Arc::new(Self { world, owners, rows, near, edges: Arc::new(edges), loops, scratch }));
        data.features = features;
        Ok(data)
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

    /// The rows of those of `nodes` that this rank owns.
    pub fn own_rows(&self, nodes: &[u32]) -> Vec<u32> {
        nodes
            .iter()
            .filter(|&&node| self.owner(node) == self.world.rank())
            .map(|&node| self.row(node))
            .collect()
    }

    /// The numbers that the edges into these nodes have in the data set.
    pub fn edge_ids(data: &Data, nodes: &[u32]) -> Vec<u64> {
        let graph = data.dataset.topology();
        nodes.iter().flat_map(|&node| graph.edges_into(node)).map(|edge| edge as u64).collect()
    }

    /// The part as one batch, whose loss reads its training nodes.
    pub fn sample(&self, data: &Data, train: &[u32], with_edge_ids: bool) -> Sample {
        let own = self.own_nodes();
        let graph_offsets: Vec<usize> = data
            .graph_offsets()
            .iter()
            .map(|&first| own.partition_point(|&node| (node as usize) < first))
            .collect();
        let training_rows = self.own_rows(train);
        Sample {
            graph: Subgraph {
                nodes: Some(self.near.clone()),
                edges: EdgeList {
                    adjacency: self.edges.clone(),
                    ids: with_edge_ids.then(|| Arc::new(Self::edge_ids(data, own))),
                },
                graphs: (0..graph_offsets.len() as u32 - 1).collect(),
                graph_offsets,
            },
            hops: Hops { sizes: vec![training_rows.len()], nodes: training_rows, edges: Vec::new() },
            rows_fetched: own.len(),
            ..Sample::of_subgraph(data, Subgraph::whole(data), Hops::default())
        }
    }
}
