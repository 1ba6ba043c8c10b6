//! A device that is ready for back ends, and the code compiled for it.

use std::ops::Deref;
use std::sync::Arc;

use super::api::{self, CudaContext, DeviceInfo, Library, Module, Version};
use crate::Error;

/// The oldest compute capability that works. Older devices cannot synchronise part of a warp.
pub(super) const OLDEST_ARCHITECTURE: u32 = 70;
/// A part of the kernel cache's key, which must change whenever the compiler's options do.
const OPTIONS_VERSION: u32 = 1;

/// Keeps compiled kernels from one process to the next.
pub trait KernelCache: Send + Sync {
    /// Returns the compiled image stored under `key`, compiling it if it is missing.
    fn get_or_compile(
        &self,
        key: &[&[u8]],
        compile: &dyn Fn() -> Result<Vec<u8>, Error>,
    ) -> Result<Vec<u8>, Error>;
}

/// An open CUDA device. Dropping it releases its reference to the device's context.
pub struct Gpu {
    pub ordinal: u32,
    pub info: DeviceInfo,
    pub(super) context: CudaContext,
    compiler: Version,
    cache: Box<dyn KernelCache>,
}

/// A back end's borrowed or shared reference to its device.
pub(super) enum GpuRef<'a> {
    Borrowed(&'a Gpu),
    Shared(Arc<Gpu>),
}

impl Deref for GpuRef<'_> {
    type Target = Gpu;

    fn deref(&self) -> &Gpu {
        match self {
            Self::Borrowed(gpu) => gpu,
            Self::Shared(gpu) => gpu,
        }
    }
}

impl Gpu {
    /// Loads the libraries and takes a device, or says what is missing.
    pub fn open(ordinal: u32, cache: Box<dyn KernelCache>) -> Result<Self, Error> {
        let devices = api::devices()?;
        let Some(info) = devices.get(ordinal as usize).cloned() else {
            return Err(Error::Device(format!(
                "there is no device {ordinal}: the driver lists {}",
                devices.len()
            )));
        };
        if info.architecture < OLDEST_ARCHITECTURE {
            let (name, own) = (&info.name, info.architecture);
            return Err(Error::Device(format!(
                "{name} is sm_{own}, and the kernels need sm_{OLDEST_ARCHITECTURE}"
            )));
        }
        let compiler = Library::Nvrtc.load()?;
        Library::Blas.load()?;
        Ok(Self { ordinal, context: CudaContext::of(&info)?, info, compiler, cache })
    }

    pub fn free_bytes(&self) -> Result<u64, Error> {
        self.context.free_bytes()
    }

    pub(super) fn module(&self, source: &str) -> Result<Module, Error> {
        let DeviceInfo { name, architecture, .. } = &self.info;
        let target = format!("{name} sm_{architecture} {} {OPTIONS_VERSION}", self.compiler);
        let compile = || api::compile(source, *architecture).map(|compiled| compiled.image);
        Module::load(&self.cache.get_or_compile(&[target.as_bytes(), source.as_bytes()], &compile)?)
    }
}
