//! The spec's types. They and their doc comments are the one source for the parser, the JSON Schema
//! and the reference page.

mod alignment;
mod compat;
mod data;
mod distributed;
mod encode;
mod events;
mod head;
mod layer;
mod links;
mod loading;
mod metric;
mod scalars;
mod steps;
mod sweep;
mod tables;
mod task;
mod train;
mod typed_tables;

use std::collections::BTreeMap;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use alignment::*;
#[allow(deprecated, reason = "the released paths of the aliases")]
pub use compat::{
    All, Anneal, Attack, Balanced, Buffer, Cache, Candidates, CatchUp, Choices, Clip, Condition, Curve,
    Dates, Decay, Decimal, Disk, Drawn, Duplicates, Extent, Factor, Generate, Given, Halo, Halving,
    Objective, Ordered, Parts, Perturb, Pick, Protocol, Run, Schedule, Scheduler, Structural, Term,
};
pub use data::*;
pub use distributed::*;
pub use encode::*;
pub use events::*;
pub use head::*;
pub use layer::*;
pub use links::*;
pub use loading::*;
pub use metric::*;
pub use steps::*;
pub use sweep::*;
pub use tables::*;
pub use task::*;
pub use train::*;

/// A graph neural network experiment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Spec {
    /// The version of the spec format.
    #[serde(default = "one")]
    #[schemars(range(min = 1, max = 1))]
    pub version: u32,
    /// Specs that this one builds on. Mappings are joined key by key, `null` removes a key, and all else is replaced.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub extends: Option<OneOrMany<PathBuf>>,
    /// Files of layers: each is one layer under the file's name, or has several under `layers`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub imports: Option<OneOrMany<PathBuf>>,
    /// The graph and its features.
    pub dataset: Dataset,
    /// What to predict.
    pub task: Task,
    /// How training batches are drawn. Left out, every step sees the whole graph.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sampler: Option<Sampler>,
    /// Your own layers, by name. One may take the name of a built-in layer.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 256))]
    pub layers: BTreeMap<String, LayerDef>,
    /// The layers, from input to output.
    #[schemars(length(min = 1))]
    pub model: Vec<LayerUse>,
    /// How features are held and fetched.
    #[serde(default)]
    pub cache: FeatureCache,
    /// How the graph is cut into parts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub partition: Option<Partition>,
    /// How ranks work together under `mpirun` or `srun`.
    #[serde(default, skip_serializing_if = "Distributed::is_default")]
    pub distributed: Distributed,
    /// How the model is trained.
    #[serde(default)]
    pub train: Train,
    /// Trains the spec with several settings, and keeps the one that is best on validation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sweep: Option<Sweep>,
    /// Overrides of the planner's choices.
    #[serde(default)]
    pub plan: PlanOptions,
    /// Where the experiment runs.
    #[serde(default)]
    pub run: RunSettings,
    /// Bounds on the result, by `val.<metric>`, `test.<metric>` or `counters.<name>`. A miss exits with 1.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub expect: BTreeMap<String, Bounds>,
}

impl Spec {
    /// Every file and folder that is named, outside a sweep.
    pub fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        self.dataset.paths_mut().chain(&mut self.train.init_from)
    }
}

/// Overrides of the planner's choices.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PlanOptions {
    /// Passes to turn off, or `all`. A pass under `force` stays on under `all`.
    pub disable: PassSelection,
    /// Passes to apply wherever they are valid, whatever the cost model says.
    pub force: Vec<Pass>,
    /// Settings of the `hag` pass.
    pub hag: HagOptions,
}

impl PlanOptions {
    /// Whether the planner may apply the pass.
    pub fn allows(&self, pass: Pass) -> bool {
        self.forces(pass) || matches!(&self.disable, PassSelection::Some(off) if !off.contains(&pass))
    }

    /// Whether the planner must apply the pass wherever it is valid.
    pub fn forces(&self, pass: Pass) -> bool {
        self.force.contains(&pass)
    }
}

/// Some passes, or all of them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum PassSelection {
    All(AllKeyword),
    Some(Vec<Pass>),
}

impl Default for PassSelection {
    fn default() -> Self {
        Self::Some(Vec::new())
    }
}

/// The word `all`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "All")]
#[serde(rename_all = "snake_case")]
pub enum AllKeyword {
    All,
}

/// An optional pass of the planner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Pass {
    /// Moves dense work from edges to nodes.
    EdgeToNode,
    /// Drops the rows that no loss needs.
    PruneRows,
    /// Orders a product and an aggregation by their widths.
    Reorder,
    /// Multiplies sparse features without expanding them.
    SparseInputs,
    /// Shares partial aggregates between nodes with common neighbours.
    Hag,
    /// Computes once what is constant across steps.
    Hoist,
    /// Reduces gathered rows without storing a message per edge.
    FuseGatherReduce,
    /// Scores, normalises and sums a node's incoming edges in one kernel.
    FuseAttention,
    /// Runs chains of row-wise operators tile by tile.
    FuseElementwise,
    /// Recomputes cheap values instead of storing them.
    Recompute,
    /// Lets tensors that are never live together share memory.
    BufferReuse,
    /// Fetches the features of several batches at once.
    Macrobatch,
    /// Prepares the next batches while this one trains.
    Prefetch,
    /// Draws batches ahead, and copies their rows on disk so that each reads its own in one piece.
    Pack,
    /// Computes each node type and relation on its own rows alone.
    SplitTypes,
}

impl Pass {
    pub const ALL: [Self; 15] = [
        Self::EdgeToNode,
        Self::PruneRows,
        Self::Reorder,
        Self::SparseInputs,
        Self::Hag,
        Self::Hoist,
        Self::FuseGatherReduce,
        Self::FuseAttention,
        Self::FuseElementwise,
        Self::Recompute,
        Self::BufferReuse,
        Self::Macrobatch,
        Self::Prefetch,
        Self::Pack,
        Self::SplitTypes,
    ];

    /// The name in a spec.
    pub fn name(self) -> &'static str {
        match self {
            Self::EdgeToNode => "edge_to_node",
            Self::PruneRows => "prune_rows",
            Self::Reorder => "reorder",
            Self::SparseInputs => "sparse_inputs",
            Self::Hag => "hag",
            Self::Hoist => "hoist",
            Self::FuseGatherReduce => "fuse_gather_reduce",
            Self::FuseAttention => "fuse_attention",
            Self::FuseElementwise => "fuse_elementwise",
            Self::Recompute => "recompute",
            Self::BufferReuse => "buffer_reuse",
            Self::Macrobatch => "macrobatch",
            Self::Prefetch => "prefetch",
            Self::Pack => "pack",
            Self::SplitTypes => "split_types",
        }
    }
}

/// Settings of the `hag` pass.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct HagOptions {
    /// The most shared aggregates, as a multiple of the node count.
    #[schemars(range(min = 0))]
    pub capacity: f64,
    /// The fewest nodes that must use an aggregate for it to be shared.
    #[schemars(range(min = 2))]
    pub min_redundancy: u32,
}

impl Default for HagOptions {
    fn default() -> Self {
        Self { capacity: 0.25, min_redundancy: 2 }
    }
}

/// Where the experiment runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Run")]
#[serde(default, deny_unknown_fields)]
pub struct RunSettings {
    /// `auto`, `cpu`, `cuda`, `cuda:N`, or `reference` (slow, in f64, for checking).
    pub device: Device,
    /// Compute threads. `auto` takes every core. The result does not depend on it.
    pub threads: OrAuto<Count>,
    /// `bf16` and `tf32` are approximate, and faster for wide layers.
    pub precision: Precision,
    /// A memory budget, such as `4GiB` or `500MB`. Tables that do not fit stay on disk, or the plan is refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory: Option<ByteSize>,
    /// The time between checkpoints. 0 takes one after every step.
    #[schemars(range(min = 0))]
    pub checkpoint_seconds: f64,
}

impl Default for RunSettings {
    fn default() -> Self {
        Self {
            device: Device::Auto,
            threads: OrAuto::Auto,
            precision: Precision::F32,
            memory: None,
            checkpoint_seconds: 30.0,
        }
    }
}

impl RunSettings {
    /// The spec with the defaults of the keys that only say where and how fast a run goes, so that two specs with
    /// the same arithmetic compare equal.
    pub fn arithmetic(&self) -> Self {
        Self { precision: self.precision, ..Self::default() }
    }
}

/// How exact the numbers are that products and aggregations read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Precision {
    /// Single precision throughout.
    F32,
    /// Rounds them to bfloat16. Sums, weights and the optimiser stay in single precision.
    Bf16,
    /// Lets a GPU's tensor cores round the operands of large products to 11 significant bits. On a CPU it is `f32`.
    Tf32,
}

/// Written as `auto`, `cpu`, `reference`, `cuda` or `cuda:N`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Device {
    #[default]
    Auto,
    Cpu,
    Reference,
    Cuda(u32),
}

/// Written as a number of bytes, or with a unit: `500MB`, `4GiB`, `1.5 GB`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ByteSize(pub u64);

/// A whole number of at least 1.
pub type Count = std::num::NonZeroU32;

/// Written as `auto` or as the value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OrAuto<T> {
    #[default]
    Auto,
    Value(T),
}

/// One value, or a list of them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum OneOrMany<T> {
    One(T),
    #[schemars(extend("minItems" = 1, "uniqueItems" = true))]
    Many(Vec<T>),
}

impl<T> OneOrMany<T> {
    pub fn as_slice(&self) -> &[T] {
        match self {
            Self::One(value) => std::slice::from_ref(value),
            Self::Many(values) => values,
        }
    }
}

/// The range that a figure of the result must lie in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Bounds {
    /// The least acceptable value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min: Option<f64>,
    /// The greatest acceptable value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max: Option<f64>,
}

fn one() -> u32 {
    1
}
