//! Holds links out of a graph, and draws pairs that are not links.

use std::sync::Arc;

use gnnc_dsl::spec::{NegativeSampling, Negatives};
use gnnc_store::disk::BitSet;
use gnnc_store::random::Rng;
use gnnc_store::{Labels, Pair, Split};
use rustc_hash::FxHashSet;

use super::PublishedNegatives;

use crate::sample::{EpochParams, NegativePools, RandomStream};
use crate::task::labels::binary_labels;
use crate::task::pair_index::{PairSet, each_group, unordered};

/// A negative sample is skipped after this many draws that all hit existing links.
const TRIES: usize = 64;

/// The links, the negatives and the message edges of one split of a link task.
pub(crate) struct LinkSplit {
    /// The training links, then the links and the negatives of validation and of test.
    pub pairs: Vec<Pair>,
    pub labels: Labels,
    pub split: Split,
    /// For each row of the edge table, whether it carries messages.
    pub messages: Vec<bool>,
    pub links: LinkIndex,
}

/// How a split uses one row of the edge table.
#[derive(Clone, Copy, Default)]
struct EdgeAssignment {
    /// The row's part of the split: 0 for training, 1 for validation and 2 for test.
    set: Option<u8>,
    /// Whether this row represents all the rows that are the same link.
    is_canonical: bool,
    is_reversed: bool,
}

/// The known links of one split, from which negatives are sampled and ranking candidates are filtered.
#[derive(Clone)]
pub(crate) struct LinkIndex {
    /// Whether links are directed and have relations. If not, a link is just its two nodes.
    typed: bool,
    settings: Negatives,
    /// Every link, whether or not it is in the split.
    pub(super) all: Vec<Pair>,
    /// The pairs that training may not use as negatives.
    excluded: PairSet,
    /// The training negatives that the table gives.
    given: Vec<Pair>,
    /// The negatives that the data set publishes for its held-out links.
    pub(super) published: Option<Arc<PublishedNegatives>>,
    /// The first test link, which tells a list of test links from one of validation links.
    pub(super) first_of_test: Option<Pair>,
    node_types: Vec<u32>,
    nodes_of_type: Vec<Vec<u32>>,
    /// For each node type, its nodes repeated once for each of their training links, for sampling by degree.
    ends_of_type: Vec<Vec<u32>>,
}

impl LinkIndex {
    /// `rows` and `is_link` describe the edge table, and `split` divides its rows.
    pub fn hold_out(
        rows: &[Pair],
        is_link: &[f32],
        split: &Split,
        typed: bool,
        node_types: &[u32],
        settings: &Negatives,
        published: Option<PublishedNegatives>,
    ) -> LinkSplit {
        let mut links = Self::new(typed, node_types, settings);
        let assignments = links.assignments(rows, is_link, split);
        let (mut positives, mut negatives) = ([const { Vec::new() }; 3], [const { Vec::new() }; 3]);
        let mut messages = Vec::with_capacity(rows.len());
        for ((&pair, &is_link), assignment) in rows.iter().zip(is_link).zip(&assignments) {
            let (is_link, is_loop) = (is_link != 0.0, !typed && pair.head == pair.tail);
            messages.push(is_link && (is_loop || assignment.set.unwrap_or(0) == 0));
            if !assignment.is_canonical {
                continue;
            }
            let pair =
                if assignment.is_reversed { Pair { head: pair.tail, tail: pair.head, ..pair } } else { pair };
            links.all.extend(is_link.then_some(pair));
            if let Some(set) = assignment.set.map(usize::from) {
                if is_link { &mut positives[set] } else { &mut negatives[set] }.push(pair);
            }
        }
        let keys = rows
            .iter()
            .zip(&assignments)
            .filter(|(_, assignment)| assignment.is_canonical)
            .map(|(&pair, _)| links.key(pair));
        let (listed, mut added) = (PairSet::new(keys.clone()), FxHashSet::default());
        for set in 1..3 {
            for &pair in published.iter().flat_map(|given| given.shared(set - 1)) {
                added.insert(links.key(pair));
                negatives[set].push(pair);
            }
            if negatives[set].is_empty() {
                let take = |key| !listed.contains(key) && added.insert(key);
                negatives[set] = links.evaluation_negatives(&positives[set], set, take);
            }
        }
        drop(listed);
        // With relations, excluding held-out links from the negatives would tell training which they are.
        let spared = PairSet::new(positives[1..].iter().flatten().copied().filter(|_| typed));
        links.excluded = PairSet::new(keys.chain(added.iter().copied()).filter(|&key| !spared.contains(key)));
        drop((assignments, added));
        (links.published, links.first_of_test) = (published.map(Arc::new), positives[2].first().copied());
        links.given = std::mem::take(&mut negatives[0]);
        for node in positives[0].iter().flat_map(|pair| [pair.head, pair.tail]) {
            links.ends_of_type[node_types[node as usize] as usize].push(node);
        }

        let (mut pairs, mut values) = (Vec::new(), Vec::new());
        let [train, val, test] = [0, 1, 2].map(|set| {
            let first = pairs.len() as u32;
            for (listed_rows, label) in [(&mut positives[set], 1.0), (&mut negatives[set], 0.0)] {
                pairs.extend(std::mem::take(listed_rows));
                values.resize(pairs.len(), label);
            }
            (first..pairs.len() as u32).collect()
        });
        LinkSplit { pairs, labels: binary_labels(values), split: Split { train, val, test }, messages, links }
    }

    /// Decides how each row of the edge table is used.
    fn assignments(&self, rows: &[Pair], is_link: &[f32], split: &Split) -> Vec<EdgeAssignment> {
        let mut assignments = vec![EdgeAssignment::default(); rows.len()];
        for (set, listed_rows) in (0..).zip([&split.train, &split.val, &split.test]) {
            listed_rows.iter().for_each(|&row| assignments[row as usize].set = Some(set));
        }
        each_group(
            rows,
            |pair| self.key(pair),
            |key, group| {
                let group = || group.iter().map(|&row| row as usize);
                // A link that the table puts in several parts belongs to the last, so that nothing held out is trained
                // on.
                let set = group().filter_map(|row| assignments[row].set).max();
                group().for_each(|row| assignments[row].set = set);
                // A link overrules a given negative with the same key.
                let links = || group().filter(|&row| is_link[row] != 0.0);
                let Some(first) =
                    links().chain(group()).next().filter(|_| self.typed || key.head != key.tail)
                else {
                    return;
                };
                // The table's direction often follows the ids, which a decoder could learn, so the direction is
                // randomised.
                let is_reversed = links().any(|row| rows[row] != rows[first])
                    && Rng::keyed(&[key.head.into(), key.tail.into()]).below(2) == 1;
                assignments[first] = EdgeAssignment { set, is_canonical: true, is_reversed };
            },
        );
        assignments
    }

    fn new(typed: bool, node_types: &[u32], settings: &Negatives) -> Self {
        let empty = vec![Vec::new(); node_types.iter().max().map_or(1, |&last| last as usize + 1)];
        let mut nodes_of_type = empty.clone();
        (0..).zip(node_types).for_each(|(node, &kind)| nodes_of_type[kind as usize].push(node));
        let (settings, node_types) = (settings.clone(), node_types.to_vec());
        Self {
            typed,
            settings,
            all: Vec::new(),
            excluded: PairSet::default(),
            given: Vec::new(),
            published: None,
            first_of_test: None,
            node_types,
            nodes_of_type,
            ends_of_type: empty,
        }
    }

    pub(super) fn key(&self, pair: Pair) -> Pair {
        if self.typed { pair } else { unordered(pair) }
    }

    pub(super) fn is_typed(&self) -> bool {
        self.typed
    }

    /// The nodes of this node's type, in ascending order.
    pub(super) fn peers(&self, node: u32) -> &[u32] {
        &self.nodes_of_type[self.node_types[node as usize] as usize]
    }

    /// Draws one negative for each link, with both ends random, among the pairs that `take` accepts.
    fn evaluation_negatives(
        &self,
        positives: &[Pair],
        set: usize,
        mut take: impl FnMut(Pair) -> bool,
    ) -> Vec<Pair> {
        let mut rng = Rng::keyed(&[RandomStream::HeldOutNegatives as u64, set as u64]);
        let negative = |link: &Pair| {
            let mut draw = || Pair {
                head: pick(self.peers(link.head), &mut rng),
                tail: pick(self.peers(link.tail), &mut rng),
                ..*link
            };
            (0..TRIES).map(|_| draw()).find(|&pair| pair.head != pair.tail && take(self.key(pair)))
        };
        positives.iter().filter_map(negative).collect()
    }

    /// Appends the negatives of the training link in `row`. They depend on no other link of its batch.
    pub(super) fn add_negatives(
        &self,
        row: u32,
        link: Pair,
        draw: EpochParams,
        within: Option<&NegativePools>,
        out: &mut Vec<Pair>,
    ) {
        let Negatives { count, sampling } = self.settings;
        let is_fixed = sampling == NegativeSampling::Fixed;
        if is_fixed && !self.given.is_empty() {
            let first = row as usize * count as usize;
            return out.extend((first..first + count as usize).map(|at| self.given[at % self.given.len()]));
        }
        let pools =
            if sampling == NegativeSampling::Degree { &self.ends_of_type } else { &self.nodes_of_type };
        let pool = |node: u32| &within.unwrap_or(pools)[self.node_types[node as usize] as usize];
        let epoch = if is_fixed { 0 } else { draw.epoch };
        let mut rng = Rng::keyed(&[draw.seed, RandomStream::Negatives as u64, epoch.into(), row.into()]);
        let mut corrupt = || match rng.below(2) {
            0 => Pair { head: pick(pool(link.head), &mut rng), ..link },
            _ => Pair { tail: pick(pool(link.tail), &mut rng), ..link },
        };
        let is_free =
            |pair: &Pair| (self.typed || pair.head != pair.tail) && !self.excluded.contains(self.key(*pair));
        out.extend((0..count).filter_map(|_| (0..TRIES).map(|_| corrupt()).find(is_free)));
    }

    /// The pools for negatives that must lie among these nodes.
    pub fn pools_within(&self, nodes: &[u32]) -> NegativePools {
        let mut pools = vec![Vec::new(); self.nodes_of_type.len()];
        let mut add = |&node: &u32| pools[self.node_types[node as usize] as usize].push(node);
        if self.settings.sampling == NegativeSampling::Degree {
            let mut is_within = BitSet::new(self.node_types.len());
            is_within.extend(nodes.iter().copied());
            self.ends_of_type.iter().flatten().filter(|&&node| is_within.contains(node)).for_each(add);
        } else {
            nodes.iter().for_each(&mut add);
        }
        pools
    }

    pub fn negatives_per_link(&self) -> usize {
        self.settings.count as usize
    }

    pub fn unused_given_negatives(&self) -> usize {
        if self.settings.sampling == NegativeSampling::Fixed { 0 } else { self.given.len() }
    }
}

pub(super) fn pick(nodes: &[u32], rng: &mut Rng) -> u32 {
    nodes[rng.below(nodes.len() as u64) as usize]
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use gnnc_planner::LoaderSettings;

    use super::*;
    use crate::batch::untyped_pair;

    fn both_ways(edges: &[(u32, u32)]) -> Vec<Pair> {
        edges
            .iter()
            .flat_map(|&(a, b)| [(a, b), (b, a)])
            .map(|(head, tail)| untyped_pair(head, tail))
            .collect()
    }

    fn negatives_of(held: &LinkSplit, epoch: u32) -> Vec<Pair> {
        let (draw, mut out) = (
            EpochParams {
                seed: 0,
                epoch,
                loading: LoaderSettings::default(),
                with_edge_ids: false,
                feed: Default::default(),
            },
            Vec::new(),
        );
        held.split
            .train
            .iter()
            .for_each(|&row| held.links.add_negatives(row, held.pairs[row as usize], draw, None, &mut out));
        out
    }

    #[test]
    fn no_pair_of_a_path_is_in_two_splits_and_held_out_edges_carry_nothing() {
        let rows = both_ways(&[(0, 1), (1, 2), (2, 3)]);
        // The table itself leaks: it trains on the reverse of its test edge.
        let split = Split { train: vec![0, 1, 5], val: vec![2, 3], test: vec![4] };
        let held = LinkIndex::hold_out(&rows, &[1.0; 6], &split, false, &[0; 4], &Negatives::default(), None);
        assert_eq!(held.messages, [true, true, false, false, false, false]);
        let keys = |pairs: Vec<Pair>| {
            pairs.into_iter().map(unordered).map(|pair| (pair.head, pair.tail)).collect::<BTreeSet<_>>()
        };
        let [mut train, val, test] = [&held.split.train, &held.split.val, &held.split.test]
            .map(|rows| keys(rows.iter().map(|&row| held.pairs[row as usize]).collect()));
        train.extend(keys((0..20).flat_map(|epoch| negatives_of(&held, epoch)).collect()));
        assert_eq!([train.len(), val.len(), test.len()], [2, 2, 2]);
        assert_eq!(train.iter().chain(&val).chain(&test).collect::<BTreeSet<_>>().len(), 6);
    }

    #[test]
    fn negatives_keep_node_types_and_follow_their_sampling() {
        // Users 0 to 9 and items 10 to 29, of which only the first three have links.
        let rows: Vec<Pair> =
            (0..10).map(|user| Pair { head: user, tail: 10 + user % 3, relation: 0 }).collect();
        let types = (0..30).map(|node| u32::from(node >= 10)).collect::<Vec<_>>();
        let split = Split { train: (0..10).collect(), ..Split::default() };
        let held = |sampling| {
            LinkIndex::hold_out(
                &rows,
                &[1.0; 10],
                &split,
                false,
                &types,
                &Negatives { count: 5, sampling },
                None,
            )
        };
        let [uniform, degree, fixed] =
            [NegativeSampling::Uniform, NegativeSampling::Degree, NegativeSampling::Fixed].map(held);
        assert!(
            negatives_of(&uniform, 1)
                .iter()
                .all(|pair| pair.head < 10 && pair.tail >= 10 && !rows.contains(pair))
        );
        assert!(
            negatives_of(&uniform, 1).iter().any(|pair| pair.tail > 12)
                && negatives_of(&degree, 1).iter().all(|pair| pair.tail <= 12)
        );
        assert_ne!(negatives_of(&uniform, 1), negatives_of(&uniform, 2));
        assert_eq!(negatives_of(&fixed, 1), negatives_of(&fixed, 2));
    }

    #[test]
    fn given_negatives_carry_no_message_and_replace_drawn_ones() {
        let rows = [(0, 1), (0, 2), (1, 2), (3, 4)].map(|(head, tail)| untyped_pair(head, tail));
        let split = Split { train: vec![0, 1], val: vec![], test: vec![2, 3] };
        let settings = Negatives { count: 1, sampling: NegativeSampling::Fixed };
        let held = LinkIndex::hold_out(&rows, &[1.0, 0.0, 1.0, 0.0], &split, false, &[0; 5], &settings, None);
        assert_eq!(held.messages, [true, false, false, false]);
        assert_eq!(negatives_of(&held, 1), [rows[1]]);
        assert_eq!(held.pairs, [rows[0], rows[2], rows[3]]);
    }
}
