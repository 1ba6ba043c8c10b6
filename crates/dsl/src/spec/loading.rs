//! The `sampler`, `cache` and `partition` sections.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ByteSize, Count, EmbeddingCache, EventSampler, OrAuto, Spec};

impl Spec {
    pub fn neighbor(&self) -> Option<&NeighborSampler> {
        if let Some(Sampler::Neighbor(sampler)) = &self.sampler { Some(sampler) } else { None }
    }

    pub fn buffer(&self) -> Option<&BufferSettings> {
        self.neighbor()?.buffer.as_ref()
    }

    /// Whether the edges' types are read even if the model reads none.
    pub fn reads_edge_types(&self) -> bool {
        !self.dataset.metapaths.is_empty() || self.neighbor().is_some_and(NeighborSampler::is_per_relation)
    }

    /// Whether the sampler reads the parts of `partition`.
    pub fn samples_parts(&self) -> bool {
        matches!(self.sampler, Some(Sampler::Cluster(_))) || self.buffer().is_some()
    }

    /// What must change before tables can stay on disk, if anything.
    pub fn disk_obstacle(&self) -> Option<&'static str> {
        match self.neighbor() {
            None if self.task.on_graphs() => Some("a task on graphs holds its tables in memory"),
            None if self.task.on_events() || self.task.on_steps() => {
                Some("a task with time holds its tables in memory")
            }
            None => Some("with `sampler.neighbor`, features and edges can stay on disk"),
            Some(_) if self.dataset.random_edges.is_some() => {
                Some("without `dataset.random_edges`, features and edges can stay on disk")
            }
            Some(_) if self.cache.aggregate => {
                Some("without `cache.aggregate`, features and edges can stay on disk")
            }
            Some(_) => None,
        }
    }
}

/// How training batches are drawn. But for events, evaluation uses every edge.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Sampler {
    /// Batches of training nodes with sampled neighbourhoods.
    Neighbor(NeighborSampler),
    /// Batches of whole parts of the `partition`, without the edges that leave the batch.
    Cluster(ClusterSampler),
    /// Batches of whole graphs of a collection.
    Graphs(GraphSampler),
    /// Batches of training edges, each with the whole graph. A task on edges has it unless another is given.
    Edges(EdgeSampler),
    /// Batches of consecutive events. A task on events always has it, in evaluation too.
    Events(EventSampler),
    /// Batches of windows of consecutive steps. A task on snapshots or series always has it.
    Windows(super::WindowSampler),
}

/// Batches of training edges.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct EdgeSampler {
    /// Training edges in a batch. Left out, all of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub batch_size: Option<u32>,
}

/// Batches of training nodes with sampled neighbourhoods.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NeighborSampler {
    /// Neighbours to draw at each hop, from the seeds outwards. -1 takes all.
    #[schemars(inner(range(min = -1)))]
    pub fanout: Vec<i32>,
    /// Draws from each edge type apart, so that `fanout` counts for each. `true`, or a mapping that gives some types a fan-out of their own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub per_relation: Option<PerRelation>,
    /// Training nodes in a batch, or training edges for a task on edges.
    #[serde(default = "default_seeds")]
    #[schemars(range(min = 1))]
    pub batch_size: u32,
    /// Draws with replacement, at most 1000 times for a node.
    #[serde(default)]
    pub replace: bool,
    /// Batches whose features are fetched together. The result does not depend on it.
    #[serde(default)]
    pub macrobatch: Macrobatch,
    /// Draws a node's neighbours once in a batch, and uses them at every layer (DENSE). Approximate.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub dense: bool,
    /// Epochs that share one draw of batches. Approximate above 1.
    #[serde(default = "super::one", skip_serializing_if = "is_one")]
    #[schemars(range(min = 1))]
    pub replay: u32,
    /// Draws batches within a few parts of the `partition` at a time. Approximate.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub buffer: Option<BufferSettings>,
}

/// `true`, or the edge types that have a fan-out of their own.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum PerRelation {
    Switch(bool),
    Fanouts(BTreeMap<String, RelationFanout>),
}

/// Neighbours of one edge type to draw at each hop. -1 takes all, and 0 none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RelationFanout(#[schemars(inner(range(min = -1)))] pub Vec<i32>);

impl NeighborSampler {
    pub fn is_per_relation(&self) -> bool {
        !matches!(self.per_relation, None | Some(PerRelation::Switch(false)))
    }

    /// The edge types that have a fan-out of their own, by name.
    pub fn relation_fanouts(&self) -> impl Iterator<Item = (&str, &[i32])> {
        let own = if let Some(PerRelation::Fanouts(own)) = &self.per_relation { Some(own) } else { None };
        own.into_iter().flatten().map(|(name, fanout)| (name.as_str(), &fanout.0[..]))
    }
}

fn is_one(count: &u32) -> bool {
    *count == 1
}

/// The parts that training sees at one time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Buffer")]
#[serde(default, deny_unknown_fields)]
pub struct BufferSettings {
    /// The parts that it holds. Left out, as many as suit `run.memory`, or else a quarter.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub parts: Option<u32>,
    /// How parts follow each other. Left out, `dispersed` for nodes and `two_level_beta` for edges.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub order: Option<BufferOrder>,
    /// The parts that are replaced together. Left out, all of them for `dispersed` and half for `two_level_beta`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub swap: Option<u32>,
    /// The share of the nodes, those of highest degree, that is always held too.
    #[schemars(range(min = 0, max = 1))]
    pub pinned: f64,
    /// How often the examples of each set of parts are trained on before the next.
    #[schemars(range(min = 1, max = 1000))]
    pub passes: u32,
}

impl Default for BufferSettings {
    fn default() -> Self {
        Self { parts: None, order: None, swap: None, pinned: 0.0, passes: 1 }
    }
}

impl BufferSettings {
    /// The BETA orders take a state for about every two parts.
    pub const MAX_PARTS_FOR_EDGES: u32 = 1024;
    pub const MAX_PARTS_FOR_NODES: u32 = 1 << 16;
}

/// How parts follow each other through a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum BufferOrder {
    /// For nodes: each part enters once an epoch, in random order.
    Dispersed,
    /// For nodes: the training nodes fill the first parts, which stay, and the others are drawn each epoch.
    Sequential,
    /// For edges: every two parts meet, with few swaps.
    Beta,
    /// For edges: the same over random groups of parts, with each pair's edges at a random meeting.
    TwoLevelBeta,
}

fn default_seeds() -> u32 {
    1024
}

/// Written as `auto`, `epoch` (or `all`), or a number of batches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Macrobatch {
    #[default]
    Auto,
    Epoch,
    Batches(Count),
}

/// Batches of whole parts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ClusterSampler {
    /// Parts in a batch.
    #[schemars(range(min = 1))]
    pub batch_size: u32,
}

impl Default for ClusterSampler {
    fn default() -> Self {
        Self { batch_size: 1 }
    }
}

/// Batches of whole graphs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct GraphSampler {
    /// Graphs in a batch.
    #[schemars(range(min = 1))]
    pub batch_size: u32,
}

impl Default for GraphSampler {
    fn default() -> Self {
        Self { batch_size: 32 }
    }
}

/// How features are held and fetched.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Cache")]
#[serde(default, deny_unknown_fields)]
pub struct FeatureCache {
    /// Holds the features as short codes. Approximate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quantize: Option<Quantize>,
    /// Aggregates the first layer once over all neighbours, in place of the outermost sampled hop. Approximate.
    pub aggregate: bool,
    /// Batches prepared ahead of training. The result does not depend on it.
    pub prefetch: OrAuto<u32>,
    /// Keeps the features on disk even if they fit in `run.memory`. The result does not depend on it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub disk: Option<DiskFeatures>,
    /// For events: bounds the rows that the model's `reuse` keeps. Left out, every node has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub embeddings: Option<EmbeddingCache>,
}

/// Settings for features on disk.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Disk")]
#[serde(default, deny_unknown_fields)]
pub struct DiskFeatures {
    /// The share of the rows that is cached in memory. Left out, what `run.memory` leaves, or else a tenth.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = 1))]
    pub resident: Option<f64>,
    /// The disk space for packed copies of rows. Left out, twice the features' size, and at least 1 GiB.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub space: Option<ByteSize>,
}

/// A code for features.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Quantize {
    /// Each value becomes its sign and a few bits of its logarithm.
    Scalar(ScalarCode),
    /// Each group of columns becomes the index of its nearest centre.
    Vector(VectorCode),
}

/// Each value becomes its sign and a few bits of its logarithm.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ScalarCode {
    /// Bits for each value.
    #[schemars(range(min = 1, max = 8))]
    pub bits: u32,
    /// The share of non-zero magnitudes clipped at each end of their range.
    #[schemars(range(min = 0, max = 0.49))]
    pub clip: f64,
}

impl Default for ScalarCode {
    fn default() -> Self {
        Self { bits: 1, clip: 0.01 }
    }
}

/// Each group of columns becomes the index of its nearest centre.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct VectorCode {
    /// Columns in a group.
    #[schemars(range(min = 1))]
    pub width: u32,
    /// Centres for each group.
    #[schemars(range(min = 2, max = 16384))]
    pub length: u32,
    /// What nearest means.
    pub metric: Distance,
}

impl Default for VectorCode {
    fn default() -> Self {
        Self { width: 16, length: 256, metric: Distance::Cosine }
    }
}

/// What nearest means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Distance {
    Cosine,
    Euclidean,
}

/// How the graph is cut into parts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Partition {
    /// Balanced parts with few edges between them.
    Metis(PartitionSize),
    /// Balanced parts drawn at random.
    Random(PartitionSize),
    /// Like `metis` with more edges between the parts, but quick, and the edges need not fit in memory.
    Streaming(PartitionSize),
    /// For ranks: keeps each labelled node with the neighbourhood that sampling reads (ByteGNN).
    Blocks(PartitionSize),
}

impl Partition {
    pub fn settings(&self) -> &PartitionSize {
        let (Self::Metis(settings)
        | Self::Random(settings)
        | Self::Streaming(settings)
        | Self::Blocks(settings)) = self;
        settings
    }

    pub fn settings_mut(&mut self) -> &mut PartitionSize {
        let (Self::Metis(settings)
        | Self::Random(settings)
        | Self::Streaming(settings)
        | Self::Blocks(settings)) = self;
        settings
    }
}

/// The size of a partition.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Parts")]
#[serde(default, deny_unknown_fields)]
pub struct PartitionSize {
    /// The number of parts. The cluster sampler needs it. Left out, a buffer chooses it, and each rank gets one.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 1_000_000))]
    pub parts: Option<u32>,
    /// The partitioner's own seed.
    pub seed: u64,
}
