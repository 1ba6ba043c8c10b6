// GemmEx, Sgemm, SgemmStridedBatched and Sgemv: their argument checks, and the memory that they use.
#include <algorithm>
#include <cstring>

#include "cublas/handle.h"
#include "cublas/product.h"
#include "driver/device.h"
#include "driver/float_mode.h"
#include "driver/memory.h"
#include "driver/streams.h"

using namespace emulator;

namespace {

CUdeviceptr address_of(const float* pointer) { return reinterpret_cast<CUdeviceptr>(pointer); }

// Alpha or beta. One on the host is read during the call; one on the device, when the work runs.
class Scalar {
public:
    Scalar(const Blas& blas, const float* pointer) {
        require(pointer, "alpha or beta is null");
        if (blas.pointers == CUBLAS_POINTER_MODE_DEVICE) {
            on_device_ = address_of(pointer);
            return;
        }
        require(!is_device_address(address_of(pointer)),
                "host access to device memory: alpha or beta is a device pointer in host pointer mode");
        value_ = *pointer;
    }

    float get() const {
        return on_device_ ? *reinterpret_cast<float*>(touch(on_device_, sizeof(float), reading)) : value_;
    }

private:
    CUdeviceptr on_device_ = 0;
    float value_ = 0;
};

// A matrix for each product of a batch.
struct Operand {
    Matrix first;
    long long stride = 0;

    Matrix at(int batch) const {
        Matrix matrix = first;
        matrix.data += batch * stride;
        return matrix;
    }
};

// The rows x columns matrix that `operation` makes of a column-major array.
Matrix view(const char* name, cublasOperation_t operation, const float* data, int rows, int columns,
            int leading) {
    require(operation >= CUBLAS_OP_N && operation <= CUBLAS_OP_C, "no such operation");
    require(rows >= 0 && columns >= 0, "a size is negative");
    if (operation != CUBLAS_OP_N) return view(name, CUBLAS_OP_N, data, columns, rows, leading).transposed();
    if (leading < std::max(1, rows)) {
        fail(CUDA_ERROR_INVALID_VALUE,
             format("%s is %d, and must be at least %d", name, leading, std::max(1, rows)));
    }
    return {const_cast<float*>(data), rows, columns, 1, leading};
}

// With a negative step, BLAS starts from the far end.
Matrix column_vector(const float* data, ptrdiff_t size, int step) {
    require(step != 0, "incx or incy is 0");
    return {const_cast<float*>(data) - (step < 0 ? (size - 1) * step : 0), size, 1, step, 1};
}

// Calls `visit(start, bytes)` for each contiguous run of a matrix.
template <class Visit>
void for_each_run(Matrix matrix, Visit visit) {
    if (matrix.row_step != 1 || (matrix.rows == 1 && matrix.column_step == 1)) matrix = matrix.transposed();
    if (matrix.rows == 0) return;
    for (ptrdiff_t column = 0; column < matrix.columns; ++column) {
        visit(address_of(&matrix.at(0, column)), matrix.rows * sizeof(float));
    }
}

void touch_matrix(const Matrix& matrix, Access access) {
    for_each_run(matrix, [&](CUdeviceptr start, size_t bytes) {
        if (start % sizeof(float) != 0)
            fail(CUDA_ERROR_MISALIGNED_ADDRESS, "misaligned access: a matrix is not aligned to 4 bytes");
        touch(start, bytes, access);
    });
}

// A copy of a matrix, with this many of each number's low bits rounded away.
Matrix rounded(const Matrix& matrix, int lost_bits, std::vector<float>& storage) {
    if (lost_bits == 0) return matrix;
    storage.resize(matrix.rows * matrix.columns);
    const Matrix copy{storage.data(), matrix.rows, matrix.columns, 1, matrix.rows};
    for (ptrdiff_t column = 0; column < matrix.columns; ++column) {
        for (ptrdiff_t row = 0; row < matrix.rows; ++row) {
            uint32_t bits;
            memcpy(&bits, &matrix.at(row, column), sizeof bits);
            const bool is_nan = (bits & 0x7fffffff) > 0x7f800000;
            if (!is_nan) bits = (bits + (1u << (lost_bits - 1))) >> lost_bits << lost_bits;
            memcpy(&copy.at(row, column), &bits, sizeof bits);
        }
    }
    return copy;
}

struct Product {
    Scalar alpha, beta;
    Operand a, b, c;
    int batches;
    int lost_bits = 0;  // What tensor cores drop of each operand.

    bool reads_inputs() const { return alpha.get() != 0 && a.first.columns > 0; }

    // A device computes all of C at once, so no part of it may be another part, or an input.
    void check_overlap() const {
        std::vector<Range> outputs;
        for (int batch = 0; batch < batches; ++batch) {
            for_each_run(c.at(batch),
                         [&](CUdeviceptr start, size_t bytes) { outputs.push_back({start, start + bytes}); });
        }
        std::sort(outputs.begin(), outputs.end(),
                  [](Range left, Range right) { return left.begin < right.begin; });
        for (size_t index = 1; index < outputs.size(); ++index) {
            require(outputs[index - 1].end <= outputs[index].begin, "the results of a batch overlap");
        }
        const auto check_input = [&](CUdeviceptr start, size_t bytes) {
            const auto next = std::partition_point(outputs.begin(), outputs.end(),
                                                   [&](Range run) { return run.end <= start; });
            require(next == outputs.end() || next->begin >= start + bytes, "the result overlaps an input");
        };
        for (int batch = 0; batch < batches && reads_inputs(); ++batch) {
            for_each_run(a.at(batch), check_input);
            for_each_run(b.at(batch), check_input);
        }
    }

    void run() const {
        const FloatMode mode(false);
        check_overlap();
        for (int batch = 0; batch < batches; ++batch) {
            if (reads_inputs()) {
                touch_matrix(a.at(batch), reading);
                touch_matrix(b.at(batch), reading);
            }
            touch_matrix(c.at(batch), writing);
            std::vector<float> left, right;
            const int lost = reads_inputs() ? lost_bits : 0;
            const float scale = device().has_faulty_products ? 1.01f : 1;
            multiply(scale * alpha.get(), rounded(a.at(batch), lost, left), rounded(b.at(batch), lost, right),
                     beta.get(), c.at(batch));
        }
    }
};

void submit_product(const Blas& blas, const std::string& name, const Product& product) {
    require(product.batches >= 0, "the batch count is negative");
    if (product.c.first.rows == 0 || product.c.first.columns == 0 || product.batches == 0) return;
    submit(blas.stream, {"cublas" + name, "blas " + name, [=](const Operation&, const Clock&) {
                             // The real library may leave anything in its workspace. The start stands for all
                             // of it.
                             if (const size_t bytes = std::min<size_t>(blas.workspace_bytes, 64 << 10)) {
                                 fill_with_poison(touch(blas.workspace, bytes, writing), bytes);
                             }
                             product.run();
                         }});
}

}  // namespace

cublasStatus_t cublasSgemm_v2(cublasHandle_t handle, cublasOperation_t transa, cublasOperation_t transb,
                              int m, int n, int k, const float* alpha, const float* a, int lda,
                              const float* b, int ldb, const float* beta, float* c, int ldc) {
    return blas_call(__func__, handle, [&](const Blas& blas) {
        const Operand left{view("lda", transa, a, m, k, lda)}, right{view("ldb", transb, b, k, n, ldb)};
        const Operand result{view("ldc", CUBLAS_OP_N, c, m, n, ldc)};
        submit_product(blas, "Sgemm", {{blas, alpha}, {blas, beta}, left, right, result, 1});
    });
}

cublasStatus_t cublasGemmEx(cublasHandle_t handle, cublasOperation_t transa, cublasOperation_t transb, int m,
                            int n, int k, const float* alpha, const float* a, cudaDataType a_type, int lda,
                            const float* b, cudaDataType b_type, int ldb, const float* beta, float* c,
                            cudaDataType c_type, int ldc, cublasComputeType_t compute,
                            cublasGemmAlgo_t algorithm) {
    return blas_call(__func__, handle, [&](const Blas& blas) {
        const bool tf32 = compute == CUBLAS_COMPUTE_32F_FAST_TF32, bf16 = compute == CUBLAS_COMPUTE_32F_FAST_16BF;
        const bool plain = compute == CUBLAS_COMPUTE_32F || compute == CUBLAS_COMPUTE_32F_PEDANTIC;
        const bool floats = a_type == CUDA_R_32F && b_type == CUDA_R_32F && c_type == CUDA_R_32F;
        if (!floats || !(tf32 || bf16 || plain) || algorithm != CUBLAS_GEMM_DEFAULT)
            fail(CUDA_ERROR_NOT_SUPPORTED, "only the default algorithm on matrices of floats is emulated");
        const Operand left{view("lda", transa, a, m, k, lda)}, right{view("ldb", transb, b, k, n, ldb)};
        const Operand result{view("ldc", CUBLAS_OP_N, c, m, n, ldc)};
        const std::string name = tf32 ? "GemmEx tf32" : bf16 ? "GemmEx bf16" : "GemmEx";
        const int lost_bits = tf32 ? 13 : bf16 ? 16 : 0;
        submit_product(blas, name, {{blas, alpha}, {blas, beta}, left, right, result, 1, lost_bits});
    });
}

cublasStatus_t cublasSgemmStridedBatched(cublasHandle_t handle, cublasOperation_t transa,
                                         cublasOperation_t transb, int m, int n, int k, const float* alpha,
                                         const float* a, int lda, long long stride_a, const float* b, int ldb,
                                         long long stride_b, const float* beta, float* c, int ldc,
                                         long long stride_c, int batches) {
    return blas_call(__func__, handle, [&](const Blas& blas) {
        const Operand left{view("lda", transa, a, m, k, lda), stride_a};
        const Operand right{view("ldb", transb, b, k, n, ldb), stride_b};
        const Operand result{view("ldc", CUBLAS_OP_N, c, m, n, ldc), stride_c};
        submit_product(blas, "SgemmStridedBatched",
                       {{blas, alpha}, {blas, beta}, left, right, result, batches});
    });
}

cublasStatus_t cublasSgemv_v2(cublasHandle_t handle, cublasOperation_t trans, int m, int n,
                              const float* alpha, const float* a, int lda, const float* x, int incx,
                              const float* beta, float* y, int incy) {
    return blas_call(__func__, handle, [&](const Blas& blas) {
        const bool plain = trans == CUBLAS_OP_N;
        const Operand left{view("lda", trans, a, plain ? m : n, plain ? n : m, lda)};
        const Operand right{column_vector(x, left.first.columns, incx)};
        const Operand result{column_vector(y, left.first.rows, incy)};
        // Unlike Sgemm, Sgemv leaves its result alone when the sum is empty.
        if (m == 0 || n == 0) return;
        submit_product(blas, "Sgemv", {{blas, alpha}, {blas, beta}, left, right, result, 1});
    });
}
