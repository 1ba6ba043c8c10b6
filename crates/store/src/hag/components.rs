//! Splits the search into independent problems, each a table of short rows without repeats.

use std::cmp::Reverse;

use super::{group, lists};
use crate::graph::Adjacency;

/// Longer lists are cut into rows of these lengths, which keeps the work at a hub linear in its degree.
pub(super) const DENSE_ROW: usize = 512;
const SPARSE_ROW: usize = 128;

/// The cost of counting every item's partners once, in whichever table is cheaper: bit sets or lists.
pub(super) enum PartnerCountCost {
    /// The number of words read from bit sets.
    Dense(u64),
    /// The number of entries read from lists.
    Sparse(u64),
}

impl PartnerCountCost {
    /// Estimates the work for `items` items in lists of the given lengths.
    pub(super) fn of(items: usize, lengths: impl Iterator<Item = usize>) -> Self {
        let (mut rows, mut sparse) = (0, 0);
        for length in lengths {
            rows += length.div_ceil(DENSE_ROW);
            sparse += length as u64 * length.min(SPARSE_ROW) as u64;
        }
        let dense = (items as u64).pow(2).saturating_mul(rows.div_ceil(64) as u64);
        if dense <= sparse { Self::Dense(dense) } else { Self::Sparse(sparse) }
    }
}

/// Groups of sources that are linked by sharing targets. Each lies within a connected component of the graph.
pub(super) struct ConnectedComponents {
    /// How many edges leave each node.
    pub(super) out_degrees: Vec<u32>,
    /// Each component's sources, in ascending order.
    pub(super) sources: Adjacency,
    /// The target nodes that aggregate each component's sources.
    pub(super) targets: Adjacency,
}

/// One component as a table. An item is a position in the component's list of sources.
pub(super) struct ComponentTable {
    /// The items of each row.
    pub(super) items: Adjacency,
    /// The node that each row is a part of.
    pub(super) owners: Vec<u32>,
}

impl ConnectedComponents {
    pub(super) fn of(graph: &Adjacency) -> Self {
        let nodes = graph.nodes() as u32;
        let mut out_degrees = vec![0u32; graph.nodes()];
        let mut parents: Vec<u32> = (0..nodes).collect();
        for list in lists(graph).filter(|list| !list.is_empty()) {
            let mut root = find(&mut parents, list[0]);
            for &source in list {
                out_degrees[source as usize] = out_degrees[source as usize].saturating_add(1);
                if parents[source as usize] != root {
                    let other = find(&mut parents, source);
                    parents[root.max(other) as usize] = root.min(other);
                    root = root.min(other);
                }
            }
        }

        // A parent precedes its children, so one ascending pass turns parents into component numbers.
        let (mut labels, mut count) = (parents, 0);
        let sources = (0..nodes).filter(|&node| out_degrees[node as usize] > 0);
        for node in sources.clone() {
            let parent = labels[node as usize];
            labels[node as usize] = if parent == node { count } else { labels[parent as usize] };
            count += u32::from(parent == node);
        }
        let targets =
            (0..nodes).filter_map(|node| Some((labels[*graph.of(node as usize).first()? as usize], node)));
        Self {
            sources: group(count as usize, sources.map(|node| (labels[node as usize], node))),
            targets: group(count as usize, targets),
            out_degrees,
        }
    }

    pub(super) fn count(&self) -> usize {
        self.sources.nodes()
    }

    /// Returns each node's item number, which is its position among its component's sources.
    pub(super) fn items(&self) -> Vec<u32> {
        let mut items = vec![0; self.out_degrees.len()];
        for sources in lists(&self.sources) {
            (0..).zip(sources).for_each(|(item, &source)| items[source as usize] = item);
        }
        items
    }

    pub(super) fn sweep(&self, graph: &Adjacency, component: usize) -> PartnerCountCost {
        let lengths = self.targets.of(component).iter().map(|&target| graph.of(target as usize).len());
        PartnerCountCost::of(self.sources.of(component).len(), lengths)
    }

    /// Builds the rows of a component. The rows of one target node are consecutive.
    pub(super) fn rows(&self, graph: &Adjacency, component: usize, item_of: &[u32]) -> ComponentTable {
        let (sources, targets) = (self.sources.of(component), self.targets.of(component));
        let longest = match self.sweep(graph, component) {
            PartnerCountCost::Dense(_) => DENSE_ROW,
            PartnerCountCost::Sparse(_) => SPARSE_ROW,
        };
        let edges = targets.iter().map(|&target| graph.of(target as usize).len()).sum();
        let mut items = Adjacency { offsets: vec![0], sources: Vec::with_capacity(edges) };
        let mut owners = Vec::with_capacity(targets.len());
        let mut occurrences = vec![0u32; sources.len()];
        let mut entries = Vec::new();
        for &target in targets {
            entries.clear();
            entries.extend(graph.of(target as usize).iter().map(|&source| {
                let item = item_of[source as usize];
                occurrences[item as usize] += 1;
                (occurrences[item as usize], item)
            }));
            entries.iter().for_each(|&(_, item)| occurrences[item as usize] = 0);
            if entries.len() > longest || entries.iter().any(|&(occurrence, _)| occurrence > 1) {
                // Repeats go to rows of their own. Popular sources, which share the most, stay together.
                entries.sort_unstable_by_key(|&(occurrence, item)| {
                    (occurrence, Reverse(self.out_degrees[sources[item as usize] as usize]), item)
                });
            }
            for row in entries.chunk_by(|a, b| a.0 == b.0).flat_map(|set| set.chunks(longest)) {
                items.sources.extend(row.iter().map(|&(_, item)| item));
                items.offsets.push(items.sources.len());
                owners.push(target);
            }
        }
        ComponentTable { items, owners }
    }
}

fn find(parents: &mut [u32], mut node: u32) -> u32 {
    while parents[node as usize] != node {
        parents[node as usize] = parents[parents[node as usize] as usize];
        node = parents[node as usize];
    }
    node
}
