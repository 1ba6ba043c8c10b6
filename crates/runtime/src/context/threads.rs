//! Thread pools for work on the host. Each run has its own, so that it leaves rayon's global pool alone.

use gnnc_dsl::spec::{OrAuto, Spec};

use super::ProcessGroup;
use crate::error::{Error, Result};

/// The threads that a spec may use. Ranks that share cores divide them.
pub(crate) fn threads_of(spec: &Spec, group: Option<&ProcessGroup>) -> usize {
    match spec.run.threads {
        OrAuto::Auto => group.map_or_else(all_threads, |group| group.cores),
        OrAuto::Value(threads) => threads.get() as usize,
    }
}

pub(crate) fn thread_pool(threads: usize) -> Result<rayon::ThreadPool> {
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(|error| Error::Thread(error.to_string()))
}

pub(crate) fn all_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub(crate) fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    thread_pool(threads)?.install(work)
}
