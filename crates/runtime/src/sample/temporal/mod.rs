//! Temporal sampling on a stream of events.
//!
//! The sampler passes through the stream one batch of events at a time. Every score of a batch reads the nodes'
//! memories as they were at its start, and only events that are earlier than the score.

mod common_neighbors;
pub(crate) mod event_batch;
mod eviction;
mod pick;
pub(crate) mod required;
mod roles;
mod rows;
pub(crate) mod sampler;
pub(crate) mod timeline;
mod tokens;
pub(crate) mod training;

use std::sync::Arc;

use gnnc_dsl::spec::EventSampler;
use gnnc_planner::layout::InterEventTimes;

use self::event_batch::{EventBatch, TimeCutoff, part};
use self::pick::NeighborPicker;
use self::required::{RequiredInputs, RowGranularity};
use self::rows::{RowIndex, TimedNode, expand};
use self::sampler::{PairQuery, QueryChunk, TemporalSampler};
use self::timeline::{EventLog, Timeline, TimelineEntry};
use self::tokens::HistoryTokens;
use crate::graph::GraphStore;

/// A task's events, with the training timeline and the borders of one split.
#[derive(Clone)]
pub(crate) struct EventStream {
    pub all: Arc<Timeline>,
    pub training: Arc<Timeline>,
    /// The first events of validation and of test.
    pub borders: [u32; 2],
    pub gaps: InterEventTimes,
    /// The event of each of the task's rows. An event's own row comes first, then those of its negatives.
    pub event_of: Vec<u32>,
    pub batch_size: usize,
    /// The number of leading events that a run's saved memories already reflect.
    pub resumed: u32,
    /// This process's rank.
    pub rank: usize,
    /// The number of ranks that share the training events by time.
    pub ranks: usize,
}

/// The features of each event, with a row of zeros in place of None.
fn event_features(store: &GraphStore, events: impl Iterator<Item = Option<u32>>) -> Vec<f32> {
    let Some(features) = &store.dataset.edge_features else { return Vec::new() };
    let zeros = vec![0.0; features.width];
    events.flat_map(|event| event.map_or(&zeros[..], |event| features.row(event as usize))).copied().collect()
}

impl EventStream {
    /// A stream that is not split, with a row for each event.
    pub fn new(log: EventLog, settings: &EventSampler) -> Self {
        let count = log.ends.len() as u32;
        let all = Arc::new(Timeline::new(Arc::new(log), (0..count).collect()));
        Self {
            training: all.clone(),
            borders: [count; 2],
            gaps: all.gaps(),
            event_of: (0..count).collect(),
            batch_size: settings.batch_size as usize,
            resumed: 0,
            ranks: 1,
            rank: 0,
            all,
        }
    }

    pub fn log(&self) -> &EventLog {
        &self.all.log
    }
}
