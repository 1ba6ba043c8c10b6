//! Searches each component on its own, then keeps the best merges that fit the capacity.

use std::cmp::Reverse;

use rayon::prelude::*;

use super::bitsets::BitsetSearchTable;
use super::components::{ComponentTable, ConnectedComponents, PartnerCountCost};
use super::greedy::{GreedySearch, MergedPair};
use super::lists::ListSearchTable;
use super::{Hag, lists};
use crate::graph::Adjacency;
use crate::graph::adjacency::offsets_of;

/// Bit sets slow down as items accumulate, so lists take over after this many merges for each source.
const BITSET_MERGES: usize = 4;

/// Greedily shares at most `capacity` aggregates, each made for `min_redundancy` uses or more (2 at least).
///
/// An aggregate stays within a connected component. The result does not depend on the thread count.
pub fn search(graph: &Adjacency, capacity: usize, min_redundancy: u32) -> Hag {
    let nodes = graph.nodes();
    let capacity = capacity.min((u32::MAX as usize).saturating_sub(nodes));
    let components = ConnectedComponents::of(graph);
    let item_of = components.items();
    let solutions: Vec<ComponentHag> = (0..components.count())
        .into_par_iter()
        .map(|component| {
            let rows = components.rows(graph, component, &item_of);
            ComponentHag::find(components.sources.of(component), rows, capacity, min_redundancy.max(2))
        })
        .collect();

    // Redundancies only fall within a component, so the inputs of a merge that is kept are kept too.
    let mut kept: Vec<(usize, usize)> = (solutions.iter().enumerate())
        .flat_map(|(component, solution)| (0..solution.merges.len()).map(move |index| (component, index)))
        .collect();
    let merge = |&(component, index): &(usize, usize)| &solutions[component].merges[index];
    kept.sort_by_key(|place| Reverse(merge(place).redundancy));
    kept.truncate(capacity);
    kept.sort_unstable_by_key(|place| (merge(place).level, *place));

    let mut ids: Vec<Vec<Option<u32>>> = solutions.iter().map(ComponentHag::source_ids).collect();
    let mut pairs = Vec::with_capacity(kept.len());
    for place @ &(component, index) in &kept {
        let ids = &mut ids[component];
        ids[solutions[component].sources.len() + index] = Some((nodes + pairs.len()) as u32);
        pairs.push(merge(place).pair.map(|item| ids[item as usize].expect("inputs lie in earlier levels")));
    }
    let depth = kept.last().map_or(0, |place| merge(place).level as usize);
    let level_ends = offsets_of(depth, kept.iter().map(|place| merge(place).level - 1)).split_off(1);

    let parts: Vec<ComponentTable> =
        solutions.into_par_iter().zip(ids).map(|(solution, ids)| solution.expand(&ids)).collect();
    Hag { nodes, pairs, level_ends, targets: join(nodes, &parts) }
}

/// The search result for one component, found as if it had the whole capacity to itself.
struct ComponentHag<'a> {
    sources: &'a [u32],
    merges: Vec<MergedPair>,
    /// The rows once all the merges are applied.
    rows: ComponentTable,
}

impl<'a> ComponentHag<'a> {
    fn find(sources: &'a [u32], rows: ComponentTable, capacity: usize, min_redundancy: u32) -> Self {
        let ComponentTable { mut items, owners } = rows;
        let mut greedy = GreedySearch::new(sources.len(), min_redundancy);
        if let PartnerCountCost::Dense(_) =
            PartnerCountCost::of(sources.len(), lists(&items).map(<[u32]>::len))
        {
            let mut table = BitsetSearchTable::new(&items, sources.len());
            greedy.run(&mut table, capacity.min(BITSET_MERGES * sources.len()));
            items = table.into_rows();
        }
        if greedy.can_continue(capacity) {
            let mut table = ListSearchTable::new(items, greedy.items());
            greedy.run(&mut table, capacity);
            items = table.into_rows();
        }
        Self { sources, merges: greedy.merges, rows: ComponentTable { items, owners } }
    }

    /// Returns each item's id: the node's number for a source, and `None` for a merge.
    fn source_ids(&self) -> Vec<Option<u32>> {
        self.sources.iter().copied().map(Some).chain(self.merges.iter().map(|_| None)).collect()
    }

    /// Builds one row of ascending ids for each node. Merges without an id are undone.
    fn expand(self, ids: &[Option<u32>]) -> ComponentTable {
        let mut items = Adjacency { offsets: vec![0], sources: Vec::new() };
        let (mut rows, mut pending) = (lists(&self.rows.items), Vec::new());
        let mut owners = Vec::new();
        for owner in self.rows.owners.chunk_by(u32::eq) {
            let start = items.edges();
            pending.extend(rows.by_ref().take(owner.len()).flatten().map(|&item| item as usize));
            while let Some(item) = pending.pop() {
                match ids[item] {
                    Some(id) => items.sources.push(id),
                    None => {
                        pending.extend(self.merges[item - self.sources.len()].pair.map(|item| item as usize))
                    }
                }
            }
            items.sources[start..].sort_unstable();
            items.offsets.push(items.edges());
            owners.push(owner[0]);
        }
        ComponentTable { items, owners }
    }
}

/// Puts the components' rows, at most one for each node, in the order of the nodes.
fn join(nodes: usize, parts: &[ComponentTable]) -> Adjacency {
    let mut rows: Vec<&[u32]> = vec![&[]; nodes];
    for part in parts {
        part.owners.iter().zip(lists(&part.items)).for_each(|(&owner, row)| rows[owner as usize] = row);
    }
    let mut offsets = vec![0; nodes + 1];
    (0..nodes).for_each(|node| offsets[node + 1] = offsets[node] + rows[node].len());
    Adjacency { offsets, sources: rows.concat() }
}
