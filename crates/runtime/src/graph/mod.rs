//! The graph store: a graph's edges and features, in memory, on disk or as one rank's shard. It knows no task.

mod features;
mod partition_book;
mod partitions;
pub(crate) mod read;
mod relations;
mod shard;
mod storage;
mod type_statistics;

use std::sync::{Arc, OnceLock};

use gnnc_planner::{ColumnsRead, GraphSize};
use gnnc_store::disk::BitSet;
use gnnc_store::{ClassNames, Dataset, Partition, Types};

pub(crate) use self::features::{FeatureStore, lend};
pub(crate) use self::partition_book::PartitionBook;
pub(crate) use self::partitions::{BufferWorkload, PartitionBuffer};
use self::relations::RelationIndex;
pub(crate) use self::shard::Shard;
pub(crate) use self::storage::in_memory_or_on_disk;
use crate::context::Workspace;
use crate::error::Result;

/// A graph with its features. Samplers and executors read it the same way wherever it lives.
#[derive(Clone)]
pub(crate) struct GraphStore {
    pub dataset: Dataset,
    /// The node features as training reads them. On a rank's shard, only the rows of its own nodes.
    pub features: FeatureStore,
    /// The node types of a heterogeneous graph, if the model or the task reads them.
    pub node_types: Option<Types>,
    /// The names of the relations that pairs are scored for, if the model reads them.
    pub relations: Option<ClassNames>,
    /// Which relation each edge is of, if the graph has no time and its edge types were read.
    pub relation_index: Option<Arc<RelationIndex>>,
    /// Which optional columns were loaded.
    pub columns: ColumnsRead,
    /// The partition whose parts the cluster sampler batches.
    pub partition: Option<Partition>,
    /// The neighbour sampler's partition buffer, if the spec has one.
    pub buffering: Option<Arc<PartitionBuffer>>,
    pub workspace: Workspace,
    /// The nodes that have a self loop. A shard keeps this, because it has dropped the other ranks' edges.
    self_loops: Option<Arc<BitSet>>,
    out_degrees: OnceLock<Vec<u32>>,
    type_degrees: OnceLock<Vec<f32>>,
    edges_by_type: Arc<OnceLock<Vec<u32>>>,
    ids_in_type: OnceLock<Vec<u32>>,
}

impl GraphStore {
    pub fn new(dataset: Dataset, columns: ColumnsRead, workspace: Workspace) -> Self {
        Self {
            features: FeatureStore::Plain(dataset.features.clone()),
            dataset,
            node_types: None,
            relations: None,
            relation_index: None,
            columns,
            partition: None,
            buffering: None,
            workspace,
            self_loops: None,
            out_degrees: OnceLock::new(),
            type_degrees: OnceLock::new(),
            edges_by_type: Arc::default(),
            ids_in_type: OnceLock::new(),
        }
    }

    /// A view in which only the edges marked in `keep` carry messages. Degrees count only those edges too.
    pub fn with_message_edges(&self, keep: &[bool]) -> Result<Self> {
        let dataset = self.dataset.with_message_edges(keep)?;
        let (node_types, relations) = (self.node_types.clone(), self.relations.clone());
        let mut view =
            Self { node_types, relations, ..Self::new(dataset, self.columns, self.workspace.clone()) };
        // A view keeps every relation, also one whose edges it has all lost.
        self.relation_index.iter().try_for_each(|index| view.index_by(index.relations.clone()))?;
        Ok(view)
    }

    /// Replaces the data set with one that has the same edges and other features.
    pub fn set_dataset(&mut self, dataset: Dataset) {
        (self.features, self.dataset) = (FeatureStore::Plain(dataset.features.clone()), dataset);
    }

    pub fn nodes(&self) -> usize {
        self.dataset.adjacency.nodes()
    }

    /// A node's type, which is 0 if no types were read.
    pub fn node_type(&self, node: u32) -> u32 {
        self.node_types.as_ref().map_or(0, |types| types.of[node as usize])
    }

    pub fn extent(&self) -> GraphSize {
        let graphs = self.dataset.collection.as_ref().map_or(1, |all| all.graphs());
        GraphSize { nodes: self.nodes(), edges: self.dataset.edge_count(), graphs }
    }

    /// Whether the data has no times.
    pub fn is_static(&self) -> bool {
        self.dataset.events.is_none() && self.dataset.series.is_none()
    }

    pub fn has_self_loop(&self, node: usize) -> bool {
        self.self_loops
            .as_ref()
            .map_or_else(|| self.dataset.has_self_loop(node), |it| it.contains(node as u32))
    }

    /// A note on the nodes without any series value, which reveal an empty column or mismatched ids.
    pub fn note_on_unread_nodes(&self) -> Option<String> {
        let unread = self.dataset.series.as_ref()?.unread();
        let first = self.dataset.ids.get(*unread.first()?);
        Some(format!("nodes without any reading: {}, such as {first:?}", unread.len()))
    }

    /// The first node of each graph, then the node count. A single graph is a collection of one.
    pub fn graph_offsets(&self) -> Vec<usize> {
        self.dataset
            .collection
            .as_ref()
            .map_or_else(|| vec![0, self.nodes()], |graphs| graphs.offsets.clone())
    }

    pub fn out_degrees(&self) -> Result<&[u32]> {
        if let Some(known) = self.out_degrees.get() {
            return Ok(known);
        }
        let degrees = self.dataset.topology().out_degrees()?;
        Ok(self.out_degrees.get_or_init(|| degrees))
    }

    /// The positions within each node's list of edges, sorted by the edges' types. It has the adjacency's offsets.
    pub fn edges_by_type(&self) -> &[u32] {
        self.edges_by_type.get_or_init(|| {
            let Some(types) = &self.dataset.edge_types else { return Vec::new() };
            let mut places = Vec::with_capacity(types.of.len());
            for edges in self.dataset.adjacency.offsets.windows(2) {
                places.extend(0..(edges[1] - edges[0]) as u32);
                places[edges[0]..].sort_by_key(|&at| types.of[edges[0] + at as usize]);
            }
            places
        })
    }

    /// For each edge, the number of edges with the same destination and the same type.
    pub fn type_degrees(&self) -> &[f32] {
        self.type_degrees.get_or_init(|| {
            let Some(types) = &self.dataset.edge_types else { return Vec::new() };
            let (mut counts, mut degrees) = (vec![0u32; types.count()], Vec::with_capacity(types.of.len()));
            for own in self.dataset.adjacency.offsets.windows(2).map(|edges| &types.of[edges[0]..edges[1]]) {
                own.iter().for_each(|&kind| counts[kind as usize] += 1);
                degrees.extend(own.iter().map(|&kind| counts[kind as usize] as f32));
                own.iter().for_each(|&kind| counts[kind as usize] = 0);
            }
            degrees
        })
    }
}
