//! Sets of nodes, at about a bit for each node of the graph.

/// A bit set of node or row numbers.
#[derive(Clone, Debug)]
pub struct BitSet(Vec<u64>);

impl BitSet {
    /// An empty set of numbers below `bound`.
    pub fn new(bound: usize) -> Self {
        Self(vec![0; bound.div_ceil(64)])
    }

    /// The set of the `count` positions with the largest scores, the earlier first among equals. A score of 0
    /// is never chosen.
    pub fn largest<T: Copy + Into<u32>>(scores: &[T], count: usize) -> Self {
        let at_least = |bar: u64| scores.iter().filter(|&&score| u64::from(score.into()) >= bar).count();
        // A binary search finds the lowest threshold that at most `count` scores reach.
        let (mut bar, mut high) = (1, u64::from(scores.iter().map(|&it| it.into()).max().unwrap_or(0)) + 1);
        while bar < high {
            let middle = (bar + high) / 2;
            if at_least(middle) <= count { high = middle } else { bar = middle + 1 }
        }
        let (mut chosen, mut spare) = (Self::new(scores.len()), count - at_least(bar));
        for (place, score) in (0..).zip(scores.iter().map(|&score| u64::from(score.into()))) {
            let takes_spare = score + 1 == bar && score > 0 && spare > 0;
            if score >= bar || takes_spare {
                chosen.insert(place);
                spare -= usize::from(takes_spare);
            }
        }
        chosen
    }

    #[inline]
    pub fn insert(&mut self, item: u32) {
        self.0[item as usize / 64] |= 1 << (item % 64);
    }

    #[inline]
    pub fn contains(&self, item: u32) -> bool {
        self.0[item as usize / 64] >> (item % 64) & 1 == 1
    }

    /// The members, in ascending order.
    pub fn to_vec(&self) -> Vec<u32> {
        let mut items = Vec::with_capacity(self.0.iter().map(|word| word.count_ones() as usize).sum());
        for (at, &(mut word)) in self.0.iter().enumerate() {
            while word != 0 {
                items.push(at as u32 * 64 + word.trailing_zeros());
                word &= word - 1;
            }
        }
        items
    }

    pub fn ranked(self) -> RankedBits {
        let (mut words, mut count) = (Vec::with_capacity(self.0.len()), 0);
        for word in self.0 {
            words.push((word, count));
            count += word.count_ones();
        }
        RankedBits { words, count: count as usize }
    }
}

impl Extend<u32> for BitSet {
    fn extend<I: IntoIterator<Item = u32>>(&mut self, items: I) {
        items.into_iter().for_each(|item| self.insert(item));
    }
}

/// A bit set that also gives each member's rank: its position among the members in ascending order.
#[derive(Clone, Debug)]
pub struct RankedBits {
    /// Each word of bits, with the number of members before it.
    words: Vec<(u64, u32)>,
    count: usize,
}

impl RankedBits {
    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn contains(&self, item: u32) -> bool {
        self.words[item as usize / 64].0 >> (item % 64) & 1 == 1
    }

    /// The number of members that are smaller than `item`.
    #[inline]
    pub fn rank(&self, item: u32) -> usize {
        let (word, before) = self.words[item as usize / 64];
        (before + (word & !(u64::MAX << (item % 64))).count_ones()) as usize
    }
}
