// Device memory: one reserved range of addresses, cut into slots. A slot is mapped only while an operation
// uses it, and meanwhile has a bit for each byte read and each byte written.
#pragma once

#include <cuda.h>

#include "driver/ordering.h"
#include "driver/races.h"

namespace emulator {

enum Access { reading, writing };

// Fills fresh memory. As a float it is a quiet NaN, whose payload survives arithmetic; as an index it is
// huge.
constexpr uint32_t poison = 0x7fedead5;
void fill_with_poison(void* start, size_t bytes);

constexpr size_t slot_bytes = size_t{2} << 20;
constexpr size_t address_space_bytes = size_t{1} << 40;

struct Allocation {
    CUdeviceptr start;
    size_t size;
    std::string name;
    History history;
    CUdevice owner;
};

struct Marks {
    uint64_t bits[2][slot_bytes / 64];  // By Access.
    races::Stamp writers[slot_bytes / 4];
    races::Readers readers[slot_bytes / 4];
};

struct Slot {
    Allocation* owner;
    Marks* marks;         // Null unless the slot is mapped.
    uint32_t open_bytes;  // How much of it belongs to the owner; 0 unless the slot is mapped.
    bool poisoned;
};

struct AddressSpace {
    uintptr_t base = 0;
    Slot* slots = nullptr;
};
extern AddressSpace address_space;

inline bool is_device_address(uintptr_t address) {
    return address_space.slots && address - address_space.base < address_space_bytes;
}

Allocation& allocate(size_t bytes);
Allocation& allocation_starting_at(CUdeviceptr start);
void release(Allocation& allocation);
size_t allocated_bytes();

// Fails unless the range lies within one allocation.
Allocation& check_range(CUdeviceptr start, size_t bytes, Access access,
                        CUresult code = CUDA_ERROR_INVALID_VALUE);

// Checks a range, maps it for the current operation and records the access.
char* touch(CUdeviceptr start, size_t bytes, Access access);

// Ends the current operation: unmaps what it touched, and returns that by the allocation's start.
std::map<CUdeviceptr, Footprint> close_touched();

}  // namespace emulator
