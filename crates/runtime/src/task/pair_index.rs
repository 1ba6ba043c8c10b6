//! Groups and looks up pairs by sorting, which takes a fraction of the memory of a hash table.

use gnnc_store::{Labels, Pair, Split};

fn order(pair: &Pair) -> [u32; 3] {
    [pair.head, pair.tail, pair.relation]
}

/// Where the pairs of each head start once they are sorted, and then their number.
fn starts_of(heads: impl Iterator<Item = u32>) -> Vec<usize> {
    let mut starts = vec![0];
    for head in heads.map(|head| head as usize) {
        starts.resize(starts.len().max(head + 2), 0);
        starts[head + 1] += 1;
    }
    (1..starts.len()).for_each(|head| starts[head] += starts[head - 1]);
    starts
}

/// Visits each distinct key with the rows that have it, in ascending order.
pub fn each_group(rows: &[Pair], key: impl Fn(Pair) -> Pair, mut visit: impl FnMut(Pair, &[u32])) {
    let mut ends = starts_of(rows.iter().map(|&pair| key(pair).head));
    let mut by_head = vec![0; rows.len()];
    for (row, &pair) in (0..).zip(rows) {
        let free = &mut ends[key(pair).head as usize];
        (by_head[*free], *free) = (row, *free + 1);
    }
    let (key_of, mut start) = (|row: &u32| key(rows[*row as usize]), 0);
    for end in ends {
        let own = &mut by_head[std::mem::replace(&mut start, end)..end];
        own.sort_unstable_by_key(|row| (order(&key_of(row)), *row));
        own.chunk_by(|a, b| key_of(a) == key_of(b)).for_each(|group| visit(key_of(&group[0]), group));
    }
}

#[derive(Clone, Default)]
pub struct PairSet {
    starts: Vec<usize>,
    /// Each pair's tail and relation.
    rest: Vec<[u32; 2]>,
}

impl PairSet {
    pub fn new(pairs: impl Iterator<Item = Pair> + Clone) -> Self {
        let starts = starts_of(pairs.clone().map(|pair| pair.head));
        let (mut rest, mut free) = (vec![[0; 2]; starts[starts.len() - 1]], starts.clone());
        for Pair { head, tail, relation } in pairs {
            rest[free[head as usize]] = [tail, relation];
            free[head as usize] += 1;
        }
        starts.windows(2).for_each(|own| rest[own[0]..own[1]].sort_unstable());
        Self { starts, rest }
    }

    pub fn contains(&self, Pair { head, tail, relation }: Pair) -> bool {
        let own = self.starts.get(head as usize..head as usize + 2);
        own.is_some_and(|own| self.rest[own[0]..own[1]].binary_search(&[tail, relation]).is_ok())
    }
}

/// A pair without its direction and its relation.
pub fn unordered(pair: Pair) -> Pair {
    Pair { head: pair.head.min(pair.tail), tail: pair.head.max(pair.tail), relation: 0 }
}

/// Draws splits in which all the edges between two nodes stay together, whatever their direction or type.
pub(crate) fn draw_splits<E>(
    pairs: &[Pair],
    labels: &Labels,
    draw: impl FnOnce(&Labels) -> Result<Vec<Split>, E>,
) -> Result<Vec<Split>, E> {
    // Each labelled row's leader is the first labelled row with the same ends. Other rows lead themselves.
    let mut leaders = Vec::from_iter(0..pairs.len() as u32);
    each_group(pairs, unordered, |_, group| {
        let mut labelled = group.iter().filter(|&&row| labels.known[row as usize]);
        let first = labelled.next().copied().unwrap_or_default();
        labelled.for_each(|&row| leaders[row as usize] = first);
    });
    let known =
        (0..).zip(&leaders).map(|(row, &leader)| leader == row && labels.known[row as usize]).collect();
    let followers = |chosen: &[u32]| {
        let mut is_chosen = vec![false; pairs.len()];
        chosen.iter().for_each(|&row| is_chosen[row as usize] = true);
        (0..).zip(&leaders).filter(|(_, leader)| is_chosen[**leader as usize]).map(|(row, _)| row).collect()
    };
    let of_leaders = draw(&Labels { known, values: labels.values.clone() })?;
    Ok(of_leaders
        .iter()
        .map(|split| Split {
            train: followers(&split.train),
            val: followers(&split.val),
            test: followers(&split.test),
        })
        .collect())
}
