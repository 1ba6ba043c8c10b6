//! What a run tells its caller: events on the way, and `result.json` at the end.

mod combine;

use std::collections::BTreeMap;
use std::time::Instant;

use gnnc_dsl::spec::Bounds;
use gnnc_planner::Measured;
use serde::{Deserialize, Serialize};

pub(crate) use self::combine::{deviation, mean, mean_losses, mean_recorded, median_epoch};
use crate::DataSummary;
use crate::device::peak_rss_bytes;

pub(crate) const RESULT_VERSION: u32 = 1;

pub enum Event<'a> {
    Started {
        run: usize,
        runs: usize,
        seed: u64,
        split: &'a str,
        epochs: u32,
        batches: usize,
        /// The whole epochs in its checkpoint.
        resumed_from_epoch: u32,
    },
    /// One training step is done.
    Step,
    Epoch(&'a EpochRecord),
    Finished(&'a RunReport),
    /// A sweep takes this many points, with this many runs in all, to an epoch or to their end.
    Round {
        points: usize,
        runs: usize,
        until: Option<u32>,
    },
    /// One run of the round is through.
    Advanced,
}

/// Metrics by name. One that is undefined on its rows is left out.
pub type Scores = BTreeMap<String, f64>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EpochRecord {
    /// From 1.
    pub epoch: u32,
    pub loss: f64,
    pub seconds: f64,
    #[serde(default, skip_serializing_if = "Scores::is_empty")]
    pub val: Scores,
    /// By the model's layers.
    #[serde(default, skip_serializing_if = "Scores::is_empty")]
    pub recorded: Scores,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Metrics {
    pub val: Scores,
    pub test: Scores,
}

/// What the task scores without a model.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Baseline {
    pub method: String,
    #[serde(flatten)]
    pub metrics: Metrics,
}

impl Baseline {
    pub(crate) fn mean_of(runs: &[RunReport]) -> Option<Self> {
        let all = runs.iter().map(|run| Some(&run.baseline.as_ref()?.metrics)).collect::<Option<Vec<_>>>()?;
        Some(Self { method: runs[0].baseline.as_ref()?.method.clone(), metrics: Metrics::across(&all, mean) })
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Timing {
    /// Loading, compiling and whatever else comes before the first step.
    pub prepare_seconds: f64,
    /// The median epoch after the first, without evaluation.
    pub epoch_seconds: f64,
    pub total_seconds: f64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Counters {
    pub aggregations: u64,
    #[serde(default)]
    pub edges_sampled: u64,
    pub feature_rows_fetched: u64,
    pub feature_bytes_stored: u64,
    pub disk_bytes_read: u64,
    #[serde(default)]
    pub disk_bytes_packed: u64,
    pub remote_rows: u64,
    pub bytes_sent: u64,
}

/// What one rank held and sent.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RankReport {
    /// It has these nodes' features, and the edges into them.
    pub nodes: usize,
    pub edges: usize,
    /// The other ranks' nodes that those edges start from.
    pub halo: usize,
    pub bytes_sent: u64,
    pub peak_rss_bytes: u64,
}

impl RankReport {
    /// Bytes add up over the runs.
    pub(crate) fn over(runs: &[RunReport]) -> Vec<Self> {
        let mut ranks = runs[0].ranks.clone();
        for (total, rank) in runs[1..].iter().flat_map(|run| (0..).zip(&run.ranks)) {
            let Some(total) = ranks.get_mut::<usize>(total) else { continue };
            total.bytes_sent += rank.bytes_sent;
            total.peak_rss_bytes = total.peak_rss_bytes.max(rank.peak_rss_bytes);
        }
        ranks
    }
}

/// One seed on one split.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RunReport {
    pub seed: u64,
    pub split: String,
    pub metrics: Metrics,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub baseline: Option<Baseline>,
    #[serde(default, skip_serializing_if = "Scores::is_empty")]
    pub recorded: Scores,
    pub losses: Vec<f64>,
    pub best_epoch: u32,
    pub digest: String,
    pub timing: Timing,
    pub counters: Counters,
    pub resumed_from_epoch: u32,
    #[serde(skip)]
    pub(crate) stages: Vec<StageCost>,
    #[serde(skip)]
    pub(crate) ranks: Vec<RankReport>,
    #[serde(skip)]
    pub(crate) kernels: Vec<Measured>,
}

/// The time that a stage took, and the process's peak memory at its end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StageCost {
    pub name: String,
    pub seconds: f64,
    pub peak_rss_bytes: u64,
}

impl StageCost {
    pub(crate) fn new(name: &str, seconds: f64) -> Self {
        Self { name: name.into(), seconds, peak_rss_bytes: peak_rss_bytes() }
    }

    pub(crate) fn since(name: &str, started: Instant) -> Self {
        Self::new(name, started.elapsed().as_secs_f64())
    }

    /// One entry for each name, in the order that they first come.
    pub(crate) fn totals<'a>(stages: impl Iterator<Item = &'a Self>) -> Vec<Self> {
        let mut totals: Vec<Self> = Vec::new();
        for stage in stages {
            match totals.iter_mut().find(|total| total.name == stage.name) {
                Some(total) => {
                    total.seconds += stage.seconds;
                    total.peak_rss_bytes = total.peak_rss_bytes.max(stage.peak_rss_bytes);
                }
                None => totals.push(stage.clone()),
            }
        }
        totals
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SweepReport {
    /// The validation metric that chose among the points.
    pub metric: String,
    pub best: usize,
    /// How many times the data was loaded.
    pub loads: usize,
    pub seconds: f64,
    pub points: Vec<PointReport>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PointReport {
    pub point: usize,
    pub values: serde_json::Map<String, serde_json::Value>,
    /// Those of its longest run.
    pub epochs: u32,
    pub status: PointStatus,
    /// A point that was stopped has only the sweep's metric.
    pub metrics: Metrics,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub std: Option<Metrics>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub digest: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PointStatus {
    Finished,
    /// By successive halving.
    Stopped,
    Diverged,
}

/// The contents of `result.json`. With several runs, figures are their means and counters their sums.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Report {
    pub version: u32,
    pub metrics: Metrics,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub std: Option<Metrics>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub baseline: Option<Baseline>,
    /// By the model's layers, with the weights of the best epoch.
    #[serde(default, skip_serializing_if = "Scores::is_empty")]
    pub recorded: Scores,
    pub losses: Vec<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub best_epoch: Option<u32>,
    pub digest: String,
    pub timing: Timing,
    pub stages: Vec<StageCost>,
    pub peak_rss_bytes: u64,
    pub counters: Counters,
    /// The whole epochs that were found done. With several runs, the most of any.
    pub resumed_from_epoch: u32,
    pub approximate: Vec<String>,
    pub monitor: String,
    pub data: DataSummary,
    pub device: String,
    /// Empty for one process.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ranks: Vec<RankReport>,
    /// A sentence for each `expect` that failed.
    pub missed: Vec<String>,
    /// A sentence for each reason to doubt the result, from before and after training.
    #[serde(default)]
    pub warnings: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub runs: Vec<RunReport>,
    /// With a sweep, all else is of its best point.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sweep: Option<SweepReport>,
    /// Of the runs on the first split that this process made.
    #[serde(skip)]
    pub kernels: Vec<Measured>,
}

impl Report {
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a report has only text keys")
    }

    pub(crate) fn misses(&self, expect: &BTreeMap<String, Bounds>) -> Vec<String> {
        let counters = serde_json::json!(self.counters);
        let miss = |(key, bounds): (&String, &Bounds)| {
            let value = match key.split_once('.') {
                Some(("val", metric)) => self.metrics.val.get(metric).copied(),
                Some(("test", metric)) => self.metrics.test.get(metric).copied(),
                Some((_, counter)) => counters[counter].as_f64(),
                None => None,
            };
            match (value, bounds.min, bounds.max) {
                (None, ..) => Some(format!("`{key}` is undefined on this split")),
                (Some(value), Some(min), _) if value < min => {
                    Some(format!("`{key}` is {value}, below the expected {min}"))
                }
                (Some(value), _, Some(max)) if value > max => {
                    Some(format!("`{key}` is {value}, above the expected {max}"))
                }
                _ => None,
            }
        };
        expect.iter().filter_map(miss).collect()
    }
}
