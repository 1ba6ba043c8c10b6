//! The devices that run gnnc's kernels, behind one trait.
//!
//! [`Reference`] evaluates a program as written, in f64. The others run its fused kernels, and are
//! tested against it.

mod algebra;
mod asynchronous;
mod batch;
mod compat;
mod contract;
mod cpu;
pub mod cuda;
mod error;
mod random;
mod reference;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use gnnc_ir::{Executable, TableId};

pub use algebra::{Eigenpairs, Laplacian};
pub use asynchronous::{
    AsyncBackend, DeviceMatrix, DeviceSample, NeighborSampling, SampledMap, SampledSet, SeedBatch,
};
pub use batch::{Batch, BatchSource, EncodedRows, IndexMapping, InputData, RowEncoding, SharedSlice};
#[allow(deprecated, reason = "the released paths of the aliases")]
pub use compat::{Encoding, Factor, Loaded, Mapping, Multiplier, Shared, Step};
pub use cpu::{Cpu, MatrixMultiplier, PackedMatrix, Simd};
pub use error::Error;
pub use reference::Reference;

/// A device that holds the tables of one catalog and runs executables on them.
pub trait Backend: Send {
    /// Checks an executable and prepares it for any number of runs.
    fn load(&mut self, executable: &Arc<Executable>) -> Result<ExecutableHandle, Error>;

    /// Replaces a table's contents, and with them its row count.
    fn write(&mut self, table: TableId, values: &[f32]) -> Result<(), Error>;

    /// Copies a table's values into `out`, replacing its contents.
    fn read(&mut self, table: TableId, out: &mut Vec<f32>) -> Result<(), Error>;

    /// Replaces the contents of `part` with these rows of `whole`, which is seen as rows of `part`'s width. The time
    /// follows the rows that are copied, and not the size of `whole`.
    fn take_rows(&mut self, _whole: TableId, _rows: &[u32], _part: TableId) -> Result<(), Error> {
        Err(Error::copies_no_rows())
    }

    /// The inverse of [`Self::take_rows`]: copies the rows of `part` to these rows of `whole`, which must differ.
    fn put_rows(&mut self, _part: TableId, _rows: &[u32], _whole: TableId) -> Result<(), Error> {
        Err(Error::copies_no_rows())
    }

    /// Runs an executable. Its outputs all take effect at the end, and none does after an error.
    fn run(&mut self, executable: ExecutableHandle, batch: &Batch, step: TrainingStep) -> Result<(), Error>;

    /// Announces the batch of a coming run. A device with memory of its own starts copying it, beside the
    /// run in progress.
    fn stage(&mut self, _executable: ExecutableHandle, _batch: &Batch) -> Result<(), Error> {
        Ok(())
    }

    /// Offers the feature store that [`BatchSource::origins`] refer to, with a ranking of its rows, most used
    /// first. A device with its own memory caches as many rows as it can. Caching changes no result.
    fn cache_rows(&mut self, _store: &InputData, _ranking: &dyn Fn() -> Vec<u32>) -> Result<(), Error> {
        Ok(())
    }

    /// Returns how often an executable has run and each kernel's total seconds, if the back end times them.
    fn kernel_seconds(&self, _executable: &Arc<Executable>) -> Option<(u64, Vec<f64>)> {
        None
    }

    /// The most bytes of feature rows that the device would cache.
    fn row_cache_bytes(&self) -> usize {
        0
    }

    /// Like [`Self::cache_rows`], for a feature store that is not in memory. It offers some of the store's
    /// rows, with their indices in ascending order.
    fn cache_picked_rows(&mut self, _rows: &InputData, _numbers: Vec<u32>) -> Result<(), Error> {
        Ok(())
    }

    /// The back end's further abilities, if it runs behind the host.
    fn asynchronous(&mut self) -> Option<&mut dyn AsyncBackend> {
        None
    }
}

/// The handle of an executable on the back end that loaded it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ExecutableHandle(usize);

/// The seed and the number of a training step, from which all random numbers of that step follow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TrainingStep {
    pub seed: u64,
    pub number: u64,
}
