//! The driver, NVRTC and cuBLAS, loaded at run time. Every call into them is in this module.
//!
//! It uses cudarc's raw bindings: the safe layer tracks each buffer with events of its own, which a
//! captured graph cannot hold, and it cannot produce a CUBIN.

#![allow(unsafe_code, reason = "calls into C libraries")]

mod blas;
mod driver;
mod nvrtc;

pub use blas::CublasHandle;
pub use driver::{
    CudaContext, CudaFunction, CudaStream, DeviceInfo, DeviceMemory, DevicePointer, Event, Graph, Module,
    PinnedMemory, devices,
};
pub use nvrtc::{Compiled, compile};

use crate::Error;

/// The oldest major version that has every call made here. cudarc would panic at a missing one.
const OLDEST: u32 = 12;

/// A library's major and minor version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version(pub u32, pub u32);

impl std::fmt::Display for Version {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{}.{}", self.0, self.1)
    }
}

/// A CUDA library that is loaded at run time.
#[derive(Clone, Copy, Debug)]
pub enum Library {
    Driver,
    Nvrtc,
    Blas,
}

impl Library {
    pub const ALL: [Self; 3] = [Self::Driver, Self::Nvrtc, Self::Blas];

    pub fn name(self) -> &'static str {
        match self {
            Self::Driver => "libcuda",
            Self::Nvrtc => "libnvrtc",
            Self::Blas => "libcublas",
        }
    }

    /// Loads the library, or says why it cannot be used. Other calls must come after this one.
    pub fn load(self) -> Result<Version, Error> {
        let (version, source) = match self {
            Self::Driver => (driver::version()?, "the NVIDIA driver"),
            Self::Nvrtc => (nvrtc::version()?, "NVRTC from CUDA 12 or 13"),
            Self::Blas => (blas::version()?, "cuBLAS from CUDA 12 or 13"),
        };
        match version {
            None => Err(Error::Device(format!("{} was not found; it comes with {source}", self.name()))),
            Some(version) if version.0 < OLDEST => Err(Error::Device(format!(
                "{} is of CUDA {version}, and {OLDEST}.0 is the oldest that works",
                self.name()
            ))),
            Some(version) => Ok(version),
        }
    }
}

pub fn bytes_of<T: bytemuck::NoUninit>(values: &[T]) -> &[u8] {
    bytemuck::cast_slice(values)
}
