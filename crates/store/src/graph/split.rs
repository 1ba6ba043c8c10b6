//! Splits rows into training, validation and test sets.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::error::{Error, Result};
use crate::graph::{LabelValues, Labels};
use crate::random::Rng;
use crate::table::value::{CellValue, for_each};

/// Keeps the splits' random numbers apart from every other use of the same seed.
const STREAM: u64 = u64::from_le_bytes(*b"split\0\0\0");

/// The training, validation and test rows: three disjoint sets, each ascending.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Split {
    pub train: Vec<u32>,
    pub val: Vec<u32>,
    pub test: Vec<u32>,
}

impl Split {
    /// Draws a random split of the labelled rows, stratified by class. The share `test` defaults to the rest.
    pub fn random(labels: &Labels, train: f64, val: f64, test: Option<f64>, seed: u64) -> Self {
        let mut rng = Rng::keyed(&[STREAM, seed]);
        let rows = interleave(&shuffled_classes(labels, &mut rng), &mut rng);
        let train_end = share(train, rows.len());
        let val_end = share(train + val, rows.len()).max(train_end);
        let test_end = test.map_or(rows.len(), |test| share(train + val + test, rows.len()).max(val_end));
        Self::sorted(&rows[..train_end], &rows[train_end..val_end], &rows[val_end..test_end])
    }

    /// Makes one split for each fold, with that fold as its test set. `val` is a share of the other rows.
    pub fn k_fold(labels: &Labels, folds: usize, val: f64, seed: u64) -> Result<Vec<Self>> {
        let mut rng = Rng::keyed(&[STREAM, seed]);
        let classes = shuffled_classes(labels, &mut rng);
        let labelled: usize = classes.iter().map(Vec::len).sum();
        if !(2..=labelled).contains(&folds) {
            return Err(Error::Invalid(format!(
                "cannot make {folds} folds of {labelled} labelled rows: it takes two folds or more, and a row for each"
            )));
        }
        // Dealing the classes out in turn evens both the folds' sizes and each class's share.
        let mut fold_of = vec![0; labels.known.len()];
        for (dealt, &row) in classes.iter().flatten().enumerate() {
            fold_of[row as usize] = dealt % folds;
        }
        let split = |fold| {
            let (mut test, mut others) = (Vec::new(), Vec::new());
            for class in &classes {
                let (held, mut kept): (Vec<u32>, Vec<u32>) =
                    class.iter().partition(|&&row| fold_of[row as usize] == fold);
                rng.shuffle(&mut kept);
                test.extend(held);
                others.push(kept);
            }
            let others = interleave(&others, &mut rng);
            let (val, train) = others.split_at(share(val, others.len()));
            Self::sorted(train, val, &test)
        };
        Ok((0..folds).map(split).collect())
    }

    /// Reads a column of set names. On failure, gives the row and what is wrong with it.
    pub(crate) fn parse(column: &dyn arrow_array::Array) -> Result<Self, (usize, String)> {
        let mut split = Self::default();
        for_each(column, 0..column.len(), |row, value| {
            let is = |name| matches!(value, CellValue::Text(text) if text.trim().eq_ignore_ascii_case(name));
            if is("train") || is("training") {
                split.train.push(row as u32);
            } else if is("val") || is("valid") || is("validation") || is("dev") {
                split.val.push(row as u32);
            } else if is("test") || is("testing") {
                split.test.push(row as u32);
            } else if value != CellValue::Null && !is("") {
                return Err((row, format!("expected `train`, `val`, `test` or null, found {value}")));
            }
            Ok(())
        })?;
        Ok(split)
    }

    pub(crate) fn sets(&self) -> [(&'static str, &[u32]); 3] {
        [("train", &self.train), ("val", &self.val), ("test", &self.test)]
    }

    fn sorted(train: &[u32], val: &[u32], test: &[u32]) -> Self {
        let [train, val, test] = [train, val, test].map(|rows| {
            let mut rows = rows.to_vec();
            rows.sort_unstable();
            rows
        });
        Self { train, val, test }
    }
}

fn share(share: f64, rows: usize) -> usize {
    (libm::round(share * rows as f64) as usize).min(rows)
}

/// The labelled rows of each class in random order. Labels without classes make one group.
fn shuffled_classes(labels: &Labels, rng: &mut Rng) -> Vec<Vec<u32>> {
    let (classes, of) = match &labels.values {
        LabelValues::Classes { of, names } => (names.len(), Some(of)),
        LabelValues::MultiLabel { .. } | LabelValues::Numbers { .. } => (1, None),
    };
    let mut groups = vec![Vec::new(); classes];
    for row in (0..labels.known.len()).filter(|&row| labels.known[row]) {
        groups[of.map_or(0, |of| of[row] as usize)].push(row as u32);
    }
    groups.iter_mut().for_each(|group| rng.shuffle(group));
    groups
}

/// Spreads each class evenly along one list, so that every stretch of it has the classes' shares.
fn interleave(classes: &[Vec<u32>], rng: &mut Rng) -> Vec<u32> {
    // Ties between classes are broken by each row's place in a shuffle of them all.
    let mut shuffled: Vec<u32> = (0..classes.iter().map(Vec::len).sum::<usize>() as u32).collect();
    rng.shuffle(&mut shuffled);
    let mut lots = vec![0u32; shuffled.len()];
    (0..).zip(&shuffled).for_each(|(lot, &at)| lots[at as usize] = lot);
    // The positions are positive floats, so their bit patterns sort in the same order as their values.
    let entry = |class: usize, first: usize, rank: usize| {
        let place = (rank as f64 + 0.5) / classes[class].len() as f64;
        (rank < classes[class].len())
            .then(|| Reverse((place.to_bits(), lots[first + rank], class, first, rank)))
    };
    let (mut heads, mut first) = (BinaryHeap::new(), 0);
    for (class, rows) in classes.iter().enumerate() {
        heads.extend(entry(class, first, 0));
        first += rows.len();
    }
    shuffled.clear();
    while let Some(Reverse((.., class, first, rank))) = heads.pop() {
        shuffled.push(classes[class][rank]);
        heads.extend(entry(class, first, rank + 1));
    }
    shuffled
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::ClassNames;

    /// 80 rows of class 0, 20 of class 1, then 10 without a label.
    fn labels() -> Labels {
        let of = (0..110).map(|row| u32::from((80..100).contains(&row))).collect();
        let known = (0..110).map(|row| row < 100).collect();
        Labels { known, values: LabelValues::Classes { of, names: ClassNames::numbered(2) } }
    }

    /// Each set's size, and its rows of class 1.
    fn sizes(split: &Split) -> [(usize, usize); 3] {
        split.sets().map(|(_, rows)| (rows.len(), rows.iter().filter(|&&row| row >= 80).count()))
    }

    fn assert_covers_the_labelled_rows(sets: &[&[u32]]) {
        assert!(sets.iter().all(|rows| rows.is_sorted()));
        let mut rows = sets.concat();
        rows.sort_unstable();
        assert_eq!(rows, Vec::from_iter(0..100));
    }

    #[test]
    fn a_random_split_is_stratified_and_seeded() {
        let draw = |test, seed| Split::random(&labels(), 0.6, 0.1, test, seed);
        assert_eq!(sizes(&draw(None, 0)), [(60, 12), (10, 2), (30, 6)]);
        assert_eq!(sizes(&draw(Some(0.05), 0))[2], (5, 1));
        assert_covers_the_labelled_rows(&draw(None, 0).sets().map(|(_, rows)| rows));
        assert_eq!(draw(None, 0), draw(None, 0));
        assert_ne!(draw(None, 0), draw(None, 1));
    }

    #[test]
    fn every_labelled_row_is_tested_in_one_fold() {
        let folds = Split::k_fold(&labels(), 5, 0.125, 3).unwrap();
        assert_covers_the_labelled_rows(&folds.iter().map(|fold| &fold.test[..]).collect::<Vec<_>>());
        for fold in &folds {
            assert_eq!(sizes(fold), [(70, 14), (10, 2), (20, 4)]);
            assert_covers_the_labelled_rows(&fold.sets().map(|(_, rows)| rows));
        }
        assert!(
            Split::k_fold(&labels(), 101, 0.1, 0).is_err() && Split::k_fold(&labels(), 1, 0.1, 0).is_err()
        );
    }
}
