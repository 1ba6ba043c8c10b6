//! Batches of whole parts of a partition, with the edges among them (Cluster-GCN, Chiang et al. 2019).

use gnnc_dsl::spec::ClusterSampler;
use gnnc_planner::GraphSize;

use super::{BatchSizes, EpochParams, MiniBatches, NodeRelabeler, Sampler, SizedSampler};
use crate::batch::{EdgeListBuilder, MiniBatch, SampledNeighborhood, Subgraph};
use crate::error::Result;
use crate::graph::GraphStore;

pub(super) struct ClusterLoader<'a> {
    batch_size: usize,
    store: &'a GraphStore,
    /// The nodes of each non-empty part.
    parts: Vec<Vec<u32>>,
    trains: Vec<bool>,
}

impl<'a> ClusterLoader<'a> {
    pub fn new(settings: &ClusterSampler, store: &'a GraphStore, train: &[u32]) -> Self {
        let partition = store.partition.as_ref().expect("the spec's check gives this sampler a partition");
        let mut parts = vec![Vec::new(); partition.parts];
        (0..).zip(&partition.part_of).for_each(|(node, &part)| parts[part as usize].push(node));
        parts.retain(|nodes| !nodes.is_empty());
        let mut trains = vec![false; partition.part_of.len()];
        train.iter().for_each(|&node| trains[node as usize] = true);
        Self { batch_size: settings.batch_size as usize, store, parts, trains }
    }

    /// The subgraph induced by these parts. None if it has no training node.
    fn sample(&self, parts: &[u32], draw: EpochParams, numbering: &mut NodeRelabeler) -> Option<MiniBatch> {
        let mut nodes: Vec<u32> =
            parts.iter().flat_map(|&part| &self.parts[part as usize]).copied().collect();
        nodes.sort_unstable();
        let seeds: Vec<u32> = (0..)
            .zip(&nodes)
            .filter(|(_, node)| self.trains[**node as usize])
            .map(|(place, _)| place)
            .collect();
        if seeds.is_empty() {
            return None;
        }
        numbering.insert_all(&nodes);
        let (graph, mut writer) = (&self.store.dataset.adjacency, EdgeListBuilder::new(draw.with_edge_ids));
        for &node in &nodes {
            for (id, &source) in (graph.offsets[node as usize]..).zip(graph.of(node as usize)) {
                if let Some(place) = numbering.get(source) {
                    writer.push(place, id);
                }
            }
            writer.end_node();
        }
        let graph = Subgraph::new(numbering.take(), writer.finish());
        let hops = SampledNeighborhood { sizes: vec![seeds.len()], nodes: seeds, edges: Vec::new() };
        Some(MiniBatch::for_training(self.store, graph, hops, draw.feed.names_rows))
    }
}

impl SizedSampler for ClusterLoader<'_> {
    fn sizes(&self) -> Result<BatchSizes> {
        let graph = &self.store.dataset.adjacency;
        let extent = |nodes: &Vec<u32>| GraphSize {
            nodes: nodes.len(),
            edges: nodes.iter().map(|&node| graph.of(node as usize).len()).sum(),
            graphs: 0,
        };
        let mut sizes =
            BatchSizes::of_pieces(&self.parts.iter().map(extent).collect::<Vec<_>>(), self.batch_size);
        let seeds = self.trains.iter().filter(|&&trains| trains).count().div_ceil(sizes.batches);
        sizes.hops = vec![GraphSize { nodes: seeds, ..GraphSize::default() }];
        Ok(sizes)
    }
}

impl Sampler for ClusterLoader<'_> {
    fn epoch(&self, draw: EpochParams) -> MiniBatches<'_> {
        let (parts, mut numbering) =
            ((0..self.parts.len() as u32).collect::<Vec<_>>(), NodeRelabeler::new(self.trains.len()));
        let batches = draw.batches_of(&parts, self.batch_size);
        Box::new(batches.filter_map(move |parts| self.sample(&parts, draw, &mut numbering)).map(Ok))
    }
}
