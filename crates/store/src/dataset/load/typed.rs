//! Merges repeats and adds reverses in a heterogeneous graph, where repeats must also match in type.

use rustc_hash::FxHashMap;

use super::edges::Edges;
use crate::graph::adjacency::offsets_of;
use crate::graph::{Adjacency, Types};

/// An edge, and the stored one whose data it takes.
#[derive(Clone, Copy)]
struct EdgeWithSourceRow {
    source: u32,
    target: u32,
    origin: u32,
    is_reversed: bool,
}

impl Edges {
    fn list(&self) -> impl Iterator<Item = EdgeWithSourceRow> {
        let graph = &self.adjacency;
        (0..graph.nodes()).flat_map(move |target| {
            let edges = (graph.offsets[target] as u32..).zip(graph.of(target));
            edges.map(move |(origin, &source)| EdgeWithSourceRow {
                source,
                target: target as u32,
                origin,
                is_reversed: false,
            })
        })
    }

    /// Builds edges from `list`, which must be sorted by target, and copies their data.
    fn rebuilt(&self, list: &[EdgeWithSourceRow]) -> Self {
        let origins: Vec<u32> = list.iter().map(|edge| edge.origin).collect();
        let offsets = offsets_of(self.adjacency.nodes(), list.iter().map(|edge| edge.target));
        let retype = |types: &Types| {
            let of = |edge: &EdgeWithSourceRow| {
                types.of[edge.origin as usize] + u32::from(edge.is_reversed) * types.names.len() as u32
            };
            Types {
                of: list.iter().map(of).collect(),
                names: types.names.clone(),
                with_reverses: types.with_reverses,
            }
        };
        Self {
            adjacency: Adjacency { offsets, sources: list.iter().map(|edge| edge.source).collect() },
            weights: self
                .weights
                .as_ref()
                .map(|weights| origins.iter().map(|&edge| weights[edge as usize]).collect()),
            features: self.features.as_ref().map(|features| features.select(&origins)),
            types: self.types.as_ref().map(retype),
            rows: self.rows_of(&origins),
        }
    }

    /// For each edge, the position of the first edge that has the same ends and type.
    fn first_copies(&self, types: &Types) -> Vec<u32> {
        let (mut firsts, mut seen) = (Vec::with_capacity(types.of.len()), FxHashMap::default());
        for target in 0..self.adjacency.nodes() {
            for (edge, &source) in (self.adjacency.offsets[target]..).zip(self.adjacency.of(target)) {
                firsts.push(*seen.entry((source, types.of[edge])).or_insert(edge as u32));
            }
            // The map is replaced, since clearing one that a hub has grown would be slow for every later
            // node.
            seen = FxHashMap::default();
        }
        firsts
    }

    /// Counts the edges that repeat another's ends and type. With `merge`, it keeps one copy and sums the
    /// weights.
    pub fn merged_by_type(mut self, merge: bool) -> (Self, usize) {
        let firsts = self.types.as_ref().map_or(Vec::new(), |types| self.first_copies(types));
        let kept: Vec<bool> = (0..).zip(&firsts).map(|(edge, &first)| edge == first).collect();
        let repeats = kept.iter().filter(|kept| !**kept).count();
        if !merge || repeats == 0 {
            return (self, repeats);
        }
        if let Some(weights) = &mut self.weights {
            (0..kept.len())
                .filter(|&edge| !kept[edge])
                .for_each(|edge| weights[firsts[edge] as usize] += weights[edge]);
        }
        (self.filtered(&kept), repeats)
    }

    /// Gives every edge a reversed copy, whose type is the reverse of its own.
    pub fn with_reversed_types(mut self) -> Self {
        let reversed = |edge: EdgeWithSourceRow| EdgeWithSourceRow {
            source: edge.target,
            target: edge.source,
            is_reversed: true,
            ..edge
        };
        let mut list: Vec<EdgeWithSourceRow> = self.list().chain(self.list().map(reversed)).collect();
        list.sort_by_key(|edge| edge.target);
        self.types.iter_mut().for_each(|types| types.with_reverses = true);
        self.rebuilt(&list)
    }
}
