//! Scores a model's outputs against the labels of their rows.

use gnnc_dsl::spec::Metric;
use gnnc_store::{LabelValues, Labels};

use super::{Scorer, Targets};
use crate::error::Result;
use crate::exec::{Outputs, select};
use crate::report::Scores;

/// The values of those `metrics` that are defined. `rows` are the rows of `labels` that the outputs belong to.
pub(crate) fn score_rows(
    outputs: &Outputs,
    metrics: &[Metric],
    labels: &Labels,
    rows: &[u32],
) -> Result<Scores> {
    let scratch = outputs.scratch();
    let (mut scorer, mut sums) = (Scorer::new(metrics, labels.width(), scratch)?, [0.0; 2]);
    let mut add = |rows: &[u32], block: &Outputs| {
        for row in block.losses.as_chunks::<2>().0 {
            sums = [0, 1].map(|column| sums[column] + f64::from(row[column]));
        }
        match &labels.values {
            LabelValues::Classes { of, .. } => {
                scorer.add(&block.values, Targets::Classes(&select(of, rows, 1)))
            }
            LabelValues::MultiLabel { width, values } => {
                scorer.add(&block.values, Targets::MultiLabel(&select(values, rows, *width)))
            }
            LabelValues::Numbers { width, values } => {
                scorer.add(&block.values, Targets::Numbers(&select(values, rows, *width)))
            }
        }
    };
    if scratch.is_some() {
        for block in outputs.blocks(rows, labels.width()) {
            let (rows, block) = block?;
            add(rows, &block)?;
        }
    } else {
        add(rows, outputs)?;
    }
    let score = scorer.finish()?;
    let value = |metric| match metric {
        Metric::Loss => Some(sums[0].abs() / sums[1]).filter(|loss| loss.is_finite()),
        _ => score(metric),
    };
    Ok(metrics.iter().filter_map(|&metric| Some((metric.name().into(), value(metric)?))).collect())
}

/// Whether a metric has a value on these rows, whatever the model gives for them.
pub(crate) fn is_defined(metric: Metric, labels: &Labels, rows: &[u32]) -> bool {
    // Whether a metric is defined depends only on which targets occur, so the first row with each target is enough.
    let mut is_met = vec![[false; 2]; labels.width()];
    let mut is_first =
        |column: usize, is_set: bool| !std::mem::replace(&mut is_met[column][usize::from(is_set)], true);
    let shows_more = |&row: &u32| match &labels.values {
        LabelValues::Classes { of, .. } => is_first(of[row as usize] as usize, true),
        LabelValues::MultiLabel { width, values } | LabelValues::Numbers { width, values } => {
            let cells = values[row as usize * width..][..*width].iter().enumerate();
            cells.filter(|&(column, &value)| is_first(column, value != 0.0)).count() > 0
        }
    };
    // Two classes are enough for every metric, and a row for each would take memory of classes × classes.
    let enough = if labels.class_names().is_some() { 2 } else { usize::MAX };
    let rows: Vec<u32> = rows.iter().copied().filter(shows_more).take(enough).collect();
    let any = Outputs::in_memory(vec![1.0; rows.len() * labels.width()], vec![1.0; 2]);
    metric.is_ranking() || score_rows(&any, &[metric], labels, &rows).is_ok_and(|scores| !scores.is_empty())
}
