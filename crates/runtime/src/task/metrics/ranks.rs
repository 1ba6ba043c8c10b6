//! The mean reciprocal rank and hits at K.

use gnnc_dsl::spec::Metric;

use crate::report::Scores;

/// The rank of `scores[0]` among all `scores`, from 1. Ties get their mean rank, and a NaN ranks last.
pub(crate) fn rank_of_first(scores: &[f32]) -> f64 {
    let (own, others) = (scores[0], &scores[1..]);
    let beaten = others.iter().filter(|&&score| score < own).count();
    let tied = others.iter().filter(|&&score| score == own).count();
    (scores.len() - beaten) as f64 - tied as f64 / 2.0
}

/// The ranking metrics among `metrics`, as means over these ranks.
pub(crate) fn score_ranks(metrics: &[Metric], ranks: &[f64]) -> Scores {
    let mean = |metric: &Metric| {
        let of_rank =
            |&rank: &f64| metric.cutoff().map_or(1.0 / rank, |cutoff| f64::from(rank <= f64::from(cutoff)));
        (metric.name().into(), ranks.iter().map(of_rank).sum::<f64>() / ranks.len() as f64)
    };
    metrics.iter().filter(|metric| metric.is_ranking() && !ranks.is_empty()).map(mean).collect()
}
