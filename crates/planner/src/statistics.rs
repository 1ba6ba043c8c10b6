//! The statistics of a data set, which are all that the planner knows of the data.

use serde::{Deserialize, Serialize};

use crate::layout::{Schema, TypeStatistics};
use crate::{RankPartitioning, TypeShares};

/// The size of a graph, or of a part of one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct GraphSize {
    pub nodes: usize,
    pub edges: usize,
    pub graphs: usize,
}

/// The schema of a data set, and the sizes from which the planner estimates time and memory.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Statistics {
    pub whole: GraphSize,
    pub widths: Schema,
    /// The number of non-zero features, if they are stored sparse.
    pub feature_entries: Option<usize>,
    /// The size of the features as training holds them.
    pub feature_bytes: u64,
    /// The size of the graph, the labels and whatever else stays in memory beside the features.
    pub graph_bytes: u64,
    /// The number of training steps in an epoch.
    pub batches: usize,
    /// For a task on edges: the pairs that a step scores, the groups that they form, and the most pairs that
    /// are evaluated at once.
    pub pairs: PairCounts,
    /// The mean size of a mini-batch's graph.
    pub mean_batch: GraphSize,
    pub largest_batch: GraphSize,
    /// The largest graph that is evaluated at once.
    pub evaluation: GraphSize,
    /// For a node task: the nodes that a step's loss reads, then those within one hop of them, and so on,
    /// each with the edges into them. A neighbour sampler's come from one trial batch.
    pub hops: Vec<GraphSize>,
    /// The sizes of the tables on disk. Only choices that change no bit may read them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub disk: Option<DiskStatistics>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub buffer: Option<BufferStatistics>,
    /// The partition among several ranks. The sizes of batches and of the evaluation are then those of the largest
    /// rank.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ranks: Option<RankPartitioning>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stream: Option<StreamStatistics>,
    /// The node types and relations of a graph without time, if the model or the task reads either.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub types: Option<TypeStatistics>,
    /// How each of `hops` divides among `types`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub hop_types: Vec<TypeShares>,
}

impl Statistics {
    /// The rows of a layer's `memory`: one for each node or, with windows, for each node of each training window.
    pub fn remembered_rows(&self) -> usize {
        self.widths.nodes * self.widths.window.map_or(1, |window| window.batch * self.batches)
    }
}

/// The sizes of the mini-batches of an event stream.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct StreamStatistics {
    /// The most events in a batch.
    pub batch: usize,
    /// The most earlier events that are sampled for one node.
    pub neighbors: usize,
    /// The number of ranks, each of which trains on one span of time.
    pub ranks: usize,
}

/// The sizes of a run that may keep tables on disk, and that evaluates a piece of the graph at a time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DiskStatistics {
    /// The size of a feature row, or 0 if the features are in memory.
    pub row_bytes: u64,
    /// The size of all edges, or 0 if they are in memory.
    pub edge_bytes: u64,
    pub largest_degree: usize,
    /// The hit rate of a cache of the most-read nodes, at evenly spaced cache sizes from no nodes to all.
    pub coverage: Vec<f64>,
}

impl DiskStatistics {
    pub(crate) fn coverage_at(&self, share: f64) -> f64 {
        let Some(steps @ 1..) = self.coverage.len().checked_sub(1) else { return share };
        let (place, step) = (share * steps as f64, ((share * steps as f64) as usize).min(steps - 1));
        self.coverage[step] + (place - step as f64) * (self.coverage[step + 1] - self.coverage[step])
    }
}

/// The sizes of a sampler's partition buffer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BufferStatistics {
    /// The total number of parts.
    pub parts: usize,
    /// The number of parts in the buffer.
    pub held: usize,
    /// The number of parts that are replaced at once.
    pub swap: usize,
    /// The most nodes of a part that are not pinned.
    pub part_rows: usize,
    /// The most edges into the nodes of a full buffer.
    pub held_edges: usize,
    pub pinned_rows: usize,
    pub pinned_edges: usize,
    /// The number of buffer states in a trial epoch.
    pub states: usize,
    /// The number of parts that the trial epoch reads.
    pub loads: usize,
    /// The trial epoch's edge permutation bias.
    pub bias: f64,
}

impl BufferStatistics {
    /// The rows of the buffer. Each part has a slot of the same size, and the pinned nodes come last.
    pub fn rows(&self) -> usize {
        self.held * self.part_rows + self.pinned_rows
    }

    /// Scales up an amount for the buffer to include the next parts, which load in the background.
    pub(crate) fn with_next(&self, amount: usize) -> usize {
        amount + if self.states > 1 { amount * self.swap / self.held } else { 0 }
    }
}

/// The numbers of node pairs that a head on pairs scores.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PairCounts {
    pub in_step: usize,
    pub groups_in_step: usize,
    pub in_chunk: usize,
}

/// Statistics that are expensive, and so are computed only when a pass asks for them.
pub trait LazyStatistics {
    /// Predicts the result and the cost of a search for shared aggregates.
    fn hag(&self, loops: bool) -> HagForecast;
    /// The number of distinct prefixes of the nodes' neighbour lists.
    fn distinct_prefixes(&self, loops: bool) -> usize;
}

/// The predicted result and cost of a search for shared aggregates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct HagForecast {
    pub aggregations: u64,
    pub saved_aggregations: u64,
    pub intermediates: u64,
    /// The operations that the search takes, each of about a nanosecond.
    pub search_operations: u64,
}
