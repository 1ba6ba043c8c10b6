//! The negative samples for held-out events. They depend on no seed, so that all runs share them.

use std::ops::Range;

use gnnc_dsl::spec::{EventNegativeSampling, EventNegatives};
use gnnc_store::random::Rng;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::sample::{RandomStream, Timeline};

/// How many times a random negative is drawn again if it is a true event of the batch.
const REDRAWS: usize = 16;

pub(super) struct NegativeSampler<'a> {
    timeline: &'a Timeline,
    settings: &'a EventNegatives,
    /// Each distinct pair with the first event between its nodes, in order of that event.
    firsts: Vec<(u32, [u32; 2])>,
    /// For `mixed`, each source's distinct destinations in training, in ascending order.
    partners: FxHashMap<u32, Vec<u32>>,
}

impl<'a> NegativeSampler<'a> {
    pub fn new(timeline: &'a Timeline, training: &Timeline, settings: &'a EventNegatives) -> Self {
        let mut met = FxHashSet::default();
        let ends = match settings.sampling {
            EventNegativeSampling::Random | EventNegativeSampling::Mixed => &[],
            EventNegativeSampling::Historical | EventNegativeSampling::Inductive => &timeline.log.ends[..],
        };
        let mut partners = FxHashMap::<u32, Vec<u32>>::default();
        if settings.sampling == EventNegativeSampling::Mixed {
            let mut pairs =
                Vec::from_iter(training.events.iter().map(|&event| training.log.ends[event as usize]));
            pairs.sort_unstable();
            pairs.dedup();
            pairs.into_iter().for_each(|[source, partner]| partners.entry(source).or_default().push(partner));
        }
        Self {
            partners,
            timeline,
            settings,
            firsts: (0..).zip(ends.iter().copied()).filter(|it| met.insert(it.1)).collect(),
        }
    }

    /// Draws the negatives of each event of a batch. `part` is the first event of the batch's part of the split.
    pub fn of_batch(&self, events: &[u32], part: u32) -> Vec<Vec<[u32; 2]>> {
        let (log, count) = (&self.timeline.log, self.settings.count as usize);
        let span = log.events.earlier[events[0] as usize]
            ..log.events.through(events[events.len() - 1] as usize) as u32;
        let from = match self.settings.sampling {
            EventNegativeSampling::Random => {
                return events.iter().map(|&event| self.random(event).take(count).collect()).collect();
            }
            EventNegativeSampling::Mixed => return events.iter().map(|&event| self.mixed(event)).collect(),
            EventNegativeSampling::Historical => 0,
            EventNegativeSampling::Inductive => part.min(span.start),
        };
        let meeting = FxHashSet::from_iter(log.ends[span.start as usize..span.end as usize].iter().copied());
        let mut pairs = self.met_before(from..span.start, &meeting, events.len() * count, events[0]);
        for (at, &event) in events.iter().enumerate().skip(pairs.len() / count) {
            let mut drawn = self.random(event);
            while pairs.len() < (at + 1) * count {
                let absent = drawn.by_ref().take(REDRAWS).find(|pair| !meeting.contains(pair));
                pairs.extend(absent.or_else(|| drawn.next()));
            }
        }
        pairs.chunks(count).map(Vec::from).collect()
    }

    /// An event gets fewer than `count` negatives if the stream has too few destinations, but never none.
    fn mixed(&self, event: u32) -> Vec<[u32; 2]> {
        let (log, count) = (&self.timeline.log, self.settings.count as usize);
        let (source, pool) = (log.ends[event as usize][0], &self.timeline.destinations);
        let mut rng = Rng::keyed(&[RandomStream::HeldOutNegatives as u64, event.into(), 2]);
        let same_time = log.events.earlier[event as usize]..log.events.through(event as usize) as u32;
        let meeting = FxHashSet::from_iter(self.timeline.sent_by(source, same_time));
        let partners = self.partners.get(&source).map_or(&[][..], Vec::as_slice);
        let is_partner = |node: &u32| partners.binary_search(node).is_ok();
        let free_partners = partners.len() - meeting.iter().filter(|node| is_partner(node)).count();
        let free_others = pool.len() - meeting.len() - free_partners;

        // Partners make up for a shortage of other destinations, and the reverse.
        let others = (count - free_partners.min(count / 2)).min(free_others);
        let known = free_partners.min(count - others);
        let mut nodes = draw(partners, known, free_partners, |node| !meeting.contains(node), &mut rng);
        let is_other = |node: &u32| !meeting.contains(node) && !is_partner(node);
        nodes.extend(draw(pool, others, free_others, is_other, &mut rng));
        match nodes.is_empty() {
            true => self.random(event).take(1).collect(),
            false => nodes.into_iter().map(|node| [source, node]).collect(),
        }
    }

    fn random(&self, event: u32) -> impl Iterator<Item = [u32; 2]> {
        let (source, pool) = (self.timeline.log.ends[event as usize][0], &self.timeline.destinations);
        let mut rng = Rng::keyed(&[RandomStream::HeldOutNegatives as u64, event.into()]);
        std::iter::repeat_with(move || [source, pool[rng.below(pool.len() as u64) as usize]])
    }

    /// Up to `count` distinct pairs whose first event lies within `span`, excluding the pairs in `meeting`.
    fn met_before(
        &self,
        span: Range<u32>,
        meeting: &FxHashSet<[u32; 2]>,
        count: usize,
        key: u32,
    ) -> Vec<[u32; 2]> {
        let [first, end] = [span.start, span.end].map(|event| self.firsts.partition_point(|it| it.0 < event));
        let (pool, mut rng) =
            (&self.firsts[first..end], Rng::keyed(&[RandomStream::HeldOutNegatives as u64, key.into(), 1]));
        if pool.len() < 2 * (count + meeting.len()) {
            let mut pairs = Vec::from_iter(pool.iter().map(|it| it.1).filter(|pair| !meeting.contains(pair)));
            rng.shuffle(&mut pairs);
            pairs.truncate(count);
            return pairs;
        }
        let mut taken = FxHashSet::default();
        let drawn = std::iter::repeat_with(|| pool[rng.below(pool.len() as u64) as usize].1);
        drawn.filter(|&pair| !meeting.contains(&pair) && taken.insert(pair)).take(count).collect()
    }
}

/// `count` distinct nodes of the pool, among the `free` ones for which `is_free` holds.
fn draw(pool: &[u32], count: usize, free: usize, is_free: impl Fn(&u32) -> bool, rng: &mut Rng) -> Vec<u32> {
    if free < 2 * count {
        let mut nodes = Vec::from_iter(pool.iter().copied().filter(is_free));
        rng.shuffle(&mut nodes);
        nodes.truncate(count);
        return nodes;
    }
    let mut taken = FxHashSet::default();
    let drawn = std::iter::repeat_with(|| pool[rng.below(pool.len() as u64) as usize]);
    drawn.filter(|node| is_free(node) && taken.insert(*node)).take(count).collect()
}
