//! `breakdown.json`: a confusion matrix, ROC curve or scatter plot of the predictions, small enough to draw.

use gnnc_dsl::spec::Task;
use gnnc_store::{ClassNames, LabelValues, Labels, Split};
use serde_json::{Value as Json, json};

use super::argmax;
use crate::error::Result;
use crate::exec::Outputs;

const VERSION: u32 = 1;
const MAX_CLASSES: usize = 30;
const MAX_LABELS: usize = 200;
const MAX_POINTS: usize = 2000;
const MAX_RANKED: usize = 1 << 20;
const ROC_STEPS: usize = 200;

/// The test rows or, without any, the validation rows or the training rows.
pub fn shown(split: &Split) -> (&'static str, &[u32]) {
    let parts = [("test", &split.test[..]), ("val", &split.val)];
    parts.into_iter().find(|part| !part.1.is_empty()).unwrap_or(("train", &split.train))
}

/// Calls a visitor with each row's targets and outputs. A class target is a single number.
pub type RowVisitor<'a> = dyn Fn(&mut dyn FnMut(&[f32], &[f32])) -> Result + 'a;

pub fn of(task: &Task, labels: &Labels, split: &Split, outputs: &Outputs) -> Result<Json> {
    let ((part, rows), width) = (shown(split), labels.width());
    let each_row = |visit: &mut dyn FnMut(&[f32], &[f32])| {
        outputs.blocks(rows, width).try_for_each(|block| {
            let (rows, block) = block?;
            for (row, outputs) in rows.iter().map(|&row| row as usize).zip(block.values.chunks_exact(width)) {
                match &labels.values {
                    LabelValues::Classes { of, .. } => visit(&[of[row] as f32], outputs),
                    LabelValues::MultiLabel { values, .. } | LabelValues::Numbers { values, .. } => {
                        visit(&values[row * width..][..width], outputs);
                    }
                }
            }
            Ok(())
        })
    };
    of_rows(task, labels, (part, width), &each_row)
}

/// Only the kind of `labels` and the classes' names are read. The rows are passed over twice, and never held.
pub fn of_rows(
    task: &Task,
    labels: &Labels,
    (part, width): (&str, usize),
    each_row: &RowVisitor,
) -> Result<Json> {
    // Takes at most `most` (target, output) cells, from evenly spaced rows.
    let cells = |rows: usize, most: usize| -> Result<Vec<(f32, f32)>> {
        let (stride, mut cells, mut row) = ((rows * width).div_ceil(most).max(1), Vec::new(), 0_usize);
        each_row(&mut |targets, outputs| {
            if row.is_multiple_of(stride) {
                cells.extend(targets.iter().copied().zip(outputs.iter().copied()).take(most - cells.len()));
            }
            row += 1;
        })?;
        Ok(cells)
    };
    let mut rows = 0;
    let mut breakdown = match &labels.values {
        LabelValues::Classes { names, .. } => {
            let mut sizes = vec![0; names.len()];
            each_row(&mut |class, _| sizes[class[0] as usize] += 1)?;
            let mut confusion = ConfusionMatrix::new(names, &sizes);
            each_row(&mut |class, outputs| confusion.add(class[0] as usize, argmax(outputs)))?;
            json!({"kind": "confusion", "classes": confusion.classes, "counts": confusion.counts})
        }
        LabelValues::MultiLabel { .. } => {
            let name = |at: usize| match task.labels() {
                _ if task.scores_links() || matches!(task, Task::SnapshotForecast(_)) => "link".into(),
                columns if columns.len() == width => columns[at].clone(),
                _ => at.to_string(),
            };
            let mut counts = vec![[0u64; 4]; width.min(MAX_LABELS)];
            each_row(&mut |targets, outputs| {
                rows += 1;
                for ((&target, &output), counts) in targets.iter().zip(outputs).zip(&mut counts) {
                    counts[2 * usize::from(output <= 0.0) + usize::from(target <= 0.5)] += 1;
                }
            })?;
            let names: Vec<String> = (0..counts.len()).map(name).collect();
            json!({"kind": "outcomes", "labels": names, "counts": counts, "roc": roc(cells(rows, MAX_RANKED)?)})
        }
        LabelValues::Numbers { .. } => {
            each_row(&mut |_, _| rows += 1)?;
            json!({"kind": "scatter", "points": cells(rows, MAX_POINTS)?})
        }
    };
    (breakdown["version"], breakdown["rows"]) = (VERSION.into(), part.into());
    Ok(breakdown)
}

/// A confusion matrix of the commonest classes, in which the rare classes share a row and a column.
struct ConfusionMatrix {
    shown: Vec<usize>,
    classes: Vec<String>,
    counts: Vec<Vec<u64>>,
}

impl ConfusionMatrix {
    /// `sizes` has the number of rows of each class.
    fn new(names: &ClassNames, sizes: &[usize]) -> Self {
        let mut shown: Vec<usize> = (0..names.len()).collect();
        shown.sort_by_key(|&class| std::cmp::Reverse(sizes[class]));
        shown.truncate(MAX_CLASSES);
        shown.sort_unstable();
        let others = (shown.len() < names.len()).then(|| "(other)".into());
        let classes: Vec<String> = shown.iter().map(|&class| names.get(class)).chain(others).collect();
        Self { shown, counts: vec![vec![0; classes.len()]; classes.len()], classes }
    }

    fn add(&mut self, target: usize, predicted: usize) {
        let [row, column] =
            [target, predicted].map(|class| self.shown.binary_search(&class).unwrap_or(self.shown.len()));
        self.counts[row][column] += 1;
    }
}

/// The ROC curve as (false positive rate, true positive rate). Empty unless both targets, 0 and 1, occur.
fn roc(mut cells: Vec<(f32, f32)>) -> Vec<[f64; 2]> {
    cells.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
    let positives = cells.iter().filter(|cell| cell.0 > 0.5).count();
    if positives == 0 || positives == cells.len() {
        return Vec::new();
    }
    let totals = [cells.len() - positives, positives].map(|total| total as f64);
    let (mut curve, mut passed) = (vec![[0.0; 2]], [0.0; 2]);
    for tied in cells.chunk_by(|a, b| a.1 == b.1) {
        tied.iter().for_each(|cell| passed[usize::from(cell.0 > 0.5)] += 1.0);
        let (point, last) = ([passed[0] / totals[0], passed[1] / totals[1]], curve[curve.len() - 1]);
        if point == [1.0; 2] || point[0] - last[0] + point[1] - last[1] >= 2.0 / ROC_STEPS as f64 {
            curve.push(point);
        }
    }
    curve
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rare_classes_share_a_row_and_a_column() {
        let pairs = (2..32).map(|class| (class, class)).chain([(2, 0), (2, 3)]);
        let sizes = Vec::from_iter((0..32).map(|class| pairs.clone().filter(|pair| pair.0 == class).count()));
        let mut found = ConfusionMatrix::new(&ClassNames::numbered(32), &sizes);
        pairs.for_each(|(target, predicted)| found.add(target, predicted));
        assert_eq!([&found.classes[0], &found.classes[30]], ["2", "(other)"]);
        assert_eq!([0, 1, 2, 30].map(|column| found.counts[0][column]), [1, 1, 0, 1]);
    }

    #[test]
    fn tied_scores_pass_the_threshold_together() {
        let curve = roc(vec![(1.0, 0.9), (0.0, 0.5), (1.0, 0.5), (0.0, 0.1)]);
        assert_eq!(curve, [[0.0, 0.0], [0.0, 0.5], [0.5, 1.0], [1.0, 1.0]]);
    }
}
