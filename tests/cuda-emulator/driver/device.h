// The emulated devices, which are all alike, as the environment sets them up.
#pragma once

#include <cuda.h>

#include <string>

namespace emulator {

constexpr unsigned max_block_threads = 1024;
constexpr unsigned max_block_size[] = {1024, 1024, 64};
constexpr unsigned max_grid_size[] = {0x7fffffff, 65535, 65535};
constexpr unsigned default_shared_limit = 48 << 10;
constexpr unsigned register_file = 64 << 10;
// CUDA 12.1 raised this, but a program for any CUDA 12 cannot count on more.
constexpr unsigned max_parameter_bytes = 4096;

constexpr int max_devices = 8;

struct Device {
    int architecture;
    unsigned multiprocessors;
    unsigned threads_per_multiprocessor;
    unsigned blocks_per_multiprocessor;
    unsigned shared_per_multiprocessor;
    unsigned shared_per_block;  // For a kernel that opts in.
    unsigned l2_bytes;
    size_t memory = 0;
    bool has_pools = false;
    int cuda_major = 0;
    int count = 0;
    bool has_faulty_products = false;
};

const Device& device();
void check_ordinal(CUdevice ordinal);

// The device whose context is current on this thread.
CUdevice current_device();

// Adds a line to the file that GNNC_EMULATOR_STATS names.
void trace(const std::string& line);

}  // namespace emulator
