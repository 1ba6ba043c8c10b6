//! Batches of whole graphs of a collection.

use std::ops::Range;

use gnnc_planner::Extent;

use super::{BatchSizes, Draw, Sampler, Samples};
use crate::Error;
use crate::batch::{EdgeWriter, Hops, Sample, Subgraph};
use crate::data::Data;

/// The size at which a chunk of graphs for evaluation is closed.
const CHUNK: Extent = Extent { nodes: 1 << 14, edges: 1 << 20, graphs: 1 << 14 };

pub(crate) struct Graphs<'a> {
    pub batch_size: usize,
    pub data: &'a Data,
    pub train: &'a [u32],
}

impl Sampler for Graphs<'_> {
    fn sizes(&self) -> Result<BatchSizes, Error> {
        let pieces: Vec<Extent> = self.train.iter().map(|&graph| extent(self.data, &[graph])).collect();
        Ok(BatchSizes::of_pieces(&pieces, self.batch_size))
    }

    fn epoch(&self, draw: Draw) -> Samples<'_> {
        Box::new(
            draw.batches_of(self.train, self.batch_size)
                .map(move |graphs| Ok(sample(self.data, &graphs, draw.with_edge_ids))),
        )
    }
}

fn nodes_of(data: &Data, graph: u32) -> Range<usize> {
    let offsets = &data.dataset.collection.as_ref().expect("only a collection has labels on graphs").offsets;
    offsets[graph as usize]..offsets[graph as usize + 1]
}

pub(crate) fn extent(data: &Data, graphs: &[u32]) -> Extent {
    let offsets = &data.dataset.adjacency.offsets;
    let spans = || graphs.iter().map(|&graph| nodes_of(data, graph));
    let edges = spans().map(|nodes| offsets[nodes.end] - offsets[nodes.start]).sum();
    Extent { nodes: spans().map(|nodes| nodes.len()).sum(), edges, graphs: graphs.len() }
}

/// These graphs side by side, as one.
pub(crate) fn sample(data: &Data, graphs: &[u32], with_edge_ids: bool) -> Sample {
    let (all, mut writer) = (&data.dataset.adjacency, EdgeWriter::new(with_edge_ids));
    let (mut nodes, mut graph_offsets) = (Vec::new(), vec![0]);
    for own in graphs.iter().map(|&graph| nodes_of(data, graph)) {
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
    let graph =
        Subgraph { nodes: Some(nodes), edges: writer.finish(), graphs: graphs.to_vec(), graph_offsets };
    Sample::of_subgraph(data, graph, Hops::default())
}

/// Cuts a list of graphs into runs of bounded size.
pub(crate) fn chunks<'a>(data: &'a Data, mut graphs: &'a [u32]) -> impl Iterator<Item = &'a [u32]> {
    std::iter::from_fn(move || {
        let (mut nodes, mut edges) = (0, 0);
        let fills = graphs.iter().take(CHUNK.graphs).position(|&graph| {
            let own = extent(data, &[graph]);
            (nodes, edges) = (nodes + own.nodes, edges + own.edges);
            nodes >= CHUNK.nodes || edges >= CHUNK.edges
        });
        graphs
            .split_off(..fills.map_or(graphs.len().min(CHUNK.graphs), |last| last + 1))
            .filter(|chunk| !chunk.is_empty())
    })
}
