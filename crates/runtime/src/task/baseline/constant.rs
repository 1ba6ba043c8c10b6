//! Baselines that predict the same for every row, so their scores need no table of outputs.

use gnnc_dsl::spec::{ClassLoss, Classification, Metric, RegressionLoss};
use gnnc_store::{LabelValues, Labels};

use crate::batch::TargetScaling;
use crate::error::Result;
use crate::report::Scores;
use crate::task::{Scorer, Targets};

/// How many of these rows have each class or, when multi-label, each label.
pub(crate) fn class_counts(labels: &Labels, rows: &[u32]) -> Vec<usize> {
    let mut counts = vec![0; labels.width()];
    for row in rows.iter().map(|&row| row as usize) {
        match &labels.values {
            LabelValues::Classes { of, .. } => counts[of[row] as usize] += 1,
            LabelValues::MultiLabel { width, values } | LabelValues::Numbers { width, values } => {
                let cells = counts.iter_mut().zip(&values[row * width..]);
                cells.for_each(|(count, &label)| *count += usize::from(label > 0.5));
            }
        }
    }
    counts
}

/// The mean of the finite values. None if there is none.
fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let defined = Vec::from_iter(values.filter(|value| value.is_finite()));
    (!defined.is_empty()).then(|| crate::report::mean(&defined))
}

/// The probability of each class or label among the training rows.
pub(crate) struct ClassPrior {
    probs: Vec<f64>,
    is_single_class: bool,
}

impl ClassPrior {
    pub fn fit(labels: &Labels, train: &[u32]) -> Self {
        let is_single_class = labels.class_names().is_some();
        // Adding half a count to each outcome keeps the loss finite for a class that training lacks.
        let rows = train.len() as f64 + 0.5 * if is_single_class { labels.width() as f64 } else { 2.0 };
        let probs =
            class_counts(labels, train).into_iter().map(|count| (count as f64 + 0.5) / rows).collect();
        Self { probs, is_single_class }
    }

    /// The metrics that [`Scorer`] would give if every row's outputs were these probabilities.
    pub fn scores(
        &self,
        task: &Classification,
        class_weights: &[f32],
        labels: &Labels,
        rows: &[u32],
    ) -> Scores {
        let (width, total) = (self.probs.len(), rows.len() as f64);
        let counts = Vec::from_iter(class_counts(labels, rows).into_iter().map(|count| count as f64));
        // Of two classes, the second is the positive one.
        let ranked = if self.is_single_class && width == 2 { 1..2 } else { 0..width };
        let (accuracy, f1) = if self.is_single_class {
            let best =
                (1..width).fold(0, |best, at| if self.probs[at] > self.probs[best] { at } else { best });
            let f1 = |class: usize| match class == best {
                true => 2.0 * counts[class] / (total + counts[class]),
                false if counts[class] > 0.0 => 0.0,
                false => f64::NAN,
            };
            (counts[best] / total, mean(ranked.clone().map(f1)))
        } else {
            let chosen = || (0..width).filter(|&label| self.probs[label] > 0.5);
            let correct = chosen().fold(0.0, |sum, label| sum + counts[label]);
            let (predicted, actual) = (chosen().count() as f64 * total, counts.iter().sum::<f64>());
            let wrong = predicted + actual - 2.0 * correct;
            (1.0 - wrong / (total * width as f64), mean([2.0 * correct / (predicted + actual)].into_iter()))
        };
        let present = || counts[ranked.clone()].iter().filter(|&&count| count > 0.0);
        let scores = [
            (Metric::Accuracy, Some(accuracy)),
            (Metric::F1, f1),
            (Metric::Auc, present().any(|&count| count < total).then_some(0.5)),
            (Metric::Ap, mean(present().map(|count| count / total))),
            (
                Metric::Loss,
                Some(self.loss(task, class_weights, &counts, total)).filter(|loss| loss.is_finite()),
            ),
        ];
        scores.into_iter().filter_map(|(metric, value)| Some((metric.name().into(), value?))).collect()
    }

    /// The task's loss, as the planner's `lower/loss.rs` defines it, summed by class and not by row.
    fn loss(&self, task: &Classification, class_weights: &[f32], counts: &[f64], total: f64) -> f64 {
        let by_softmax = self.is_single_class && task.loss != Some(ClassLoss::BinaryCrossEntropy);
        let (width, smoothing) = (self.probs.len(), task.label_smoothing);
        let weight = |class: usize| class_weights.get(class).map_or(1.0, |&weight| f64::from(weight));
        let surprise = |probability: f64| {
            let focus = if task.loss == Some(ClassLoss::Focal) {
                (1.0 - probability) * (1.0 - probability)
            } else {
                1.0
            };
            -focus * libm::log(probability)
        };
        let outcomes = if by_softmax { width as f64 } else { 2.0 };
        let of_class = |class: usize| {
            let (target, probability) =
                ((1.0 - smoothing) * counts[class] + smoothing / outcomes * total, self.probs[class]);
            let if_absent = if by_softmax { 0.0 } else { (total - target) * surprise(1.0 - probability) };
            weight(class) * target * surprise(probability) + if_absent
        };
        let weights = match by_softmax {
            true => (0..width).map(|class| weight(class) * counts[class]).sum(),
            false => total * width as f64,
        };
        (0..width).map(of_class).sum::<f64>() / weights
    }
}

/// The mean of each target over the training rows.
pub(super) struct TargetMeans<'a> {
    means: Vec<f32>,
    targets: &'a [f32],
}

impl<'a> TargetMeans<'a> {
    pub fn fit(labels: &'a Labels, train: &[u32]) -> Self {
        let LabelValues::Numbers { width, values } = &labels.values else {
            unreachable!("a regression is loaded with numbers");
        };
        let sum =
            |column| train.iter().map(|&row| f64::from(values[row as usize * width + column])).sum::<f64>();
        let means = (0..*width).map(|column| (sum(column) / train.len().max(1) as f64) as f32).collect();
        Self { means, targets: values }
    }

    pub fn scores(
        &self,
        loss: RegressionLoss,
        scaling: Option<&TargetScaling>,
        rows: &[u32],
    ) -> Result<Scores> {
        const METRICS: [Metric; 3] = [Metric::Mae, Metric::Rmse, Metric::Mape];
        let width = self.means.len();
        let scaled = |column, value: f32| f64::from(scaling.map_or(value, |it| it.scaled(column, value)));
        let (mut scorer, mut losses) = (Scorer::new(&METRICS, width, None)?, 0.0);
        for targets in rows.iter().map(|&row| &self.targets[row as usize * width..][..width]) {
            scorer.add(&self.means, Targets::Numbers(targets))?;
            for (column, (&mean, &target)) in self.means.iter().zip(targets).enumerate() {
                let error = (scaled(column, mean) - scaled(column, target)).abs();
                losses += match loss {
                    RegressionLoss::Mse => error * error,
                    RegressionLoss::Mae => error,
                    RegressionLoss::Huber => error.min(1.0) * (error - error.min(1.0) / 2.0),
                };
            }
        }
        let score = scorer.finish()?;
        let scores = METRICS.into_iter().filter_map(|metric| Some((metric, score(metric)?)));
        let loss = (Metric::Loss, losses / (rows.len() * width) as f64);
        Ok(scores.chain([loss]).map(|(metric, value)| (metric.name().into(), value)).collect())
    }
}
