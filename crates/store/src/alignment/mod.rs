//! Two graphs whose nodes are to be matched.

mod compat;
mod folder;
mod join;
mod perturb;
mod structure;
#[cfg(test)]
mod tests;

use std::sync::Arc;

#[allow(deprecated, reason = "the released path of the alias")]
pub use compat::Side;
pub use folder::PairFolder;
pub use structure::{standardized, structure};

use crate::dataset::Dataset;
use crate::features::Features;
use crate::graph::{Adjacency, Ids};

/// The names of the two graphs, in a folder and in results.
pub const SIDES: [&str; 2] = ["source", "target"];

/// One of the two graphs of an alignment. It is undirected, and no edge repeats.
#[derive(Clone, Debug)]
pub struct AlignmentGraph {
    pub ids: Ids,
    pub graph: Arc<Adjacency>,
    pub features: Arc<Features>,
}

impl AlignmentGraph {
    pub fn of(dataset: &Dataset) -> Self {
        Self {
            ids: dataset.ids.clone(),
            graph: dataset.adjacency.clone(),
            features: dataset.features.clone(),
        }
    }

    /// Counts the edges that lack a reverse.
    pub fn one_way_edges(&self) -> usize {
        self.graph.one_way_edges(&self.graph.by_source(|node, _| node))
    }
}

/// Builds a graph that has both directions of each pair, once. Each node lists its neighbours in ascending
/// order.
pub fn undirected(nodes: usize, pairs: impl IntoIterator<Item = (u32, u32)>) -> Adjacency {
    let mut edges: Vec<(u32, u32)> = pairs.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]).collect();
    edges.sort_unstable();
    edges.dedup();
    Adjacency::from_edges(nodes, &edges)
}
