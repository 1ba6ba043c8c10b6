//! Describes the roles of a sampled neighbourhood to a device that samples it itself.

use std::collections::BTreeMap;
use std::sync::Arc;

use gnnc_backend::{BatchSource, IndexMapping, InputData, NeighborSampling, SampledMap, SampledSet};
use gnnc_dsl::spec::NeighborSampler;
use gnnc_planner::layout::{EdgeScope, HopRange, InputRole, MapRole, SetRole};
use gnnc_store::Adjacency;

use super::{Assembler, EdgeList, MiniBatch, SampledNeighborhood, Subgraph};
use crate::error::Result;
use crate::graph::lend;

impl Assembler<'_> {
    /// Returns None if the stages read a role that only the host can fill.
    pub fn neighbor_sampling(&self, settings: &NeighborSampler) -> Result<Option<NeighborSampling>> {
        let (plan, graph) = (self.context.plan, &self.context.store.dataset.adjacency);
        let (layout, mut needs, mut sets) = (&plan.layout, self.needs.clone(), BTreeMap::new());
        for &set in &needs.sets {
            match layout.set_role(set) {
                SetRole::Nodes(HopRange::Hop(hop)) => sets.insert(set, SampledSet::Nodes(hop)),
                SetRole::Edges(EdgeScope {
                    into: HopRange::Hop(hop),
                    from: HopRange::Hop(_),
                    loops,
                    relation: None,
                    ..
                }) => sets.insert(set, SampledSet::Edges { hop, loops }),
                SetRole::Nodes(HopRange::Whole)
                | SetRole::Shared
                | SetRole::Fixed(_)
                | SetRole::Stored
                | SetRole::Pairs
                | SetRole::Groups => None,
                _ => return Ok(None),
            };
        }
        // The counter of aggregations needs these maps' groups.
        needs.groups.extend(plan.train.aggregations.iter().filter(|map| needs.maps.contains(map)));
        let everything = self.everything();
        let (by_id, mut maps, mut inputs) = (self.roles(&everything)?, BTreeMap::new(), BTreeMap::new());
        for &map in needs.maps.union(&needs.groups) {
            let ends = [layout.catalog[map].from, layout.catalog[map].to].map(|set| sets.get(&set));
            let kind = match (ends, layout.map_role(map)) {
                ([None, None | Some(SampledSet::Nodes(0))], _) => continue,
                (_, MapRole::Source(_)) => SampledMap::Source,
                (_, MapRole::Target(_)) => SampledMap::Target,
                (_, MapRole::Within(_, HopRange::Hop(_))) => SampledMap::Prefix,
                (_, MapRole::Within(_, HopRange::Whole) | MapRole::Fetch(_) | MapRole::NodeId(_)) => {
                    SampledMap::GlobalId
                }
                (_, MapRole::FetchSource(_)) => SampledMap::GlobalSource,
                (_, MapRole::NodeType(_) | MapRole::EdgeType(_))
                    if let IndexMapping::Indices(types) = by_id.map(map) =>
                {
                    SampledMap::Lookup(types)
                }
                _ => return Ok(None),
            };
            maps.insert(map, kind);
        }
        for &input in needs.inputs.iter().filter(|&&input| sets.contains_key(&layout.catalog[input].set)) {
            match layout.input_role(input) {
                InputRole::Degree { .. }
                | InputRole::Labels(_)
                | InputRole::EdgeWeight(_)
                | InputRole::EdgeFeatures(_)
                | InputRole::TypeDegree(_)
                    if let InputData::Dense(rows) = by_id.input(input) =>
                {
                    inputs.insert(input, rows)
                }
                _ => return Ok(None),
            };
        }
        let fanouts = settings.fanout.iter().take(plan.loading.hops);
        Ok(Some(NeighborSampling {
            offsets: lend(graph.clone(), |graph| &graph.offsets),
            sources: lend(graph.clone(), |graph| &graph.sources),
            fanouts: fanouts.map(|&fanout| u32::try_from(fanout).ok()).collect(),
            replace: settings.replace,
            most_seeds: self.most_seeds(settings),
            batches: plan.statistics.batches,
            needs,
            sets,
            maps,
            inputs,
        }))
    }

    fn most_seeds(&self, settings: &NeighborSampler) -> usize {
        let pairs = self.context.plan.statistics.pairs;
        // A training row is a node, or a pair with its negatives. The statistics are those of a mean step.
        let of_a_row = match pairs.groups_in_step {
            0 => 1,
            rows => 2 * pairs.in_step.div_ceil(rows),
        };
        (settings.batch_size as usize * of_a_row).min(self.context.store.nodes())
    }

    /// A batch whose every hop has all the nodes and edges in order of id, so that its columns are tables to look
    /// rows up in. One more edge stands for the added self loops.
    fn everything(&self) -> MiniBatch {
        let (store, hops) = (self.context.store, self.context.plan.loading.hops);
        let (nodes, sizes) = ((0..store.nodes() as u32).collect(), vec![store.nodes(); hops + 1]);
        let hops = SampledNeighborhood { nodes, sizes, edges: Vec::new() };
        let mut batch = MiniBatch::new(Subgraph::whole(store), hops, store.features.clone());
        if self.reads_edge_ids() {
            let mut graph = Adjacency::clone(&store.dataset.adjacency);
            graph.sources.push(0);
            graph.offsets[store.nodes()] += 1;
            let edges = EdgeList { adjacency: Arc::new(graph), ids: None };
            let scopes = self.edge_lists().into_iter().flat_map(|it| [it, EdgeScope { loops: false, ..it }]);
            batch.bindings.edges = scopes.map(|scope| (scope, edges.clone())).collect();
        }
        batch
    }
}
