//! Moves a share of a graph's edges to random places.

use rustc_hash::{FxHashMap, FxHashSet};

use super::ReadOptions;
use super::edges::Edges;
use crate::graph::{Adjacency, GraphCollection, Types};
use crate::random::Rng;

/// Rewires a share of a graph's edges at random, as noise.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RandomEdges {
    /// The share of the connected node pairs whose edges are rewired.
    pub share: f64,
    pub seed: u64,
}

/// Two nodes, the smaller first.
type UnorderedPair = [u32; 2];

impl Edges {
    /// Applies `options.random_edges`, within each graph of a collection.
    pub fn with_random_edges(self, options: &ReadOptions, collection: Option<&GraphCollection>) -> Self {
        let Some(settings) = options.random_edges else { return self };
        let whole = [0, self.adjacency.nodes()];
        self.rewired(settings, collection.map_or(&whole, |graphs| &graphs.offsets))
    }

    /// Moves all the edges between two nodes together, with their data, to an unconnected pair of the same
    /// graph. This preserves the edge count and symmetry. `graphs` has each graph's first node, then the node
    /// count.
    fn rewired(self, settings: RandomEdges, graphs: &[usize]) -> Self {
        let mut ends: Vec<(u32, u32)> = (0..self.adjacency.nodes())
            .flat_map(|node| self.adjacency.of(node).iter().map(move |&source| (source, node as u32)))
            .collect();
        let moves = draw_moves(&ends, settings, graphs);
        for (source, destination) in &mut ends {
            if let Some(&[a, b]) = moves.get(&pair(*source, *destination)) {
                (*source, *destination) = if source < destination { (a, b) } else { (b, a) };
            }
        }
        let mut order: Vec<u32> = (0..ends.len() as u32).collect();
        order.sort_by_key(|&edge| ends[edge as usize].1);
        Self {
            adjacency: Adjacency::from_edges(self.adjacency.nodes(), &ends),
            rows: self.rows_of(&order),
            weights: self.weights.map(|weights| in_order(&weights, &order)),
            features: self.features.map(|features| features.select(&order)),
            types: self.types.map(|types| Types { of: in_order(&types.of, &order), ..types }),
        }
    }
}

/// Draws the pairs to rewire, and maps each to the new ends for its smaller and larger node. Self loops stay.
fn draw_moves(
    ends: &[(u32, u32)],
    settings: RandomEdges,
    graphs: &[usize],
) -> FxHashMap<UnorderedPair, [u32; 2]> {
    let mut pairs: Vec<UnorderedPair> =
        ends.iter().filter(|(a, b)| a != b).map(|&(a, b)| pair(a, b)).collect();
    pairs.sort_unstable();
    pairs.dedup();
    let mut rng = Rng::keyed(&[settings.seed]);
    rng.shuffle(&mut pairs);
    let (moved, kept) = pairs.split_at((settings.share * pairs.len() as f64).round() as usize);
    // The pairs being rewired count as free, so that even a complete graph has room.
    let mut joined: FxHashSet<UnorderedPair> = kept.iter().copied().collect();
    let draw = |&old: &UnorderedPair| {
        let graph = graphs.partition_point(|&first| first <= old[0] as usize) - 1;
        let (first, size) = (graphs[graph] as u32, (graphs[graph + 1] - graphs[graph]) as u64);
        loop {
            let [a, b] = [(); 2].map(|()| first + rng.below(size) as u32);
            if a != b && joined.insert(pair(a, b)) {
                return (old, [a, b]);
            }
        }
    };
    moved.iter().map(draw).collect()
}

fn pair(a: u32, b: u32) -> UnorderedPair {
    [a.min(b), a.max(b)]
}

fn in_order<T: Copy>(values: &[T], order: &[u32]) -> Vec<T> {
    order.iter().map(|&edge| values[edge as usize]).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use super::*;

    /// Returns each edge's ends after rewiring, in the order given. The weights are used to track that order.
    fn rewired(edges: &[(u32, u32)], share: f64, seed: u64, graphs: &[usize]) -> Vec<(u32, u32)> {
        let adjacency = Adjacency::from_edges(graphs[graphs.len() - 1], edges);
        let mut places: Vec<usize> = (0..edges.len()).collect();
        places.sort_by_key(|&at| edges[at].1);
        let weights = Some(places.into_iter().map(|at| at as f32).collect());
        let Edges { adjacency, weights, .. } =
            Edges { adjacency, weights, features: None, types: None, rows: None }
                .rewired(RandomEdges { share, seed }, graphs);
        let ends =
            (0..adjacency.nodes()).flat_map(|to| adjacency.of(to).iter().map(move |&from| (from, to as u32)));
        let by_place: BTreeMap<_, _> = weights.unwrap().into_iter().map(|it| it as usize).zip(ends).collect();
        by_place.into_values().collect()
    }

    #[test]
    fn the_share_moves_and_reverses_and_loops_keep_their_kind() {
        let ring: Vec<_> =
            (0..400).flat_map(|at| [(at, (at + 1) % 400), ((at + 1) % 400, at), (at, at)]).collect();
        assert_eq!(rewired(&ring, 0.0, 0, &[0, 400]), ring);
        let after = rewired(&ring, 0.25, 0, &[0, 400]);
        assert_eq!(after.iter().zip(&ring).filter(|(new, old)| new != old).count(), 200);
        assert_eq!(BTreeSet::from_iter(&after).len(), ring.len());
        for (edges, node) in after.chunks(3).zip(0..) {
            assert_eq!(edges[1..], [(edges[0].1, edges[0].0), (node, node)]);
        }
        assert_ne!(after, rewired(&ring, 0.25, 1, &[0, 400]));
    }

    #[test]
    fn edges_stay_in_their_graph_even_if_it_is_complete() {
        let complete = |nodes: std::ops::Range<u32>| {
            nodes.clone().flat_map(move |a| (a + 1..nodes.end).map(move |b| (a, b))).collect::<Vec<_>>()
        };
        let edges = [complete(0..2), complete(3..9)].concat();
        let pairs = |edges: &[(u32, u32)]| edges.iter().map(|&(a, b)| pair(a, b)).collect::<BTreeSet<_>>();
        for share in [0.1, 1.0] {
            assert_eq!(pairs(&rewired(&edges, share, 0, &[0, 2, 2, 3, 9])), pairs(&edges));
        }
        assert_eq!(rewired(&[], 1.0, 0, &[0, 0]), []);
    }
}
