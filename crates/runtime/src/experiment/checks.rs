//! What a spec asks of its labels and splits, checked once the data is loaded.

use gnnc_dsl::Document;
use gnnc_dsl::spec::{ClassWeights, Metric, Objective, Spec, Task};
use gnnc_store::{LabelValues, Labels, Split};

use crate::Error;
use crate::data::Data;
use crate::sampler::Events;
use crate::stream::Wants;

/// The validation metric that picks the best epoch.
pub fn monitor(spec: &Spec, labels: &Labels) -> Metric {
    let of_stopping = spec.train.early_stopping.as_ref().and_then(|stopping| stopping.metric);
    spec.train.monitor.or(of_stopping).unwrap_or(match labels.values {
        _ if matches!(
            spec.task,
            Task::LinkPrediction(_) | Task::SnapshotLinkPrediction(_) | Task::SnapshotForecast(_)
        ) =>
        {
            Metric::Auc
        }
        _ if matches!(spec.task, Task::Forecast(_)) => Metric::Mae,
        _ if matches!(spec.task, Task::TemporalLinkPrediction(_)) => Metric::Ap,
        _ if spec.task.alignment().is_some() => Metric::Accuracy,
        LabelValues::Classes { .. } => Metric::Accuracy,
        LabelValues::MultiLabel { .. } => Metric::F1,
        LabelValues::Numbers { .. } => Metric::Rmse,
    })
}

pub fn check_split(
    document: &Document,
    name: &str,
    split: &Split,
    monitor: Metric,
    data: &Data,
) -> Result<(), Error> {
    let (settings, is_alignment) = (&document.spec.train, document.spec.task.alignment().is_some());
    if split.train.is_empty() && settings.epochs > 0 {
        let (key, help) = (
            format!("task.{}.split", document.spec.task.name()),
            "mark some labelled rows `train`, or draw a split with `random`",
        );
        return Err(Error::at(document, &key, format!("the split `{name}` has no training rows"), help));
    }
    let events = Events::new(&document.spec, data, &split.train, Wants::default());
    if events.is_some_and(|events| !events.has_examples()) && settings.epochs > 0 {
        let message = format!("this span of the split `{name}` has no events to train on");
        return Err(Error::at(document, "sampler.events.train_on", message, "widen it"));
    }
    let is_defined = || match (monitor, &data.stream) {
        (Metric::NewAp | Metric::NewAuc, Some(stream)) => split.val.iter().any(|&row| stream.is_new(row)),
        (Metric::BatchAp | Metric::BatchAuc, _) => true,
        _ if let Some(windows) = &data.windows => windows.is_defined(monitor, &split.val),
        (_, Some(stream)) if let Some(cutoff) = monitor.cutoff() => {
            let event_of = |row: &u32| stream.event_of[*row as usize];
            split.val.chunk_by(|a, b| event_of(a) == event_of(b)).any(|rows| rows.len() > cutoff as usize)
        }
        _ => crate::evaluate::is_defined(monitor, &data.labels, &split.val),
    };
    let key = if settings.early_stopping.is_some() { "train.early_stopping" } else { "train.monitor" };
    if split.val.is_empty() && (settings.early_stopping.is_some() || settings.monitor.is_some()) {
        let message = format!("the split `{name}` has no validation rows to watch");
        let help = if is_alignment {
            "remove this key, or set `task.alignment.val`"
        } else {
            "remove this key, or mark some rows `val`"
        };
        return Err(Error::at(document, key, message, help));
    }
    if !split.val.is_empty() && !is_alignment && !is_defined() {
        let message =
            format!("`{}` is undefined on the validation rows of the split `{name}`", monitor.name());
        return Err(Error::at(document, key, message, "watch another metric, such as `loss`"));
    }
    Ok(())
}

/// Empty if the task has none.
pub fn class_weights(document: &Document, labels: &Labels, train: &[u32]) -> Result<Vec<f32>, Error> {
    let (task, classes) = (&document.spec.task, labels.width());
    let Objective::Classes(settings) = task.objective() else {
        return Ok(Vec::new());
    };
    match &settings.class_weights {
        None => Ok(Vec::new()),
        Some(ClassWeights::Given(weights)) if weights.len() == classes => {
            Ok(weights.iter().map(|&weight| weight as f32).collect())
        }
        Some(ClassWeights::Given(weights)) => {
            let (key, message) = (
                format!("task.{}.class_weights", task.name()),
                format!("{} weights for {classes} classes", weights.len()),
            );
            Err(Error::at(
                document,
                &key,
                message,
                "give one for each class, in sorted order, or write `balanced`",
            ))
        }
        Some(ClassWeights::Balanced(_)) => {
            let (mut counts, rows) = (vec![0.0; classes], train.len() as f64);
            for row in train.iter().map(|&row| row as usize) {
                match &labels.values {
                    LabelValues::Classes { of, .. } => counts[of[row] as usize] += 1.0,
                    LabelValues::MultiLabel { values, .. } | LabelValues::Numbers { values, .. } => {
                        counts
                            .iter_mut()
                            .zip(&values[row * classes..])
                            .for_each(|(count, &label)| *count += f64::from(label));
                    }
                }
            }
            let single_class = matches!(labels.values, LabelValues::Classes { .. });
            let weight = |count: f64| match (count > 0.0 && count < rows, single_class) {
                (false, _) => 1.0,
                (true, true) => rows / (classes as f64 * count),
                (true, false) => (rows - count) / count,
            };
            Ok(counts.into_iter().map(|count| weight(count) as f32).collect())
        }
    }
}
