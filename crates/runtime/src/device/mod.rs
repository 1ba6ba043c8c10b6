//! What the machine contributes to a run. Only the kind of device changes a result, and only its rounding.

mod peak_memory;
mod room;

use std::sync::Arc;

use gnnc_backend::{Backend, Cpu, Reference, Simd};
use gnnc_dsl::Document;
use gnnc_dsl::spec::{Device, OrAuto, Spec};
use gnnc_ir::Catalog;
use gnnc_store::DerivedCache;

use crate::gpu::Accelerator;
use crate::{Error, World};
pub(crate) use peak_memory::peak_rss_bytes;
pub(crate) use room::note_on_room;

#[derive(Clone)]
pub struct Environment {
    pub cache: DerivedCache,
    pub simd: Simd,
}

impl Environment {
    /// Reads `GNNC_CACHE` and `GNNC_SIMD`.
    pub fn from_env() -> Result<Self, Error> {
        let simd = Simd::from_env().map_err(|error| Error::Call(error.to_string()))?;
        Ok(Self { cache: DerivedCache::from_env(), simd })
    }
}

/// The device that a spec's `run` section comes to on this machine.
#[derive(Clone, Copy)]
pub(crate) enum Target {
    Cpu { threads: usize, simd: Simd },
    Cuda { threads: usize, accelerator: &'static Accelerator },
    Reference,
}

impl Target {
    /// A target on the host. [`Self::accelerate`] moves it to a GPU.
    pub fn choose(document: &Document, environment: &Environment) -> Result<Self, Error> {
        let threads = threads_of(&document.spec);
        match document.spec.run.device {
            Device::Auto | Device::Cpu | Device::Cuda(_) => Ok(Self::Cpu { threads, simd: environment.simd }),
            Device::Reference => Ok(Self::Reference),
        }
    }

    pub fn open(self, catalog: &Catalog) -> Result<Box<dyn Backend>, Error> {
        let catalog = Arc::new(catalog.clone());
        Ok(match self {
            Self::Cpu { threads, simd } => Box::new(Cpu::new(catalog, threads, simd)?),
            Self::Cuda { accelerator, .. } => Box::new(accelerator.backend(catalog)?),
            Self::Reference => Box::new(Reference::new(catalog)),
        })
    }

    pub fn threads(self) -> usize {
        match self {
            Self::Cpu { threads, .. } | Self::Cuda { threads, .. } => threads,
            Self::Reference => 1,
        }
    }

    /// Runs host work, such as loading or a search, on no more threads than the spec allows.
    pub fn on_host<T: Send>(self, work: impl FnOnce() -> Result<T, Error> + Send) -> Result<T, Error> {
        on_threads(self.threads(), work)
    }

    pub fn name(self) -> String {
        match self {
            Self::Cpu { threads, simd } => {
                format!("cpu ({}, {threads} thread{})", simd.name(), if threads == 1 { "" } else { "s" })
            }
            Self::Cuda { accelerator, .. } => accelerator.name(),
            Self::Reference => "reference".into(),
        }
    }
}

/// Ranks that share cores divide them.
pub(crate) fn threads_of(spec: &Spec) -> usize {
    match spec.run.threads {
        OrAuto::Auto => World::joined().map_or_else(all_threads, |world| world.cores),
        OrAuto::Value(threads) => threads.get() as usize,
    }
}

pub(crate) fn thread_pool(threads: usize) -> Result<rayon::ThreadPool, Error> {
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(|error| Error::Thread(error.to_string()))
}

pub(crate) fn all_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub(crate) fn on_threads<T: Send>(
    threads: usize,
    work: impl FnOnce() -> Result<T, Error> + Send,
) -> Result<T, Error> {
    thread_pool(threads)?.install(work)
}
