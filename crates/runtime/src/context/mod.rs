//! What the process contributes to a run: devices, threads, the cache, cancellation and the other ranks.

mod accelerator;
pub(crate) mod comm;
mod device;
mod peak_memory;
mod room;
mod threads;
mod workspace;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use gnnc_backend::Simd;
use gnnc_store::{DerivedCache, InMemoryTables};

pub(crate) use self::accelerator::{Accelerator, refusal_of_device, stages};
pub(crate) use self::comm::ProcessGroup;
pub(crate) use self::comm::channel::{Communicator, bytes_of, words_of};
pub(crate) use self::comm::mpi::RankBuffers;
pub(crate) use self::device::Device;
pub(crate) use self::peak_memory::peak_rss_bytes;
pub(crate) use self::room::note_on_memory;
pub(crate) use self::threads::{all_threads, on_threads, thread_pool, threads_of};
pub(crate) use self::workspace::{BYTES_PER_RANKED, Workspace};
use crate::error::{Error, Result};

/// The resources that experiments and predictors use. Nothing is global, so one process can have several.
#[derive(Clone)]
#[non_exhaustive]
pub struct Context {
    pub cache: DerivedCache,
    pub simd: Simd,
    /// Arrow tables that are read in place of the files that a spec names.
    pub tables: InMemoryTables,
    /// The MPI ranks that train together, if this process is one of several.
    pub group: Option<Arc<ProcessGroup>>,
    /// Setting this flag ends a run with [`Error::Stopped`]. A run with a folder takes a checkpoint first.
    pub cancel: Arc<AtomicBool>,
}

impl Context {
    pub fn new(cache: DerivedCache, simd: Simd) -> Self {
        Self { cache, simd, tables: InMemoryTables::default(), group: None, cancel: Arc::default() }
    }

    /// Reads `GNNC_CACHE` and `GNNC_SIMD`.
    pub fn from_env() -> Result<Self> {
        let simd = Simd::from_env().map_err(|error| Error::Call(error.to_string()))?;
        Ok(Self::new(DerivedCache::from_env(), simd))
    }
}
