//! Places many buffers in one arena, in time that is close to linear in their number.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};
use std::ops::RangeInclusive;

use crate::memory::Placement;

/// The most buffers for which comparing every pair is worthwhile. That packs a little tighter than a sweep.
pub const MAX_PAIRWISE: usize = 1024;

/// Gives each buffer an offset. Each is given as its length and the steps in which it is live. In the order
/// of their first steps, buffers take the smallest free gap that fits.
pub fn place(buffers: &[(usize, RangeInclusive<usize>)]) -> Placement {
    let mut by_first_step = Vec::from_iter((0..buffers.len()).filter(|&at| buffers[at].0 > 0));
    by_first_step.sort_by_key(|&at| (*buffers[at].1.start(), Reverse(buffers[at].0)));
    let (mut arena, mut live) = (FreeList::default(), BinaryHeap::new());
    let mut offsets = vec![0; buffers.len()];
    for at in by_first_step {
        let (len, steps) = &buffers[at];
        while let Some(&Reverse((last, offset, len))) = live.peek()
            && last < *steps.start()
        {
            live.pop();
            arena.free(offset, len);
        }
        offsets[at] = arena.take(*len);
        live.push(Reverse((*steps.end(), offsets[at], *len)));
    }
    Placement { offsets, len: arena.len }
}

/// The free gaps of an arena.
#[derive(Default)]
struct FreeList {
    len: usize,
    /// The length of each free gap by its offset. No two gaps touch.
    gaps: BTreeMap<usize, usize>,
    /// The free gaps again, ordered by length and then by offset.
    by_len: BTreeSet<(usize, usize)>,
}

impl FreeList {
    fn take(&mut self, len: usize) -> usize {
        if let Some(&(gap, offset)) = self.by_len.range((len, 0)..).next() {
            self.remove(offset);
            self.insert(offset + len, gap - len);
            return offset;
        }
        let offset = self.remove_gap_before(self.len);
        self.len = offset.saturating_add(len);
        offset
    }

    fn free(&mut self, offset: usize, len: usize) {
        let (start, end) = (self.remove_gap_before(offset), offset.saturating_add(len));
        let after = self.remove(end);
        self.insert(start, end + after - start);
    }

    /// Removes the gap that ends at `end` and returns its start. Returns `end` if there is no such gap.
    fn remove_gap_before(&mut self, end: usize) -> usize {
        match self.gaps.range(..end).next_back() {
            Some((&start, &len)) if start + len == end => end - self.remove(start),
            _ => end,
        }
    }

    /// Removes the gap at `offset` and returns its length, or 0 if there is none.
    fn remove(&mut self, offset: usize) -> usize {
        let len = self.gaps.remove(&offset).unwrap_or(0);
        self.by_len.remove(&(len, offset));
        len
    }

    fn insert(&mut self, offset: usize, len: usize) {
        if len > 0 {
            self.gaps.insert(offset, len);
            self.by_len.insert((len, offset));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn live_buffers_never_overlap_and_little_is_wasted() {
        let buffers = Vec::from_iter((0..900).map(|i| (i * 37 % 200, i * 7 % 300..=i * 7 % 300 + i % 23)));
        let Placement { offsets, len } = place(&buffers);
        let mut most_live = 0;
        for step in 0..330 {
            let is_live = |at: &usize| buffers[*at].0 > 0 && buffers[*at].1.contains(&step);
            let live = (0..buffers.len()).filter(is_live);
            let mut live = Vec::from_iter(live.map(|at| (offsets[at], offsets[at] + buffers[at].0)));
            live.sort_unstable();
            assert!(live.windows(2).all(|pair| pair[0].1 <= pair[1].0) && live.iter().all(|it| it.1 <= len));
            most_live = most_live.max(live.iter().map(|it| it.1 - it.0).sum());
        }
        assert!(2 * len <= 3 * most_live, "{len} for {most_live}");
    }

    #[test]
    fn freed_neighbours_merge() {
        assert_eq!(place(&[(2, 0..=0), (2, 0..=1), (2, 0..=0), (7, 2..=2)]).len, 7);
    }
}
