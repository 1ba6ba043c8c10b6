//! Batches of training edges, each with the whole graph.

use super::{BatchSizes, Draw, Sampler, Samples, whole};
use crate::Error;
use crate::batch::Sample;
use crate::data::Data;
use crate::pairs::PairList;

pub(super) struct Edges<'a> {
    pub batch_size: usize,
    pub data: &'a Data,
    pub train: &'a [u32],
}

impl Sampler for Edges<'_> {
    fn sizes(&self) -> Result<BatchSizes, Error> {
        let graph = whole::extent(self.data);
        Ok(BatchSizes {
            batches: self.train.len().div_ceil(self.batch_size),
            mean: graph,
            largest: graph,
            hops: Vec::new(),
        })
    }

    fn epoch(&self, draw: Draw) -> Samples<'_> {
        let sample = move |rows: Vec<u32>| {
            Sample::of_pairs(self.data, PairList::for_training(self.data, &rows, draw, None))
        };
        Box::new(draw.batches_of(self.train, self.batch_size).map(sample).map(Ok))
    }
}
