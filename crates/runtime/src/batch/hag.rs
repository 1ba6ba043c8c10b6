//! The graph's hierarchical aggregation (HAG), and the part of it that a batch uses.

use std::convert::Infallible;

use gnnc_dsl::spec::HagOptions;
use gnnc_store::hag::{self, Hag};
use gnnc_store::{Adjacency, DerivedCache};

use super::Subgraph;
use crate::graph::GraphStore;

/// The HAGs that a run needs: one for the graph without self loops, and one with them.
#[derive(Default)]
pub(crate) struct SharedAggregates([Option<IndexedHag>; 2]);

struct IndexedHag {
    hag: Hag,
    /// Each graph's aggregates, in ascending order.
    of_graph: Adjacency,
    /// Each aggregate's index in its graph's list.
    ranks: Vec<u32>,
}

/// The rows of a hierarchical aggregation: the sources, and the aggregates level by level.
pub(super) struct HagLinks {
    /// The rows that each row combines.
    pub inputs: Adjacency,
    pub level_ends: Vec<usize>,
    /// The rows that each node combines.
    pub targets: Adjacency,
}

impl SharedAggregates {
    pub fn capacity(options: &HagOptions, graph: &Adjacency) -> usize {
        (options.capacity * graph.nodes() as f64).min(graph.edges() as f64 + graph.nodes() as f64) as usize
    }

    /// Runs the HAG search unless it has been run, or reads its result from the cache.
    pub fn ensure(&mut self, loops: bool, options: &HagOptions, store: &GraphStore, cache: &DerivedCache) {
        self.0[usize::from(loops)].get_or_insert_with(|| {
            let graph = &*store.dataset.adjacency;
            let (capacity, redundancy) = (Self::capacity(options, graph), options.min_redundancy);
            let search = || {
                let with_loops = loops.then(|| graph.with_self_loops());
                Ok::<_, Infallible>(hag::search(with_loops.as_ref().unwrap_or(graph), capacity, redundancy))
            };
            let key: [&[u8]; 4] = [
                &graph.content_hash(),
                &[loops.into()],
                &(capacity as u64).to_le_bytes(),
                &redundancy.to_le_bytes(),
            ];
            let Ok(hag) = cache.get_or_compute(&key, search);
            IndexedHag::new(hag, &store.graph_offsets())
        });
    }

    pub(super) fn links(&self, loops: bool, store: &GraphStore, graph: &Subgraph) -> HagLinks {
        let search = self.0[usize::from(loops)].as_ref().expect("the search comes before the first batch");
        match &store.dataset.collection {
            Some(collection) if graph.nodes.is_some() => search.links(&collection.offsets, &graph.graphs),
            _ => {
                search.links(&store.graph_offsets(), &(0..search.of_graph.nodes() as u32).collect::<Vec<_>>())
            }
        }
    }
}

impl IndexedHag {
    fn new(hag: Hag, graph_offsets: &[usize]) -> Self {
        let mut owners: Vec<(u32, u32)> = Vec::with_capacity(hag.pairs.len());
        for (aggregate, &[input, _]) in (0..).zip(&hag.pairs) {
            let graph = match (input as usize).checked_sub(hag.nodes) {
                Some(earlier) => owners[earlier].1,
                None => graph_offsets.partition_point(|&start| start <= input as usize) as u32 - 1,
            };
            owners.push((aggregate, graph));
        }
        let mut of_graph =
            Adjacency { offsets: vec![0; graph_offsets.len()], sources: vec![0; owners.len()] };
        let mut ranks = Vec::with_capacity(owners.len());
        for &(_, graph) in &owners {
            ranks.push(of_graph.offsets[graph as usize + 1] as u32);
            of_graph.offsets[graph as usize + 1] += 1;
        }
        (1..graph_offsets.len()).for_each(|graph| of_graph.offsets[graph] += of_graph.offsets[graph - 1]);
        for (&(aggregate, graph), &rank) in owners.iter().zip(&ranks) {
            of_graph.sources[of_graph.offsets[graph as usize] + rank as usize] = aggregate;
        }
        Self { hag, of_graph, ranks }
    }

    /// The links of these graphs, with their nodes numbered one graph after another.
    fn links(&self, graph_offsets: &[usize], graphs: &[u32]) -> HagLinks {
        let nodes_of = |graph: u32| graph_offsets[graph as usize]..graph_offsets[graph as usize + 1];
        // Where each graph's nodes and aggregates start, counted through the batch.
        let (mut starts, mut nodes, mut aggregates) = (Vec::new(), 0, Vec::new());
        for (at, &graph) in graphs.iter().enumerate() {
            starts.push((nodes, aggregates.len()));
            nodes += nodes_of(graph).len();
            aggregates
                .extend(self.of_graph.of(graph as usize).iter().map(|&aggregate| (aggregate as usize, at)));
        }
        // Aggregates are numbered level by level, so sorting them restores the order of levels.
        aggregates.sort_unstable();
        let listed_at = |aggregate: usize, at: usize| starts[at].1 + self.ranks[aggregate] as usize;
        let mut rows = vec![0; aggregates.len()];
        (nodes..)
            .zip(&aggregates)
            .for_each(|(row, &(aggregate, at))| rows[listed_at(aggregate, at)] = row as u32);

        let [mut inputs, mut targets] =
            [nodes, 0].map(|empty| Adjacency { offsets: vec![0; empty + 1], sources: Vec::new() });
        let add_row = |lists: &mut Adjacency, ids: &[u32], at: usize| {
            lists.sources.extend(ids.iter().map(|&id| match (id as usize).checked_sub(self.hag.nodes) {
                Some(aggregate) => rows[listed_at(aggregate, at)],
                None => (id as usize - nodes_of(graphs[at]).start + starts[at].0) as u32,
            }));
            lists.offsets.push(lists.sources.len());
        };
        aggregates.iter().for_each(|&(aggregate, at)| add_row(&mut inputs, &self.hag.pairs[aggregate], at));
        for (at, &graph) in graphs.iter().enumerate() {
            nodes_of(graph).for_each(|node| add_row(&mut targets, self.hag.targets.of(node), at));
        }

        let row_after = |&end: &usize| nodes + aggregates.partition_point(|&(aggregate, _)| aggregate < end);
        let inner_ends = self.hag.level_ends.iter().map(row_after);
        let mut level_ends: Vec<usize> = [nodes].into_iter().chain(inner_ends).collect();
        level_ends.dedup();
        HagLinks { inputs, level_ends, targets }
    }
}
