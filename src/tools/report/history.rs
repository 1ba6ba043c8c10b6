//! A run's figures by epoch, gathered over its seeds and splits.

use std::collections::BTreeMap;
use std::path::Path;

use super::files::{self, damaged};
use super::records::EpochRecord;
use crate::Result;

/// A long curve is thinned in this many buckets, about one for every second pixel of a chart.
const BUCKETS: usize = 200;

#[derive(Default)]
pub struct History {
    pub loss: LearningCurve,
    pub val: BTreeMap<String, LearningCurve>,
    pub recorded: BTreeMap<String, LearningCurve>,
}

#[derive(Default)]
pub struct LearningCurve(BTreeMap<u32, EpochValue>);

/// One epoch's value of a curve: its mean and its range over the seeds and splits.
#[derive(Clone, Copy)]
pub struct EpochValue {
    pub epoch: f64,
    pub mean: f64,
    pub low: f64,
    pub high: f64,
    count: f64,
}

impl History {
    /// Reads a `history.jsonl`. A run that was killed, or is still going, may have written only a part of its last line.
    pub fn add_file(&mut self, path: &Path, is_finished: bool) -> Result {
        let text = files::text(path)?.unwrap_or_default();
        let end = if is_finished { text.len() } else { text.rfind('\n').unwrap_or(0) };
        for record in serde_json::Deserializer::from_str(&text[..end]).into_iter() {
            let EpochRecord { epoch, loss, val, recorded } = record.map_err(|cause| damaged(path, cause))?;
            self.loss.add(epoch, loss);
            for (curves, scores) in [(&mut self.val, val), (&mut self.recorded, recorded)] {
                scores
                    .into_iter()
                    .for_each(|(name, score)| curves.entry(name).or_default().add(epoch, score));
            }
        }
        Ok(())
    }

    pub fn add_losses(&mut self, losses: &[Option<f64>]) {
        losses.iter().zip(1..).for_each(|(&loss, epoch)| self.loss.add(epoch, loss));
    }

    pub fn is_empty(&self) -> bool {
        self.loss.0.is_empty()
    }

    pub fn last_epoch(&self) -> u32 {
        self.loss.0.last_key_value().map_or(0, |(&epoch, _)| epoch)
    }
}

impl LearningCurve {
    fn add(&mut self, epoch: u32, value: Option<f64>) {
        let Some(value) = value else { return };
        let first = EpochValue { epoch: epoch.into(), mean: 0.0, low: value, high: value, count: 0.0 };
        let sample = self.0.entry(epoch).or_insert(first);
        sample.count += 1.0;
        sample.mean += value / sample.count - sample.mean / sample.count;
        (sample.low, sample.high) = (sample.low.min(value), sample.high.max(value));
    }

    pub fn at(&self, epoch: u32) -> Option<EpochValue> {
        self.0.get(&epoch).copied()
    }

    /// The curve's ends and each bucket's lowest and highest value, so that no spike is lost.
    pub fn thinned(&self) -> Vec<EpochValue> {
        let all: Vec<EpochValue> = self.0.values().copied().collect();
        let by_mean = |a: &&EpochValue, b: &&EpochValue| a.mean.total_cmp(&b.mean);
        let stretches = all.chunks(all.len().div_ceil(BUCKETS).max(1));
        let extremes =
            stretches.flat_map(|stretch| [stretch.iter().min_by(by_mean), stretch.iter().max_by(by_mean)]);
        let mut kept: Vec<EpochValue> =
            extremes.chain([all.first(), all.last()]).flatten().copied().collect();
        kept.sort_by(|a, b| a.epoch.total_cmp(&b.epoch));
        kept.dedup_by_key(|sample| sample.epoch);
        kept
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_the_ends_and_a_spike() {
        let mut curve = LearningCurve::default();
        (1..=100_000).for_each(|epoch| curve.add(epoch, Some(if epoch == 54_321 { 9.0 } else { 1.0 })));
        let kept = curve.thinned();
        assert!(kept.len() <= 2 * BUCKETS + 2);
        assert_eq!((kept[0].epoch, kept[kept.len() - 1].epoch), (1.0, 100_000.0));
        assert!(kept.iter().any(|sample| (sample.epoch, sample.mean) == (54_321.0, 9.0)));
    }

    #[test]
    fn an_epoch_has_the_mean_and_range_of_the_seeds_that_reached_it() {
        let mut history = History::default();
        history.add_losses(&[Some(4.0), Some(3.0)]);
        history.add_losses(&[Some(2.0)]);
        let found = [1, 2].map(|epoch| history.loss.at(epoch).map(|it| (it.low, it.mean, it.high)));
        assert_eq!(found, [Some((2.0, 3.0, 4.0)), Some((3.0, 3.0, 3.0))]);
    }
}
