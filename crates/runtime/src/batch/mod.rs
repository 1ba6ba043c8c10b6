//! A mini-batch, and how it becomes the arrays that a plan reads. It knows no task and no placement.
//!
//! A plan names each of its sets, maps and inputs by a role. Most roles follow from the sampled subgraph. A sampler
//! binds the others to arrays itself.

mod assembler;
mod edges;
mod hag;
mod memory_updates;
mod pairs;
mod roles;
mod sampled_roles;
mod target_scaling;
mod touched;
mod typed;

use std::sync::Arc;

use gnnc_backend::{IndexMapping, SharedSlice};
use gnnc_planner::LoaderSettings;
use gnnc_planner::layout::{EdgeScope, InputRole, MapRole, SetRole};
use gnnc_store::disk::RankedBits;
use rustc_hash::FxHashMap;

pub(crate) use self::assembler::{Assembler, RunContext};
pub(crate) use self::edges::{EdgeList, EdgeListBuilder};
use self::hag::HagLinks;
pub(crate) use self::hag::SharedAggregates;
pub(crate) use self::memory_updates::{MemoryReset, MemoryUpdates, MemoryWrite};
pub(crate) use self::pairs::{PAIR_CHUNK, PairLabels, PairList, untyped_pair};
pub(crate) use self::target_scaling::TargetScaling;
use crate::graph::{FeatureStore, GraphStore};

/// The nodes, edges and pairs that a sampler chose for one step.
pub(crate) struct MiniBatch {
    pub graph: Subgraph,
    pub hops: SampledNeighborhood,
    /// The pairs to score. Their ends are indices into the first hop or, without hops, into the subgraph.
    pub pairs: PairList,
    pub features: FeatureStore,
    /// The node of each row of `features`, if that is a copy of some of the store's rows.
    pub origins: Option<SharedSlice<u32>>,
    /// The row of `features` for each node of the hops. Without it, the rows follow the subgraph's nodes.
    pub feature_rows: Option<Vec<u32>>,
    /// Whether `features` is the whole store, so that a node's row is its global id.
    pub names_rows: bool,
    pub bindings: SamplerArrays,
    /// The number of rows that the loss is a mean of.
    pub examples: usize,
    pub cost: SamplingCost,
    /// The node memories that this step reads and writes.
    pub updates: Option<MemoryUpdates>,
    pub slots: Option<BufferSlots>,
}

/// The roles that a sampler has bound to arrays. They take precedence over what follows from the subgraph.
#[derive(Default)]
pub(crate) struct SamplerArrays {
    pub rows: FxHashMap<SetRole, usize>,
    /// The ids that key each row's random numbers. None means that a row's id is its index.
    pub ids: FxHashMap<SetRole, Option<SharedSlice<u64>>>,
    pub edges: FxHashMap<EdgeScope, EdgeList>,
    pub maps: FxHashMap<MapRole, IndexMapping>,
    pub inputs: FxHashMap<InputRole, SharedSlice<f32>>,
}

/// The sampling work for one mini-batch, which is added to the run's counters.
#[derive(Clone, Copy, Default)]
pub(crate) struct SamplingCost {
    pub edges: usize,
    pub feature_rows: usize,
    pub disk: DiskTraffic,
}

impl SamplingCost {
    /// The cost of a neighbourhood of `nodes` nodes, for which `rows` rows of the features were fetched.
    pub fn of_hops(nodes: usize, edges: usize, rows: usize, loading: LoaderSettings) -> Self {
        Self { edges, feature_rows: rows + loading.cached_aggregates * nodes, disk: DiskTraffic::default() }
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct DiskTraffic {
    /// The bytes that were read for training steps.
    pub read: u64,
    /// The bytes that were read and written to lay rows out and to fill caches beforehand.
    pub packed: u64,
}

/// The location of a mini-batch's nodes in the partition buffer.
pub(crate) struct BufferSlots {
    /// The parts that the buffer holds.
    pub held: Arc<[u32]>,
    /// The buffer's row for each node of the hops.
    pub rows: Vec<u32>,
}

pub(crate) struct Subgraph {
    /// Each node's global id. None if the subgraph is the whole graph.
    pub nodes: Option<Vec<u32>>,
    pub edges: EdgeList,
    /// The graphs of a collection that the subgraph is made of.
    pub graphs: Vec<u32>,
    /// The first node of each of those graphs.
    pub graph_offsets: Vec<usize>,
    /// In layer-wise inference, the source nodes whose rows were loaded. None means all nodes.
    pub senders: Option<RankedBits>,
}

/// The seed nodes that the loss reads, and their neighbourhood hop by hop.
#[derive(Default)]
pub(crate) struct SampledNeighborhood {
    /// The sampled nodes, as indices into the subgraph. Each hop is a prefix of this list.
    pub nodes: Vec<u32>,
    pub sizes: Vec<usize>,
    /// The edges into each hop. Their sources are indices into `nodes` or, past the last hop, into the subgraph.
    pub edges: Vec<EdgeList>,
}

impl SampledNeighborhood {
    /// The number of sampled edges. If `is_cumulative`, each hop's list begins with a copy of the one before.
    pub fn sampled_edges(&self, is_cumulative: bool) -> usize {
        let counts = self.edges.iter().map(|edges| edges.adjacency.edges());
        if is_cumulative { counts.max().unwrap_or(0) } else { counts.sum() }
    }
}

impl Subgraph {
    pub fn whole(store: &GraphStore) -> Self {
        let edges = EdgeList { adjacency: store.dataset.adjacency.clone(), ids: None };
        Self { nodes: None, edges, graphs: Vec::new(), graph_offsets: store.graph_offsets(), senders: None }
    }

    /// Some nodes with the edges into them, as a single graph.
    pub fn new(nodes: Vec<u32>, edges: EdgeList) -> Self {
        let graph_offsets = vec![0, nodes.len()];
        Self { nodes: Some(nodes), edges, graphs: Vec::new(), graph_offsets, senders: None }
    }
}

impl MiniBatch {
    /// A mini-batch whose examples are its seed nodes or, without hops, all its nodes.
    pub fn new(graph: Subgraph, hops: SampledNeighborhood, features: FeatureStore) -> Self {
        Self {
            examples: hops.sizes.first().copied().unwrap_or(graph.edges.adjacency.nodes()),
            graph,
            hops,
            pairs: PairList::default(),
            features,
            origins: None,
            feature_rows: None,
            names_rows: false,
            bindings: SamplerArrays::default(),
            cost: SamplingCost::default(),
            updates: None,
            slots: None,
        }
    }

    /// A subgraph with a copy of its nodes' features.
    pub fn of_subgraph(store: &GraphStore, graph: Subgraph, hops: SampledNeighborhood) -> Self {
        let features =
            graph.nodes.as_ref().map_or_else(|| store.features.clone(), |nodes| store.features.fetch(nodes));
        Self {
            cost: SamplingCost { feature_rows: graph.edges.adjacency.nodes(), ..SamplingCost::default() },
            origins: graph.nodes.clone().map(|nodes| Arc::new(nodes) as _),
            ..Self::new(graph, hops, features)
        }
    }

    /// Like [`Self::of_subgraph`], but with `names_rows` the features are not copied.
    pub fn for_training(
        store: &GraphStore,
        graph: Subgraph,
        hops: SampledNeighborhood,
        names_rows: bool,
    ) -> Self {
        if !names_rows {
            return Self::of_subgraph(store, graph, hops);
        }
        let cost = SamplingCost { feature_rows: graph.edges.adjacency.nodes(), ..SamplingCost::default() };
        Self { cost, names_rows, ..Self::new(graph, hops, store.features.clone()) }
    }

    /// A mini-batch of node pairs on the whole graph, which reads the features without copying them.
    pub fn of_pairs(store: &GraphStore, pairs: PairList) -> Self {
        let whole = Self::new(Subgraph::whole(store), SampledNeighborhood::default(), store.features.clone());
        Self { examples: pairs.examples(), pairs, ..whole }
    }
}
