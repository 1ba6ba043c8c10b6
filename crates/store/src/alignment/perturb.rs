//! Noisy, shuffled copies of a graph.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::{AlignmentGraph, undirected};
use crate::error::Result;
use crate::graph::Ids;
use crate::random::Rng;
use crate::table::take;

const STREAM: u64 = u64::from_le_bytes(*b"perturb\0");

impl AlignmentGraph {
    /// A noisy copy of the graph with `share` of its edges changed, and each node's number in the copy. The
    /// number of additions among the changes is uniform, as far as there is room. Nodes keep their ids,
    /// features and self loops.
    pub fn perturbed(&self, share: f64, seed: u64) -> Result<(Self, Vec<u32>)> {
        let (nodes, mut rng) = (self.graph.nodes(), Rng::keyed(&[STREAM, seed]));
        let into = |node: u32| self.graph.of(node as usize).iter().map(move |&other| (other, node));
        let (loops, mut edges): (Vec<_>, Vec<_>) =
            (0..nodes as u32).flat_map(into).filter(|(a, b)| a <= b).partition(|(a, b)| a == b);
        edges.sort_unstable();
        let changes = libm::round(share * edges.len() as f64) as usize;
        let room = nodes * (nodes - 1) / 2 - edges.len();
        let added = rng.below(changes.min(room) as u64 + 1) as usize;

        let mut taken: FxHashSet<(u32, u32)> = edges.iter().copied().collect();
        rng.shuffle(&mut edges);
        edges.truncate(edges.len() - (changes - added));
        let wanted = edges.len() + added;
        while edges.len() < wanted {
            let [a, b] = [(); 2].map(|()| rng.below(nodes as u64) as u32);
            if a < b && taken.insert((a, b)) {
                edges.push((a, b));
            }
        }

        let mut originals: Vec<u32> = (0..nodes as u32).collect();
        rng.shuffle(&mut originals);
        let mut places = vec![0; nodes];
        (0..).zip(&originals).for_each(|(place, &node)| places[node as usize] = place);
        let moved = edges.into_iter().chain(loops).map(|(a, b)| (places[a as usize], places[b as usize]));
        let copy = Self {
            ids: Ids(take(&self.ids.0, &originals)?),
            graph: Arc::new(undirected(nodes, moved)),
            features: Arc::new(self.features.select(&originals)),
        };
        Ok((copy, places))
    }
}
