//! Figures of merit, computed over a whole split at once. Conventions follow scikit-learn.

use gnnc_dsl::spec::Metric;

/// What the outputs are compared with.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Truth<'a> {
    /// A class for each row.
    Classes(&'a [u32]),
    /// 0 or 1 for each output.
    MultiLabel(&'a [f32]),
    /// A target for each output.
    Numbers(&'a [f32]),
}

/// Scores raw `outputs` (logits, for classes), which are rows of `width` values.
///
/// Gives `None` for the loss, for a metric or shape that does not fit the truth, and where the metric is
/// undefined: without rows, with outputs that are not finite, or for the AUC of a single class.
pub(crate) fn score(metric: Metric, outputs: &[f32], width: usize, truth: Truth) -> Option<f64> {
    if width == 0 || !outputs.len().is_multiple_of(width) || !outputs.iter().all(|output| output.is_finite())
    {
        return None;
    }
    match truth {
        Truth::Classes(classes) if classes.len() == outputs.len() / width => {
            score_classes(metric, outputs, width, classes)
        }
        Truth::MultiLabel(labels) if labels.len() == outputs.len() => {
            score_labels(metric, outputs, width, labels)
        }
        Truth::Numbers(targets) if targets.len() == outputs.len() => score_numbers(metric, outputs, targets),
        _ => None,
    }
}

fn score_classes(metric: Metric, logits: &[f32], width: usize, classes: &[u32]) -> Option<f64> {
    if classes.iter().any(|&class| class as usize >= width) {
        return None;
    }
    let rows = || logits.chunks_exact(width).zip(classes.iter().map(|&class| class as usize));
    match metric {
        Metric::Accuracy => mean(rows().map(|(row, class)| f64::from(argmax(row) == class))),
        Metric::F1 => {
            let mut tallies = vec![Tally::default(); width];
            for (row, class) in rows() {
                let predicted = argmax(row);
                tallies[predicted].predicted += 1;
                tallies[class].actual += 1;
                tallies[class].correct += usize::from(predicted == class);
            }
            if width == 2 { tallies[1].f1() } else { mean(tallies.iter().filter_map(Tally::f1)) }
        }
        // Probabilities would round to 1, and confident rows would tie.
        Metric::Auc | Metric::Ap if width == 2 => {
            rank(metric, rows().map(|(row, class)| (f64::from(row[1]) - f64::from(row[0]), class == 1)))
        }
        Metric::Auc | Metric::Ap => {
            let shifts: Vec<_> = logits.chunks_exact(width).map(log_softmax_shifts).collect();
            mean((0..width).filter_map(|positive| {
                let scored = rows().zip(&shifts).map(|((row, class), (max, log_sum))| {
                    (f64::from(row[positive]) - max - log_sum, class == positive)
                });
                rank(metric, scored)
            }))
        }
        _ => None,
    }
}

fn score_labels(metric: Metric, logits: &[f32], width: usize, labels: &[f32]) -> Option<f64> {
    let cells = || logits.iter().zip(labels).map(|(&logit, &label)| (f64::from(logit), label > 0.5));
    match metric {
        Metric::Accuracy => mean(cells().map(|(logit, label)| f64::from((logit > 0.0) == label))),
        Metric::F1 => Tally {
            predicted: cells().filter(|&(logit, _)| logit > 0.0).count(),
            actual: cells().filter(|&(_, label)| label).count(),
            correct: cells().filter(|&(logit, label)| logit > 0.0 && label).count(),
        }
        .f1(),
        Metric::Auc | Metric::Ap => mean((0..width).filter_map(|column| {
            let cells = (column..logits.len()).step_by(width);
            rank(metric, cells.map(|cell| (f64::from(logits[cell]), labels[cell] > 0.5)))
        })),
        _ => None,
    }
}

fn score_numbers(metric: Metric, outputs: &[f32], targets: &[f32]) -> Option<f64> {
    let errors = outputs.iter().zip(targets).map(|(&output, &target)| f64::from(output) - f64::from(target));
    match metric {
        Metric::Mae => mean(errors.map(f64::abs)),
        Metric::Rmse => mean(errors.map(|error| error * error)).map(libm::sqrt),
        Metric::Mape => {
            let non_zero = errors.zip(targets).filter(|&(_, &target)| target != 0.0);
            mean(non_zero.map(|(error, &target)| (error / f64::from(target)).abs()))
        }
        _ => None,
    }
}

/// How often one class was predicted, was true, and was both.
#[derive(Clone, Default)]
struct Tally {
    predicted: usize,
    actual: usize,
    correct: usize,
}

impl Tally {
    fn f1(&self) -> Option<f64> {
        ratio(2.0 * self.correct as f64, (self.predicted + self.actual) as f64)
    }
}

/// The AUC or the average precision of `(score, is positive)` items. Equal scores pass a threshold together.
fn rank(metric: Metric, items: impl Iterator<Item = (f64, bool)>) -> Option<f64> {
    let mut items: Vec<_> = items.collect();
    items.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let (mut positives, mut negatives, mut roc_area, mut precisions) = (0.0, 0.0, 0.0, 0.0);
    for tied in items.chunk_by(|a, b| a.0 == b.0) {
        let tied_positives = tied.iter().filter(|item| item.1).count() as f64;
        let tied_negatives = tied.len() as f64 - tied_positives;
        roc_area += tied_negatives * (positives + tied_positives / 2.0);
        positives += tied_positives;
        negatives += tied_negatives;
        precisions += tied_positives * positives / (positives + negatives);
    }
    if metric == Metric::Auc { ratio(roc_area, positives * negatives) } else { ratio(precisions, positives) }
}

/// What the log-softmax subtracts. The two stay apart, so that a confident row's tiny second term survives.
fn log_softmax_shifts(row: &[f32]) -> (f64, f64) {
    let best = argmax(row);
    let max = f64::from(row[best]);
    let others = row.iter().enumerate().filter(|&(class, _)| class != best);
    (max, libm::log1p(others.map(|(_, &logit)| libm::exp(f64::from(logit) - max)).sum()))
}

/// The first of the greatest values.
pub(crate) fn argmax(row: &[f32]) -> usize {
    (1..row.len()).fold(0, |best, index| if row[index] > row[best] { index } else { best })
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    ratio(sum, count)
}

fn ratio(numerator: f64, denominator: f64) -> Option<f64> {
    Some(numerator / denominator).filter(|ratio| ratio.is_finite())
}

#[cfg(test)]
mod tests {
    use super::Metric::{Accuracy, Ap, Auc, F1, Loss, Mae, Mape, Rmse};
    use super::Truth::{Classes, MultiLabel, Numbers};
    use super::*;

    fn assert_scores(outputs: &[f32], width: usize, truth: Truth, expected: &[(Metric, f64)]) {
        for &(metric, expected) in expected {
            let score = score(metric, outputs, width, truth);
            assert!(score.is_some_and(|score| (score - expected).abs() < 1e-9), "{metric:?}: {score:?}");
        }
    }

    #[test]
    fn two_classes_match_scikit_learn() {
        let logits =
            [2, -2, -2, -1, -2, 2, 2, 0, -2, -2, -1, 0, 1, 0, -1, -2, 1, 1, -2, -2].map(|x| x as f32);
        let expected = [(Accuracy, 0.4), (F1, 0.25), (Auc, 0.4), (Ap, 0.5777777778)];
        assert_scores(&logits, 2, Classes(&[0, 0, 1, 1, 0, 0, 1, 1, 0, 1]), &expected);
    }

    #[test]
    fn several_classes_match_scikit_learn() {
        // Class 2 is predicted but never true: it counts in the F1, and has no ranking.
        let logits = [
            [-0.4, 0.5, -0.2, 1.0],
            [-0.2, 0.0, 1.5, 0.5],
            [-0.5, -0.2, 0.5, 1.9],
            [-0.3, -0.2, 1.0, -0.9],
            [-0.3, 0.9, 0.6, 0.1],
            [0.7, -2.8, 1.0, -1.0],
            [-1.7, 0.3, 0.7, -0.4],
            [-1.1, 0.0, -0.1, 1.4],
            [-0.4, 0.5, -0.2, 1.0],
        ];
        let expected =
            [(Accuracy, 0.3333333333), (F1, 0.2678571429), (Auc, 0.6481481481), (Ap, 0.6707671958)];
        assert_scores(logits.as_flattened(), 4, Classes(&[0, 1, 3, 3, 1, 0, 0, 3, 1]), &expected);
    }

    #[test]
    fn several_labels_match_scikit_learn() {
        let logits = [-1, 1, 1, -1, 1, 2, -2, -1, 0, 0, -1, -1, -2, 1, 2, -2, 1, -2].map(|x| x as f32);
        let labels = [0, 1, 0, 1, 0, 1, 1, 1, 0, 0, 0, 1, 1, 0, 1, 1, 1, 1].map(|x| x as f32);
        let expected =
            [(Accuracy, 0.4444444444), (F1, 0.4444444444), (Auc, 0.3541666667), (Ap, 0.6333333333)];
        assert_scores(&logits, 3, MultiLabel(&labels), &expected);
    }

    #[test]
    fn numbers_match_scikit_learn_with_zero_targets_left_out_of_the_mape() {
        let expected = [(Mae, 1.2083333333), (Rmse, 1.8512383243), (Mape, 0.64)];
        let targets = Numbers(&[1.0, -2.5, 0.0, 8.0, 3.0, -1.0]);
        assert_scores(&[1.5, -2.0, 0.25, 4.0, 3.0, 1.0], 2, targets, &expected);
    }

    #[test]
    fn equal_scores_are_no_better_than_chance() {
        let truth = Classes(&[1, 0, 0, 0, 0, 0, 0, 0, 0, 0]);
        assert_scores(&[0.5; 20], 2, truth, &[(Accuracy, 0.9), (Auc, 0.5), (Ap, 0.1)]);
        assert_scores(&[0.0, -0.0], 1, MultiLabel(&[1.0, 0.0]), &[(Auc, 0.5)]);
    }

    #[test]
    fn every_positive_is_ranked_against_every_negative() {
        assert_scores(&[0.9, 0.8, 0.2, 0.1], 1, MultiLabel(&[1.0, 0.0, 1.0, 0.0]), &[(Auc, 0.75)]);
    }

    #[test]
    fn confident_rows_do_not_tie() {
        assert_scores(&[0.0, 20.0, 0.0, 30.0], 2, Classes(&[1, 0]), &[(Auc, 0.0), (Ap, 0.5)]);
        assert_scores(&[0.0, 2000.0, 0.0, 3000.0], 2, Classes(&[0, 1]), &[(Auc, 1.0)]);
        assert_scores(&[0.0, 200.0, 0.0, 0.0, 300.0, 0.0], 3, Classes(&[0, 1]), &[(Auc, 1.0)]);
    }

    #[test]
    fn what_is_undefined_or_does_not_fit_has_no_score() {
        let cases: [(Metric, &[f32], usize, Truth); 11] = [
            (Loss, &[0.0, 1.0], 2, Classes(&[1])),
            (Mae, &[0.0, 1.0], 2, Classes(&[1])),
            (Accuracy, &[1.0], 1, Numbers(&[1.0])),
            (Accuracy, &[], 2, Classes(&[])),
            (Accuracy, &[], 0, Classes(&[])),
            (Accuracy, &[f32::NAN, 1.0], 2, Classes(&[0])),
            (Accuracy, &[0.0, 1.0], 2, Classes(&[1, 1])),
            (F1, &[0.0, 1.0], 2, Classes(&[2])),
            (Auc, &[0.0, 1.0, 1.0, 0.0], 2, Classes(&[1, 1])),
            (Ap, &[0.0, 1.0], 1, MultiLabel(&[0.0, 0.0])),
            (Mape, &[1.0], 1, Numbers(&[0.0])),
        ];
        for (metric, outputs, width, truth) in cases {
            assert_eq!(score(metric, outputs, width, truth), None, "{metric:?} of {outputs:?}");
        }
    }
}
