//! Reads what a model's layers record and require, after each run of a program.

use gnnc_backend::Backend;
use gnnc_planner::ProbeTables;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::report::Scores;

/// The sum and the row count of each `record` in the model. An entry becomes None once its sum is not finite.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct ProbeTotals(Vec<Option<[f64; 2]>>);

impl ProbeTotals {
    /// Adds the values that the last program run recorded. Fails if that run broke a layer's `require`.
    pub fn take(&mut self, probes: &ProbeTables, backend: &mut dyn Backend) -> Result {
        let mut values = Vec::new();
        for (message, table) in &probes.requirements {
            backend.read(*table, &mut values)?;
            if values[0] != 0.0 {
                return Err(Error::Requirement(message.clone()));
            }
        }
        self.0.resize(probes.records.len(), Some([0.0; 2]));
        for ((_, table), total) in probes.records.iter().zip(&mut self.0) {
            backend.read(*table, &mut values)?;
            let added = total.map(|total| [0, 1].map(|at| total[at] + f64::from(values[at])));
            *total = added.filter(|total| total[0].is_finite());
        }
        Ok(())
    }

    /// Sums the totals of several ranks. A rank that ran no batch has none.
    pub fn sum_of(all: Vec<Self>) -> Self {
        let mut totals = vec![Some([0.0; 2]); all.iter().map(|it| it.0.len()).max().unwrap_or(0)];
        for Self(own) in all {
            for (total, own) in totals.iter_mut().zip(own) {
                *total = total.zip(own).map(|(total, own)| [total[0] + own[0], total[1] + own[1]]);
            }
        }
        Self(totals)
    }

    /// Each record's mean over its rows. One without rows, or that is not finite, is left out.
    pub fn means(&self, probes: &ProbeTables) -> Scores {
        let mean = |((name, _), total): (&(String, _), &Option<[f64; 2]>)| {
            total.filter(|[_, rows]| *rows > 0.0).map(|[sum, rows]| (name.clone(), sum / rows))
        };
        probes.records.iter().zip(&self.0).filter_map(mean).collect()
    }
}
