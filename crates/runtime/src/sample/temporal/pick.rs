//! Chooses the earlier events that are a node's neighbours.

use gnnc_dsl::spec::{EventSampler, NeighborTime, TemporalNeighborStrategy};
use gnnc_store::random::Rng;

use super::{TimeCutoff, Timeline, TimelineEntry};

const EMPTY: TimelineEntry = TimelineEntry { event: u32::MAX, partner: u32::MAX };

#[derive(Clone)]
pub(super) struct NeighborPicker<'a> {
    pub timeline: &'a Timeline,
    settings: EventSampler,
    /// The key for this picker's random draws.
    pub key: u64,
    /// The neighbour table of forward sampling, with `neighbors` slots for each node.
    slots: Vec<TimelineEntry>,
}

impl<'a> NeighborPicker<'a> {
    pub fn new(timeline: &'a Timeline, settings: &EventSampler, key: u64) -> Self {
        let slots =
            if settings.pick.is_forward() { timeline.log.nodes * settings.neighbors as usize } else { 0 };
        Self { timeline, settings: settings.clone(), key, slots: vec![EMPTY; slots] }
    }

    /// Fills `picked` with the node's neighbours, oldest first. Forward sampling reads its table and ignores `cut`.
    pub fn pick(&self, node: u32, cut: u32, picked: &mut Vec<TimelineEntry>) {
        let count = self.settings.neighbors as usize;
        picked.clear();
        if self.settings.pick.is_forward() {
            picked
                .extend(self.slots[node as usize * count..][..count].iter().filter(|&&entry| entry != EMPTY));
            return picked.sort_unstable_by_key(|entry| entry.event);
        }
        let visible = self.timeline.before(node, cut);
        if self.settings.pick == TemporalNeighborStrategy::Latest || visible.len() <= count {
            return picked.extend(&visible[visible.len().saturating_sub(count)..]);
        }
        // This is Floyd's sampling algorithm, on a list that stays sorted.
        let mut rng = Rng::keyed(&[self.key, node.into(), visible.len() as u64]);
        for last in visible.len() - count..visible.len() {
            let drawn = visible[rng.below(last as u64 + 1) as usize];
            match picked.binary_search_by_key(&drawn.event, |entry| entry.event) {
                Ok(_) => picked.push(visible[last]),
                Err(place) => picked.insert(place, drawn),
            }
        }
    }

    /// The cut-off at which a neighbour is evaluated, given that of the node.
    pub fn when_of(&self, neighbor: TimelineEntry, of_node: TimeCutoff) -> TimeCutoff {
        let log = &self.timeline.log;
        match self.settings.neighbors_at {
            NeighborTime::Query => of_node,
            NeighborTime::Event => TimeCutoff {
                time: log.time(neighbor.event),
                cut: log.events.earlier[neighbor.event as usize],
            },
        }
    }

    /// Updates the table of forward sampling with events that have been scored, in order.
    pub fn take_in(&mut self, events: &[u32]) {
        let (count, log) = (self.settings.neighbors as usize, &self.timeline.log);
        let by_partner = self.settings.pick == TemporalNeighborStrategy::ForwardNode;
        for &event in events.iter().filter(|_| count > 0 && self.settings.pick.is_forward()) {
            for (side, (node, partner)) in (0..).zip(log.sides(event)) {
                let time = if by_partner { 0 } else { log.time(event).to_bits() };
                let place = Rng::keyed(&[partner.into(), time]).below(count as u64) as usize;
                let slot = &mut self.slots[node as usize * count + place];
                let wins = || Rng::keyed(&[self.key, event.into(), side]).uniform() < self.settings.overwrite;
                if *slot == EMPTY || by_partner && slot.partner == partner || wins() {
                    *slot = TimelineEntry { event, partner };
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The neighbour slots of node 0, after its events with these partners arrived in batches of `batch`.
    fn slots(
        pick: TemporalNeighborStrategy,
        overwrite: f64,
        partners: impl Iterator<Item = u32>,
        key: u64,
        batch: usize,
    ) -> Vec<TimelineEntry> {
        let timeline = Timeline::of_pairs(partners.map(|partner| [0, partner]).collect());
        let settings = EventSampler { pick, overwrite, neighbors: 20, ..Default::default() };
        let (mut picker, mut picked) = (NeighborPicker::new(&timeline, &settings, key), Vec::new());
        timeline.events.chunks(batch).for_each(|events| picker.take_in(events));
        picker.pick(0, 0, &mut picked);
        picked
    }

    #[test]
    fn an_entry_survives_later_offers_with_a_chance_that_falls_geometrically() {
        for (offers, probability) in [(20, 0.398), (50, 0.100)] {
            let survives = |&key: &u32| {
                let partners = (0..=offers).map(|at| 1 + (at + key) % 1009);
                slots(TemporalNeighborStrategy::ForwardEdge, 0.9, partners, key.into(), 7)[0].event == 0
            };
            let share = (0..1000).filter(survives).count() as f64 / 1000.0;
            assert!((share - probability).abs() < 0.04, "{share}");
        }
    }

    #[test]
    fn slots_by_partner_hold_each_once_and_no_batch_size_changes_them() {
        let partners = || (0..300).map(|at| 1 + at * at % 37);
        let held = slots(TemporalNeighborStrategy::ForwardNode, 1.0, partners(), 0, 1);
        for entry in &held {
            assert!(partners().skip(entry.event as usize + 1).all(|later| later != entry.partner));
        }
        assert!(held.len() > 5);
        for pick in [TemporalNeighborStrategy::ForwardNode, TemporalNeighborStrategy::ForwardEdge] {
            assert_eq!(slots(pick, 0.5, partners(), 0, 1), slots(pick, 0.5, partners(), 0, 64));
        }
    }
}
