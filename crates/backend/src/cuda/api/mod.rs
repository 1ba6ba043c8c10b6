//! The driver, NVRTC and cuBLAS, loaded at run time. Every call into them is in this module.
//!
//! The driver is reached through cudarc's raw bindings: the safe layer tracks each buffer with events of its own, which a
//! captured graph cannot hold, and it cannot produce a CUBIN.

#![allow(unsafe_code, reason = "calls into C libraries")]

mod blas;
mod driver;
mod loader;
mod nvrtc;
mod pinned;
mod search;

pub use blas::{CublasHandle, OperandPrecision};
pub use driver::{
    CudaContext, CudaFunction, CudaStream, DeviceInfo, DeviceMemory, DevicePointer, Event, Graph, Module,
    devices,
};
pub use nvrtc::{Compiled, compile};
pub use pinned::StagedStream;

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
        match self {
            Self::Nvrtc => nvrtc::version(),
            Self::Blas => blas::version(),
            Self::Driver => match driver::version()? {
                None => Err(Error::Device("libcuda was not found; it comes with the NVIDIA driver".into())),
                Some(version) if version.0 < OLDEST => Err(Error::Device(format!(
                    "libcuda is of CUDA {version}, and {OLDEST}.0 is the oldest that works"
                ))),
                Some(version) => Ok(version),
            },
        }
    }
}

pub fn bytes_of<T: bytemuck::NoUninit>(values: &[T]) -> &[u8] {
    bytemuck::cast_slice(values)
}
