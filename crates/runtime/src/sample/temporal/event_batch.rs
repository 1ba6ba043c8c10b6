//! Splits an event stream into batches, and decides which events a query in a batch may see.

use gnnc_dsl::spec::{EventSampler, SameTimeVisibility};

use super::EventLog;

/// The time of a query, and the number of the log's first events that it may see.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TimeCutoff {
    pub time: f64,
    pub cut: u32,
}

/// A batch of events that are all scored before any of them updates the memories.
#[derive(Clone, Copy)]
pub(crate) struct EventBatch<'a> {
    pub events: &'a [u32],
    /// The cut-off at the batch's start. The memories reflect exactly the events before it.
    pub start: TimeCutoff,
    sees_itself: bool,
}

impl<'a> EventBatch<'a> {
    /// Splits events into batches, none of which crosses one of the `borders`.
    pub fn all(log: &EventLog, events: &'a [u32], borders: &[u32], settings: &EventSampler) -> Vec<Self> {
        let (mut batches, mut rest) = (Vec::new(), events);
        while let Some(&first) = rest.first() {
            let border = borders.iter().copied().find(|&border| border > first).unwrap_or(u32::MAX);
            let room = rest.partition_point(|&event| event < border);
            let mut len = room.min(settings.batch_size as usize);
            if settings.protocol == SameTimeVisibility::Strict {
                let through = log.events.through(rest[len - 1] as usize);
                len = rest[..room].partition_point(|&event| (event as usize) < through);
            }
            let cut = if settings.protocol == SameTimeVisibility::Strict {
                log.events.earlier[first as usize]
            } else {
                first
            };
            let start = TimeCutoff { time: log.time(first), cut };
            batches.push(Self { events: &rest[..len], start, sees_itself: settings.sees_same_batch() });
            rest = &rest[len..];
        }
        batches
    }

    /// An empty batch just after the last event, for queries about the future.
    pub fn after(log: &EventLog) -> Self {
        let cut = log.ends.len() as u32;
        Self { events: &[], start: TimeCutoff { time: log.time(cut - 1), cut }, sees_itself: false }
    }

    /// The cut-off for a query at one of the batch's events.
    pub fn when(&self, log: &EventLog, event: u32) -> TimeCutoff {
        let cut = if self.sees_itself { log.events.earlier[event as usize] } else { self.start.cut };
        TimeCutoff { time: log.time(event), cut }
    }

    /// The number of training steps for this batch. It is more than one if many events share a time.
    pub fn steps(&self, batch_size: u32) -> usize {
        let size = batch_size as usize;
        ((self.events.len() + size / 2) / size).max(1)
    }
}

/// The part number `at` of `count` nearly equal parts of `items`.
pub(crate) fn part<T>(items: &[T], at: usize, count: usize) -> &[T] {
    &items[items.len() * at / count..items.len() * (at + 1) / count]
}
