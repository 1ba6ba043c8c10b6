//! Estimates the memory that loaded data takes, and that loading and scoring it take.

use std::collections::BTreeMap;
use std::sync::Arc;

use gnnc_planner::SCORING_BYTES;
use gnnc_store::{Dataset, Level, Pair, Split};

use super::Data;
use super::workspace::BYTES_PER_RANKED;

/// Twelve of these are the edge list that was read, which the allocator gives back only when told to.
const BYTES_PER_EDGE: usize = 16;
/// A pair, with the indexes that draw and rank its negatives, and its row of the predictions.
const BYTES_PER_PAIR: usize = 64;
/// An event's time, its place in the order, and its row of the table.
const BYTES_PER_TIME: usize = 16;
/// The log of a stream, and the timelines of its nodes.
const BYTES_PER_EVENT: usize = 80;
/// While times are read and sorted: the column, and its values as floats and as whole numbers.
const BYTES_PER_READ_TIME: usize = 32;

impl Data {
    /// The large arrays, each by its address, so that what copies of the data share is counted once.
    fn arrays(&self) -> [(usize, usize); 7] {
        let Dataset { adjacency, edge_weights, edge_features, pair_features, events, disk, .. } =
            &self.dataset;
        let (nodes, ids) = (adjacency.nodes(), self.dataset.ids.bytes());
        // A node has an offset and an id. A sampler's numbering and a generator's classes matter only on disk.
        let graph = match disk {
            Some(_) => 4 * adjacency.edges() + 16 * nodes + ids.saturating_sub(2 * nodes),
            None => BYTES_PER_EDGE * adjacency.edges() + 16 * nodes + ids.saturating_sub(16 * nodes),
        };
        let is_single = self.labels.class_names().is_some() || self.windows.is_some();
        let label_width = if is_single { 1 } else { self.labels.width() };
        let of_edges = [edge_features, pair_features].into_iter().flatten().map(|it| it.values.len());
        let own = 4 * (of_edges.sum::<usize>() + edge_weights.as_ref().map_or(0, Vec::len))
            + BYTES_PER_PAIR * self.pairs.len()
            + events.as_ref().map_or(0, |events| BYTES_PER_TIME * events.len())
            + self.buffering.as_ref().map_or(0, |it| 9 * nodes + 8192 * it.partition.parts)
            // A labelled row has its labels and a place in a split.
            + self.labels.known.len() * (4 * label_width + 5);
        let [snapshots, readings] = self.windows.as_ref().map_or([(0, 0); 2], |windows| windows.arrays());
        [
            (std::ptr::from_ref(self).addr(), own),
            shared(adjacency, graph + self.dataset.fitting_bytes()),
            self.stream.as_ref().map_or((0, 0), |it| shared(&it.all, BYTES_PER_EVENT * it.all.events.len())),
            self.alignment.as_ref().map_or((0, 0), |it| shared(it, it.bytes())),
            self.dataset.series.as_ref().map_or((0, 0), |it| shared(it, size_of_val(&it.values[..]))),
            snapshots,
            readings,
        ]
    }

    /// The size of what stays in memory beside the features, with the outputs that are held and scored.
    pub fn graph_bytes(&self, split: &Split) -> u64 {
        (self.arrays().iter().map(|array| array.1).sum::<usize>() + self.scoring_bytes(split)) as u64
    }

    /// The size of several copies of the data, with their features.
    pub fn bytes_of_all<'a>(copies: impl IntoIterator<Item = &'a Self>) -> u64 {
        let mut arrays = BTreeMap::new();
        for data in copies {
            arrays.extend(data.arrays());
            arrays.extend([shared(&data.dataset.features, data.features.bytes())]);
        }
        arrays.values().sum::<usize>() as u64
    }

    /// What reading it takes for a while, beside what stays.
    pub fn reading_bytes(&self) -> u64 {
        let Dataset { edge_features, events, series, features, .. } = &self.dataset;
        let stages = [
            // They are read in the table's order, and then moved.
            edge_features.as_ref().map_or(0, |it| size_of_val(&it.values[..])),
            events.as_ref().map_or(0, |events| BYTES_PER_READ_TIME * events.len()),
            series.as_ref().map_or(0, |series| series.reading_bytes()),
            self.alignment.as_ref().map_or(0, |alignment| alignment.solving_bytes()),
            // The loader gathers this much before it finds them dense.
            features.bytes() / 4,
        ];
        stages.into_iter().max().unwrap_or(0) as u64
    }

    /// The part of its size that only training, scoring and saving take.
    pub fn indexing_bytes(&self) -> u64 {
        // Drawing a split of the pairs takes about as much again as they do.
        ((BYTES_PER_PAIR - 2 * size_of::<Pair>()) * self.pairs.len()) as u64
    }

    /// What the outputs take beside one batch of them, which the plan counts. A task on nodes has only that batch.
    fn scoring_bytes(&self, split: &Split) -> usize {
        let (width, workspace) = (self.labels.width(), 2 * SCORING_BYTES as usize);
        match self.level {
            _ if let Some(alignment) = &self.alignment => alignment.matching_bytes(),
            _ if let Some(windows) = &self.windows => {
                windows.evaluated_outputs().saturating_mul(BYTES_PER_RANKED).min(workspace)
            }
            // A stream's outputs are all held, and copied once for writing.
            _ if self.stream.is_some() => 8 * (width - 1) * self.pairs.len(),
            Level::Nodes => 0,
            Level::Edges | Level::Graphs => {
                let (row, rows) = (4 * width + BYTES_PER_RANKED, self.labels.known.len());
                (row * split.val.len()).max((row * rows).min(workspace))
            }
        }
    }
}

pub(crate) fn shared<T>(array: &Arc<T>, bytes: usize) -> (usize, usize) {
    (Arc::as_ptr(array).addr(), bytes)
}
