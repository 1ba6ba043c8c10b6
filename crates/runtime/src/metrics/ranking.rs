//! The AUC and the average precision, which take each column's rows from the best score down. Blocks are sorted
//! apart, and merged from disk.

use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use gnnc_store::Result;
use gnnc_store::disk::{PAGE, RowFile, Scratch, Spool};

use super::ratio;

/// A score as a number of the same order, and 1 if its row is a positive.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Item(u64, u8);

const ITEM_BYTES: usize = 9;

impl Item {
    pub fn new(score: f64, is_positive: bool) -> Self {
        // The sum turns -0 into 0, with which it ties.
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

/// What is known of one column once a threshold has fallen so far. Equal scores pass it together.
#[derive(Clone, Default)]
pub(super) struct Curve {
    positives: f64,
    negatives: f64,
    roc_area: f64,
    precisions: f64,
    /// The last score, with the negatives and the positives that have it and have not passed yet.
    tied: (u64, [f64; 2]),
}

impl Curve {
    fn push(&mut self, Item(score, is_positive): Item) {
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

pub(super) struct Rankings {
    curves: Vec<Curve>,
    /// Each block's columns in turn, and the memory for merging them.
    sorted: Option<(Spool, usize)>,
}

impl Rankings {
    pub fn new(scratch: Option<(&Scratch, usize)>) -> Result<Self> {
        let sorted = scratch.map(|(scratch, memory)| scratch.spool(ITEM_BYTES).map(|spool| (spool, memory)));
        Ok(Self { curves: Vec::new(), sorted: sorted.transpose()? })
    }

    /// Each block must give every column, in order.
    pub fn add(&mut self, column: usize, items: impl Iterator<Item = Item>) -> Result<()> {
        let mut items: Vec<Item> = items.collect();
        items.sort_unstable_by_key(|item| std::cmp::Reverse(item.0));
        self.curves.resize(self.curves.len().max(column + 1), Curve::default());
        let Some((spool, _)) = &mut self.sorted else {
            items.into_iter().for_each(|item| self.curves[column].push(item));
            return Ok(());
        };
        items.into_iter().try_for_each(|item| spool.push(&item.to_bytes()))?;
        spool.end_with::<u8>(&[])
    }

    pub fn finish(mut self) -> Result<Vec<Curve>> {
        if let Some((spool, memory)) = self.sorted {
            let (runs, columns) = (spool.regions(), self.curves.len());
            for (column, curve) in self.curves.iter_mut().enumerate() {
                merge(&Vec::from_iter(runs.iter().skip(column).step_by(columns)), memory, curve)?;
            }
        }
        self.curves.iter_mut().for_each(Curve::pass);
        Ok(self.curves)
    }
}

fn merge(runs: &[&RowFile], memory: usize, curve: &mut Curve) -> Result<()> {
    let window = (memory / 2 / runs.len()).clamp(PAGE, 1 << 20) / ITEM_BYTES;
    // For each run, what was read and not yet taken, and where that ends.
    let mut places = vec![(Vec::new().into_iter(), 0); runs.len()];
    let mut next = |run: usize| -> Result<Option<(Item, usize)>> {
        let ((items, end), file) = (&mut places[run], runs[run]);
        if items.len() == 0 {
            let rows = *end..file.rows().min(*end + window);
            (*end, *items) = (rows.end, file.read::<[u8; ITEM_BYTES]>(rows)?.into_iter());
        }
        Ok(items.next().map(|bytes| (Item::from_bytes(bytes), run)))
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
