#include "cublas/handle.h"

#include "driver/device.h"
#include "driver/memory.h"
#include "driver/streams.h"

namespace emulator {
namespace {

Handles<cublasHandle_t, Blas> handles("cuBLAS handle");

int minor_version() { return device().cuda_major == 12 ? 9 : 0; }

}  // namespace

Blas& find_blas(cublasHandle_t handle) { return *handles.at(handle); }

cublasStatus_t to_status(CUresult result) {
    switch (result) {
        case CUDA_SUCCESS:
            return CUBLAS_STATUS_SUCCESS;
        case CUDA_ERROR_INVALID_VALUE:
            return CUBLAS_STATUS_INVALID_VALUE;
        case CUDA_ERROR_NOT_SUPPORTED:
            return CUBLAS_STATUS_NOT_SUPPORTED;
        case CUDA_ERROR_NOT_INITIALIZED:
        case CUDA_ERROR_INVALID_CONTEXT:
        case CUDA_ERROR_INVALID_HANDLE:
            return CUBLAS_STATUS_NOT_INITIALIZED;
        default:
            return CUBLAS_STATUS_EXECUTION_FAILED;
    }
}

}  // namespace emulator

using namespace emulator;

cublasStatus_t cublasCreate_v2(cublasHandle_t* handle) {
    return to_status(call(__func__, [&] {
        forbid_during_capture("creating a cuBLAS handle, which allocates");
        output(handle) = handles.add(std::make_shared<Blas>());
    }));
}

// Succeeds after a fault too, so that the caller's clean-up does not hide the first error.
cublasStatus_t cublasDestroy_v2(cublasHandle_t handle) {
    return to_status(call(__func__, Needs::driver, [&] {
        handles.remove(handle);
        synchronize_device();  // As documented. It is illegal while any stream is capturing.
    }));
}

cublasStatus_t cublasGetVersion_v2(cublasHandle_t, int* version) {
    return to_status(call(__func__, Needs::nothing,
                          [&] { output(version) = device().cuda_major * 10000 + minor_version() * 100; }));
}

cublasStatus_t cublasGetProperty(libraryPropertyType type, int* value) {
    return to_status(call(__func__, Needs::nothing, [&] {
        require(type >= MAJOR_VERSION && type <= PATCH_LEVEL, "no such property");
        output(value) = type == MAJOR_VERSION   ? device().cuda_major
                        : type == MINOR_VERSION ? minor_version()
                                                : 0;
    }));
}

cublasStatus_t cublasSetStream_v2(cublasHandle_t handle, CUstream stream) {
    return blas_call(__func__, handle, [&](Blas& blas) {
        find_stream(stream);
        blas.stream = stream;
        blas.workspace_bytes = 0;  // As documented, this goes back to the default workspace.
    });
}

cublasStatus_t cublasGetStream_v2(cublasHandle_t handle, CUstream* stream) {
    return blas_call(__func__, handle, [&](Blas& blas) { output(stream) = blas.stream; });
}

cublasStatus_t cublasSetWorkspace_v2(cublasHandle_t handle, void* workspace, size_t bytes) {
    return blas_call(__func__, handle, [&](Blas& blas) {
        const auto start = reinterpret_cast<CUdeviceptr>(workspace);
        require(start % 256 == 0, "the workspace is not aligned to 256 bytes");
        if (bytes > 0) check_range(start, bytes, writing);
        blas.workspace = start;
        blas.workspace_bytes = bytes;
    });
}

cublasStatus_t cublasSetMathMode(cublasHandle_t handle, cublasMath_t mode) {
    return blas_call(__func__, handle, [&](Blas& blas) {
        const unsigned kind = mode & ~CUBLAS_MATH_DISALLOW_REDUCED_PRECISION_REDUCTION;
        require(kind <= CUBLAS_TF32_TENSOR_OP_MATH, "no such mode");
        if (kind != CUBLAS_DEFAULT_MATH && kind != CUBLAS_PEDANTIC_MATH) {
            fail(CUDA_ERROR_NOT_SUPPORTED, "the reduced precision of tensor cores is not emulated");
        }
        blas.math = mode;
    });
}

cublasStatus_t cublasGetMathMode(cublasHandle_t handle, cublasMath_t* mode) {
    return blas_call(__func__, handle, [&](Blas& blas) { output(mode) = blas.math; });
}

cublasStatus_t cublasSetAtomicsMode(cublasHandle_t handle, cublasAtomicsMode_t mode) {
    return blas_call(__func__, handle, [&](Blas& blas) {
        require(mode == CUBLAS_ATOMICS_NOT_ALLOWED || mode == CUBLAS_ATOMICS_ALLOWED, "no such mode");
        blas.atomics = mode;
    });
}

cublasStatus_t cublasGetAtomicsMode(cublasHandle_t handle, cublasAtomicsMode_t* mode) {
    return blas_call(__func__, handle, [&](Blas& blas) { output(mode) = blas.atomics; });
}

cublasStatus_t cublasSetPointerMode_v2(cublasHandle_t handle, cublasPointerMode_t mode) {
    return blas_call(__func__, handle, [&](Blas& blas) {
        require(mode == CUBLAS_POINTER_MODE_HOST || mode == CUBLAS_POINTER_MODE_DEVICE, "no such mode");
        blas.pointers = mode;
    });
}

cublasStatus_t cublasGetPointerMode_v2(cublasHandle_t handle, cublasPointerMode_t* mode) {
    return blas_call(__func__, handle, [&](Blas& blas) { output(mode) = blas.pointers; });
}

const char* cublasGetStatusName(cublasStatus_t status) {
    switch (status) {
        case CUBLAS_STATUS_SUCCESS:
            return "CUBLAS_STATUS_SUCCESS";
        case CUBLAS_STATUS_NOT_INITIALIZED:
            return "CUBLAS_STATUS_NOT_INITIALIZED";
        case CUBLAS_STATUS_INVALID_VALUE:
            return "CUBLAS_STATUS_INVALID_VALUE";
        case CUBLAS_STATUS_EXECUTION_FAILED:
            return "CUBLAS_STATUS_EXECUTION_FAILED";
        case CUBLAS_STATUS_NOT_SUPPORTED:
            return "CUBLAS_STATUS_NOT_SUPPORTED";
    }
    return "<unknown>";
}

const char* cublasGetStatusString(cublasStatus_t status) { return cublasGetStatusName(status); }
