//! A graph's edges, grouped by destination.

use crate::hash::ContentHasher;

/// A graph's edges in compressed sparse columns (CSC): grouped by destination, and in the edge table's order
/// within a node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Adjacency {
    /// Node `v` receives the edges `offsets[v]..offsets[v + 1]`.
    pub offsets: Vec<usize>,
    /// Each edge's source.
    pub sources: Vec<u32>,
}

impl Adjacency {
    /// Groups `(source, destination)` pairs, whose ends must be below `nodes`.
    pub fn from_edges(nodes: usize, edges: &[(u32, u32)]) -> Self {
        let offsets = offsets_of(nodes, edges.iter().map(|&(_, destination)| destination));
        let mut next = offsets.clone();
        let mut sources = vec![0; edges.len()];
        for &(source, destination) in edges {
            let slot = &mut next[destination as usize];
            sources[*slot] = source;
            *slot += 1;
        }
        Self { offsets, sources }
    }

    pub fn nodes(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn edges(&self) -> usize {
        self.sources.len()
    }

    /// The sources of the edges into `node`.
    #[inline]
    pub fn of(&self, node: usize) -> &[u32] {
        &self.sources[self.offsets[node]..self.offsets[node + 1]]
    }

    /// Appends a self loop to the list of each node that has none.
    pub fn with_self_loops(&self) -> Self {
        let mut offsets = Vec::with_capacity(self.offsets.len());
        let mut sources = Vec::with_capacity(self.edges() + self.nodes());
        offsets.push(0);
        for node in 0..self.nodes() {
            let incoming = self.of(node);
            sources.extend_from_slice(incoming);
            if !incoming.contains(&(node as u32)) {
                sources.push(node as u32);
            }
            offsets.push(sources.len());
        }
        Self { offsets, sources }
    }

    /// Hashes the edges and their order. The hash is the same on every platform.
    pub fn content_hash(&self) -> [u8; 32] {
        ContentHasher::new("adjacency").sizes(&self.offsets).indices(&self.sources).bytes()
    }

    /// Counts the edges that have the same ends as an earlier one.
    pub(crate) fn repeated_edges(&self) -> usize {
        let mut is_source_of = vec![u32::MAX; self.nodes()];
        let mut repeats = 0;
        for node in 0..self.nodes() as u32 {
            for &source in self.of(node as usize) {
                repeats += usize::from(std::mem::replace(&mut is_source_of[source as usize], node) == node);
            }
        }
        repeats
    }

    /// Regroups the edges by source, listing `item(destination, edge)` for each.
    pub(crate) fn by_source(&self, item: impl Fn(u32, u32) -> u32) -> Self {
        let offsets = offsets_of(self.nodes(), self.sources.iter().copied());
        let mut next = offsets.clone();
        let mut items = vec![0; self.edges()];
        for node in 0..self.nodes() {
            for (edge, &source) in (self.offsets[node]..).zip(self.of(node)) {
                let slot = &mut next[source as usize];
                items[*slot] = item(node as u32, edge as u32);
                *slot += 1;
            }
        }
        Self { offsets, sources: items }
    }

    /// Counts the edges without a reverse. `outgoing` lists each node's destinations.
    pub(crate) fn one_way_edges(&self, outgoing: &Self) -> usize {
        let mut is_source_of = vec![u32::MAX; self.nodes()];
        (0..self.nodes()).map(|node| self.unmatched(outgoing, node, &mut is_source_of).count()).sum()
    }

    /// The slots of `outgoing` whose edges leave `node` and have no reverse.
    /// `is_source_of` is scratch space, which starts as `u32::MAX` for each node.
    pub(crate) fn unmatched(
        &self,
        outgoing: &Self,
        node: usize,
        is_source_of: &mut [u32],
    ) -> impl Iterator<Item = usize> {
        for &source in self.of(node) {
            is_source_of[source as usize] = node as u32;
        }
        let slots = outgoing.offsets[node]..outgoing.offsets[node + 1];
        slots.filter(move |&slot| is_source_of[outgoing.sources[slot] as usize] != node as u32)
    }
}

/// Returns the CSR offsets for items whose groups are `keys`: each group's start, then the total.
pub(crate) fn offsets_of(groups: usize, keys: impl IntoIterator<Item = u32>) -> Vec<usize> {
    let mut offsets = vec![0; groups + 1];
    for key in keys {
        offsets[key as usize + 1] += 1;
    }
    for group in 0..groups {
        offsets[group + 1] += offsets[group];
    }
    offsets
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn edges_keep_their_order_within_a_node() {
        let graph = Adjacency::from_edges(3, &[(2, 0), (0, 2), (1, 0), (2, 0)]);
        assert_eq!((graph.of(0), graph.of(1), graph.of(2)), (&[2, 1, 2][..], &[][..], &[0][..]));
    }

    #[test]
    fn loops_are_added_last_and_only_where_missing() {
        let graph = Adjacency::from_edges(3, &[(0, 0), (1, 0), (2, 1)]).with_self_loops();
        assert_eq!((graph.of(0), graph.of(1), graph.of(2)), (&[0, 1][..], &[2, 1][..], &[2][..]));
    }

    #[test]
    fn the_hash_sees_order_and_isolated_nodes() {
        let hash = |nodes, edges: &[_]| Adjacency::from_edges(nodes, edges).content_hash();
        assert_ne!(hash(3, &[(1, 0), (2, 0)]), hash(3, &[(2, 0), (1, 0)]));
        assert_ne!(hash(3, &[(1, 0)]), hash(4, &[(1, 0)]));
    }
}
