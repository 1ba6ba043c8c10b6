//! Figures of merit, computed over a whole split. Conventions follow scikit-learn.
//!
//! The split may come in blocks, and their size changes no bit.

mod curves;
pub(crate) mod ranks;
pub(crate) mod rows;

use gnnc_dsl::spec::Metric;
use gnnc_store::Result;
use gnnc_store::disk::TempFileFactory;

use self::curves::{CurveBuilder, RankedScore};

/// The targets that the outputs are compared with.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Targets<'a> {
    /// A class for each row.
    Classes(&'a [u32]),
    /// 0 or 1 for each output.
    MultiLabel(&'a [f32]),
    /// A target for each output.
    Numbers(&'a [f32]),
}

/// Accumulates metrics from raw outputs (logits, for classes), a block of rows at a time.
pub(crate) struct Scorer {
    width: usize,
    /// This becomes false once an output is not finite, or a block's shape does not fit its targets.
    is_sound: bool,
    right: RunningMean,
    /// The counts for F1: one for each class, or a single one over all labels.
    tallies: Vec<ClassCounts>,
    absolute: RunningMean,
    squared: RunningMean,
    relative: RunningMean,
    rankings: Option<CurveBuilder>,
}

impl Scorer {
    /// Without `scratch`, only one block may be added. With it, ranking uses about its number of bytes.
    pub fn new(metrics: &[Metric], width: usize, scratch: Option<(&TempFileFactory, usize)>) -> Result<Self> {
        let ranks = metrics.iter().any(|metric| matches!(metric, Metric::Auc | Metric::Ap));
        let [right, absolute, squared, relative] = [RunningMean::default(); 4];
        let rankings = ranks.then(|| CurveBuilder::new(scratch)).transpose()?;
        Ok(Self {
            width,
            is_sound: width > 0,
            right,
            tallies: Vec::new(),
            absolute,
            squared,
            relative,
            rankings,
        })
    }

    pub fn add(&mut self, outputs: &[f32], targets: Targets) -> Result<()> {
        self.is_sound &= outputs.len().is_multiple_of(self.width)
            && outputs.iter().all(|output| output.is_finite())
            && match targets {
                Targets::Classes(classes) => {
                    classes.len() * self.width == outputs.len()
                        && classes.iter().all(|&class| (class as usize) < self.width)
                }
                Targets::MultiLabel(values) | Targets::Numbers(values) => values.len() == outputs.len(),
            };
        match targets {
            _ if !self.is_sound => {}
            Targets::Classes(classes) => self.add_classes(outputs, classes)?,
            Targets::MultiLabel(labels) => self.add_labels(outputs, labels)?,
            Targets::Numbers(targets) => self.add_numbers(outputs, targets),
        }
        Ok(())
    }

    /// Returns a function from a metric to its value. That is `None` for the loss, for a metric or shape that does not
    /// fit the targets, and where the metric is undefined: without rows, with outputs that are not finite, or for the
    /// AUC of a single class.
    pub fn finish(mut self) -> Result<impl Fn(Metric) -> Option<f64>> {
        let curves = self.rankings.take().map_or(Ok(Vec::new()), CurveBuilder::finish)?;
        Ok(move |metric| match metric {
            _ if !self.is_sound => None,
            Metric::Accuracy => self.right.get(),
            Metric::F1 if self.tallies.len() == 2 => self.tallies[1].f1(),
            Metric::F1 => mean(self.tallies.iter().filter_map(ClassCounts::f1)),
            Metric::Auc => mean(curves.iter().filter_map(curves::RankingCurve::auc)),
            Metric::Ap => mean(curves.iter().filter_map(curves::RankingCurve::average_precision)),
            Metric::Mae => self.absolute.get(),
            Metric::Rmse => self.squared.get().map(libm::sqrt),
            Metric::Mape => self.relative.get(),
            _ => None,
        })
    }

    fn add_classes(&mut self, logits: &[f32], classes: &[u32]) -> Result<()> {
        let width = self.width;
        let rows = || logits.chunks_exact(width).zip(classes.iter().map(|&class| class as usize));
        self.tallies.resize(width, ClassCounts::default());
        for (row, class) in rows() {
            let predicted = argmax(row);
            self.right.add(f64::from(predicted == class));
            self.tallies[predicted].predicted += 1;
            self.tallies[class].actual += 1;
            self.tallies[class].correct += usize::from(predicted == class);
        }
        let Some(rankings) = &mut self.rankings else { return Ok(()) };
        if width == 2 {
            // Probabilities would round to 1, and confident rows would tie.
            let margin = |(row, class): (&[f32], usize)| {
                RankedScore::new(f64::from(row[1]) - f64::from(row[0]), class == 1)
            };
            return rankings.add(0, rows().map(margin));
        }
        let shifts: Vec<_> = logits.chunks_exact(width).map(log_softmax_shifts).collect();
        (0..width).try_for_each(|positive| {
            let scored = rows().zip(&shifts).map(|((row, class), (max, log_sum))| {
                RankedScore::new(f64::from(row[positive]) - max - log_sum, class == positive)
            });
            rankings.add(positive, scored)
        })
    }

    fn add_labels(&mut self, logits: &[f32], labels: &[f32]) -> Result<()> {
        self.tallies.resize(1, ClassCounts::default());
        for (predicted, actual) in
            logits.iter().zip(labels).map(|(&logit, &label)| (logit > 0.0, label > 0.5))
        {
            self.right.add(f64::from(predicted == actual));
            self.tallies[0].predicted += usize::from(predicted);
            self.tallies[0].actual += usize::from(actual);
            self.tallies[0].correct += usize::from(predicted && actual);
        }
        let (width, Some(rankings)) = (self.width, &mut self.rankings) else { return Ok(()) };
        (0..width).try_for_each(|column| {
            let cells = (column..logits.len()).step_by(width);
            rankings
                .add(column, cells.map(|cell| RankedScore::new(f64::from(logits[cell]), labels[cell] > 0.5)))
        })
    }

    fn add_numbers(&mut self, outputs: &[f32], targets: &[f32]) {
        for (&output, &target) in outputs.iter().zip(targets) {
            let error = f64::from(output) - f64::from(target);
            self.absolute.add(error.abs());
            self.squared.add(error * error);
            if target != 0.0 {
                self.relative.add((error / f64::from(target)).abs());
            }
        }
    }
}

#[derive(Clone, Copy, Default)]
struct RunningMean {
    sum: f64,
    count: f64,
}

impl RunningMean {
    fn add(&mut self, value: f64) {
        (self.sum, self.count) = (self.sum + value, self.count + 1.0);
    }

    fn get(self) -> Option<f64> {
        ratio(self.sum, self.count)
    }
}

/// How often one class was predicted, was true, and was both.
#[derive(Clone, Default)]
struct ClassCounts {
    predicted: usize,
    actual: usize,
    correct: usize,
}

impl ClassCounts {
    fn f1(&self) -> Option<f64> {
        ratio(2.0 * self.correct as f64, (self.predicted + self.actual) as f64)
    }
}

/// The maximum and the log-sum that log-softmax subtracts. They stay apart, so that a tiny log-sum is not rounded away.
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
    let mut mean = RunningMean::default();
    values.for_each(|value| mean.add(value));
    mean.get()
}

fn ratio(numerator: f64, denominator: f64) -> Option<f64> {
    Some(numerator / denominator).filter(|ratio| ratio.is_finite())
}

#[cfg(test)]
mod tests {
    use super::Metric::{Accuracy, Ap, Auc, F1, Loss, Mae, Mape, Rmse};
    use super::Targets::{Classes, MultiLabel, Numbers};
    use super::*;

    fn score(metric: Metric, outputs: &[f32], width: usize, targets: Targets) -> Option<f64> {
        let mut scorer = Scorer::new(&[metric], width, None).unwrap();
        scorer.add(outputs, targets).unwrap();
        scorer.finish().unwrap()(metric)
    }

    fn assert_scores(outputs: &[f32], width: usize, targets: Targets, expected: &[(Metric, f64)]) {
        for &(metric, expected) in expected {
            let score = score(metric, outputs, width, targets);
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
        let targets = Classes(&[1, 0, 0, 0, 0, 0, 0, 0, 0, 0]);
        assert_scores(&[0.5; 20], 2, targets, &[(Accuracy, 0.9), (Auc, 0.5), (Ap, 0.1)]);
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
    fn blocks_change_no_bit() {
        const METRICS: [Metric; 7] = [Accuracy, F1, Auc, Ap, Mae, Rmse, Mape];
        let (mut rng, folder) = (gnnc_store::random::Rng::keyed(&[0]), tempfile::tempdir().unwrap());
        let scratch = TempFileFactory::new(folder.path().into());
        for (width, block) in [(2, 7), (3, 1100), (3, 3000)] {
            // Few values, so that ties span blocks.
            let mut draws = |count, bound| Vec::from_iter((0..count).map(|_| rng.below(bound) as u32));
            let floats = |values: Vec<u32>| Vec::from_iter(values.into_iter().map(|value| value as f32));
            let (outputs, labels) = (floats(draws(3000 * width, 9)), floats(draws(3000 * width, 2)));
            let classes = draws(3000, width as u64);
            for kind in 0..3 {
                let targets = |rows: std::ops::Range<usize>| match kind {
                    0 => Classes(&classes[rows]),
                    1 => MultiLabel(&labels[rows.start * width..rows.end * width]),
                    _ => Numbers(&labels[rows.start * width..rows.end * width]),
                };
                let mut scorer = Scorer::new(&METRICS, width, Some((&scratch, 0))).unwrap();
                for (at, outputs) in outputs.chunks(block * width).enumerate() {
                    scorer.add(outputs, targets(at * block..at * block + outputs.len() / width)).unwrap();
                }
                let whole = METRICS.map(|metric| score(metric, &outputs, width, targets(0..3000)));
                assert_eq!(METRICS.map(scorer.finish().unwrap()), whole);
                assert!(whole.iter().flatten().count() >= 3);
            }
        }
    }

    #[test]
    fn what_is_undefined_or_does_not_fit_has_no_score() {
        let cases: [(Metric, &[f32], usize, Targets); 11] = [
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
        for (metric, outputs, width, targets) in cases {
            assert_eq!(score(metric, outputs, width, targets), None, "{metric:?} of {outputs:?}");
        }
    }
}
