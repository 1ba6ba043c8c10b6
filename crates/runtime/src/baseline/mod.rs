//! What a task scores without a model, on the same rows and by the same metrics. Tasks on steps have theirs in
//! `windows`.

mod constant;
mod popularity;

use gnnc_dsl::spec::{Metric, Objective, Task};
use gnnc_store::Split;

pub(crate) use self::constant::class_counts;
use crate::data::{Data, TargetScaling};
use crate::{Baseline, Error, Metrics, Scores};

pub(crate) fn of(task: &Task, data: &Data, split: &Split, class_weights: &[f32]) -> Result<Baseline, Error> {
    let (labels, train) = (&data.labels, &split.train);
    let scored = |method: &str, scores: &dyn Fn(&[u32]) -> Result<Scores, Error>| {
        let of_rows = |rows: &[u32]| if rows.is_empty() { Ok(Scores::new()) } else { scores(rows) };
        let metrics = Metrics { val: of_rows(&split.val)?, test: of_rows(&split.test)? };
        Ok(Baseline { method: method.into(), metrics })
    };
    match (task.objective(), &data.alignment) {
        (_, Some(alignment)) => scored("chance", &|_| Ok(chance(task.metrics(), alignment.sizes()))),
        (Objective::Classes(settings), _) => {
            let prior = constant::Prior::fit(labels, train);
            scored("commonest_class", &|rows| Ok(prior.scores(settings, class_weights, labels, rows)))
        }
        (Objective::Numbers(settings), _) => {
            let (means, scaling) =
                (constant::Means::fit(labels, train), TargetScaling::fit(task, labels, train));
            scored("mean", &|rows| means.scores(settings.loss, scaling.as_ref(), rows))
        }
        _ => {
            let popularity = popularity::Popularity::fit(data, train);
            scored("popularity", &|rows| popularity.scores(task, data, rows))
        }
    }
}

/// The expected scores of a matching that is drawn at random.
fn chance(metrics: &[Metric], [sources, targets]: [usize; 2]) -> Scores {
    let expected = |metric: Metric| match metric {
        Metric::Accuracy => 1.0 / sources.max(targets) as f64,
        Metric::Mrr => (1..=targets).map(|rank| 1.0 / rank as f64).sum::<f64>() / targets as f64,
        _ => (f64::from(metric.cutoff().unwrap_or(1)) / targets as f64).min(1.0),
    };
    metrics.iter().map(|&metric| (metric.name().into(), expected(metric))).collect()
}
