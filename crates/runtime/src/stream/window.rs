//! The batches of a stream, and what a query within one may see.

use gnnc_dsl::spec::{EventSampler, Protocol};

use super::timeline::Log;

/// The time of a query, and how many of the log's first events it sees.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct When {
    pub time: f64,
    pub cut: u32,
}

/// Events that are all scored before any of them changes the state.
#[derive(Clone, Copy)]
pub(crate) struct Window<'a> {
    pub events: &'a [u32],
    /// The state has taken in the events that this sees.
    pub start: When,
    sees_itself: bool,
}

impl<'a> Window<'a> {
    /// Cuts events into windows, none of which crosses one of the `borders`.
    pub fn all(log: &Log, events: &'a [u32], borders: &[u32], settings: &EventSampler) -> Vec<Self> {
        let (mut windows, mut rest) = (Vec::new(), events);
        while let Some(&first) = rest.first() {
            let border = borders.iter().copied().find(|&border| border > first).unwrap_or(u32::MAX);
            let room = rest.partition_point(|&event| event < border);
            let mut len = room.min(settings.batch_size as usize);
            if settings.protocol == Protocol::Strict {
                let through = log.events.through(rest[len - 1] as usize);
                len = rest[..room].partition_point(|&event| (event as usize) < through);
            }
            let cut = if settings.protocol == Protocol::Strict {
                log.events.earlier[first as usize]
            } else {
                first
            };
            let start = When { time: log.time(first), cut };
            windows.push(Self { events: &rest[..len], start, sees_itself: settings.sees_same_batch() });
            rest = &rest[len..];
        }
        windows
    }

    /// The moment just after the last event.
    pub fn after(log: &Log) -> Self {
        let cut = log.ends.len() as u32;
        Self { events: &[], start: When { time: log.time(cut - 1), cut }, sees_itself: false }
    }

    /// That of a query at one of the window's events.
    pub fn when(&self, log: &Log, event: u32) -> When {
        let cut = if self.sees_itself { log.events.earlier[event as usize] } else { self.start.cut };
        When { time: log.time(event), cut }
    }

    /// The steps of training. Many events of one time make a long window, which takes several.
    pub fn steps(&self, batch_size: u32) -> usize {
        let size = batch_size as usize;
        ((self.events.len() + size / 2) / size).max(1)
    }
}

/// One of `count` even parts.
pub(crate) fn part<T>(items: &[T], at: usize, count: usize) -> &[T] {
    &items[items.len() * at / count..items.len() * (at + 1) / count]
}
