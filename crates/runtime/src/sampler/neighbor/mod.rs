//! Batches of training nodes with sampled neighbourhoods, whose features are fetched a macrobatch at a time.
//!
//! Where the edges and the features are changes how batches are made, and never what they hold.

mod buffer;
mod draw;
mod groups;
mod packed;
mod state;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex, PoisonError};

use gnnc_dsl::spec::NeighborSampler;
use gnnc_planner::{BufferStatistics, Extent, Loading};
use gnnc_store::disk::{HotRows, Meter};

use self::buffer::Buffer;
pub(crate) use self::draw::choose;
use self::draw::{Drawer, Drawn};
pub(crate) use self::groups::Groups;
use super::{BatchSizes, Draw, Sampler, Samples, whole};
use crate::Error;
use crate::batch::{Hops, Sample, Subgraph, Traffic};
use crate::data::Data;
use crate::feature_store::FeatureStore;

pub(crate) struct Neighbor<'a> {
    settings: &'a NeighborSampler,
    data: &'a Data,
    train: &'a [u32],
    buffer: Option<Buffer<'a>>,
    hot: Kept<(), HotRows>,
    /// The last episode that was packed, by its seed, epoch and first batch.
    episode: Kept<(u64, u32, u64), packed::Pack>,
}

/// The last value that was made, with its key.
struct Kept<K, V>(Mutex<Option<(K, Arc<V>)>>);

impl<K: PartialEq, V> Kept<K, V> {
    fn new() -> Self {
        Self(Mutex::new(None))
    }

    /// The old value is dropped before a new one is made.
    fn get(&self, key: K, make: impl FnOnce() -> Result<V, Error>) -> Result<Arc<V>, Error> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = kept.take().filter(|(known, _)| *known == key);
        let value = known.map_or_else(|| make().map(Arc::new), |(_, value)| Ok(value))?;
        *kept = Some((key, value.clone()));
        Ok(value)
    }
}

/// The batches of a macrobatch, and the feature rows that they share.
struct Fetched {
    batches: Vec<Drawn>,
    features: FeatureStore,
    /// The rows' numbers.
    origins: Vec<u32>,
    traffic: Traffic,
}

impl Sampler for Neighbor<'_> {
    fn sizes(&self) -> Result<BatchSizes, Error> {
        let (size, graph) = (self.settings.batch_size as usize, whole::extent(self.data));
        let hops = self.trial()?;
        let extent = |(hop, &nodes): (usize, &usize)| Extent {
            nodes,
            edges: hops.edges.get(hop).map_or(0, |edges| edges.adjacency.edges()),
            graphs: 0,
        };
        let hops = hops.sizes.iter().enumerate().map(extent).collect();
        let batches = self.buffer.as_ref().map_or(self.train.len().div_ceil(size), |it| it.batches(size));
        Ok(BatchSizes { batches, mean: graph, largest: graph, hops })
    }

    fn epoch(&self, draw: Draw) -> Samples<'_> {
        let draw = draw.replayed(self.settings.replay);
        let fetches: Box<dyn Iterator<Item = Result<Fetched, Error>>> = match &self.buffer {
            Some(buffer) => Box::new(self.through_buffer(buffer, draw)),
            None if draw.loading.disk.is_some_and(|disk| disk.packs) => Box::new(self.packed(draw)),
            None => Box::new(self.on_demand(draw)),
        };
        Box::new(fetches.flat_map(move |fetched| match fetched {
            Ok(fetched) => self.samples(fetched, draw.loading).into_iter().map(Ok).collect(),
            Err(error) => vec![Err(error)],
        }))
    }

    fn groups(&self) -> Option<Arc<Groups>> {
        self.buffer.as_ref().map(|buffer| buffer.groups.clone())
    }
}

impl<'a> Neighbor<'a> {
    pub fn new(settings: &'a NeighborSampler, data: &'a Data, train: &'a [u32]) -> Self {
        Self {
            settings,
            data,
            train,
            buffer: Buffer::new(data, train),
            hot: Kept::new(),
            episode: Kept::new(),
        }
    }

    /// A batch from the whole graph, which one from a buffer is unlikely to exceed.
    pub fn trial(&self) -> Result<Hops, Error> {
        let loading = Loading { hops: self.settings.fanout.len(), macrobatch: 1, ..Loading::default() };
        let draw = Draw { seed: 0, epoch: 0, loading, with_edge_ids: false };
        let seeds = draw.batches_of(self.train, self.settings.batch_size as usize).next().unwrap_or_default();
        let mut drawer = Drawer::new(self, draw, vec![(0, seeds)]);
        Ok(drawer.macrobatch(&self.data.dataset.topology())?.swap_remove(0).hops)
    }

    pub fn buffer_statistics(&self) -> Option<BufferStatistics> {
        self.buffer.as_ref().map(Buffer::statistics)
    }

    fn numbered_batches(&self, draw: Draw) -> Vec<(u64, Vec<u32>)> {
        (0..).zip(draw.batches_of(self.train, self.settings.batch_size as usize)).collect()
    }

    /// Copies the rows that any batch of a macrobatch needs, once: from memory, or else from their pages.
    fn on_demand(&self, draw: Draw) -> impl Iterator<Item = Result<Fetched, Error>> {
        let (meter, mut drawer) = (Meter::default(), Drawer::new(self, draw, self.numbered_batches(draw)));
        let graph = self.data.dataset.topology().metered(&meter);
        let mut next = move || {
            let mut batches = drawer.macrobatch(&graph)?;
            if batches.is_empty() {
                return Ok(None);
            }
            let Some(table) = self.data.feature_file() else {
                let (features, origins) = drawer.fetch_from_memory(&mut batches);
                let traffic = Traffic { read: meter.take(), packed: 0 };
                return Ok(Some(Fetched { batches, features, origins, traffic }));
            };
            let (filling, rows) = (Meter::default(), drawer.ascending_rows(&mut batches));
            let hot = self.hot.get((), || {
                let rows = self.data.most_read(draw.loading.disk.map_or(0, |disk| disk.hot_rows))?;
                Ok(HotRows::read(&table.metered(&filling), rows)?)
            })?;
            let fill = |out: &mut [u8]| hot.fetch(&table.metered(&meter), &rows, out);
            let (features, order) = self.data.features.filled(rows.len(), fill)?;
            draw::reorder_rows(&mut batches, &order);
            let traffic = Traffic { read: meter.take(), packed: filling.take() };
            Ok(Some(Fetched { batches, features, origins: order, traffic }))
        };
        std::iter::from_fn(move || next().transpose())
    }

    fn samples(&self, fetched: Fetched, loading: Loading) -> Vec<Sample> {
        let Fetched { batches, features, origins, mut traffic } = fetched;
        let (origins, mut unbilled) = (Arc::new(origins), gnnc_backend::EncodedRows::rows(&features));
        let sample = |Drawn { hops, pairs, rows, slots }| Sample {
            graph: Subgraph::whole(self.data),
            rows_fetched: std::mem::take(&mut unbilled) + loading.cached_aggregates * hops.nodes.len(),
            traffic: std::mem::take(&mut traffic),
            hops,
            pairs,
            features: features.clone(),
            origins: Some(origins.clone()),
            feature_rows: Some(rows),
            slots,
            piece: None,
            moments: None,
            frames: None,
        };
        batches.into_iter().map(sample).collect()
    }
}
