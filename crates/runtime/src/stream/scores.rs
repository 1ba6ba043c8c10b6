//! The metrics that need to know each row's event.

use gnnc_dsl::spec::Metric;

use super::Stream;
use crate::metrics::{Scorer, Truth};
use crate::pairs::ranking;
use crate::{Error, Scores};

impl Stream {
    /// Whether an end of the row's event had no event in training.
    pub fn is_new(&self, row: u32) -> bool {
        self.log().sides(self.event_of[row as usize]).any(|(node, _)| self.training.of(node).is_empty())
    }

    /// Those of `metrics` that rank, go by batch or keep to new nodes. `logits` has one for each of `rows`.
    pub fn scores(&self, metrics: &[Metric], rows: &[u32], logits: &[f32]) -> Result<Scores, Error> {
        let (mut events, mut rest) = (Vec::new(), logits);
        for own in rows.chunk_by(|a, b| self.event_of[*a as usize] == self.event_of[*b as usize]) {
            events.extend(rest.split_off(..own.len()).map(|logits| (own[0], logits)));
        }
        // With fewer negatives than K, every event would be a hit.
        let most = events.iter().map(|it| it.1.len() as u32).max().unwrap_or(0);
        let telling =
            Vec::from_iter(metrics.iter().copied().filter(|it| it.cutoff().is_none_or(|k| k < most)));
        let mut scores =
            ranking::scores(&telling, &Vec::from_iter(events.iter().map(|it| ranking::rank_of_first(it.1))));
        for &metric in metrics {
            let plain =
                if matches!(metric, Metric::BatchAp | Metric::NewAp) { Metric::Ap } else { Metric::Auc };
            let value = match metric {
                Metric::BatchAp | Metric::BatchAuc => {
                    let batches = events
                        .chunks(self.batch_size)
                        .filter_map(|batch| pooled(plain, batch.iter()).transpose());
                    let each = batches.collect::<Result<Vec<f64>, Error>>()?;
                    (!each.is_empty()).then(|| each.iter().sum::<f64>() / each.len() as f64)
                }
                Metric::NewAp | Metric::NewAuc => {
                    pooled(plain, events.iter().filter(|it| self.is_new(it.0)))?
                }
                _ => None,
            };
            scores.extend(value.map(|value| (metric.name().into(), value)));
        }
        Ok(scores)
    }
}

fn pooled<'a>(
    metric: Metric,
    events: impl Iterator<Item = &'a (u32, &'a [f32])>,
) -> Result<Option<f64>, Error> {
    let (mut logits, mut marks) = (Vec::new(), Vec::new());
    for (_, own) in events {
        logits.extend(*own);
        marks.push(1.0);
        marks.resize(logits.len(), 0.0);
    }
    let metrics = [metric];
    let mut scorer = Scorer::new(&metrics, 1, None)?;
    scorer.add(&logits, Truth::MultiLabel(&marks))?;
    Ok(scorer.finish()?(metric))
}
