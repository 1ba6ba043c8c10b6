//! Computes ROC AUC and average precision from each column's rows in descending order of score. Blocks are sorted
//! separately, and merged from disk.

use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use gnnc_store::Result;
use gnnc_store::disk::{PAGE, RowFile, SequentialWriter, TempFileFactory};

use super::ratio;

/// A score as an integer that sorts in the same order, with 1 if its row is a positive.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RankedScore(u64, u8);

const ITEM_BYTES: usize = 9;

impl RankedScore {
    pub fn new(score: f64, is_positive: bool) -> Self {
        // Adding 0 turns -0 into 0, so that the two tie.
        let bits = (score + 0.0).to_bits();
        Self(if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }, is_positive.into())
    }

    fn to_bytes(self) -> [u8; ITEM_BYTES] {
        let mut bytes = [self.1; ITEM_BYTES];
        bytes[..8].copy_from_slice(&self.0.to_ne_bytes());
        bytes
    }

    fn from_bytes([score @ .., is_positive]: [u8; ITEM_BYTES]) -> Self {
        Self(u64::from_ne_bytes(score), is_positive)
    }
}

/// The running ROC and precision totals of one column as the threshold falls. Tied scores pass it together.
#[derive(Clone, Default)]
pub(super) struct RankingCurve {
    positives: f64,
    negatives: f64,
    roc_area: f64,
    precisions: f64,
    /// The last score, with the numbers of negatives and positives that tie at it and are not yet counted.
    tied: (u64, [f64; 2]),
}

impl RankingCurve {
    fn push(&mut self, RankedScore(score, is_positive): RankedScore) {
        if score != self.tied.0 {
            self.pass();
        }
        self.tied.0 = score;
        self.tied.1[usize::from(is_positive)] += 1.0;
    }

    fn pass(&mut self) {
        let [negatives, positives] = std::mem::take(&mut self.tied.1);
        self.roc_area += negatives * (self.positives + positives / 2.0);
        self.positives += positives;
        self.negatives += negatives;
        if positives > 0.0 {
            self.precisions += positives * self.positives / (self.positives + self.negatives);
        }
    }

    pub fn auc(&self) -> Option<f64> {
        ratio(self.roc_area, self.positives * self.negatives)
    }

    pub fn average_precision(&self) -> Option<f64> {
        ratio(self.precisions, self.positives)
    }
}

pub(super) struct CurveBuilder {
    curves: Vec<RankingCurve>,
    /// The sorted blocks on disk, column by column, and the memory budget for merging them.
    sorted: Option<(SequentialWriter, usize)>,
}

impl CurveBuilder {
    pub fn new(scratch: Option<(&TempFileFactory, usize)>) -> Result<Self> {
        let sorted = scratch.map(|(scratch, memory)| scratch.spool(ITEM_BYTES).map(|spool| (spool, memory)));
        Ok(Self { curves: Vec::new(), sorted: sorted.transpose()? })
    }

    /// Adds one column of a block. Each block must add every column, in order.
    pub fn add(&mut self, column: usize, items: impl Iterator<Item = RankedScore>) -> Result<()> {
        let mut items: Vec<RankedScore> = items.collect();
        items.sort_unstable_by_key(|item| std::cmp::Reverse(item.0));
        self.curves.resize(self.curves.len().max(column + 1), RankingCurve::default());
        let Some((spool, _)) = &mut self.sorted else {
            items.into_iter().for_each(|item| self.curves[column].push(item));
            return Ok(());
        };
        items.into_iter().try_for_each(|item| spool.push(&item.to_bytes()))?;
        spool.end_with::<u8>(&[])
    }

    pub fn finish(mut self) -> Result<Vec<RankingCurve>> {
        if let Some((spool, memory)) = self.sorted {
            let (runs, columns) = (spool.regions(), self.curves.len());
            for (column, curve) in self.curves.iter_mut().enumerate() {
                merge(&Vec::from_iter(runs.iter().skip(column).step_by(columns)), memory, curve)?;
            }
        }
        self.curves.iter_mut().for_each(RankingCurve::pass);
        Ok(self.curves)
    }
}

fn merge(runs: &[&RowFile], memory: usize, curve: &mut RankingCurve) -> Result<()> {
    let window = (memory / 2 / runs.len()).clamp(PAGE, 1 << 20) / ITEM_BYTES;
    // Each sorted run has a buffer of unmerged items, and the file position after them.
    let mut places = vec![(Vec::new().into_iter(), 0); runs.len()];
    let mut next = |run: usize| -> Result<Option<(RankedScore, usize)>> {
        let ((items, end), file) = (&mut places[run], runs[run]);
        if items.len() == 0 {
            let rows = *end..file.rows().min(*end + window);
            (*end, *items) = (rows.end, file.read::<[u8; ITEM_BYTES]>(rows)?.into_iter());
        }
        Ok(items.next().map(|bytes| (RankedScore::from_bytes(bytes), run)))
    };
    let mut heads =
        (0..runs.len()).filter_map(|run| next(run).transpose()).collect::<Result<BinaryHeap<_>>>()?;
    while let Some(mut head) = heads.peek_mut() {
        curve.push(head.0);
        match next(head.1)? {
            Some(following) => *head = following,
            None => _ = PeekMut::pop(head),
        }
    }
    Ok(())
}
