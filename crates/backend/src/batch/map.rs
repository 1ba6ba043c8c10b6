//! Checks a map's indices, and lists its rows by target, such as edges by destination node.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use super::{IndexMapping, SharedSlice, contents};

/// A mapping whose indices have been checked, with its rows listed by target where a kernel needs that.
pub(crate) struct CheckedMapping {
    pub mapping: IndexMapping,
    from: usize,
    to: usize,
}

/// A map's rows listed by target, as in CSR. Target `t` owns the positions `offsets[t]..offsets[t + 1]`, which hold
/// its rows in ascending order.
pub(crate) struct RowsByTarget {
    offsets: SharedSlice<usize>,
    order: Option<Vec<u32>>,
    largest: OnceLock<usize>,
}

impl RowsByTarget {
    fn new(offsets: SharedSlice<usize>, order: Option<Vec<u32>>) -> Self {
        Self { offsets, order, largest: OnceLock::new() }
    }

    /// The most rows that one target owns.
    pub fn largest(&self) -> usize {
        *self
            .largest
            .get_or_init(|| self.offsets().windows(2).map(|ends| ends[1] - ends[0]).max().unwrap_or(0))
    }

    pub fn offsets(&self) -> &[usize] {
        contents(&self.offsets)
    }

    /// The row at each position, or `None` if the rows are already sorted by target.
    pub fn order(&self) -> Option<&[u32]> {
        self.order.as_deref()
    }
}

impl CheckedMapping {
    /// Checks a mapping from `from` rows to `to` rows, or says what is wrong with it.
    pub fn new(mapping: IndexMapping, from: usize, to: usize) -> Result<Self, String> {
        match &mapping {
            IndexMapping::Prefix if from > to => {
                return Err(format!("takes the first {from} of only {to} rows"));
            }
            IndexMapping::Prefix => {}
            IndexMapping::Indices(indices) => {
                let indices = contents(indices);
                if indices.len() != from {
                    return Err(format!("has {} indices for {from} rows", indices.len()));
                }
                if let Some(largest) = indices.iter().copied().max().filter(|&index| index as usize >= to) {
                    return Err(format!("sends a row to row {largest} of only {to}"));
                }
            }
            IndexMapping::Offsets(offsets) => {
                let offsets = contents(offsets);
                if offsets.len() != to + 1 {
                    return Err(format!("has {} offsets for {to} targets", offsets.len()));
                }
                if offsets[0] != 0 || offsets[to] != from || !offsets.is_sorted() {
                    return Err(format!("has offsets that do not ascend from 0 to {from}"));
                }
            }
        }
        Ok(Self { mapping, from, to })
    }

    /// Each row's target.
    pub fn targets(&self) -> Cow<'_, [u32]> {
        match &self.mapping {
            IndexMapping::Prefix => (0..self.from as u32).collect(),
            IndexMapping::Indices(indices) => Cow::Borrowed(contents(indices)),
            IndexMapping::Offsets(offsets) => {
                let mut targets = Vec::with_capacity(self.from);
                for (target, &end) in contents(offsets)[1..].iter().enumerate() {
                    targets.resize(end, target as u32);
                }
                Cow::Owned(targets)
            }
        }
    }

    pub fn distinct_targets(&self) -> usize {
        match &self.mapping {
            IndexMapping::Prefix => self.from,
            IndexMapping::Offsets(offsets) => non_empty(contents(offsets)),
            IndexMapping::Indices(indices) => {
                let mut seen = vec![false; self.to];
                contents(indices).iter().for_each(|&target| seen[target as usize] = true);
                seen.into_iter().filter(|&seen| seen).count()
            }
        }
    }

    pub fn groups(&self) -> RowsByTarget {
        match &self.mapping {
            IndexMapping::Prefix => {
                let offsets: Vec<usize> = (0..=self.to).map(|target| target.min(self.from)).collect();
                RowsByTarget::new(Arc::new(offsets), None)
            }
            IndexMapping::Offsets(offsets) => RowsByTarget::new(offsets.clone(), None),
            IndexMapping::Indices(indices) => counting_sort(contents(indices), self.to),
        }
    }
}

pub(super) fn non_empty(offsets: &[usize]) -> usize {
    offsets.windows(2).filter(|ends| ends[0] < ends[1]).count()
}

fn counting_sort(targets: &[u32], groups: usize) -> RowsByTarget {
    // The cursors take half the size of the offsets, so more of them stay in cache while rows are scattered.
    let mut cursors = vec![0_u32; groups];
    targets.iter().for_each(|&target| cursors[target as usize] += 1);
    let mut offsets = Vec::with_capacity(groups + 1);
    let mut start = 0;
    for cursor in &mut cursors {
        offsets.push(start as usize);
        start += std::mem::replace(cursor, start);
    }
    offsets.push(targets.len());

    let order = (!targets.is_sorted()).then(|| {
        let mut order = vec![0; targets.len()];
        for (row, &target) in targets.iter().enumerate() {
            let cursor = &mut cursors[target as usize];
            order[*cursor as usize] = row as u32;
            *cursor += 1;
        }
        order
    });
    RowsByTarget::new(Arc::new(offsets), order)
}
