//! The `distributed` section.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How ranks work together under `mpirun` or `srun`. One process alone does not read it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Distributed {
    /// What whole-graph training receives of the neighbours on other ranks. Evaluation is always exact.
    pub halo: HaloExchange,
    /// Samples several batches at once, and starts each as the load allows. The result does not depend on it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scheduler: Option<SamplingScheduler>,
}

impl Distributed {
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

/// What whole-graph training receives of the neighbours on other ranks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Halo")]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum HaloExchange {
    /// Their rows as they are, at every step.
    #[default]
    Exact,
    /// Zeros, so that only weights are sent. Approximate.
    None,
    /// Their rows as they were last sent, until a rule asks for fresh ones (SANCUS). Approximate.
    Stale(Staleness),
    /// One in this many of their values, and zeros for the rest. Approximate.
    Compress(#[schemars(range(min = 1))] f64),
    /// The same, with a ratio that falls during training (VARCO). Approximate.
    Anneal(CompressionAnnealing),
}

/// When a rank sends fresh rows.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Staleness {
    /// When its rows would be older than this many epochs. All ranks send together.
    Fixed(u32),
    /// The same, with the ranks taking turns.
    Adaptive(u32),
    /// When its rows have moved by more than this share of their length.
    Variation(#[schemars(range(min = 0))] f64),
}

/// A falling ratio of compression.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Anneal")]
#[serde(default, deny_unknown_fields)]
pub struct CompressionAnnealing {
    /// The first epoch's ratio.
    #[schemars(range(min = 1))]
    pub from: f64,
    /// The ratio that it falls to.
    #[schemars(range(min = 1))]
    pub to: f64,
    /// The fall takes the epochs divided by this.
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub slope: f64,
    /// The shape of the fall.
    pub curve: AnnealingCurve,
}

impl Default for CompressionAnnealing {
    fn default() -> Self {
        Self { from: 128.0, to: 1.2, slope: 1.5, curve: AnnealingCurve::Linear }
    }
}

/// The shape of a fall.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Curve")]
#[serde(rename_all = "snake_case")]
pub enum AnnealingCurve {
    /// By the same amount each epoch.
    Linear,
    /// By the same factor each epoch.
    Exponential,
}

/// ByteGNN's scheduler.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Scheduler")]
#[serde(default, deny_unknown_fields)]
pub struct SamplingScheduler {
    /// A batch starts once its score reaches this. A lower one samples further ahead.
    #[schemars(range(min = 0))]
    pub threshold: f64,
}

impl Default for SamplingScheduler {
    fn default() -> Self {
        Self { threshold: 0.1 }
    }
}
