//! Measures a heterogeneous graph's node types and relations for the planner.

use gnnc_planner::layout::{NodeTypeStatistics, RelationStatistics, TypeStatistics};
use gnnc_store::Types;

use super::GraphStore;

impl GraphStore {
    /// `None` if the graph has time, or no types were read. `seeds` are the nodes that the loss reads, if it reads nodes.
    pub fn type_statistics(&self, seeds: Option<&[u32]>) -> Option<TypeStatistics> {
        if !self.is_static() || self.node_types.is_none() && self.relation_index.is_none() {
            return None;
        }
        let (columns, width) = (self.dataset.transforms.feature_columns(), self.features.width());
        let has_own_ids = self.node_types.is_some() && self.dataset.id_types.is_some();
        // A type has a block of the features only if its columns are from a table of its own.
        let has_blocks = has_own_ids && columns.iter().all(|column| column.node_type.is_some());
        let describe = |number: usize| {
            let name = self.node_type_name(number as u32);
            let own = Vec::from_iter(
                columns.iter().filter(|it| !has_blocks || it.node_type.as_ref() == Some(&name)),
            );
            let block = own
                .first()
                .zip(own.last())
                .map_or(0..0, |(first, last)| first.features.start..last.features.end);
            let features = if has_blocks { block } else { 0..width };
            NodeTypeStatistics {
                name,
                nodes: 0,
                seeds: 0,
                features,
                entries: 0,
                has_columns: !own.is_empty(),
            }
        };
        let mut node_types =
            Vec::from_iter((0..self.node_types.as_ref().map_or(1, Types::count)).map(describe));
        for node in 0..self.nodes() {
            let own = &mut node_types[self.node_type(node as u32) as usize];
            let entries = self.features.as_sparse().map_or(&[][..], |sparse| sparse.row(node).0);
            own.entries += entries.partition_point(|&column| (column as usize) < own.features.end);
            own.nodes += 1;
            own.seeds += usize::from(seeds.is_none());
        }
        seeds.into_iter().flatten().for_each(|&node| node_types[self.node_type(node) as usize].seeds += 1);

        let mut relations = Vec::new();
        if let Some(index) = &self.relation_index {
            relations.extend(
                index.relations.iter().map(|it| RelationStatistics { relation: it.clone(), edges: 0 }),
            );
            index.of_edge.iter().for_each(|&relation| relations[relation as usize].edges += 1);
        }
        let shared_from = if has_blocks { columns.last().map_or(0, |last| last.features.end) } else { width };
        // A saved node's name is `type:id`, so a colon in a type's name would leave its type in doubt.
        let has_own_ids = has_own_ids && node_types.iter().all(|it| !it.name.contains(':'));
        Some(TypeStatistics {
            node_types,
            relations,
            shared_features: shared_from..width,
            has_own_ids,
            is_stand_in: false,
        })
    }
}
