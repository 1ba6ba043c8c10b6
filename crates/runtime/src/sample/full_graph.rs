//! The whole graph as one batch, with the hops around its training nodes.

use gnnc_planner::GraphSize;
use gnnc_planner::layout::{HopRange, SetRole};
use gnnc_store::Adjacency;

use super::NodeRelabeler;
use crate::batch::{Assembler, EdgeListBuilder, MiniBatch, SampledNeighborhood, Subgraph};
use crate::graph::GraphStore;

/// The maximum number of hops that the planner may prune rows for.
const MAX_HOPS: usize = 8;

/// The nodes within fewer than `hops` hops of `train`, and how many there are within each distance.
fn reach(graph: &Adjacency, train: &[u32], hops: usize) -> (NodeRelabeler, Vec<usize>) {
    let (mut numbering, mut sizes) =
        (NodeRelabeler::new(if hops > 0 { graph.nodes() } else { 0 }), Vec::new());
    let mut fresh = train.to_vec();
    while sizes.len() < hops {
        numbering.insert_all(&fresh);
        sizes.push(numbering.nodes.len());
        if sizes.len() < hops {
            let mut met = NodeRelabeler::new(graph.nodes());
            let sources = fresh.iter().flat_map(|&node| graph.of(node as usize));
            sources
                .filter(|&&source| numbering.get(source).is_none())
                .for_each(|&source| _ = met.insert(source));
            fresh = met.nodes;
            // Sorting by node id keeps whatever memory locality the data set has.
            fresh.sort_unstable();
        }
    }
    (numbering, sizes)
}

pub(crate) fn hop_extents(store: &GraphStore, train: &[u32]) -> Vec<GraphSize> {
    let topology = store.dataset.topology();
    let Some(graph) = topology.in_memory() else { return Vec::new() };
    let (numbering, sizes) = reach(graph, train, MAX_HOPS);
    let edges =
        |nodes: usize| numbering.nodes[..nodes].iter().map(|&node| graph.of(node as usize).len()).sum();
    sizes.into_iter().map(|nodes| GraphSize { nodes, edges: edges(nodes), graphs: 0 }).collect()
}

/// The whole graph, with as many hops as the assembler's stages read.
pub(crate) fn sample(assembler: &Assembler, train: &[u32]) -> MiniBatch {
    let (store, graph) = (assembler.context.store, &assembler.context.store.dataset.adjacency);
    let (mut hops, mut hops_with_edges) = (0, 0);
    for set in assembler.sets() {
        match set {
            SetRole::Nodes(scope) if let HopRange::Hop(hop) = scope.untyped() => hops = hops.max(hop + 1),
            SetRole::Edges(edges) | SetRole::Steps(edges) => {
                let edges = edges.untyped();
                if let HopRange::Hop(hop) = edges.into {
                    hops_with_edges = hops_with_edges.max(hop + 1);
                    hops = hops.max(hop + 1 + usize::from(edges.from != HopRange::Whole));
                }
            }
            _ => {}
        }
    }
    let (numbering, sizes) = reach(graph, train, hops);
    let edges_into = |hop: usize| {
        let mut writer = EdgeListBuilder::new(assembler.reads_edge_ids());
        for &node in &numbering.nodes[..sizes[hop]] {
            for (id, &source) in (graph.offsets[node as usize]..).zip(graph.of(node as usize)) {
                writer.push(numbering.get(source).filter(|_| hop + 1 < hops).unwrap_or(source), id);
            }
            writer.end_node();
        }
        writer.finish()
    };
    let edges = (0..hops_with_edges).map(edges_into).collect();
    MiniBatch::of_subgraph(
        store,
        Subgraph::whole(store),
        SampledNeighborhood { nodes: numbering.nodes, sizes, edges },
    )
}
