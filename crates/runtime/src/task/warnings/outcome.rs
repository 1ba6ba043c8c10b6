//! Warns of a result that shows that the model is of no use, or that it was stopped too soon.

use gnnc_dsl::spec::{Metric, Regression, Spec, TargetScale, TaskSettings};
use gnnc_store::{LabelValues, Labels};

use crate::report::Report;

/// A model whose outputs start near 0 takes long to reach targets of this size.
const LARGE_TARGET: f32 = 100.0;

pub(crate) fn result_warnings(spec: &Spec, labels: &Labels, report: &Report) -> Vec<String> {
    [no_better_than_baseline(spec, labels, report), still_improving(spec, report)]
        .into_iter()
        .flatten()
        .collect()
}

fn no_better_than_baseline(spec: &Spec, labels: &Labels, report: &Report) -> Option<String> {
    let baseline = report.baseline.as_ref()?;
    let (part, own, naive) = match report.metrics.val.is_empty() {
        false => ("validation", &report.metrics.val, &baseline.metrics.val),
        true => ("test", &report.metrics.test, &baseline.metrics.test),
    };
    // Not every baseline has a loss. The AUC then stands in where there is one, as it needs no threshold.
    let monitor = Metric::ALL.into_iter().find(|metric| metric.name() == report.monitor);
    let mut metrics = monitor.into_iter().chain([Metric::Auc, Metric::Mae]);
    let (metric, own, naive) =
        metrics.find_map(|it| Some((it, *own.get(it.name())?, *naive.get(it.name())?)))?;
    // Means of equal scores may differ in their last bits.
    let margin = 1e-9 * naive.abs();
    if if metric.higher_is_better() { own > naive + margin } else { own < naive - margin } {
        return None;
    }
    let is_large = matches!(&labels.values, LabelValues::Numbers { values, .. }
        if values.iter().any(|target| target.abs() > LARGE_TARGET));
    let advice = match spec.task.objective() {
        TaskSettings::Numbers(Regression { scale: None | Some(TargetScale::None), .. }) if is_large => {
            format!("the targets are large, so set `task.{}.scale: standard`", spec.task.name())
        }
        _ => "check `dataset.features`, `dataset.scale`, `model` and `train`".into(),
    };
    Some(format!(
        "the model does not beat the baseline ({}): its {part} {} is {own:.4}, against {naive:.4}; {advice}",
        baseline.method.replace('_', " "),
        metric.name(),
    ))
}

fn still_improving(spec: &Spec, report: &Report) -> Option<String> {
    let epochs = spec.train.epochs;
    // If only the last epoch is validated, it is the best by the user's choice.
    if report.metrics.val.is_empty() || epochs == 0 || spec.train.eval_every >= epochs.max(2) {
        return None;
    }
    let best =
        Vec::from_iter(report.best_epoch.into_iter().chain(report.runs.iter().map(|run| run.best_epoch)));
    let last = best.iter().filter(|&&epoch| epoch == epochs).count();
    let runs = if best.len() > 1 { format!(" in {last} of {} runs", best.len()) } else { String::new() };
    // Among many runs, a few end on their best epoch by chance.
    (2 * last >= best.len()).then(|| {
        format!(
            "the best epoch is the last ({epochs}){runs}, so the model may still be improving; raise `train.epochs`"
        )
    })
}
