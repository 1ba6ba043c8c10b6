//! Measures the data for the planner.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use gnnc_dsl::spec::{Spec, Task};
use gnnc_planner::{DiskStatistics, Extent, HagForecast, PairCounts, Statistics, StreamStatistics, Survey};
use gnnc_store::machine::check_memory;
use gnnc_store::{Adjacency, Level, Split, hag};
use serde::{Deserialize, Serialize};

use crate::batch::SharedAggregates;
use crate::data::Data;
use crate::sampler::{self, BatchSizes, Events, Neighbor, graphs, whole};
use crate::stream::{self, Wants};
use crate::{Error, pairs};

/// The steps in which the share of rows that a cache would serve is measured.
const COVERAGE_STEPS: usize = 50;
/// A drawn pair is in a list, and again in the columns that a batch reads.
const BYTES_PER_DRAWN_PAIR: u128 = 24;

pub(crate) fn statistics(spec: &Spec, data: &Data, split: &Split) -> Result<Statistics, Error> {
    let (whole, on_graphs, train) = (whole::extent(data), spec.task.on_graphs(), &split.train);
    if let Some((sampler, links)) = spec.neighbor().zip(data.links.as_ref()) {
        // Measuring a neighbour sampler draws a batch.
        let pairs = train.len().min(sampler.batch_size as usize) * (1 + links.negatives_per_link());
        let keys = "`sampler.neighbor.batch_size` × `task.link_prediction.negatives.count`";
        check_memory(pairs as u128 * BYTES_PER_DRAWN_PAIR, &format!("a batch of {pairs} pairs ({keys})"))?;
    }
    let single = |batch, hops| BatchSizes { batches: 1, mean: batch, largest: batch, hops };
    let BatchSizes { batches, mean, largest, hops } = match sampler::for_spec(spec, data, train) {
        _ if let Some(windows) = &data.windows => sampler::windows::sizes(windows, train),
        Some(sampler) => sampler.sizes()?,
        None if on_graphs => single(graphs::extent(data, train), Vec::new()),
        None => single(whole, whole::hop_extents(data, train)),
    };
    let neighbor = spec.neighbor().map(|settings| Neighbor::new(settings, data, train));
    let disk = neighbor.as_ref().filter(|_| data.dataset.disk.is_some());
    let rows_in_step = match spec.neighbor().filter(|sampler| sampler.buffer.is_some()) {
        Some(sampler) => train.len().min(sampler.batch_size as usize),
        None => train.len().div_ceil(batches.max(1)),
    };
    let events = Events::new(spec, data, train, Wants::default());
    Ok(Statistics {
        whole,
        widths: data.widths(),
        feature_entries: data.features.as_sparse().map(|sparse| sparse.values.len()),
        feature_bytes: data.feature_bytes(),
        graph_bytes: data.graph_bytes(split) + if on_graphs { copied_graphs(spec, data, split) } else { 0 },
        batches,
        pairs: events.as_ref().map_or_else(|| pair_counts(data, rows_in_step), event_pair_counts),
        mean_batch: mean,
        largest_batch: largest,
        evaluation: match &data.windows {
            Some(_) => largest,
            None if on_graphs => largest_chunk(data, whole.graphs),
            None => whole,
        },
        hops,
        disk: disk.map(|sampler| disk_statistics(data, sampler)).transpose()?,
        buffer: neighbor.and_then(|sampler| sampler.buffer_statistics()),
        ranks: None,
        stream: events.zip(spec.events()).map(|(events, sampler)| StreamStatistics {
            batch: events.largest_step(),
            neighbors: sampler.neighbors as usize,
            ranks: data.stream.as_ref().map_or(1, |stream| stream.ranks),
        }),
    })
}

fn disk_statistics(data: &Data, sampler: &Neighbor) -> Result<DiskStatistics, Error> {
    let graph = data.dataset.topology();
    let has_cache = data.feature_file().is_some() && data.buffering.is_none();
    Ok(DiskStatistics {
        row_bytes: data.feature_file().map_or(0, |file| file.row_bytes() as u64),
        edge_bytes: if graph.in_memory().is_some() { 0 } else { 4 * data.dataset.edge_count() as u64 },
        largest_degree: graph.offsets().windows(2).map(|edges| edges[1] - edges[0]).max().unwrap_or(0),
        coverage: if has_cache {
            coverage(&sampler.trial()?.nodes, graph.out_degrees()?)
        } else {
            Vec::new()
        },
    })
}

/// The share of `batch` among the nodes of highest degree, for each step in their share of all nodes.
fn coverage(batch: &[u32], mut degrees: Vec<u32>) -> Vec<f64> {
    let own: Vec<u32> = batch.iter().map(|&node| degrees[node as usize]).collect();
    degrees.sort_unstable_by_key(|&degree| std::cmp::Reverse(degree));
    let at_step = |step: usize| {
        let kept = step * degrees.len() / COVERAGE_STEPS;
        let Some(&bar) = degrees.get(kept) else { return 1.0 };
        // Of the nodes that just reach the bar, only some are kept.
        let [above, reaching] =
            [degrees.partition_point(|&it| it > bar), degrees.partition_point(|&it| it >= bar)];
        let chance = |&degree: &u32| match degree.cmp(&bar) {
            std::cmp::Ordering::Equal => (kept - above) as f64 / (reaching - above) as f64,
            other => f64::from(other.is_gt()),
        };
        own.iter().map(chance).sum::<f64>() / own.len().max(1) as f64
    };
    (0..=COVERAGE_STEPS).map(at_step).collect()
}

fn event_pair_counts(events: &Events) -> PairCounts {
    let groups_in_step = events.largest_step();
    PairCounts { in_step: groups_in_step * (1 + events.negatives()), groups_in_step, in_chunk: stream::CHUNK }
}

fn pair_counts(data: &Data, rows_in_step: usize) -> PairCounts {
    match (data.level, &data.links) {
        _ if let Some(windows) = &data.windows
            && let Task::SnapshotLinkPrediction(task) = &windows.task =>
        {
            let ([mean, most], group) = (windows.extents(), 1 + task.negatives as usize);
            PairCounts {
                in_step: mean.edges * group,
                groups_in_step: mean.edges,
                in_chunk: most.edges * group,
            }
        }
        (Level::Edges, Some(links)) => PairCounts {
            in_step: rows_in_step * (1 + links.negatives_per_link()),
            groups_in_step: rows_in_step,
            in_chunk: pairs::CHUNK,
        },
        (Level::Edges, None) => PairCounts {
            in_step: rows_in_step,
            groups_in_step: rows_in_step,
            in_chunk: data.pairs.len().min(pairs::CHUNK),
        },
        _ => PairCounts::default(),
    }
}

/// The size of the copies of graphs that a run keeps: those for validation and, without a sampler, those for training.
/// The plan itself counts the training batch's edges.
fn copied_graphs(spec: &Spec, data: &Data, split: &Split) -> u64 {
    let [train, val] = [&split.train, &split.val].map(|rows| graphs::extent(data, rows));
    let nodes = val.nodes + if spec.sampler.is_none() { train.nodes } else { 0 };
    let row_bytes = data.feature_bytes() / data.dataset.adjacency.nodes().max(1) as u64;
    nodes as u64 * row_bytes + (16 * val.nodes + 12 * val.edges) as u64
}

fn largest_chunk(data: &Data, count: usize) -> Extent {
    let all: Vec<u32> = (0..count as u32).collect();
    graphs::chunks(data, &all).map(|chunk| graphs::extent(data, chunk)).fold(
        Extent::default(),
        |most, chunk| Extent {
            nodes: most.nodes.max(chunk.nodes),
            edges: most.edges.max(chunk.edges),
            graphs: most.graphs.max(chunk.graphs),
        },
    )
}

/// Answers each question once, for all the splits of a spec. Answers are without self loops, then with them.
pub(crate) struct GraphSurvey<'a> {
    spec: &'a Spec,
    graph: &'a Adjacency,
    forecasts: [OnceLock<HagForecast>; 2],
    prefixes: [OnceLock<usize>; 2],
}

impl<'a> GraphSurvey<'a> {
    pub fn new(spec: &'a Spec, data: &'a Data) -> Self {
        Self {
            spec,
            graph: &data.dataset.adjacency,
            forecasts: Default::default(),
            prefixes: Default::default(),
        }
    }

    pub fn answers(&self) -> Answers {
        let forecasts = self.forecasts.each_ref().map(|it| it.get().copied());
        Answers {
            forecasts,
            prefixes: self.prefixes.each_ref().map(|it| it.get().copied()),
            ..Answers::default()
        }
    }

    fn measure<T>(&self, loops: bool, measure: impl FnOnce(&Adjacency) -> T) -> T {
        if loops { measure(&self.graph.with_self_loops()) } else { measure(self.graph) }
    }
}

impl Survey for GraphSurvey<'_> {
    fn hag(&self, loops: bool) -> HagForecast {
        *self.forecasts[usize::from(loops)].get_or_init(|| {
            let (options, capacity) =
                (&self.spec.plan.hag, SharedAggregates::capacity(&self.spec.plan.hag, self.graph));
            let hag::Estimate { aggregations, saved_aggregations, intermediates, search_operations } =
                self.measure(loops, |graph| hag::estimate(graph, capacity, options.min_redundancy));
            HagForecast { aggregations, saved_aggregations, intermediates, search_operations }
        })
    }

    fn distinct_prefixes(&self, loops: bool) -> usize {
        *self.prefixes[usize::from(loops)]
            .get_or_init(|| self.measure(loops, |graph| hag::share_prefixes(graph, true).item.len()))
    }
}

/// What a [`GraphSurvey`] was asked, to answer again without the graph.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Answers {
    forecasts: [Option<HagForecast>; 2],
    prefixes: [Option<usize>; 2],
    /// Set by a question that has no answer, which leaves the plan unfounded.
    #[serde(skip)]
    pub fell_short: AtomicBool,
}

impl Answers {
    pub fn or(&self, others: &Self) -> Self {
        Self {
            forecasts: [0, 1].map(|at| self.forecasts[at].or(others.forecasts[at])),
            prefixes: [0, 1].map(|at| self.prefixes[at].or(others.prefixes[at])),
            ..Self::default()
        }
    }

    fn recall<T: Default>(&self, answer: Option<T>) -> T {
        self.fell_short.fetch_or(answer.is_none(), Ordering::Relaxed);
        answer.unwrap_or_default()
    }
}

impl Survey for Answers {
    fn hag(&self, loops: bool) -> HagForecast {
        self.recall(self.forecasts[usize::from(loops)])
    }

    fn distinct_prefixes(&self, loops: bool) -> usize {
        self.recall(self.prefixes[usize::from(loops)])
    }
}
