//! Drafts what a task says of its label: its placeholder values, its scaling, and the metric to monitor.

use gnnc_store::ColumnSummary;

use super::columns::holds_classes;
use super::guess::{DraftSpec, quoted};

/// Accuracy favours a model that ignores the other classes if one has more than this share of the rows.
const DOMINANT_SHARE: f64 = 0.8;
/// Among at most `FEW_CLASSES` classes, one with less than `RARE_PART` of an even share is rare too.
const FEW_CLASSES: usize = 10;
const RARE_PART: f64 = 0.2;

impl DraftSpec {
    /// The settings of a task that predicts `label`, each as `key: value`.
    pub fn label_settings(&mut self, label: &ColumnSummary) -> Vec<String> {
        let mut settings = vec![format!("label: {}", quoted(&label.name))];
        if !label.placeholders.is_empty() {
            let values = Vec::from_iter(label.placeholders.iter().map(|value| quoted(value))).join(", ");
            settings.push(format!("unlabelled: [{values}]"));
            self.guesses
                .push(format!("unlabelled: rows with {values}; if that is a class, take it off the list"));
        }
        if !holds_classes(label) {
            settings.push("scale: standard".into());
            self.guesses.push(
                "scale: the model learns standardised targets; metrics stay in the data's units".into(),
            );
        } else if has_rare_class(&label.counts) {
            self.monitor = Some(if label.counts.len() == 2 { "auc" } else { "f1" });
        }
        settings
    }
}

/// Whether some class is rare, given the rows of each class in descending order.
fn has_rare_class(counts: &[usize]) -> bool {
    let [most, .., fewest] = *counts else { return false };
    let (rows, classes) = (counts.iter().sum::<usize>() as f64, counts.len());
    most as f64 > DOMINANT_SHARE * rows
        || classes <= FEW_CLASSES && ((fewest * classes) as f64) < RARE_PART * rows
}
