//! Batches of whole graphs of a collection.

use std::ops::Range;

use gnnc_planner::GraphSize;

use super::{BatchSizes, EpochParams, MiniBatches, Sampler, SizedSampler};
use crate::batch::{EdgeListBuilder, MiniBatch, SampledNeighborhood, Subgraph};
use crate::error::Result;
use crate::graph::GraphStore;

/// The size at which a chunk of graphs for evaluation is closed.
const CHUNK: GraphSize = GraphSize { nodes: 1 << 14, edges: 1 << 20, graphs: 1 << 14 };

pub(crate) struct GraphLoader<'a> {
    pub batch_size: usize,
    pub store: &'a GraphStore,
    pub train: &'a [u32],
}

impl SizedSampler for GraphLoader<'_> {
    fn sizes(&self) -> Result<BatchSizes> {
        let pieces: Vec<GraphSize> = self.train.iter().map(|&graph| extent(self.store, &[graph])).collect();
        Ok(BatchSizes::of_pieces(&pieces, self.batch_size))
    }
}

impl Sampler for GraphLoader<'_> {
    fn epoch(&self, draw: EpochParams) -> MiniBatches<'_> {
        let own = draw.feed.share(draw.batches_of(self.train, self.batch_size), 1);
        Box::new(own.map(move |(_, graphs)| {
            let union = union(self.store, &graphs, draw.with_edge_ids);
            let batch = MiniBatch::for_training(self.store, union, Default::default(), draw.feed.names_rows);
            Ok(MiniBatch { examples: graphs.len(), ..batch })
        }))
    }

    fn batches_in_turn(&self, _: EpochParams) -> Option<usize> {
        Some(1)
    }
}

fn nodes_of(store: &GraphStore, graph: u32) -> Range<usize> {
    let offsets = &store.dataset.collection.as_ref().expect("only a collection has labels on graphs").offsets;
    offsets[graph as usize]..offsets[graph as usize + 1]
}

pub(crate) fn extent(store: &GraphStore, graphs: &[u32]) -> GraphSize {
    let offsets = &store.dataset.adjacency.offsets;
    let spans = || graphs.iter().map(|&graph| nodes_of(store, graph));
    let edges = spans().map(|nodes| offsets[nodes.end] - offsets[nodes.start]).sum();
    GraphSize { nodes: spans().map(|nodes| nodes.len()).sum(), edges, graphs: graphs.len() }
}

/// Batches these graphs as one disjoint union.
pub(crate) fn sample(store: &GraphStore, graphs: &[u32], with_edge_ids: bool) -> MiniBatch {
    let union = union(store, graphs, with_edge_ids);
    MiniBatch {
        examples: graphs.len(),
        ..MiniBatch::of_subgraph(store, union, SampledNeighborhood::default())
    }
}

fn union(store: &GraphStore, graphs: &[u32], with_edge_ids: bool) -> Subgraph {
    let (all, mut writer) = (&store.dataset.adjacency, EdgeListBuilder::new(with_edge_ids));
    let (mut nodes, mut graph_offsets) = (Vec::new(), vec![0]);
    for own in graphs.iter().map(|&graph| nodes_of(store, graph)) {
        let (old_start, new_start) = (own.start as u32, nodes.len() as u32);
        for node in own {
            (all.offsets[node]..)
                .zip(all.of(node))
                .for_each(|(id, source)| writer.push(source - old_start + new_start, id));
            writer.end_node();
            nodes.push(node as u32);
        }
        graph_offsets.push(nodes.len());
    }
    Subgraph { graphs: graphs.to_vec(), graph_offsets, ..Subgraph::new(nodes, writer.finish()) }
}

/// Splits a list of graphs into consecutive chunks of bounded size.
pub(crate) fn chunks<'a>(store: &'a GraphStore, mut graphs: &'a [u32]) -> impl Iterator<Item = &'a [u32]> {
    std::iter::from_fn(move || {
        let (mut nodes, mut edges) = (0, 0);
        let fills = graphs.iter().take(CHUNK.graphs).position(|&graph| {
            let own = extent(store, &[graph]);
            (nodes, edges) = (nodes + own.nodes, edges + own.edges);
            nodes >= CHUNK.nodes || edges >= CHUNK.edges
        });
        graphs
            .split_off(..fills.map_or(graphs.len().min(CHUNK.graphs), |last| last + 1))
            .filter(|chunk| !chunk.is_empty())
    })
}
