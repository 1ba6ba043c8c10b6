//! Single-precision products of row-major matrices, through cuBLAS.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::sync::LazyLock;

use cudarc::cublas::sys::{
    cublasComputeType_t as ComputeType, cublasGemmAlgo_t as Algorithm, cublasHandle_t as Handle,
    cublasMath_t as MathMode, cublasOperation_t as Operation, cublasStatus_t as Status,
    cudaDataType_t as DataType, libraryPropertyType,
};

use super::driver::between_captures;
use super::loader::{self, functions};
use super::search::LibraryNames;
use super::{CudaStream, DeviceMemory, DevicePointer, Version};
use crate::Error;
use crate::cuda::cut::GemmForm;

pub(super) const NAMES: LibraryNames =
    LibraryNames { stem: "cublas", dll_suffix: "", companion: "cublasLt", wheel: "cublas" };
/// The first architecture whose tensor cores take TF32 and bfloat16.
const AMPERE: u32 = 80;

functions!(Functions {
    cublasGetProperty(libraryPropertyType, *mut c_int) -> Status;
    cublasCreate_v2(*mut Handle) -> Status;
    cublasDestroy_v2(Handle) -> Status;
    cublasSetStream_v2(Handle, *mut c_void) -> Status;
    cublasSetWorkspace_v2(Handle, DevicePointer, usize) -> Status;
    cublasSetMathMode(Handle, MathMode) -> Status;
    cublasGemmEx(
        Handle, Operation, Operation, c_int, c_int, c_int, *const f32, DevicePointer, DataType, c_int,
        DevicePointer, DataType, c_int, *const f32, DevicePointer, DataType, c_int, ComputeType, Algorithm
    ) -> Status;
});

static LIBRARY: LazyLock<Result<Functions, String>> = LazyLock::new(|| loader::load(&NAMES, Functions::of));

fn library() -> Result<&'static Functions, Error> {
    let missing = |versions| format!("libcublas was not found; it comes with cuBLAS from CUDA {versions}");
    LIBRARY.as_ref().map_err(|versions| Error::Device(missing(versions)))
}

macro_rules! call {
    ($name:ident($($argument:expr),*)) => {
        // SAFETY: the handle is alive, and host pointers come from references that outlast the call.
        library().and_then(|library| match unsafe { (library.$name)($($argument),*) } {
            Status::CUBLAS_STATUS_SUCCESS => Ok(()),
            status => Err(Error::Device(format!("{} failed: {status:?}", stringify!($name)))),
        })
    };
}

pub(super) fn version() -> Result<Version, Error> {
    let (mut major, mut minor) = (0, 0);
    call!(cublasGetProperty(libraryPropertyType::MAJOR_VERSION, &mut major))?;
    call!(cublasGetProperty(libraryPropertyType::MINOR_VERSION, &mut minor))?;
    Ok(Version(major as u32, minor as u32))
}

/// How many bits of its operands a product must use. Its sums are always in single precision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OperandPrecision {
    F32,
    Tf32,
    Bf16,
}

/// A cuBLAS handle. It uses no atomics, so its results repeat.
pub struct CublasHandle {
    handle: Handle,
    has_tensor_cores: bool,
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
        between_captures(|| call!(cublasCreate_v2(&mut handle)))?;
        let blas = Self { handle, has_tensor_cores: architecture >= AMPERE, workspace };
        // Setting the stream resets the workspace, so it comes first.
        call!(cublasSetStream_v2(handle, stream.handle().cast()))?;
        call!(cublasSetWorkspace_v2(handle, blas.workspace.address(), blas.workspace.capacity()))?;
        Ok(blas)
    }

    /// `out = x y`. cuBLAS is column-major and sees each matrix transposed, so it is asked for `yᵀ xᵀ`.
    pub fn multiply(
        &self,
        form: GemmForm,
        precision: OperandPrecision,
        [m, k, n]: [i32; 3],
        [x, y, out]: [DevicePointer; 3],
    ) -> Result<(), Error> {
        let (plain, transposed) = (Operation::CUBLAS_OP_N, Operation::CUBLAS_OP_T);
        let (of_y, of_x, columns, terms, y_stride) = match form {
            GemmForm::Plain => (plain, plain, m, k, n),
            GemmForm::Transposed => (transposed, plain, m, k, k),
            GemmForm::Outer => (plain, transposed, k, m, n),
        };
        // The pedantic mode keeps environment variables from switching to TF32 or to emulated floats.
        let (mode, compute) = match precision {
            OperandPrecision::Tf32 if self.has_tensor_cores => {
                (MathMode::CUBLAS_DEFAULT_MATH, ComputeType::CUBLAS_COMPUTE_32F_FAST_TF32)
            }
            OperandPrecision::Bf16 if self.has_tensor_cores => {
                (MathMode::CUBLAS_DEFAULT_MATH, ComputeType::CUBLAS_COMPUTE_32F_FAST_16BF)
            }
            _ => (MathMode::CUBLAS_PEDANTIC_MATH, ComputeType::CUBLAS_COMPUTE_32F_PEDANTIC),
        };
        let (float, algorithm) = (DataType::CUDA_R_32F, Algorithm::CUBLAS_GEMM_DEFAULT);
        call!(cublasSetMathMode(self.handle, mode))?;
        call!(cublasGemmEx(
            self.handle,
            of_y,
            of_x,
            n,
            columns,
            terms,
            &1.0,
            y,
            float,
            y_stride,
            x,
            float,
            k,
            &0.0,
            out,
            float,
            n,
            compute,
            algorithm
        ))
    }
}

impl Drop for CublasHandle {
    fn drop(&mut self) {
        between_captures(|| call!(cublasDestroy_v2(self.handle))).ok();
    }
}
