//! Measures the data for the planner.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use gnnc_dsl::spec::Spec;
use gnnc_planner::{DiskStatistics, HagForecast, LazyStatistics, Statistics, TypeShares};
use gnnc_store::{Adjacency, Level, Split, hag};
use serde::{Deserialize, Serialize};

use crate::batch::SharedAggregates;
use crate::error::Result;
use crate::graph::GraphStore;
use crate::sample::NeighborLoader;
use crate::task::{TaskData, Workload};

/// The number of cache sizes at which the row cache's hit rate is estimated.
const COVERAGE_STEPS: usize = 50;

pub(crate) fn statistics(spec: &Spec, data: &TaskData, split: &Split) -> Result<Statistics> {
    let TaskData { store, task } = data;
    let Workload { training, pairs, evaluation, stream, kept_bytes } = task.workload(spec, store, split)?;
    let neighbor =
        spec.neighbor().map(|settings| NeighborLoader::new(settings, store, &split.train, task.pair_seeds()));
    let disk = neighbor.as_ref().filter(|_| store.dataset.disk.is_some());
    let by_type =
        spec.neighbor().filter(|it| it.is_per_relation()).map_or(0, |_| size_of_val(store.edges_by_type()));
    let seeds = Some(&split.train[..]).filter(|_| task.level() == Level::Nodes && store.is_static());
    let types = store.type_statistics(seeds).filter(|_| data.schema().window.is_none());
    Ok(Statistics {
        hop_types: types.as_ref().map_or(Vec::new(), |types| TypeShares::of_hops(types, &training.hops)),
        types,
        whole: store.extent(),
        widths: data.schema(),
        feature_entries: store.features.as_sparse().map(|sparse| sparse.values.len()),
        feature_bytes: store.feature_bytes(),
        graph_bytes: (data.graph_bytes() + kept_bytes + by_type) as u64,
        batches: training.batches,
        pairs,
        mean_batch: training.mean,
        largest_batch: training.largest,
        evaluation,
        hops: training.hops,
        disk: disk.map(|sampler| disk_statistics(store, sampler)).transpose()?,
        buffer: neighbor.and_then(|sampler| sampler.buffer_statistics()),
        ranks: None,
        stream,
    })
}

fn disk_statistics(store: &GraphStore, sampler: &NeighborLoader) -> Result<DiskStatistics> {
    let graph = store.dataset.topology();
    let has_cache = store.feature_file().is_some() && store.buffering.is_none();
    Ok(DiskStatistics {
        row_bytes: store.feature_file().map_or(0, |file| file.row_bytes() as u64),
        edge_bytes: if graph.in_memory().is_some() { 0 } else { 4 * store.dataset.edge_count() as u64 },
        largest_degree: graph.offsets().windows(2).map(|edges| edges[1] - edges[0]).max().unwrap_or(0),
        coverage: if has_cache {
            coverage(&sampler.example_batch()?.nodes, graph.out_degrees()?)
        } else {
            Vec::new()
        },
    })
}

/// The hit rate on `batch` of a cache of the highest-degree nodes, for each cache size from none to all nodes.
fn coverage(batch: &[u32], mut degrees: Vec<u32>) -> Vec<f64> {
    let own: Vec<u32> = batch.iter().map(|&node| degrees[node as usize]).collect();
    degrees.sort_unstable_by_key(|&degree| std::cmp::Reverse(degree));
    let at_step = |step: usize| {
        let kept = step * degrees.len() / COVERAGE_STEPS;
        let Some(&bar) = degrees.get(kept) else { return 1.0 };
        // Of the nodes whose degree equals the threshold, only some are cached.
        let [above, reaching] =
            [degrees.partition_point(|&it| it > bar), degrees.partition_point(|&it| it >= bar)];
        let probability = |&degree: &u32| match degree.cmp(&bar) {
            std::cmp::Ordering::Equal => (kept - above) as f64 / (reaching - above) as f64,
            other => f64::from(other.is_gt()),
        };
        own.iter().map(probability).sum::<f64>() / own.len().max(1) as f64
    };
    (0..=COVERAGE_STEPS).map(at_step).collect()
}

/// Measures the graph on the planner's request, once for all splits. Each array is without self loops, then with them.
pub(crate) struct GraphStatistics<'a> {
    spec: &'a Spec,
    graph: &'a Adjacency,
    forecasts: [OnceLock<HagForecast>; 2],
    prefixes: [OnceLock<usize>; 2],
}

impl<'a> GraphStatistics<'a> {
    pub fn new(spec: &'a Spec, store: &'a GraphStore) -> Self {
        Self {
            spec,
            graph: &store.dataset.adjacency,
            forecasts: Default::default(),
            prefixes: Default::default(),
        }
    }

    pub fn results(&self) -> MeasuredStatistics {
        let forecasts = self.forecasts.each_ref().map(|it| it.get().copied());
        MeasuredStatistics {
            forecasts,
            prefixes: self.prefixes.each_ref().map(|it| it.get().copied()),
            ..MeasuredStatistics::default()
        }
    }

    fn measure<T>(&self, loops: bool, measure: impl FnOnce(&Adjacency) -> T) -> T {
        if loops { measure(&self.graph.with_self_loops()) } else { measure(self.graph) }
    }
}

impl LazyStatistics for GraphStatistics<'_> {
    fn hag(&self, loops: bool) -> HagForecast {
        *self.forecasts[usize::from(loops)].get_or_init(|| {
            let (options, capacity) =
                (&self.spec.plan.hag, SharedAggregates::capacity(&self.spec.plan.hag, self.graph));
            let hag::SearchEstimate { aggregations, saved_aggregations, intermediates, search_operations } =
                self.measure(loops, |graph| hag::estimate(graph, capacity, options.min_redundancy));
            HagForecast { aggregations, saved_aggregations, intermediates, search_operations }
        })
    }

    fn distinct_prefixes(&self, loops: bool) -> usize {
        *self.prefixes[usize::from(loops)]
            .get_or_init(|| self.measure(loops, |graph| hag::share_prefixes(graph, true).item.len()))
    }
}

/// The measurements that a [`GraphStatistics`] made, for planning again without the graph.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct MeasuredStatistics {
    forecasts: [Option<HagForecast>; 2],
    prefixes: [Option<usize>; 2],
    /// Set when the planner asks for a measurement that is missing, which makes the plan invalid.
    #[serde(skip)]
    pub is_incomplete: AtomicBool,
}

impl MeasuredStatistics {
    pub fn or(&self, others: &Self) -> Self {
        Self {
            forecasts: [0, 1].map(|at| self.forecasts[at].or(others.forecasts[at])),
            prefixes: [0, 1].map(|at| self.prefixes[at].or(others.prefixes[at])),
            ..Self::default()
        }
    }

    fn recall<T: Default>(&self, answer: Option<T>) -> T {
        self.is_incomplete.fetch_or(answer.is_none(), Ordering::Relaxed);
        answer.unwrap_or_default()
    }
}

impl LazyStatistics for MeasuredStatistics {
    fn hag(&self, loops: bool) -> HagForecast {
        self.recall(self.forecasts[usize::from(loops)])
    }

    fn distinct_prefixes(&self, loops: bool) -> usize {
        self.recall(self.prefixes[usize::from(loops)])
    }
}
