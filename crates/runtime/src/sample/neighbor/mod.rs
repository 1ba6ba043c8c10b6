//! Batches of training nodes with sampled neighbourhoods, whose features are fetched a macrobatch at a time.
//!
//! Where the edges and the features are changes how batches are made, and never what they hold.

mod buffer;
mod draw;
pub(crate) mod fanouts;
pub(crate) mod groups;
mod packed;
mod state;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex, PoisonError};

use gnnc_dsl::spec::NeighborSampler;
use gnnc_planner::{BufferStatistics, GraphSize, LoaderSettings};
use gnnc_store::disk::{HotRowCache, IoCounter};

use self::buffer::BufferScheduler;
use self::draw::{HopSampler, NeighborLists, SampledBatch, reorder_rows};
use self::fanouts::Fanouts;
use self::groups::NodeGroups;
use super::{BatchSizes, EpochParams, Feed, MiniBatches, Sampler, SizedSampler, TrainingPairSource};
use crate::batch::{DiskTraffic, MiniBatch, SampledNeighborhood, SamplingCost, Subgraph};
use crate::error::Result;
use crate::graph::{FeatureStore, GraphStore};

pub(crate) struct NeighborLoader<'a> {
    settings: &'a NeighborSampler,
    fanouts: Fanouts<'a>,
    store: &'a GraphStore,
    train: &'a [u32],
    pairs: Option<&'a dyn TrainingPairSource>,
    buffer: Option<BufferScheduler<'a>>,
    hot: LastValueCache<(), HotRowCache>,
    /// The most recently packed episode, keyed by its seed, epoch and first batch.
    episode: LastValueCache<(u64, u32, u64), packed::PackedEpisode>,
}

/// A cache of one value with its key.
struct LastValueCache<K, V>(Mutex<Option<(K, Arc<V>)>>);

impl<K: PartialEq, V> LastValueCache<K, V> {
    fn new() -> Self {
        Self(Mutex::new(None))
    }

    /// Returns the value for `key`. An old value is dropped before the new one is made, to bound memory.
    fn get(&self, key: K, make: impl FnOnce() -> Result<V>) -> Result<Arc<V>> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = kept.take().filter(|(known, _)| *known == key);
        let value = known.map_or_else(|| make().map(Arc::new), |(_, value)| Ok(value))?;
        *kept = Some((key, value.clone()));
        Ok(value)
    }
}

/// The batches of a macrobatch, and the feature rows that they share.
struct FetchedBatches {
    batches: Vec<SampledBatch>,
    features: FeatureStore,
    /// The node id of each row of `features`.
    origins: Vec<u32>,
    traffic: DiskTraffic,
}

impl SizedSampler for NeighborLoader<'_> {
    fn sizes(&self) -> Result<BatchSizes> {
        let (size, graph) = (self.settings.batch_size as usize, self.store.extent());
        let hops = self.example_batch()?;
        let extent = |(hop, &nodes): (usize, &usize)| GraphSize {
            nodes,
            edges: hops.edges.get(hop).map_or(0, |edges| edges.adjacency.edges()),
            graphs: 0,
        };
        let hops = hops.sizes.iter().enumerate().map(extent).collect();
        let batches = self.buffer.as_ref().map_or(self.train.len().div_ceil(size), |it| it.batches(size));
        Ok(BatchSizes { batches, mean: graph, largest: graph, hops })
    }
}

impl Sampler for NeighborLoader<'_> {
    fn epoch(&self, draw: EpochParams) -> MiniBatches<'_> {
        // A buffer finds its edges' types by their ids.
        let with_edge_ids = draw.with_edge_ids || self.buffer.is_some() && self.settings.is_per_relation();
        let draw = EpochParams { with_edge_ids, ..draw.replayed(self.settings.replay) };
        if draw.feed.names_rows && self.is_in_memory() {
            return Box::new(self.without_fetching(draw));
        }
        let fetches: Box<dyn Iterator<Item = Result<FetchedBatches>>> = match &self.buffer {
            Some(buffer) => Box::new(self.through_buffer(buffer, draw)),
            None if draw.loading.disk.is_some_and(|disk| disk.packs) => Box::new(self.packed(draw)),
            None => Box::new(self.on_demand(draw)),
        };
        Box::new(fetches.flat_map(move |fetched| match fetched {
            Ok(fetched) => self.samples(fetched, draw.loading).into_iter().map(Ok).collect(),
            Err(error) => vec![Err(error)],
        }))
    }

    fn batches_in_turn(&self, draw: EpochParams) -> Option<usize> {
        self.is_in_memory().then_some(if draw.feed.names_rows { 1 } else { draw.loading.macrobatch })
    }

    fn plain_neighbors(&self) -> Option<&NeighborSampler> {
        (self.is_in_memory() && !self.settings.dense && !self.settings.is_per_relation())
            .then_some(self.settings)
    }

    fn groups(&self) -> Option<Arc<NodeGroups>> {
        self.buffer.as_ref().map(|buffer| buffer.groups.clone())
    }
}

impl<'a> NeighborLoader<'a> {
    pub fn new(
        settings: &'a NeighborSampler,
        store: &'a GraphStore,
        train: &'a [u32],
        pairs: Option<&'a dyn TrainingPairSource>,
    ) -> Self {
        Self {
            settings,
            fanouts: Fanouts::new(settings, store),
            store,
            train,
            pairs,
            buffer: BufferScheduler::new(store, train, pairs),
            hot: LastValueCache::new(),
            episode: LastValueCache::new(),
        }
    }

    /// Samples one batch from the whole graph to estimate sizes. A batch from a buffer is unlikely to be larger.
    pub fn example_batch(&self) -> Result<SampledNeighborhood> {
        let loading =
            LoaderSettings { hops: self.settings.fanout.len(), macrobatch: 1, ..LoaderSettings::default() };
        let draw = EpochParams { seed: 0, epoch: 0, loading, with_edge_ids: false, feed: Feed::default() };
        let seeds = draw.batches_of(self.train, self.settings.batch_size as usize).next().unwrap_or_default();
        let mut hop_sampler = HopSampler::new(self, draw, vec![(0, seeds)]);
        Ok(hop_sampler.macrobatch(&self.store.dataset.topology())?.swap_remove(0).hops)
    }

    pub fn buffer_statistics(&self) -> Option<BufferStatistics> {
        self.buffer.as_ref().map(BufferScheduler::statistics)
    }

    fn is_in_memory(&self) -> bool {
        self.buffer.is_none() && self.store.dataset.disk.is_none()
    }

    fn numbered_batches(&self, draw: EpochParams) -> Vec<(u64, Vec<u32>)> {
        let all = draw.batches_of(self.train, self.settings.batch_size as usize);
        let own = draw.feed.share(all, self.batches_in_turn(draw).unwrap_or(1));
        own.map(|(number, rows)| (number as u64, rows)).collect()
    }

    /// Batches that read their rows from the whole store, by the nodes' ids.
    fn without_fetching(&self, draw: EpochParams) -> impl Iterator<Item = Result<MiniBatch>> {
        let draw = EpochParams { loading: LoaderSettings { macrobatch: 1, ..draw.loading }, ..draw };
        let (graph, mut hop_sampler) =
            (self.store.dataset.topology(), HopSampler::new(self, draw, self.numbered_batches(draw)));
        let next = move || hop_sampler.macrobatch(&graph).map(|mut one| one.pop()).transpose();
        std::iter::from_fn(next).map(move |sampled| {
            let sampled = sampled?;
            let rows = sampled.hops.nodes.len();
            Ok(self.mini_batch(sampled, self.store.features.clone(), rows, draw.loading))
        })
    }

    /// A batch that counts `rows` feature rows as fetched, beside those of the cached aggregates.
    fn mini_batch(
        &self,
        SampledBatch { hops, pairs, slots, .. }: SampledBatch,
        features: FeatureStore,
        rows: usize,
        loading: LoaderSettings,
    ) -> MiniBatch {
        MiniBatch {
            cost: SamplingCost::of_hops(
                hops.nodes.len(),
                hops.sampled_edges(self.settings.dense),
                rows,
                loading,
            ),
            examples: if self.pairs.is_some() { pairs.examples() } else { hops.sizes[0] },
            pairs,
            slots,
            ..MiniBatch::new(Subgraph::whole(self.store), hops, features)
        }
    }

    /// Fetches each distinct feature row of a macrobatch once, from memory or from disk.
    fn on_demand(&self, draw: EpochParams) -> impl Iterator<Item = Result<FetchedBatches>> {
        let (meter, mut hop_sampler) =
            (IoCounter::default(), HopSampler::new(self, draw, self.numbered_batches(draw)));
        let graph = self.store.dataset.topology().metered(&meter);
        let mut next = move || {
            let mut batches = hop_sampler.macrobatch(&graph)?;
            if batches.is_empty() {
                return Ok(None);
            }
            let Some(table) = self.store.feature_file() else {
                let (features, origins) = hop_sampler.fetch_from_memory(&mut batches);
                let traffic = DiskTraffic { read: meter.take(), packed: 0 };
                return Ok(Some(FetchedBatches { batches, features, origins, traffic }));
            };
            let (filling, rows) = (IoCounter::default(), hop_sampler.ascending_rows(&mut batches));
            let hot = self.hot.get((), || {
                let rows = self.store.most_read(draw.loading.disk.map_or(0, |disk| disk.hot_rows))?;
                Ok(HotRowCache::read(&table.metered(&filling), rows)?)
            })?;
            let fill = |out: &mut [u8]| hot.fetch(&table.metered(&meter), &rows, out);
            let (features, order) = self.store.features.filled(rows.len(), fill)?;
            draw::reorder_rows(&mut batches, &order);
            let traffic = DiskTraffic { read: meter.take(), packed: filling.take() };
            Ok(Some(FetchedBatches { batches, features, origins: order, traffic }))
        };
        std::iter::from_fn(move || next().transpose())
    }

    fn samples(&self, fetched: FetchedBatches, loading: LoaderSettings) -> Vec<MiniBatch> {
        let FetchedBatches { batches, features, origins, mut traffic } = fetched;
        let (origins, mut unbilled) = (Arc::new(origins), gnnc_backend::EncodedRows::rows(&features));
        let sample = |mut sampled: SampledBatch| {
            let feature_rows = Some(std::mem::take(&mut sampled.rows));
            let mut batch =
                self.mini_batch(sampled, features.clone(), std::mem::take(&mut unbilled), loading);
            batch.cost.disk = std::mem::take(&mut traffic);
            MiniBatch { origins: Some(origins.clone()), feature_rows, ..batch }
        };
        batches.into_iter().map(sample).collect()
    }
}
