// Copies and fills. Each waits exactly as much as CUDA's "API synchronization behavior" promises.
#include <cstring>

#include "driver/device.h"
#include "driver/memory.h"
#include "driver/pinned.h"
#include "driver/streams.h"

using namespace emulator;

namespace {

enum class Mode { synchronous, asynchronous };

Rows flat(CUdeviceptr start, size_t bytes) { return {start, bytes, bytes, 1}; }
Rows flat(const void* start, size_t bytes) { return flat(reinterpret_cast<CUdeviceptr>(start), bytes); }

bool is_empty(const Rows& rows) { return rows.width == 0 || rows.height == 0; }

const Rows& touched(const Rows& rows, Access access) {
    for (size_t index = 0; index < rows.height; ++index)
        touch(rows.start + index * rows.pitch, rows.width, access);
    return rows;
}

// Returns whether the rows are pinned.
bool check_host_side(const Rows& rows, CUstream stream) {
    require(rows.start != 0, "the host pointer is null");
    require(!is_device_address(rows.start),
            "host access to device memory: the host side of a copy is a device pointer");
    if (is_pinned(rows)) return true;
    if (const auto& capture = enter_stream(stream).capture) {
        capture->invalidate(CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED,
                            "copying to or from memory that is not pinned");
    }
    return false;
}

void check_written(const Rows& rows) {
    for (size_t index = 0; index < rows.height; ++index) {
        const uintptr_t begin = rows.start + index * rows.pitch;
        for (uintptr_t address = (begin + 3) / 4 * 4; address + 4 <= begin + rows.width; address += 4) {
            uint32_t word;
            memcpy(&word, reinterpret_cast<void*>(address), sizeof word);
            if ((word & 0x7fffffff) != poison) continue;
            const Allocation& allocation = check_range(address, sizeof word, reading);
            fail(CUDA_ERROR_LAUNCH_FAILED, format("unwritten output: byte %llu of %s was never written, or "
                                                  "was computed from memory that never was",
                                                  address - allocation.start, allocation.name.c_str()));
        }
    }
}

void upload(const Rows& target, const Rows& source, CUstream stream, Mode mode) {
    if (is_empty(source)) return;
    check_range(target.start, target.span(), writing);
    const bool pinned = check_host_side(source, stream);
    if (!pinned) trace("pageable");
    // Pageable memory is staged before the call returns, but may reach the device after that.
    if (mode == Mode::synchronous) synchronize_stream(stream);
    submit(stream, {"copy to the device", format("h2d %zu", source.width * source.height),
                    [=](const Operation& operation, const Clock& clock) {
                        touched(target, writing)
                            .scatter(pinned ? read_pinned(source, operation, clock) : source.gather());
                    }});
    if (mode == Mode::synchronous && pinned) synchronize_stream(stream);
}

void download(const Rows& target, const Rows& source, CUstream stream, Mode mode) {
    if (is_empty(source)) return;
    check_range(source.start, source.span(), reading);
    const bool pinned = check_host_side(target, stream);
    submit(stream, {"copy to the host", format("d2h %zu", source.width * source.height),
                    [=](const Operation& operation, const Clock& clock) {
                        check_written(touched(source, reading));
                        if (pinned) return write_pinned(target, source.gather(), operation, clock);
                        target.scatter(source.gather());
                    }});
    if (mode == Mode::synchronous || !pinned) synchronize_stream(stream);
}

void copy_on_device(const Rows& target, const Rows& source, CUstream stream) {
    if (is_empty(source)) return;
    check_range(source.start, source.span(), reading);
    check_range(target.start, target.span(), writing);
    const size_t distance = std::max(source.start, target.start) - std::min(source.start, target.start);
    require(distance == 0 || distance >= source.width, "the source and the target of a copy overlap");
    submit(stream, {"copy on the device", "", [=](const Operation&, const Clock&) {
                        touched(target, writing).scatter(touched(source, reading).gather());
                    }});
}

void copy_2d(const CUDA_MEMCPY2D* copy, CUstream stream, Mode mode) {
    require(copy, "the description of the copy is null");
    const auto side = [&](CUmemorytype type, const void* host, CUdeviceptr device, size_t x, size_t y,
                          size_t pitch) {
        require(type == CU_MEMORYTYPE_HOST || type == CU_MEMORYTYPE_DEVICE,
                "only host and device memory are emulated");
        require(pitch >= x + copy->WidthInBytes && pitch <= 0x7fffffff,
                "a pitch is less than the width, or too large");
        const uintptr_t start = type == CU_MEMORYTYPE_HOST ? reinterpret_cast<uintptr_t>(host) : device;
        return Rows{start + y * pitch + x, pitch, copy->WidthInBytes, copy->Height};
    };
    const Rows source = side(copy->srcMemoryType, copy->srcHost, copy->srcDevice, copy->srcXInBytes,
                             copy->srcY, copy->srcPitch);
    const Rows target = side(copy->dstMemoryType, copy->dstHost, copy->dstDevice, copy->dstXInBytes,
                             copy->dstY, copy->dstPitch);
    const bool from_host = copy->srcMemoryType == CU_MEMORYTYPE_HOST,
               to_host = copy->dstMemoryType == CU_MEMORYTYPE_HOST;
    require(!from_host || !to_host, "copies from host to host are not emulated");
    if (from_host) return upload(target, source, stream, mode);
    if (to_host) return download(target, source, stream, mode);
    copy_on_device(target, source, stream);
}

template <class T>
void fill(CUdeviceptr start, size_t pitch, T value, size_t width, size_t height, CUstream stream) {
    const Rows rows{start, pitch, width * sizeof(T), height};
    if (is_empty(rows)) return;
    require(start % sizeof(T) == 0 && pitch % sizeof(T) == 0, "the pointer or the pitch is misaligned");
    require(height == 1 || pitch >= rows.width, "the pitch is less than the width");
    check_range(start, rows.span(), writing);
    submit(stream, {"memset", "", [=](const Operation&, const Clock&) {
                        touched(rows, writing);
                        for (size_t index = 0; index < height; ++index) {
                            std::fill_n(reinterpret_cast<T*>(rows.row(index)), width, value);
                        }
                    }});
}

}  // namespace

CUresult cuMemcpyHtoD(CUdeviceptr target, const void* source, size_t bytes) {
    return call(__func__,
                [&] { upload(flat(target, bytes), flat(source, bytes), nullptr, Mode::synchronous); });
}

CUresult cuMemcpyHtoDAsync(CUdeviceptr target, const void* source, size_t bytes, CUstream stream) {
    return call(__func__,
                [&] { upload(flat(target, bytes), flat(source, bytes), stream, Mode::asynchronous); });
}

CUresult cuMemcpyDtoH(void* target, CUdeviceptr source, size_t bytes) {
    return call(__func__,
                [&] { download(flat(target, bytes), flat(source, bytes), nullptr, Mode::synchronous); });
}

CUresult cuMemcpyDtoHAsync(void* target, CUdeviceptr source, size_t bytes, CUstream stream) {
    return call(__func__,
                [&] { download(flat(target, bytes), flat(source, bytes), stream, Mode::asynchronous); });
}

CUresult cuMemcpyDtoD(CUdeviceptr target, CUdeviceptr source, size_t bytes) {
    return call(__func__, [&] { copy_on_device(flat(target, bytes), flat(source, bytes), nullptr); });
}

CUresult cuMemcpyDtoDAsync(CUdeviceptr target, CUdeviceptr source, size_t bytes, CUstream stream) {
    return call(__func__, [&] { copy_on_device(flat(target, bytes), flat(source, bytes), stream); });
}

CUresult cuMemcpy2D(const CUDA_MEMCPY2D* copy) {
    return call(__func__, [&] { copy_2d(copy, nullptr, Mode::synchronous); });
}

CUresult cuMemcpy2DAsync(const CUDA_MEMCPY2D* copy, CUstream stream) {
    return call(__func__, [&] { copy_2d(copy, stream, Mode::asynchronous); });
}

#define MEMSETS(bits, T)                                                                                     \
    CUresult cuMemsetD##bits(CUdeviceptr start, T value, size_t count) {                                     \
        return call(__func__, [&] { fill(start, 0, value, count, 1, nullptr); });                            \
    }                                                                                                        \
    CUresult cuMemsetD##bits##Async(CUdeviceptr start, T value, size_t count, CUstream stream) {             \
        return call(__func__, [&] { fill(start, 0, value, count, 1, stream); });                             \
    }                                                                                                        \
    CUresult cuMemsetD2D##bits(CUdeviceptr start, size_t pitch, T value, size_t width, size_t height) {      \
        return call(__func__, [&] { fill(start, pitch, value, width, height, nullptr); });                   \
    }                                                                                                        \
    CUresult cuMemsetD2D##bits##Async(CUdeviceptr start, size_t pitch, T value, size_t width, size_t height, \
                                      CUstream stream) {                                                     \
        return call(__func__, [&] { fill(start, pitch, value, width, height, stream); });                    \
    }
MEMSETS(8, unsigned char)
MEMSETS(16, unsigned short)
MEMSETS(32, unsigned)
