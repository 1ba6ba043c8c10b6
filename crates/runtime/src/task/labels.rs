//! Reads a task's labels, and fits the target scaling and the class weights of its loss.

use gnnc_dsl::Document;
use gnnc_dsl::spec::{ClassWeights, Metric, Spec, TaskSettings};
use gnnc_store::{Dataset, LabelValues, Labels, Level};

use super::DataSource;
use crate::batch::TargetScaling;
use crate::error::{Error, Result};

impl DataSource<'_> {
    pub fn has_labels(&self, dataset: &Dataset, level: Level) -> bool {
        self.document.spec.task.labels().iter().all(|column| dataset.has_column(level, column))
    }

    /// The classes or numbers in the task's label columns. Data for a trained model gets blank ones.
    pub fn labels(&self, dataset: &Dataset, level: Level) -> Result<Labels> {
        let task = &self.document.spec.task;
        Ok(match (self.signature, matches!(task.objective(), TaskSettings::Numbers(_))) {
            (Some(signature), is_regression) => {
                signature.blank_labels(is_regression, dataset.row_count(level)?)
            }
            (None, true) => dataset.numbers(level, task.labels())?,
            (None, false) => dataset.classes(level, task.labels())?,
        })
    }
}

/// One known label of 0 or 1 for each row.
pub(super) fn binary_labels(values: Vec<f32>) -> Labels {
    Labels { known: vec![true; values.len()], values: LabelValues::MultiLabel { width: 1, values } }
}

/// For each row of the edge table, 1 if it is a link and 0 if it is a given negative.
pub(super) fn link_marks(document: &Document, dataset: &Dataset) -> Result<Labels> {
    let (columns, rows) = (document.spec.task.labels(), dataset.edge_ends.len());
    if columns.is_empty() {
        return Ok(binary_labels(vec![1.0; rows]));
    }
    match dataset.numbers(Level::Edges, columns)? {
        Labels { known, values: LabelValues::Numbers { width: 1, values } }
            if values.iter().all(|&mark| mark == 0.0 || mark == 1.0) =>
        {
            // An unmarked row is a link that only carries messages.
            let values =
                values.iter().zip(&known).map(|(&mark, &known)| if known { mark } else { 1.0 }).collect();
            Ok(Labels { known, ..binary_labels(values) })
        }
        _ => {
            let message = format!("the edges' column `{}` must hold only 0 and 1", columns[0]);
            let help = "to predict this column, use `edge_classification`";
            Err(Error::at(document, "task.link_prediction.label", message, help))
        }
    }
}

/// Fits the scaling of a regression's targets. None if the loss reads them unscaled.
pub(crate) fn target_scaling(spec: &Spec, labels: &Labels, train: &[u32]) -> Option<TargetScaling> {
    let TaskSettings::Numbers(task) = spec.task.objective() else { return None };
    TargetScaling::fit(task.scale?, labels, train)
}

/// Each class's weight in the loss. Empty if the task weighs none.
pub(crate) fn class_weights(document: &Document, labels: &Labels, train: &[u32]) -> Result<Vec<f32>> {
    let (task, classes) = (&document.spec.task, labels.width());
    let TaskSettings::Classes(settings) = task.objective() else {
        return Ok(Vec::new());
    };
    match &settings.class_weights {
        None => Ok(Vec::new()),
        Some(ClassWeights::Given(weights)) if weights.len() == classes => {
            Ok(weights.iter().map(|&weight| weight as f32).collect())
        }
        Some(ClassWeights::Given(weights)) => {
            let key = format!("task.{}.class_weights", task.name());
            let message = format!("{} weights for {classes} classes", weights.len());
            let help = "give one for each class, in sorted order, or write `balanced`";
            Err(Error::at(document, &key, message, help))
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

/// The validation metric that suits a kind of label.
pub(super) fn default_monitor(labels: &Labels) -> Metric {
    match labels.values {
        LabelValues::Classes { .. } => Metric::Accuracy,
        LabelValues::MultiLabel { .. } => Metric::F1,
        LabelValues::Numbers { .. } => Metric::Rmse,
    }
}
