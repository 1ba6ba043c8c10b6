#include "driver/device.h"

#include <charconv>
#include <cstdio>
#include <cstring>

#include "driver/api.h"

namespace emulator {
namespace {

// The figures of a T4, an A100 and an H100.
constexpr Device models[] = {
    {75, 40, 1024, 16, 64 << 10, 64 << 10, 4 << 20},
    {80, 108, 2048, 32, 164 << 10, 163 << 10, 40 << 20},
    {90, 132, 2048, 32, 228 << 10, 227 << 10, 50 << 20},
};

size_t setting(const char* name, size_t fallback) {
    const char* text = getenv(name);
    if (!text || !*text) return fallback;
    size_t value = 0;
    const auto [end, error] = std::from_chars(text, text + strlen(text), value);
    if (error != std::errc() || *end) {
        fail(CUDA_ERROR_INVALID_VALUE, format("%s is '%s'; expected a whole number", name, text));
    }
    return value;
}

Device configure() {
    const size_t architecture = setting("GNNC_EMULATOR_ARCH", 80);
    for (Device model : models) {
        if (size_t(model.architecture) != architecture) continue;
        model.memory = setting("GNNC_EMULATOR_MEMORY", size_t{8} << 30);
        model.has_pools = setting("GNNC_EMULATOR_POOLS", 1) != 0;
        model.count = std::min<size_t>(setting("GNNC_EMULATOR_DEVICES", 2), max_devices);
        model.has_faulty_products = setting("GNNC_EMULATOR_FAULT", 0) != 0;
        model.cuda_major = library_folder().back() == '3' ? 13 : 12;  // The folder is cuda-12 or cuda-13.
        return model;
    }
    fail(CUDA_ERROR_INVALID_VALUE, format("GNNC_EMULATOR_ARCH is %zu; expected 75, 80 or 90", architecture));
}

FILE* open_trace() {
    const char* path = getenv("GNNC_EMULATOR_STATS");
    if (!path || !*path) return nullptr;
    // Each rank of a launch gets a file of its own.
    const char* rank = getenv("OMPI_COMM_WORLD_RANK");
    FILE* file = fopen(rank ? format("%s.%s", path, rank).c_str() : path, "we");
    if (!file) fail(CUDA_ERROR_OPERATING_SYSTEM, format("cannot write GNNC_EMULATOR_STATS, %s: %m", path));
    return file;
}

FILE* trace_file() {
    static FILE* const file = open_trace();
    return file;
}

int attribute_value(CUdevice_attribute attribute) {
    const Device& model = device();
    // clang-format off
    switch (attribute) {
#define ATTRIBUTE(name, value) case CU_DEVICE_ATTRIBUTE_##name: return value;
        ATTRIBUTE(COMPUTE_CAPABILITY_MAJOR, model.architecture / 10)
        ATTRIBUTE(COMPUTE_CAPABILITY_MINOR, model.architecture % 10)
        ATTRIBUTE(WARP_SIZE, 32)
        ATTRIBUTE(MAX_THREADS_PER_BLOCK, max_block_threads)
        ATTRIBUTE(MAX_BLOCK_DIM_X, max_block_size[0])
        ATTRIBUTE(MAX_BLOCK_DIM_Y, max_block_size[1])
        ATTRIBUTE(MAX_BLOCK_DIM_Z, max_block_size[2])
        ATTRIBUTE(MAX_GRID_DIM_X, max_grid_size[0])
        ATTRIBUTE(MAX_GRID_DIM_Y, max_grid_size[1])
        ATTRIBUTE(MAX_GRID_DIM_Z, max_grid_size[2])
        ATTRIBUTE(MAX_SHARED_MEMORY_PER_BLOCK, default_shared_limit)
        ATTRIBUTE(MAX_SHARED_MEMORY_PER_BLOCK_OPTIN, model.shared_per_block)
        ATTRIBUTE(MAX_SHARED_MEMORY_PER_MULTIPROCESSOR, model.shared_per_multiprocessor)
        ATTRIBUTE(RESERVED_SHARED_MEMORY_PER_BLOCK, model.shared_per_multiprocessor - model.shared_per_block)
        ATTRIBUTE(MAX_REGISTERS_PER_BLOCK, register_file)
        ATTRIBUTE(MAX_REGISTERS_PER_MULTIPROCESSOR, register_file)
        ATTRIBUTE(MULTIPROCESSOR_COUNT, model.multiprocessors)
        ATTRIBUTE(MAX_THREADS_PER_MULTIPROCESSOR, model.threads_per_multiprocessor)
        ATTRIBUTE(MAX_BLOCKS_PER_MULTIPROCESSOR, model.blocks_per_multiprocessor)
        ATTRIBUTE(L2_CACHE_SIZE, model.l2_bytes)
        ATTRIBUTE(TOTAL_CONSTANT_MEMORY, 64 << 10)
        ATTRIBUTE(MAX_PITCH, 0x7fffffff)
        ATTRIBUTE(MEMORY_POOLS_SUPPORTED, model.has_pools)
        ATTRIBUTE(ASYNC_ENGINE_COUNT, 2)
        ATTRIBUTE(CONCURRENT_KERNELS, 1)
        ATTRIBUTE(UNIFIED_ADDRESSING, 1)
        ATTRIBUTE(STREAM_PRIORITIES_SUPPORTED, 1)
#undef ATTRIBUTE
        default: break;
    }
    // clang-format on
    require(attribute > 0 && attribute < CU_DEVICE_ATTRIBUTE_MAX, "no such attribute");
    return 0;  // The rest are features that this device lacks.
}

}  // namespace

const Device& device() {
    static const Device configured = (trace_file(), configure());
    return configured;
}

void check_ordinal(CUdevice ordinal) {
    if (ordinal < 0 || ordinal >= device().count) fail(CUDA_ERROR_INVALID_DEVICE, "");
}

void trace(const std::string& line) {
    FILE* file = trace_file();
    if (!file || line.empty()) return;
    if (fprintf(file, "%s\n", line.c_str()) < 0 || fflush(file) != 0) {
        fail(CUDA_ERROR_OPERATING_SYSTEM, format("cannot write GNNC_EMULATOR_STATS: %m"));
    }
}

}  // namespace emulator

using namespace emulator;

CUresult cuDriverGetVersion(int* version) {
    return call(__func__, Needs::nothing,
                [&] { output(version) = device().cuda_major == 13 ? 13000 : CUDA_VERSION; });
}

CUresult cuDeviceGetCount(int* count) {
    return call(__func__, Needs::driver, [&] { output(count) = device().count; });
}

CUresult cuDeviceGet(CUdevice* handle, int ordinal) {
    return call(__func__, Needs::driver, [&] {
        check_ordinal(ordinal);
        output(handle) = ordinal;
    });
}

CUresult cuDeviceGetName(char* name, int capacity, CUdevice ordinal) {
    return call(__func__, Needs::driver, [&] {
        check_ordinal(ordinal);
        require(name && capacity > 0, "there is no room for the name");
        snprintf(name, capacity, "gnnc emulated GPU (sm_%d)", device().architecture);
    });
}

CUresult cuDeviceGetUuid(CUuuid* uuid, CUdevice ordinal) {
    return call(__func__, Needs::driver, [&] {
        check_ordinal(ordinal);
        output(uuid) = {"emulated GPU"};
        uuid->bytes[15] = ordinal;
    });
}

CUresult cuDeviceGetUuid_v2(CUuuid* uuid, CUdevice ordinal) { return cuDeviceGetUuid(uuid, ordinal); }

CUresult cuDeviceTotalMem(size_t* bytes, CUdevice ordinal) {
    return call(__func__, Needs::driver, [&] {
        check_ordinal(ordinal);
        output(bytes) = device().memory;
    });
}

CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute attribute, CUdevice ordinal) {
    return call(__func__, Needs::driver, [&] {
        check_ordinal(ordinal);
        output(value) = attribute_value(attribute);
    });
}
