//! What a task scores without a model, on the same rows and by the same metrics.

pub(crate) mod constant;
pub(crate) mod popularity;

use gnnc_dsl::spec::TaskSettings;
use gnnc_store::Split;

use crate::batch::RunContext;
use crate::error::Result;
use crate::report::{Baseline, Metrics, Scores};

/// The baseline that predicts the commonest class of the training rows, or their mean target.
pub(super) fn of_labels(context: RunContext, split: &Split) -> Result<Baseline> {
    let RunContext { plan, labels, target_scaling, class_weights, .. } = context;
    match plan.spec.task.objective() {
        TaskSettings::Classes(settings) => {
            let prior = constant::ClassPrior::fit(labels, &split.train);
            scored("commonest_class", split, |rows| Ok(prior.scores(settings, class_weights, labels, rows)))
        }
        TaskSettings::Numbers(settings) => {
            let means = constant::TargetMeans::fit(labels, &split.train);
            scored("mean", split, |rows| means.scores(settings.loss, target_scaling, rows))
        }
        _ => unreachable!("a task without classes or numbers has a baseline of its own"),
    }
}

/// A baseline that gets these `scores` on the validation rows and on the test rows.
pub(super) fn scored(
    method: &str,
    split: &Split,
    scores: impl Fn(&[u32]) -> Result<Scores>,
) -> Result<Baseline> {
    let of_rows = |rows: &[u32]| if rows.is_empty() { Ok(Scores::new()) } else { scores(rows) };
    Ok(Baseline {
        method: method.into(),
        metrics: Metrics { val: of_rows(&split.val)?, test: of_rows(&split.test)? },
    })
}
