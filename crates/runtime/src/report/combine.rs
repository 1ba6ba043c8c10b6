//! Statistics over the runs of a spec, and over epochs and ranks.

use super::{Counters, EpochRecord, Metrics, RunReport, Scores, Timing};

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The sample standard deviation, which is 0 for a single value.
pub(crate) fn deviation(values: &[f64]) -> f64 {
    let center = mean(values);
    (values.iter().map(|value| (value - center) * (value - center)).sum::<f64>()
        / (values.len() - 1).max(1) as f64)
        .sqrt()
}

impl Metrics {
    pub(crate) fn mean_of(runs: &[RunReport]) -> Self {
        Self::across(&Vec::from_iter(runs.iter().map(|run| &run.metrics)), mean)
    }

    pub(crate) fn deviation_of(runs: &[RunReport]) -> Self {
        Self::across(&Vec::from_iter(runs.iter().map(|run| &run.metrics)), deviation)
    }

    /// A statistic of each metric that every run has.
    pub(super) fn across(runs: &[&Self], statistic: fn(&[f64]) -> f64) -> Self {
        let of = |part: fn(&Self) -> &Scores| {
            let all = |name: &String| {
                runs.iter().map(|run| part(run).get(name).copied()).collect::<Option<Vec<f64>>>()
            };
            part(runs[0]).keys().filter_map(|name| Some((name.clone(), statistic(&all(name)?)))).collect()
        };
        Self { val: of(|metrics| &metrics.val), test: of(|metrics| &metrics.test) }
    }
}

/// The mean of each recorded value that every run has.
pub(crate) fn mean_recorded(runs: &[RunReport]) -> Scores {
    let all = |name| runs.iter().map(|run| run.recorded.get(name).copied()).collect::<Option<Vec<f64>>>();
    runs[0].recorded.keys().filter_map(|name| Some((name.clone(), mean(&all(name)?)))).collect()
}

/// Each epoch's mean over the runs that reached it.
pub(crate) fn mean_losses(runs: &[RunReport]) -> Vec<f64> {
    let epochs = runs.iter().map(|run| run.losses.len()).max().unwrap_or(0);
    (0..epochs)
        .map(|epoch| mean(&runs.iter().filter_map(|run| run.losses.get(epoch).copied()).collect::<Vec<_>>()))
        .collect()
}

impl Timing {
    pub(crate) fn mean_of(runs: &[RunReport]) -> Self {
        let of =
            |field: fn(&Self) -> f64| mean(&runs.iter().map(|run| field(&run.timing)).collect::<Vec<_>>());
        Self {
            prepare_seconds: of(|time| time.prepare_seconds),
            epoch_seconds: of(|time| time.epoch_seconds),
            total_seconds: of(|time| time.total_seconds),
        }
    }
}

/// The median time of the epochs after the first, or of the first if it is the only one.
pub(crate) fn median_epoch(history: &[EpochRecord]) -> f64 {
    let mut seconds: Vec<f64> =
        history.iter().skip(usize::from(history.len() > 1)).map(|record| record.seconds).collect();
    seconds.sort_by(f64::total_cmp);
    if seconds.is_empty() { 0.0 } else { mean(&seconds[(seconds.len() - 1) / 2..=seconds.len() / 2]) }
}

impl Counters {
    /// Sums the counters of several runs or several ranks.
    pub(crate) fn sum_of(all: &[Self]) -> Self {
        let of = |field: fn(&Self) -> u64| all.iter().map(field).sum();
        Self {
            aggregations: of(|counters| counters.aggregations),
            feature_rows_fetched: of(|counters| counters.feature_rows_fetched),
            // The features are stored once, so this counter is not summed.
            feature_bytes_stored: all[0].feature_bytes_stored,
            edges_sampled: of(|counters| counters.edges_sampled),
            disk_bytes_read: of(|counters| counters.disk_bytes_read),
            disk_bytes_packed: of(|counters| counters.disk_bytes_packed),
            remote_rows: of(|counters| counters.remote_rows),
            bytes_sent: of(|counters| counters.bytes_sent),
        }
    }
}
