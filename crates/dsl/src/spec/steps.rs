//! The settings of tasks on steps of time: sequences of snapshots, and series of readings.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{LinkLoss, RegressionLoss, Sampler, Spec, Split};

/// The most steps that a model reads at once.
pub const MAX_WINDOW: u32 = 4096;

impl Spec {
    /// The number of windows in a mini-batch, if the graph is read in windows.
    pub fn windows(&self) -> Option<u32> {
        match (&self.sampler, self.task.graph_time()) {
            (Some(Sampler::Windows(WindowSampler { batch_size: Some(size) })), _) => Some(*size),
            (_, graph) => graph.window().map(|window| if window.is_series { 32 } else { 1 }),
        }
    }
}

/// Settings of a forecast of each node's readings.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Forecast {
    /// The steps that the model reads.
    #[schemars(range(min = 1, max = MAX_WINDOW))]
    pub window: u32,
    /// The steps after them that it predicts.
    #[schemars(range(min = 1, max = MAX_WINDOW))]
    pub horizon: u32,
    /// `chronological` parts the steps, and any other split the nodes. Left out, the steps at 70/10/20.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split: Option<Split>,
    /// A number that stands for no reading, such as 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub missing: Option<f64>,
    /// How the model sees the readings, as fitted on the training steps. Metrics are in the data's own units.
    pub scale: SeriesScale,
    /// Whether each node has a scale of its own.
    pub per_node: bool,
    /// The steps in the cycle that `phase` counts. Left out, dates have a day, a week or a year.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 2))]
    pub period: Option<u32>,
    /// The loss to minimise, on the scaled readings.
    pub loss: RegressionLoss,
}

impl Default for Forecast {
    fn default() -> Self {
        Self {
            window: 12,
            horizon: 1,
            split: None,
            missing: None,
            scale: SeriesScale::Standard,
            per_node: true,
            period: None,
            loss: RegressionLoss::Mae,
        }
    }
}

/// How readings are scaled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SeriesScale {
    /// The training steps get mean 0 and deviation 1.
    Standard,
    /// The training steps span 0 to 1.
    MinMax,
    /// As stored.
    None,
}

/// Settings for predicting the next snapshot's links.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SnapshotLinkPrediction {
    /// The snapshots that the model reads.
    #[schemars(range(min = 1, max = MAX_WINDOW))]
    pub window: u32,
    /// It must be `chronological`. Left out, the snapshots at 70/10/20.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split: Option<Split>,
    /// Pairs without a link that are set against each link. They keep its source.
    #[schemars(range(min = 1, max = 10_000))]
    pub negatives: u32,
    /// The loss to minimise.
    pub loss: LinkLoss,
}

impl Default for SnapshotLinkPrediction {
    fn default() -> Self {
        Self { window: 3, split: None, negatives: 1, loss: Default::default() }
    }
}

/// Settings of a forecast of every pair of nodes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SnapshotForecast {
    /// The snapshots that the model reads.
    #[schemars(range(min = 1, max = MAX_WINDOW))]
    pub window: u32,
    /// The snapshots after them that it predicts.
    #[schemars(range(min = 1, max = MAX_WINDOW))]
    pub horizon: u32,
    /// It must be `chronological`. Left out, the snapshots at 70/10/20.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split: Option<Split>,
    /// The weight of a linked pair in the loss, against 1 for the others.
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub link_weight: f64,
}

impl Default for SnapshotForecast {
    fn default() -> Self {
        Self { window: 10, horizon: 1, split: None, link_weight: 1.0 }
    }
}

/// Batches of windows, in random order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct WindowSampler {
    /// Windows in a batch. Left out, 32 for `forecast` and else 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 65_536))]
    pub batch_size: Option<u32>,
}

/// How timed edges are cut into snapshots. Give one of `every` and `changes`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Snapshots {
    /// The time from one snapshot to the next.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub every: Option<Duration>,
    /// Takes a snapshot whenever this many edges have come or gone.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub changes: Option<u32>,
    /// How long an event keeps its edge. Left out, `every`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keep: Option<Duration>,
    /// With `every`, the deviation of a random shift of each snapshot's time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jitter: Option<Duration>,
    /// The seed of those shifts.
    pub seed: u64,
}

/// A number in the times' own unit or, for dates and seconds, a length such as `90s`, `15min`, `6h`, `1d` or `2w`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Duration {
    Number(f64),
    Text(String),
}

impl Duration {
    /// The length in the times' unit or in seconds. `None` if it is malformed or not above 0.
    pub fn length(&self) -> Option<f64> {
        const UNITS: [(&str, f64); 5] =
            [("s", 1.0), ("min", 60.0), ("h", 3600.0), ("d", 86_400.0), ("w", 604_800.0)];
        let length = match self {
            Self::Number(length) => *length,
            Self::Text(text) => UNITS.iter().find_map(|(unit, seconds)| {
                Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * seconds)
            })?,
        };
        (length > 0.0 && length.is_finite()).then_some(length)
    }
}

/// Damage to a sequence of snapshots, to test how a model bears it. What is predicted in the test stays true.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Attack")]
#[serde(default, deny_unknown_fields)]
pub struct SnapshotAttack {
    /// A value of the edges' `type`. Training and validation see no such edge, and the test does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub withhold: Option<TypeName>,
    /// In the test, adds normal noise of this deviation, times the mean of the nodes' largest feature.
    #[schemars(range(min = 0, max = 1000))]
    pub feature_noise: f64,
    /// In the test, edges that each node gains or loses in a snapshot, chosen to turn its neighbours' mean.
    #[schemars(range(max = 100))]
    pub edits: u32,
    /// Each edit rewires one of the node's edges, so that a linear surrogate scores its links in the next snapshot lowest.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub targeted: bool,
    /// Training and validation read the edited snapshots too.
    pub poisoning: bool,
    /// The seed of the noise and the edits.
    pub seed: u64,
}

/// A type, as the table has it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum TypeName {
    Number(i64),
    Text(String),
}

impl TypeName {
    pub fn text(&self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text.clone(),
        }
    }
}
