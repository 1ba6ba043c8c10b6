//! Batches of windows of steps.

use gnnc_store::random::Rng;

use super::{BatchSizes, Draw, Sampler, Samples, Stream};
use crate::Error;
use crate::batch::Assembler;
use crate::windows::Windows;

pub(super) struct WindowBatches<'a> {
    pub windows: &'a Windows,
    pub assembler: &'a Assembler<'a>,
    pub train: &'a [u32],
}

pub(crate) fn sizes(windows: &Windows, train: &[u32]) -> BatchSizes {
    let [mean, largest] = windows.extents();
    BatchSizes { batches: train.len().div_ceil(windows.shape.batch).max(1), mean, largest, hops: Vec::new() }
}

impl Sampler for WindowBatches<'_> {
    fn sizes(&self) -> Result<BatchSizes, Error> {
        Ok(sizes(self.windows, self.train))
    }

    fn epoch(&self, draw: Draw) -> Samples<'_> {
        let key = Rng::keyed(&[draw.seed, Stream::Negatives as u64, draw.epoch.into()]).next_u64();
        let batches = draw.batches_of(self.train, self.windows.shape.batch);
        Box::new(batches.map(move |rows| Ok(self.windows.sample(self.assembler, &rows, Some(key)))))
    }
}
