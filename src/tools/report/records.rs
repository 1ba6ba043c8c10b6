//! The parts of a run's files that the page shows. Fields that older runs lack are optional.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value};

/// Scores by metric. JSON has no infinity and no NaN, so such a score was written as null.
pub type Scores = BTreeMap<String, Option<f64>>;

/// The rows that a score was taken on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ScoredSubset {
    Val,
    Test,
}

impl ScoredSubset {
    pub fn name(self) -> &'static str {
        match self {
            Self::Val => "validation",
            Self::Test => "test",
        }
    }
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct Metrics {
    val: Scores,
    test: Scores,
}

impl Metrics {
    pub fn of(&self, subset: ScoredSubset) -> &Scores {
        match subset {
            ScoredSubset::Val => &self.val,
            ScoredSubset::Test => &self.test,
        }
    }

    pub fn get(&self, subset: ScoredSubset, name: &str) -> Option<f64> {
        *self.of(subset).get(name)?
    }
}

/// The contents of `result.json`.
#[derive(Default, Deserialize)]
pub struct ResultFile {
    pub metrics: Metrics,
    pub std: Option<Metrics>,
    #[serde(default)]
    pub losses: Vec<Option<f64>>,
    pub best_epoch: Option<u32>,
    pub resumed_from_epoch: Option<u32>,
    pub digest: Option<String>,
    pub timing: Option<Timing>,
    pub peak_rss_bytes: Option<u64>,
    pub monitor: Option<String>,
    pub data: Option<DataSummary>,
    pub device: Option<String>,
    #[serde(default)]
    pub approximate: Vec<String>,
    #[serde(default)]
    pub missed: Vec<String>,
    #[serde(default)]
    pub warnings: Vec<String>,
    #[serde(default)]
    pub stages: Vec<StageCost>,
    #[serde(default)]
    pub runs: Vec<SeedResult>,
    pub sweep: Option<SweepRecord>,
    pub baseline: Option<Baseline>,
}

#[derive(Deserialize)]
pub struct Baseline {
    pub method: String,
    #[serde(flatten)]
    pub metrics: Metrics,
}

#[derive(Clone, Copy, Deserialize)]
pub struct Timing {
    pub epoch_seconds: f64,
    pub total_seconds: f64,
}

#[derive(Deserialize)]
pub struct DataSummary {
    pub hash: String,
    pub nodes: u64,
    pub edges: u64,
    pub features: u64,
}

#[derive(Deserialize)]
pub struct StageCost {
    pub name: String,
    pub seconds: f64,
    pub peak_rss_bytes: u64,
}

/// The result of one seed on one split.
#[derive(Deserialize)]
pub struct SeedResult {
    pub seed: u64,
    pub split: String,
    pub metrics: Metrics,
    pub best_epoch: u32,
}

#[derive(Deserialize)]
pub struct SweepRecord {
    pub metric: String,
    pub best: usize,
    pub points: Vec<SweepPoint>,
}

#[derive(Deserialize)]
pub struct SweepPoint {
    pub point: usize,
    pub values: Map<String, Value>,
    pub epochs: u32,
    pub status: PointStatus,
    pub metrics: Option<Metrics>,
    pub std: Option<Metrics>,
    pub digest: Option<String>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PointStatus {
    Finished,
    /// The sweep's successive halving dropped the point.
    Stopped,
    Diverged,
    /// The run has no result: it was interrupted, has failed or is still going.
    #[default]
    #[serde(skip)]
    Unfinished,
}

/// A line of `history.jsonl`.
#[derive(Deserialize)]
pub struct EpochRecord {
    pub epoch: u32,
    pub loss: Option<f64>,
    #[serde(default)]
    pub val: Scores,
    #[serde(default)]
    pub recorded: Scores,
}

/// The contents of `plan.json`.
#[derive(Deserialize)]
pub struct PlanRecord {
    pub spec: Value,
    pub explain: ExplanationRecord,
}

#[derive(Deserialize)]
pub struct ExplanationRecord {
    pub data: DataSource,
    pub task: TaskRecord,
    pub model: ModelRecord,
    pub passes: Vec<PassRecord>,
    pub work: WorkEstimateRecord,
    pub memory: MemoryRecord,
    pub notes: Vec<String>,
}

#[derive(Deserialize)]
pub struct DataSource {
    pub source: String,
}

#[derive(Deserialize)]
pub struct TaskRecord {
    pub name: String,
}

#[derive(Deserialize)]
pub struct ModelRecord {
    pub parameters: u64,
}

#[derive(PartialEq, Deserialize)]
pub struct PassRecord {
    pub name: String,
    pub class: String,
    pub fired: bool,
    pub reason: String,
    pub saved_seconds: Option<f64>,
}

#[derive(Deserialize)]
pub struct WorkEstimateRecord {
    pub epoch: EstimateRecord,
}

#[derive(Deserialize)]
pub struct EstimateRecord {
    pub seconds: f64,
}

#[derive(Deserialize)]
pub struct MemoryRecord {
    pub total: u64,
}
