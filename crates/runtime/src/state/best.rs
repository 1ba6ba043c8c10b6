//! The best epoch so far, and how long ago the last real improvement was.

use gnnc_dsl::spec::{Metric, Train};
use serde::{Deserialize, Serialize};

/// The best validation score so far. It is negated where lower is better, and None compares below any score.
#[derive(Default, Serialize, Deserialize)]
pub struct BestEpoch {
    pub epoch: u32,
    score: Option<f64>,
    /// The last score that beat its predecessor by `min_delta`, and its epoch.
    milestone: (Option<f64>, u32),
}

impl BestEpoch {
    /// Records an epoch's score, and returns whether it is the new best. Without scores, the latest epoch is best.
    pub fn offer(&mut self, settings: &Train, epoch: u32, score: Option<f64>) -> bool {
        let higher_is_better = settings.monitor.is_some_and(Metric::higher_is_better);
        let score = score.map(|score| if higher_is_better { score } else { -score });
        let min_delta = settings.early_stopping.as_ref().map_or(0.0, |stopping| stopping.min_delta);
        if score > self.milestone.0.map(|milestone| milestone + min_delta) {
            self.milestone = (score, epoch);
        }
        let is_best = score > self.score || self.score.is_none();
        if is_best {
            (self.score, self.epoch) = (score, epoch);
        }
        is_best
    }

    pub fn is_out_of_patience(&self, settings: &Train, epoch: u32) -> bool {
        let waited = epoch.saturating_sub(self.milestone.1);
        settings.early_stopping.as_ref().is_some_and(|stopping| waited >= stopping.patience)
    }
}

#[cfg(test)]
mod tests {
    use gnnc_dsl::spec::EarlyStopping;

    use super::*;

    #[test]
    fn a_small_gain_is_kept_but_does_not_renew_patience() {
        let early_stopping = Some(EarlyStopping { patience: 2, metric: None, min_delta: 0.1 });
        let settings = Train { monitor: Some(Metric::Mae), early_stopping, ..Train::default() };
        let mut best = BestEpoch::default();
        let offers = [1.0, 0.5, 0.45, 0.45].into_iter().zip(1..).map(|(mae, epoch)| {
            (best.offer(&settings, epoch, Some(mae)), best.is_out_of_patience(&settings, epoch))
        });
        assert_eq!(offers.collect::<Vec<_>>(), [(true, false), (true, false), (true, false), (false, true)]);
        assert_eq!(best.epoch, 3);
    }
}
