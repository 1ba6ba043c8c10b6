//! How far a run has come, as a checkpoint saves it.

use serde::{Deserialize, Serialize};

use super::ProbeTotals;
use super::best::BestEpoch;
use crate::report::{Counters, EpochRecord};

/// The training state that a checkpoint saves beside the device's tables and the best weights.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct TrainingProgress {
    pub history: Vec<EpochRecord>,
    pub current: EpochProgress,
    pub steps: StepTotals,
    pub best: BestEpoch,
    pub evaluation_seconds: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct EpochProgress {
    pub batches: usize,
    pub loss_sum: f64,
    pub examples: usize,
    pub seconds: f64,
    #[serde(rename = "readings")]
    pub totals: ProbeTotals,
}

/// The number of optimiser steps so far, with the first loss and the work counters.
#[derive(Default, Serialize, Deserialize)]
pub struct StepTotals {
    pub count: u64,
    pub first_loss: Option<f64>,
    pub counters: Counters,
}
