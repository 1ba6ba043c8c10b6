//! The metrics that need to know each row's event.

use std::sync::Arc;

use gnnc_dsl::spec::Metric;
use gnnc_store::{Labels, OutputTable, Split};
use serde_json::Value as Json;

use crate::batch::RunContext;
use crate::error::Result;
use crate::exec::Outputs;
use crate::report::Scores;
use crate::sample::EventStream;
use crate::task::{
    Predictions, RowIds, RowPredictions, Scorer, Targets, rank_of_first, score_ranks, score_rows,
};

impl EventStream {
    /// Whether an end of the row's event had no event in training.
    pub fn is_new(&self, row: u32) -> bool {
        self.log().sides(self.event_of[row as usize]).any(|(node, _)| self.training.of(node).is_empty())
    }

    /// Scores the outputs of `rows`, including the ranking, per-batch and new-node metrics.
    pub fn scores(
        &self,
        outputs: &Outputs,
        metrics: &[Metric],
        labels: &Labels,
        rows: &[u32],
    ) -> Result<Scores> {
        let (mut events, mut rest) = (Vec::new(), &outputs.values[..]);
        for own in rows.chunk_by(|a, b| self.event_of[*a as usize] == self.event_of[*b as usize]) {
            events.extend(rest.split_off(..own.len()).map(|logits| (own[0], logits)));
        }
        // With fewer negatives than K, every event would be a hit.
        let most = events.iter().map(|it| it.1.len() as u32).max().unwrap_or(0);
        let informative =
            Vec::from_iter(metrics.iter().copied().filter(|it| it.cutoff().is_none_or(|k| k < most)));
        let mut scores = score_rows(outputs, metrics, labels, rows)?;
        scores
            .extend(score_ranks(&informative, &Vec::from_iter(events.iter().map(|it| rank_of_first(it.1)))));
        for &metric in metrics {
            let plain =
                if matches!(metric, Metric::BatchAp | Metric::NewAp) { Metric::Ap } else { Metric::Auc };
            let value = match metric {
                Metric::BatchAp | Metric::BatchAuc => {
                    let batches = events
                        .chunks(self.batch_size)
                        .filter_map(|batch| pooled(plain, batch.iter()).transpose());
                    let each = batches.collect::<Result<Vec<f64>>>()?;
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

fn pooled<'a>(metric: Metric, events: impl Iterator<Item = &'a (u32, &'a [f32])>) -> Result<Option<f64>> {
    let (mut logits, mut marks) = (Vec::new(), Vec::new());
    for (_, own) in events {
        logits.extend(*own);
        marks.push(1.0);
        marks.resize(logits.len(), 0.0);
    }
    let metrics = [metric];
    let mut scorer = Scorer::new(&metrics, 1, None)?;
    scorer.add(&logits, Targets::MultiLabel(&marks))?;
    Ok(scorer.finish()?(metric))
}

/// The outputs of a stream's rows, with the stream that groups them by event for the metrics.
pub(super) struct EventPredictions {
    pub rows: RowPredictions,
    pub stream: Arc<EventStream>,
}

impl Predictions for EventPredictions {
    fn scores(&self, context: RunContext, metrics: &[Metric], rows: &[u32]) -> Result<Scores> {
        self.rows.with_rows(rows, context.labels.width(), |outputs| {
            self.stream.scores(outputs, metrics, context.labels, rows)
        })
    }

    fn table(&self, context: RunContext, split: &Split, row_ids: RowIds) -> Result<OutputTable> {
        self.rows.table(context, split, row_ids)
    }

    fn breakdown(&self, context: RunContext, split: &Split) -> Result<Option<Json>> {
        self.rows.breakdown(context, split)
    }

    fn outputs(&self) -> Option<&Outputs> {
        self.rows.outputs()
    }
}
