//! Estimates the memory that loaded data takes, and that loading and scoring it take.

use std::collections::BTreeMap;
use std::sync::Arc;

use gnnc_planner::SCORING_BYTES;
use gnnc_store::{Dataset, Labels, Pair, Split};

use super::TaskData;
use crate::context::BYTES_PER_RANKED;

/// Twelve of these bytes are the edge list as it was read, which the allocator may not have returned yet.
const BYTES_PER_EDGE: usize = 16;
/// The bytes for a pair, with the indexes that draw and rank its negatives, and its row of the predictions.
const BYTES_PER_PAIR: usize = 64;
/// The bytes for an event's time, its place in the order, and its row of the table.
const BYTES_PER_TIME: usize = 16;
/// The bytes for an event while times are read and sorted: the column, and its values as floats and as integers.
const BYTES_PER_READ_TIME: usize = 32;

/// The memory that a task takes beside its labels and its pairs.
#[derive(Default)]
pub(crate) struct MemoryFootprint {
    /// The address and the size of each large array.
    pub arrays: Vec<(usize, usize)>,
    /// The temporary memory that loading the task takes.
    pub loading_bytes: usize,
    /// Whether targets are made for each batch, so that no row of them is held.
    pub makes_labels_on_demand: bool,
}

/// The memory for scoring a task's outputs, if they are computed a batch at a time.
pub(super) fn scoring_bytes(labels: &Labels, split: &Split) -> usize {
    let row = 4 * labels.width() + BYTES_PER_RANKED;
    (row * split.val.len()).max((row * labels.known.len()).min(2 * SCORING_BYTES as usize))
}

impl TaskData {
    /// The large arrays, each by its address, so that what copies of the data share is counted once.
    fn arrays(&self) -> impl Iterator<Item = (usize, usize)> {
        let (labels, of_task) = (self.task.labels(), self.task.footprint());
        let Dataset { adjacency, edge_weights, edge_features, pair_features, events, disk, .. } =
            &self.store.dataset;
        let (nodes, ids) = (adjacency.nodes(), self.store.dataset.ids.bytes());
        // A node has an offset and an id. A sampler's numbering and a generator's classes matter only on disk.
        let graph = match disk {
            Some(_) => 4 * adjacency.edges() + 16 * nodes + ids.saturating_sub(2 * nodes),
            None => BYTES_PER_EDGE * adjacency.edges() + 16 * nodes + ids.saturating_sub(16 * nodes),
        };
        let is_single = labels.class_names().is_some() || of_task.makes_labels_on_demand;
        let label_width = if is_single { 1 } else { labels.width() };
        let of_edges = [edge_features, pair_features].into_iter().flatten().map(|it| it.values.len());
        let own = 4 * (of_edges.sum::<usize>() + edge_weights.as_ref().map_or(0, Vec::len))
            + BYTES_PER_PAIR * self.task.pairs().len()
            + events.as_ref().map_or(0, |events| BYTES_PER_TIME * events.len())
            + self.store.buffering.as_ref().map_or(0, |it| 9 * nodes + 8192 * it.partition.parts)
            // A labelled row has its labels and a place in a split.
            + labels.known.len() * (4 * label_width + 5);
        let series = self.store.dataset.series.as_ref().map(|it| shared(it, size_of_val(&it.values[..])));
        let graph = shared(
            adjacency,
            graph + self.store.dataset.fitting_bytes() + self.store.dataset.other_tables_bytes(),
        );
        [(std::ptr::from_ref(self).addr(), own), graph].into_iter().chain(series).chain(of_task.arrays)
    }

    /// The size of what stays in memory beside the features.
    pub fn graph_bytes(&self) -> usize {
        self.arrays().map(|array| array.1).sum()
    }

    /// The size of several copies of the data, with their features.
    pub fn bytes_of_all<'a>(copies: impl IntoIterator<Item = &'a Self>) -> u64 {
        let mut arrays = BTreeMap::new();
        for data in copies {
            arrays.extend(data.arrays());
            arrays.extend([shared(&data.store.dataset.features, data.store.features.bytes())]);
        }
        arrays.values().sum::<usize>() as u64
    }

    /// The temporary memory that reading the data takes, beside what stays.
    pub fn reading_bytes(&self) -> u64 {
        let Dataset { edge_features, events, series, features, .. } = &self.store.dataset;
        let stages = [
            // Edge features are read in the table's order and then copied into the graph's.
            edge_features.as_ref().map_or(0, |it| size_of_val(&it.values[..])),
            events.as_ref().map_or(0, |events| BYTES_PER_READ_TIME * events.len()),
            series.as_ref().map_or(0, |series| series.reading_bytes()),
            self.task.footprint().loading_bytes,
            // The loader buffers this much of the features before it decides that they are dense.
            features.bytes() / 4,
        ];
        stages.into_iter().max().unwrap_or(0) as u64
    }

    /// The part of the data's size that is needed only for training, scoring and saving, and not for loading.
    pub fn indexing_bytes(&self) -> u64 {
        // Drawing a split of the pairs takes about as much again as they do.
        ((BYTES_PER_PAIR - 2 * size_of::<Pair>()) * self.task.pairs().len()) as u64
    }
}

pub(crate) fn shared<T>(array: &Arc<T>, bytes: usize) -> (usize, usize) {
    (Arc::as_ptr(array).addr(), bytes)
}
