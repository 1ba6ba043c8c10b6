//! Single-precision products of row-major matrices, through cuBLAS.

use std::ptr::null_mut;

use cudarc::cublas::sys::{self, cublasOperation_t as Operation, cublasStatus_t};

use super::{CudaStream, DeviceMemory, DevicePointer, Version};
use crate::Error;
use crate::cuda::cut::GemmForm;

fn check(name: &str, status: cublasStatus_t) -> Result<(), Error> {
    match status {
        cublasStatus_t::CUBLAS_STATUS_SUCCESS => Ok(()),
        _ => Err(Error::Device(format!("{name} failed: {status:?}"))),
    }
}

macro_rules! call {
    ($name:ident($($argument:expr),*)) => {
        // SAFETY: the handle is alive, and host pointers come from references that outlast the call.
        check(stringify!($name), unsafe { sys::$name($($argument),*) })
    };
}

pub(super) fn version() -> Result<Option<Version>, Error> {
    // SAFETY: loading the library runs only its initialisers.
    if !unsafe { sys::is_culib_present() } {
        return Ok(None);
    }
    let (mut major, mut minor) = (0, 0);
    call!(cublasGetProperty(sys::libraryPropertyType::MAJOR_VERSION, &mut major))?;
    call!(cublasGetProperty(sys::libraryPropertyType::MINOR_VERSION, &mut minor))?;
    Ok(Some(Version(major as u32, minor as u32)))
}

/// A cuBLAS handle in the default modes, which for `sgemm` use neither TF32 nor atomics.
pub struct CublasHandle {
    handle: sys::cublasHandle_t,
    /// The cuBLAS workspace. With it a product allocates nothing, so a CUDA graph can capture it.
    workspace: DeviceMemory,
}

// SAFETY: a handle may move between threads on which its context is current.
unsafe impl Send for CublasHandle {}

impl CublasHandle {
    /// The size of the workspace that NVIDIA recommends.
    pub fn workspace_bytes(architecture: u32) -> usize {
        if architecture >= 90 { 32 << 20 } else { 4 << 20 }
    }

    /// A handle that launches on `stream`, which must outlive it.
    pub fn new(stream: &CudaStream, architecture: u32) -> Result<Self, Error> {
        let (workspace, mut handle) = (DeviceMemory::new(Self::workspace_bytes(architecture))?, null_mut());
        call!(cublasCreate_v2(&mut handle))?;
        let blas = Self { handle, workspace };
        // Setting the stream resets the workspace, so it comes first.
        call!(cublasSetStream_v2(handle, stream.handle().cast()))?;
        call!(cublasSetWorkspace_v2(handle, blas.workspace.address() as *mut _, blas.workspace.capacity()))?;
        Ok(blas)
    }

    /// `out = x y`. cuBLAS is column-major and sees each matrix transposed, so it is asked for `yᵀ xᵀ`.
    pub fn multiply(
        &self,
        form: GemmForm,
        [m, k, n]: [i32; 3],
        [x, y, out]: [DevicePointer; 3],
    ) -> Result<(), Error> {
        let (plain, transposed) = (Operation::CUBLAS_OP_N, Operation::CUBLAS_OP_T);
        let (of_y, of_x, columns, terms, y_stride) = match form {
            GemmForm::Plain => (plain, plain, m, k, n),
            GemmForm::Transposed => (transposed, plain, m, k, k),
            GemmForm::Outer => (plain, transposed, k, m, n),
        };
        let (x, y, out) = (x as *const f32, y as *const f32, out as *mut f32);
        call!(cublasSgemm_v2(
            self.handle,
            of_y,
            of_x,
            n,
            columns,
            terms,
            &1.0,
            y,
            y_stride,
            x,
            k,
            &0.0,
            out,
            n
        ))
    }
}

impl Drop for CublasHandle {
    fn drop(&mut self) {
        call!(cublasDestroy_v2(self.handle)).ok();
    }
}
