#include "driver/streams.h"

#include <optional>

#include "driver/device.h"
#include "driver/memory.h"
#include "driver/pinned.h"

namespace emulator {
namespace {

Stream legacy{0, true, {}, {}, {}};
Handles<CUstream, Stream> streams("stream");
Clock everything_queued;
// The legacy stream also waits for blocking streams that have been destroyed.
Clock retired_blocking_work;

}  // namespace

void Capture::invalidate(CUresult code, const std::string& reason) {
    invalidated = true;
    fail(code, "illegal during capture: " + reason);
}

int new_stream_id() {
    static int last = 0;
    return ++last;
}

Stream& find_stream(CUstream handle) {
    if (handle == CU_STREAM_PER_THREAD)
        fail(CUDA_ERROR_NOT_SUPPORTED, "per-thread default streams are not emulated");
    if (!handle || handle == CU_STREAM_LEGACY) return legacy;
    Stream& stream = *streams.at(handle);
    if (stream.owner != current_device())
        fail(CUDA_ERROR_INVALID_HANDLE, format("wrong device: the stream is on device %d", stream.owner));
    return stream;
}

const Handles<CUstream, Stream>& created_streams() { return streams; }

Stream& enter_stream(CUstream handle) {
    Stream& stream = find_stream(handle);
    if (stream.capture) {
        if (stream.capture->invalidated) fail(CUDA_ERROR_STREAM_CAPTURE_INVALIDATED, "");
        return stream;
    }
    stream.clock.join(host_clock());
    if (&stream != &legacy) {
        if (stream.blocking) stream.clock.join(legacy.clock);
        return stream;
    }
    legacy.clock.join(retired_blocking_work);
    for (const auto& [_, other] : streams) {
        if (!other->blocking) continue;
        if (other->capture) {
            other->capture->invalidate(CUDA_ERROR_STREAM_CAPTURE_IMPLICIT, "using the legacy default stream");
        }
        legacy.clock.join(other->clock);
    }
    return legacy;
}

void submit(CUstream handle, Work work) {
    Stream& stream = enter_stream(handle);
    if (!stream.capture) return execute(work, stream.id, stream.clock);
    stream.capture->nodes.push_back({std::move(work), stream.id, stream.last_nodes});
    stream.last_nodes = {stream.capture->nodes.size() - 1};
}

void execute(const Work& work, int stream, Clock& clock) {
    static uint64_t operation_count = 0;
    const Operation operation{work.name, stream, ++operation_count};
    clock.advance(stream, operation.number);
    everything_queued.advance(stream, operation.number);
    trace(work.trace_line);

    std::optional<Error> fault;
    try {
        work.run(operation, clock);
    } catch (const Error& error) {
        fault = error;
    }
    try {
        // A missing wait comes first, since it may be the cause of the fault.
        for (auto& [start, footprint] : close_touched()) {
            Allocation& allocation = allocation_starting_at(start);
            allocation.history.add(operation, clock, std::move(footprint), allocation.name);
        }
    } catch (const Error& error) {
        fault = error;
    }
    if (fault) fail_context(fault->code, fault->message);
}

void wait_on_host(const Clock& clock) {
    // Waiting for what the host already knows to have ended takes no time.
    if (!host_clock().covers(clock)) trace("wait");
    host_clock().join(clock);
    complete_transfers();
}

void synchronize_stream(CUstream handle) {
    Stream& stream = enter_stream(handle);
    if (stream.capture) {
        stream.capture->invalidate(CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED, "waiting for the capturing stream");
    }
    forbid_during_capture("waiting for a stream");
    wait_on_host(stream.clock);
}

void synchronize_device() {
    for (const auto& [_, stream] : streams) {
        if (!stream->capture) continue;
        stream->capture->invalidate(CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED, "waiting for the whole device");
    }
    wait_on_host(everything_queued);
}

void wait_for_queued_work() { wait_on_host(everything_queued); }

void forbid_during_capture(const char* action) {
    for (const auto& [_, stream] : streams) {
        Capture* capture = stream->capture.get();
        if (!capture || capture->mode == CU_STREAM_CAPTURE_MODE_RELAXED) continue;
        if (capture->mode == CU_STREAM_CAPTURE_MODE_GLOBAL || capture->thread == std::this_thread::get_id()) {
            capture->invalidate(CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED, action);
        }
    }
}

}  // namespace emulator

using namespace emulator;

CUresult cuStreamCreate(CUstream* stream, unsigned flags) {
    return call(__func__, [&] {
        require(flags <= CU_STREAM_NON_BLOCKING, "unknown flags");
        output(stream) = streams.add(std::make_shared<Stream>(
            Stream{new_stream_id(), flags == CU_STREAM_DEFAULT, {}, {}, {}, current_device()}));
    });
}

// A priority is a hint, which changes no guarantee of order.
CUresult cuStreamCreateWithPriority(CUstream* stream, unsigned flags, int) {
    return cuStreamCreate(stream, flags);
}

CUresult cuStreamDestroy(CUstream handle) {
    return call(__func__, [&] {
        const Stream& stream = *streams.at(handle);
        if (stream.capture && stream.capture->origin == stream.id) stream.capture->invalidated = true;
        if (stream.blocking) retired_blocking_work.join(stream.clock);
        streams.remove(handle);
    });
}

CUresult cuStreamSynchronize(CUstream stream) {
    return call(__func__, [&] { synchronize_stream(stream); });
}

// The work is done, and the host now knows it.
CUresult cuStreamQuery(CUstream stream) {
    return call(__func__, [&] { synchronize_stream(stream); });
}
