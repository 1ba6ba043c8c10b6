//! The orders in which a graph's parts are loaded into a memory buffer, and the rule for the number of parts.
//! Both follow Marius++ (Waleffe et al. 2023).

mod compat;

use rustc_hash::FxHashMap;

use crate::disk::PAGE;
use crate::random::Rng;

#[allow(deprecated, reason = "the released paths of the aliases")]
pub use compat::{Assignment, States};

/// The schedule of a partition buffer: the parts that it holds in each of its states during an epoch.
#[derive(Clone, Debug, PartialEq)]
pub struct BufferSchedule {
    parts: usize,
    pub held: Vec<Vec<u32>>,
}

/// How an example is given to one of the states that hold both its parts.
#[derive(Clone, Copy)]
pub enum ExampleAssignment {
    /// Each example goes to the first such state.
    Greedy,
    /// Each example goes to a random such state, together with all others between the same two parts.
    ByBucket,
    ByExample,
}

/// Divides the parts into random groups of `size`. The last group may be smaller.
fn logical(parts: usize, size: usize, rng: &mut Rng) -> Vec<Vec<u32>> {
    let mut all: Vec<u32> = (0..parts as u32).collect();
    rng.shuffle(&mut all);
    all.chunks(size).map(<[u32]>::to_vec).collect()
}

/// Returns buffer states of `slots` items in which every two of `count` items are held together at some
/// point. Consecutive states differ by one swap.
fn beta(count: usize, slots: usize) -> Vec<Vec<usize>> {
    let (mut held, mut waiting): (Vec<usize>, Vec<usize>) = (0..count).partition(|&item| item < slots);
    let mut states = vec![held.clone()];
    while !waiting.is_empty() {
        for other in &mut waiting {
            std::mem::swap(&mut held[slots - 1], other);
            states.push(held.clone());
        }
        for (slot, item) in waiting.drain(..waiting.len().min(slots - 1)).enumerate() {
            held[slot] = item;
            states.push(held.clone());
        }
    }
    states
}

impl BufferSchedule {
    fn of_groups(parts: usize, groups: &[Vec<u32>], states: Vec<Vec<usize>>) -> Self {
        let members =
            |state: Vec<usize>| state.into_iter().flat_map(|group| &groups[group]).copied().collect();
        Self { parts, held: states.into_iter().map(members).collect() }
    }

    /// Builds an order that loads each part once. Each step replaces a random group of `swap` parts with a
    /// new one. `swap` must divide `size`.
    pub fn dispersed(parts: usize, size: usize, swap: usize, rng: &mut Rng) -> Self {
        let (groups, slots) = (logical(parts, swap, rng), size / swap);
        let mut held: Vec<usize> = (0..slots.min(groups.len())).collect();
        let mut states = vec![held.clone()];
        for group in slots..groups.len() {
            held[rng.below(slots as u64) as usize] = group;
            states.push(held.clone());
        }
        Self::of_groups(parts, &groups, states)
    }

    /// Builds a schedule with a single state, which holds the first `fixed` parts and random others.
    pub fn sequential(parts: usize, size: usize, fixed: usize, rng: &mut Rng) -> Self {
        let mut held: Vec<u32> = (0..parts as u32).collect();
        rng.shuffle(&mut held[fixed..]);
        held.truncate(size);
        Self { parts, held: vec![held] }
    }

    /// The BETA order: every two parts share the buffer at some point, and one part is swapped at a time.
    /// `size` is at least 2.
    pub fn beta(parts: usize, size: usize) -> Self {
        let groups: Vec<_> = (0..parts as u32).map(|part| vec![part]).collect();
        Self::of_groups(parts, &groups, beta(parts, size))
    }

    /// The BETA order over random groups of `swap` parts. A buffer of `size` parts must hold at least two
    /// groups.
    pub fn two_level_beta(parts: usize, size: usize, swap: usize, rng: &mut Rng) -> Self {
        let groups = logical(parts, swap, rng);
        Self::of_groups(parts, &groups, beta(groups.len(), size / swap))
    }

    /// Assigns examples, each with the parts of its two ends, to the states.
    pub fn assign(
        &self,
        examples: impl Iterator<Item = (u32, [u32; 2])>,
        assignment: ExampleAssignment,
        rng: &mut Rng,
    ) -> Vec<Vec<u32>> {
        let mut holders = vec![Vec::new(); self.parts];
        for (state, held) in self.held.iter().enumerate() {
            held.iter().for_each(|&part| holders[part as usize].push(state));
        }
        let (mut dealt, mut buckets) = (vec![Vec::new(); self.held.len()], FxHashMap::default());
        for (example, ends) in examples {
            let states: &Vec<usize> = buckets.entry(ends).or_insert_with(|| {
                let [first, second] = ends.map(|part| &holders[part as usize]);
                let both: Vec<usize> =
                    first.iter().copied().filter(|state| second.binary_search(state).is_ok()).collect();
                match assignment {
                    ExampleAssignment::Greedy => vec![both[0]],
                    ExampleAssignment::ByBucket => vec![both[rng.below(both.len() as u64) as usize]],
                    ExampleAssignment::ByExample => both,
                }
            });
            dealt[states[rng.below(states.len() as u64) as usize]].push(example);
        }
        dealt
    }

    /// The edge permutation bias, from 0 to 1. It is the largest gap, after any state, between two parts'
    /// shares of finished examples. The lower it is, the more the order resembles a shuffle.
    pub fn bias(&self, dealt: &[Vec<u32>], ends: impl Fn(u32) -> [u32; 2]) -> f64 {
        let (mut totals, mut done) = (vec![0.0; self.parts], vec![0.0; self.parts]);
        let parts_of =
            |examples: &Vec<u32>| Vec::from_iter(examples.iter().flat_map(|&example| ends(example)));
        dealt.iter().flat_map(parts_of).for_each(|part| totals[part as usize] += 1.0);
        let spread = |examples: &Vec<u32>| {
            parts_of(examples).into_iter().for_each(|part| done[part as usize] += 1.0);
            let shares =
                || done.iter().zip(&totals).filter(|it| *it.1 > 0.0).map(|(done, total)| done / total);
            shares().fold(0.0, f64::max) - shares().fold(1.0, f64::min)
        };
        dealt.iter().map(spread).fold(0.0, f64::max)
    }

    /// The number of parts that an epoch reads.
    pub fn loads(&self) -> usize {
        let entering = |pair: &[Vec<u32>]| pair[1].iter().filter(|part| !pair[0].contains(part)).count();
        self.held[0].len() + self.held.windows(2).map(entering).sum::<usize>()
    }
}

/// The most parts for which a part's rows, and the edges between two parts, each fill a page.
pub fn most_parts(node_bytes: u64, edge_bytes: u64) -> u64 {
    (node_bytes / PAGE as u64).min((edge_bytes / PAGE as u64).isqrt())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One example for each ordered pair of parts.
    fn buckets(parts: u32) -> impl Iterator<Item = (u32, [u32; 2])> {
        (0..parts * parts).map(move |bucket| (bucket, [bucket / parts, bucket % parts]))
    }

    #[test]
    fn beta_takes_the_published_number_of_swaps_and_all_pairs_meet() {
        for (count, slots, swaps) in [(4, 2, 5), (6, 3, 7), (8, 2, 27), (3, 3, 0), (2, 5, 0)] {
            let states = BufferSchedule::beta(count, slots);
            assert_eq!((states.held.len() - 1, states.loads()), (swaps, slots.min(count) + swaps));
            let meet =
                |[a, b]: [u32; 2]| states.held.iter().any(|held| held.contains(&a) && held.contains(&b));
            assert!(buckets(count as u32).all(|(_, ends)| meet(ends)));
        }
    }

    #[test]
    fn each_example_is_used_once_in_a_state_that_holds_it() {
        let rng = &mut Rng::keyed(&[0]);
        let cases = [
            (BufferSchedule::beta(13, 4), ExampleAssignment::Greedy, false),
            (BufferSchedule::two_level_beta(13, 4, 2, rng), ExampleAssignment::ByBucket, false),
            (BufferSchedule::dispersed(13, 4, 2, rng), ExampleAssignment::ByExample, true),
            (BufferSchedule::dispersed(13, 4, 4, rng), ExampleAssignment::ByExample, true),
        ];
        for (states, assignment, of_nodes) in cases {
            let examples = || buckets(13).filter(move |(_, [a, b])| !of_nodes || a == b);
            let dealt = states.assign(examples(), assignment, rng);
            for (held, examples) in states.held.iter().zip(&dealt) {
                assert!(held.len() <= 4);
                assert!(examples.iter().all(|it| held.contains(&(it / 13)) && held.contains(&(it % 13))));
            }
            let mut all = dealt.concat();
            all.sort_unstable();
            assert!(all.into_iter().eq(examples().map(|(example, _)| example)));
            assert!(!of_nodes || states.loads() == 13);
        }
    }

    #[test]
    fn sequential_keeps_the_first_parts_and_never_swaps() {
        let [one, other] =
            [0, 1].map(|seed| BufferSchedule::sequential(32, 8, 3, &mut Rng::keyed(&[seed])).held);
        assert!(one.len() == 1 && one[0].len() == 8 && one[0][..3] == [0, 1, 2] && one != other);
    }

    #[test]
    fn two_levels_lower_the_bias() {
        let rng = &mut Rng::keyed(&[0]);
        let (plain, two_level) = (BufferSchedule::beta(32, 8), BufferSchedule::two_level_beta(32, 8, 4, rng));
        let mut bias = |states: BufferSchedule, assignment| {
            states.bias(&states.assign(buckets(32), assignment, rng), |bucket| [bucket / 32, bucket % 32])
        };
        let (plain, two_level) =
            (bias(plain, ExampleAssignment::Greedy), bias(two_level, ExampleAssignment::ByBucket));
        assert!((plain - 0.969).abs() < 0.001 && (two_level - 0.875).abs() < 0.04, "{plain} {two_level}");
    }

    #[test]
    fn the_rule_gives_fb15k_237_28_parts() {
        assert_eq!(most_parts(14_541 * 100 * 4, 272_115 * 12), 28);
    }
}
