//! A stream's events, and the index that finds those of one node or one pair.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

use gnnc_planner::layout::InterEventTimes;
use gnnc_store::Events;

/// Every event, numbered in order of time.
pub(crate) struct EventLog {
    pub ends: Vec<[u32; 2]>,
    pub events: Events,
    pub nodes: usize,
}

/// An event in one node's timeline, with the node at its other end.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct TimelineEntry {
    pub event: u32,
    pub partner: u32,
}

/// A subset of a log's events, indexed by node. Training and evaluation each have one.
pub(crate) struct Timeline {
    pub log: Arc<EventLog>,
    /// The events of the subset, in order of time.
    pub events: Vec<u32>,
    /// The nodes that are some event's destination, in order.
    pub destinations: Vec<u32>,
    offsets: Vec<usize>,
    entries: Vec<TimelineEntry>,
    /// Each node's last search result in `before`. Queries advance in time, so it is usually still right.
    hints: Vec<AtomicU32>,
    by_pair: OnceLock<Vec<([u32; 2], u32)>>,
}

impl EventLog {
    pub fn time(&self, event: u32) -> f64 {
        self.events.times[event as usize]
    }

    /// The time since the stream began.
    pub fn elapsed(&self, event: u32) -> f64 {
        self.time(event) - self.time(0)
    }

    /// 1 if the event came to the node, -1 if it left it, and 0 for a loop.
    pub fn direction(&self, event: u32, node: u32) -> f32 {
        let [source, destination] = self.ends[event as usize];
        f32::from(destination == node) - f32::from(source == node)
    }

    /// The event as (node, other end) for each of its ends. A self loop gives one pair.
    pub fn sides(&self, event: u32) -> impl Iterator<Item = (u32, u32)> + use<> {
        let [source, destination] = self.ends[event as usize];
        [(source, destination), (destination, source)]
            .into_iter()
            .take(1 + usize::from(source != destination))
    }
}

impl Timeline {
    pub fn new(log: Arc<EventLog>, events: Vec<u32>) -> Self {
        let (mut offsets, mut is_destination) = (vec![0; log.nodes + 1], vec![false; log.nodes]);
        for &event in &events {
            log.sides(event).for_each(|(node, _)| offsets[node as usize + 1] += 1);
            is_destination[log.ends[event as usize][1] as usize] = true;
        }
        (0..log.nodes).for_each(|node| offsets[node + 1] += offsets[node]);
        let (mut entries, mut next) = (vec![TimelineEntry::default(); offsets[log.nodes]], offsets.clone());
        for &event in &events {
            for (node, partner) in log.sides(event) {
                entries[next[node as usize]] = TimelineEntry { event, partner };
                next[node as usize] += 1;
            }
        }
        let destinations = (0..log.nodes as u32).filter(|&node| is_destination[node as usize]).collect();
        let hints = std::iter::repeat_with(AtomicU32::default).take(log.nodes).collect();
        Self { log, events, destinations, offsets, entries, hints, by_pair: OnceLock::new() }
    }

    pub fn of(&self, node: u32) -> &[TimelineEntry] {
        &self.entries[self.offsets[node as usize]..self.offsets[node as usize + 1]]
    }

    /// The destinations of the events in `span` whose source is `node`.
    pub fn sent_by(&self, node: u32, span: Range<u32>) -> impl Iterator<Item = u32> {
        let [first, end] =
            [span.start, span.end].map(|event| self.of(node).partition_point(|it| it.event < event));
        let ends = self.of(node)[first..end].iter().map(|entry| self.log.ends[entry.event as usize]);
        ends.filter(move |ends| ends[0] == node).map(|ends| ends[1])
    }

    /// A node's events among the first `cut` of the log, oldest first.
    pub(super) fn before(&self, node: u32, cut: u32) -> &[TimelineEntry] {
        let (all, hint) = (self.of(node), &self.hints[node as usize]);
        let (mut count, is_before) =
            (hint.load(Ordering::Relaxed) as usize, |entry: &TimelineEntry| entry.event < cut);
        if !all[..count].last().is_none_or(is_before) || all.get(count).is_some_and(is_before) {
            count = all.partition_point(is_before);
            hint.store(count as u32, Ordering::Relaxed);
        }
        &all[..count]
    }

    /// The number of events from the pair's first node to its second before `cut`, and the last of them.
    pub(super) fn meetings(&self, pair: [u32; 2], cut: u32) -> (usize, Option<u32>) {
        let sorted = self.by_pair.get_or_init(|| {
            let mut all =
                Vec::from_iter(self.events.iter().map(|&event| (self.log.ends[event as usize], event)));
            all.sort_unstable();
            all
        });
        let [first, end] = [0, cut].map(|event| sorted.partition_point(|&it| it < (pair, event)));
        (end - first, sorted[first..end].last().map(|it| it.1))
    }

    /// The mean and the deviation of the time between a node's events. Both are positive, so a model may divide by
    /// them.
    pub fn gaps(&self) -> InterEventTimes {
        let all = || {
            let steps = (0..self.log.nodes as u32).flat_map(|node| self.of(node).windows(2));
            steps.map(|step| self.log.time(step[1].event) - self.log.time(step[0].event))
        };
        let count = all().count().max(1) as f64;
        let mean = all().sum::<f64>() / count;
        let deviation = (all().map(|gap| (gap - mean) * (gap - mean)).sum::<f64>() / count).sqrt();
        let positive_or =
            |value: f64, other: f64| if value > f64::from(f32::MIN_POSITIVE) { value } else { other };
        let mean = positive_or(mean, 1.0);
        InterEventTimes { mean, deviation: positive_or(deviation, mean) }
    }
}

#[cfg(test)]
impl Timeline {
    /// A timeline with one event at each of the times 0, 1, 2 and so on.
    pub fn of_pairs(ends: Vec<[u32; 2]>) -> Self {
        let (count, nodes) =
            (ends.len() as u32, ends.as_flattened().iter().max().map_or(0, |&it| it as usize + 1));
        let events = Events::ordered(&Vec::from_iter((0..count).map(f64::from)), &[]);
        Self::new(Arc::new(EventLog { ends, events, nodes }), (0..count).collect())
    }
}
