//! What a run tells its caller: events on the way, and `result.json` at the end.

mod combine;

use std::collections::BTreeMap;
use std::time::Instant;

use gnnc_dsl::spec::Bounds;
use gnnc_planner::KernelTimes;
use serde::{Deserialize, Serialize};

pub(crate) use self::combine::{deviation, mean, mean_losses, mean_recorded, median_epoch};
use crate::context::peak_rss_bytes;

pub(crate) const RESULT_VERSION: u32 = 1;

/// The hash and the sizes of the data that a result was computed on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DataSummary {
    /// The hash covers the graph, the features, the labels and the splits.
    pub hash: String,
    pub nodes: usize,
    pub edges: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub graphs: Option<usize>,
    pub features: usize,
    pub repeated_edges: usize,
}

/// A progress event that training sends to its observer.
pub enum Event<'a> {
    Started {
        run: usize,
        runs: usize,
        seed: u64,
        split: &'a str,
        epochs: u32,
        batches: usize,
        /// The number of complete epochs in the checkpoint that the run resumes from.
        resumed_from_epoch: u32,
    },
    /// One training step is done.
    Step,
    Epoch(&'a EpochRecord),
    Finished(&'a RunReport),
    /// A sweep starts a round, which trains `runs` runs of `points` points up to the epoch `until` or to their end.
    Round {
        points: usize,
        runs: usize,
        until: Option<u32>,
    },
    /// One run of a sweep's round has finished or paused.
    Advanced,
}

/// Metric values by name. A metric that is undefined on the scored rows is left out.
pub type Scores = BTreeMap<String, f64>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EpochRecord {
    /// Epochs are numbered from 1.
    pub epoch: u32,
    pub loss: f64,
    pub seconds: f64,
    #[serde(default, skip_serializing_if = "Scores::is_empty")]
    pub val: Scores,
    /// The scalars that the model's layers logged with `record`.
    #[serde(default, skip_serializing_if = "Scores::is_empty")]
    pub recorded: Scores,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Metrics {
    pub val: Scores,
    pub test: Scores,
}

/// The scores of a naive method that uses no model, for comparison.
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
    /// The time for loading, compiling and all else before the first step.
    pub prepare_seconds: f64,
    /// The median training time of the epochs after the first, without evaluation.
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

/// The size of one MPI rank's shard, with its traffic and its peak memory.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RankReport {
    /// The number of nodes that the rank owns. It holds their features and their incoming edges.
    pub nodes: usize,
    pub edges: usize,
    /// The number of other ranks' nodes that have an edge into this rank's nodes.
    pub halo: usize,
    pub bytes_sent: u64,
    pub peak_rss_bytes: u64,
}

impl RankReport {
    /// Combines the reports of several runs: bytes sent are summed, and peak memory is the maximum.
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

/// The result of training one seed on one split.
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
    pub(crate) kernels: Vec<KernelTimes>,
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

    /// Sums the stages that have the same name, in order of first appearance.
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
    /// The number of epochs in the point's longest run.
    pub epochs: u32,
    pub status: PointStatus,
    /// A point that was stopped early has only the sweep's metric here.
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
    /// Successive halving stopped the point early.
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
    /// The scalars that the model's layers logged with `record`, under the weights of the best epoch.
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
    /// The number of epochs that were already complete at the start. With several runs, it is the maximum.
    pub resumed_from_epoch: u32,
    pub approximate: Vec<String>,
    pub monitor: String,
    pub data: DataSummary,
    pub device: String,
    /// One report for each MPI rank. The list is empty for a single process.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ranks: Vec<RankReport>,
    /// A sentence for each `expect` that failed.
    pub missed: Vec<String>,
    /// A sentence for each reason to doubt the result, from before and after training.
    #[serde(default)]
    pub warnings: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub runs: Vec<RunReport>,
    /// The sweep's points. If there is a sweep, the other fields describe its best point.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sweep: Option<SweepReport>,
    /// The measured kernel times, summed over the first split's runs that this process trained.
    #[serde(skip)]
    pub kernels: Vec<KernelTimes>,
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
