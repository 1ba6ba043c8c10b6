//! The sequences of `history(…)`: a node, then its events from the latest back.

use gnnc_planner::layout::{HistoryShape, TokenFact};
use gnnc_store::random::Rng;
use rustc_hash::FxHashMap;

use super::{NeighborPicker, TimeCutoff, Timeline};
use crate::graph::GraphStore;

/// One position in a history sequence. The default value is padding.
#[derive(Clone, Copy, Default)]
struct TokenSlot {
    /// The event's other end, or the node itself.
    node: Option<u32>,
    event: Option<u32>,
    age: f32,
    /// The time since the stream began: the event's or, in a sequence's first slot, the score's.
    time: f32,
    gap: f32,
    direction: f32,
    side: u8,
    position: u16,
    alias: u16,
    counts: [u16; 2],
}

pub(super) struct HistoryTokens {
    history: HistoryShape,
    /// The slots of all sequences. Each token has `patch` consecutive slots.
    places: Vec<TokenSlot>,
    /// The first token of each owner, which is the pair or the node that a history belongs to.
    pub offsets: Vec<usize>,
    /// For each node of the current owner: its alias, and how often each side has it.
    tally: FxHashMap<u32, (u16, [u16; 2])>,
}

impl HistoryTokens {
    pub fn new(history: HistoryShape) -> Self {
        Self { history, places: Vec::new(), offsets: vec![0], tally: FxHashMap::default() }
    }

    pub fn len(&self) -> usize {
        self.places.len() / self.history.patch
    }

    /// Adds an owner, with a sequence for each of up to two nodes.
    pub fn push(&mut self, timeline: &Timeline, nodes: &[u32], at: TimeCutoff) {
        let (first, log) = (self.places.len(), &timeline.log);
        for (side, &node) in (0..).zip(nodes) {
            let events = timeline.before(node, at.cut);
            let since = |time: f64, count: usize| {
                events[..count].last().map_or(0.0, |it| (time - log.time(it.event)) as f32)
            };
            self.places.push(TokenSlot {
                node: Some(node),
                time: (at.time - log.time(0)) as f32,
                gap: since(at.time, events.len()),
                side,
                ..TokenSlot::default()
            });
            for (position, (count, entry)) in
                (1..).zip(events.iter().enumerate().rev().take(self.history.length - 1))
            {
                self.places.push(TokenSlot {
                    node: Some(entry.partner),
                    event: Some(entry.event),
                    age: (at.time - log.time(entry.event)) as f32,
                    time: log.elapsed(entry.event) as f32,
                    gap: since(log.time(entry.event), count),
                    direction: log.direction(entry.event, node),
                    side,
                    position,
                    ..TokenSlot::default()
                });
            }
            self.places.resize(
                self.places.len().next_multiple_of(self.history.patch),
                TokenSlot { side, ..TokenSlot::default() },
            );
        }
        self.tally.clear();
        for (node, side) in self.places[first..].iter().filter_map(|place| Some((place.node?, place.side))) {
            let alias = self.tally.len() as u16;
            self.tally.entry(node).or_insert((alias, [0; 2])).1[usize::from(side)] += 1;
        }
        for place in &mut self.places[first..] {
            (place.alias, place.counts) = place.node.map_or_else(Default::default, |node| self.tally[&node]);
        }
        self.offsets.push(self.len());
    }

    pub fn link_count(&self) -> usize {
        self.offsets.windows(2).map(|own| (own[1] - own[0]).pow(2)).sum()
    }

    /// The sources of the attention links, which join every token to every token of the same owner.
    pub fn link_sources(&self) -> Vec<u32> {
        let mut sources = Vec::with_capacity(self.link_count());
        for own in self.offsets.windows(2) {
            (own[0]..own[1]).for_each(|_| sources.extend(own[0] as u32..own[1] as u32));
        }
        sources
    }

    pub fn link_offsets(&self) -> Vec<usize> {
        let counts =
            self.offsets.windows(2).flat_map(|own| std::iter::repeat_n(own[1] - own[0], own[1] - own[0]));
        [0].into_iter()
            .chain(counts.scan(0, |total, count| {
                *total += count;
                Some(*total)
            }))
            .collect()
    }

    /// The partner node of each token. The history must have no patches.
    pub fn partners(&self) -> Vec<u32> {
        self.places.iter().filter_map(|place| place.node).collect()
    }

    pub fn negative_samples(&self, picker: &NeighborPicker, cut: u32) -> Vec<u32> {
        let pool = &picker.timeline.destinations;
        let draw = |place: &TokenSlot| {
            let key = [
                picker.key,
                cut.into(),
                place.node.unwrap_or(0).into(),
                place.event.map_or(u64::MAX, u64::from),
            ];
            pool[Rng::keyed(&key).below(pool.len() as u64) as usize]
        };
        self.places.iter().map(draw).collect()
    }

    pub fn column(&self, fact: TokenFact, store: &GraphStore) -> Vec<f32> {
        let each = |of: fn(&TokenSlot) -> f32| self.places.iter().map(of).collect();
        match fact {
            TokenFact::Time => each(|place| place.time),
            TokenFact::Age => each(|place| place.age),
            TokenFact::Gap => each(|place| place.gap),
            TokenFact::Direction => each(|place| place.direction),
            TokenFact::Side => each(|place| place.side.into()),
            TokenFact::Filled => each(|place| place.node.is_some().into()),
            TokenFact::Position => each(|place| place.position.into()),
            TokenFact::Alias => each(|place| place.alias.into()),
            TokenFact::Counts => self.places.iter().flat_map(|place| place.counts.map(f32::from)).collect(),
            TokenFact::EdgeFeatures => {
                super::event_features(store, self.places.iter().map(|place| place.event))
            }
            TokenFact::Features => {
                let width = store.features.width();
                let nodes = Vec::from_iter(self.places.iter().map(|it| it.node.unwrap_or(0)));
                let mut values = vec![0.0; nodes.len() * width];
                store.dataset.features.gather(&nodes, &mut values);
                let padding =
                    self.places.iter().zip(values.chunks_exact_mut(width)).filter(|it| it.0.node.is_none());
                padding.for_each(|(_, row)| row.fill(0.0));
                values
            }
        }
    }
}
