//! Batches of training edges, each with the whole graph.

use super::{BatchSizes, EpochParams, MiniBatches, Sampler, SizedSampler, TrainingPairSource};
use crate::batch::MiniBatch;
use crate::error::Result;
use crate::graph::GraphStore;

pub(super) struct EdgeLoader<'a> {
    pub batch_size: usize,
    pub store: &'a GraphStore,
    pub train: &'a [u32],
    pub pairs: &'a dyn TrainingPairSource,
}

impl SizedSampler for EdgeLoader<'_> {
    fn sizes(&self) -> Result<BatchSizes> {
        let graph = self.store.extent();
        Ok(BatchSizes {
            batches: self.train.len().div_ceil(self.batch_size),
            mean: graph,
            largest: graph,
            hops: Vec::new(),
        })
    }
}

impl Sampler for EdgeLoader<'_> {
    fn epoch(&self, draw: EpochParams) -> MiniBatches<'_> {
        let sample =
            move |rows: Vec<u32>| MiniBatch::of_pairs(self.store, self.pairs.batch(&rows, draw, None));
        Box::new(draw.batches_of(self.train, self.batch_size).map(sample).map(Ok))
    }
}
