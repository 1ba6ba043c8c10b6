#include "driver/memory.h"

#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "driver/api.h"
#include "driver/device.h"

namespace emulator {

AddressSpace address_space;

namespace {

constexpr size_t slot_count = address_space_bytes / slot_bytes;
constexpr int reserved_only = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;

std::map<CUdeviceptr, Allocation> allocations;
size_t bytes_in_use[max_devices];
std::vector<size_t> open_slots;
std::vector<Marks*> spare_marks;  // All zero.
struct sigaction previous_handler;

char* slot_start(size_t index) { return reinterpret_cast<char*>(address_space.base + index * slot_bytes); }
size_t slot_of(CUdeviceptr address) { return (address - address_space.base) / slot_bytes; }
size_t slots_for(size_t bytes) { return (bytes + slot_bytes - 1) / slot_bytes; }

void on_segfault(int number, siginfo_t* info, void* context) {
    if (is_device_address(reinterpret_cast<uintptr_t>(info->si_addr))) {
        constexpr char message[] =
            "emulated CUDA: host access to device memory: the host followed a device pointer\n";
        [[maybe_unused]] const auto written = write(STDERR_FILENO, message, sizeof message - 1);
        _exit(70);
    }
    if (previous_handler.sa_flags & SA_SIGINFO) return previous_handler.sa_sigaction(number, info, context);
    sigaction(SIGSEGV, &previous_handler, nullptr);  // The access repeats, and meets the previous handler.
}

void reserve_address_space() {
    void* start = mmap(nullptr, address_space_bytes + slot_bytes, PROT_NONE, reserved_only, -1, 0);
    if (start == MAP_FAILED)
        fail(CUDA_ERROR_OUT_OF_MEMORY, format("cannot reserve the device's addresses: %m"));
    address_space.base = slots_for(reinterpret_cast<uintptr_t>(start)) * slot_bytes;
    address_space.slots = static_cast<Slot*>(calloc(slot_count, sizeof(Slot)));

    struct sigaction handler{};
    handler.sa_sigaction = on_segfault;
    handler.sa_flags = SA_SIGINFO | SA_ONSTACK;
    sigaction(SIGSEGV, &handler, &previous_handler);
}

// Goes round the address space, so that a freed address stays invalid for long. Leaves a gap on each side.
size_t find_free_slots(size_t count) {
    static size_t cursor = 0;
    for (size_t run = 0, seen = 0; seen < 2 * slot_count; ++seen, ++cursor) {
        if (cursor == slot_count) cursor = run = 0;
        run = address_space.slots[cursor].owner ? 0 : run + 1;
        if (run == count + 2) return cursor - count;
    }
    fail(CUDA_ERROR_OUT_OF_MEMORY, "the emulator has run out of device addresses");
}

void protect(size_t index, size_t bytes, int protection) {
    if (mprotect(slot_start(index), bytes, protection) != 0) {
        fail(CUDA_ERROR_OPERATING_SYSTEM, format("cannot map device memory: %m"));
    }
}

void open_slot(size_t index) {
    Slot& slot = address_space.slots[index];
    const size_t offset = reinterpret_cast<uintptr_t>(slot_start(index)) - slot.owner->start;
    const size_t bytes = std::min(slot_bytes, slot.owner->size - offset);
    protect(index, bytes, PROT_READ | PROT_WRITE);
    if (!slot.poisoned) fill_with_poison(slot_start(index), bytes);
    if (spare_marks.empty()) spare_marks.push_back(static_cast<Marks*>(calloc(1, sizeof(Marks))));
    slot = {slot.owner, spare_marks.back(), uint32_t(bytes), true};
    spare_marks.pop_back();
    open_slots.push_back(index);
}

void set_bits(uint64_t* words, size_t begin, size_t end) {
    while (begin < end) {
        const size_t count = std::min(end - begin, 64 - begin % 64);
        words[begin / 64] |= ~uint64_t{0} >> (64 - count) << begin % 64;
        begin += count;
    }
}

// Appends the runs of set bits to `ranges`, and clears them.
void drain_bits(uint64_t* words, size_t bit_count, size_t origin, std::vector<Range>& ranges) {
    for (size_t index = 0; index * 64 < bit_count; ++index) {
        for (uint64_t& word = words[index]; word != 0;) {
            const uint64_t carried =
                word + (word & -word);  // Clears the lowest run, and sets the bit above it.
            const size_t begin = origin + index * 64 + __builtin_ctzll(word);
            const size_t end = origin + index * 64 + (carried ? __builtin_ctzll(carried) : 64);
            if (ranges.empty() || ranges.back().end != begin) ranges.push_back({begin, end});
            ranges.back().end = end;
            word &= carried;
        }
    }
}

std::string describe_stray(CUdeviceptr start) {
    if (!is_device_address(start)) return format("at %#llx, which is not device memory", start);
    const auto next = allocations.upper_bound(start);
    if (next != allocations.end() && next->first - start < slot_bytes / 2) {
        return format("%llu bytes before the start of %s", next->first - start, next->second.name.c_str());
    }
    if (next != allocations.begin()) {
        const Allocation& below = std::prev(next)->second;
        if (start - below.start < below.size + slot_bytes / 2) {
            return format("at offset %llu, past the end of %s", start - below.start, below.name.c_str());
        }
    }
    return format("at %#llx, which was freed or never allocated", start);
}

}  // namespace

void fill_with_poison(void* start, size_t bytes) {
    char* target = static_cast<char*>(start);
    memcpy(target, &poison, std::min(bytes, sizeof poison));
    for (size_t done = sizeof poison; done < bytes; done *= 2)
        memcpy(target + done, target, std::min(done, bytes - done));
}

Allocation& allocate(size_t bytes) {
    if (bytes > device().memory - allocated_bytes() || bytes > address_space_bytes)
        fail(CUDA_ERROR_OUT_OF_MEMORY, "");
    if (!address_space.slots) reserve_address_space();
    trace(format("alloc %zu", bytes));

    static size_t serial = 0;
    const size_t first = find_free_slots(slots_for(bytes));
    const auto start = reinterpret_cast<CUdeviceptr>(slot_start(first));
    Allocation& allocation = allocations[start];
    allocation = {start, bytes, format("allocation %zu (%zu bytes)", ++serial, bytes), {}, current_device()};
    std::fill_n(address_space.slots + first, slots_for(bytes), Slot{&allocation, nullptr, 0, false});
    // Huge pages make the mapping and unmapping around each operation cheap.
    madvise(slot_start(first), bytes / slot_bytes * slot_bytes, MADV_HUGEPAGE);
    bytes_in_use[allocation.owner] += bytes;
    return allocation;
}

Allocation& allocation_starting_at(CUdeviceptr start) {
    const auto found = allocations.find(start);
    require(found != allocations.end(), "the pointer is not the start of a live allocation");
    return found->second;
}

void release(Allocation& allocation) {
    const size_t first = slot_of(allocation.start), count = slots_for(allocation.size);
    mmap(slot_start(first), count * slot_bytes, PROT_NONE, reserved_only | MAP_FIXED, -1, 0);
    std::fill_n(address_space.slots + first, count, Slot{});
    bytes_in_use[allocation.owner] -= allocation.size;
    allocations.erase(CUdeviceptr{allocation.start});
}

size_t allocated_bytes() { return bytes_in_use[current_device()]; }

Allocation& check_range(CUdeviceptr start, size_t bytes, Access access, CUresult code) {
    Allocation* owner = is_device_address(start) ? address_space.slots[slot_of(start)].owner : nullptr;
    if (owner && owner->owner != current_device())
        fail(code, format("wrong device: %s is on device %d", owner->name.c_str(), owner->owner));
    if (owner && bytes <= owner->size && start - owner->start <= owner->size - bytes) return *owner;
    fail(code, format("out of bounds: a %s of %zu bytes %s", access == writing ? "write" : "read", bytes,
                      describe_stray(start).c_str()));
}

char* touch(CUdeviceptr start, size_t bytes, Access access) {
    check_range(start, bytes, access, CUDA_ERROR_ILLEGAL_ADDRESS);
    for (CUdeviceptr address = start; address < start + bytes;) {
        const size_t index = slot_of(address), offset = address % slot_bytes;
        const size_t count = std::min<size_t>(start + bytes - address, slot_bytes - offset);
        if (!address_space.slots[index].marks) open_slot(index);
        set_bits(address_space.slots[index].marks->bits[access], offset, offset + count);
        address += count;
    }
    return reinterpret_cast<char*>(start);
}

std::map<CUdeviceptr, Footprint> close_touched() {
    std::map<CUdeviceptr, Footprint> footprints;
    std::sort(open_slots.begin(), open_slots.end());
    for (const size_t index : std::exchange(open_slots, {})) {
        Slot& slot = address_space.slots[index];
        Footprint& footprint = footprints[slot.owner->start];
        const size_t origin = reinterpret_cast<uintptr_t>(slot_start(index)) - slot.owner->start;
        drain_bits(slot.marks->bits[reading], slot.open_bytes, origin, footprint.reads);
        drain_bits(slot.marks->bits[writing], slot.open_bytes, origin, footprint.writes);
        spare_marks.push_back(std::exchange(slot.marks, nullptr));
        protect(index, std::exchange(slot.open_bytes, 0), PROT_NONE);
    }
    return footprints;
}

}  // namespace emulator
