// Streams, and the one path by which work reaches the device.
#pragma once

#include <functional>
#include <set>
#include <thread>

#include "driver/api.h"
#include "driver/ordering.h"

namespace emulator {

// A kernel, copy or library call. It owns its arguments, since a graph may run it again.
struct Work {
    std::string name;
    std::string trace_line;  // Empty for none.
    std::function<void(const Operation&, const Clock&)> run;
};

struct Node {
    Work work;
    int stream;
    std::set<size_t> after;
};

struct Capture {
    int origin;
    CUstreamCaptureMode mode;
    std::thread::id thread;
    std::vector<Node> nodes;
    bool invalidated = false;
    bool ended = false;

    [[noreturn]] void invalidate(CUresult code, const std::string& reason);
};

struct Stream {
    int id;
    bool blocking;  // Whether it is ordered with the legacy default stream.
    Clock clock;
    std::shared_ptr<Capture> capture;
    std::set<size_t> last_nodes;  // What the next captured node comes after.
    CUdevice owner = 0;
};

int new_stream_id();
Stream& find_stream(CUstream handle);
const Handles<CUstream, Stream>& created_streams();

// Finds a stream for new work, and orders it after all that CUDA implies.
Stream& enter_stream(CUstream handle);

// Runs the work, or adds it to the stream's capture.
void submit(CUstream handle, Work work);

// Runs the work as the next operation of a stream, and checks it against those of the others.
void execute(const Work& work, int stream, Clock& clock);

void wait_on_host(const Clock& clock);
void synchronize_stream(CUstream handle);
void synchronize_device();

// The wait that freeing memory implies. Unlike `synchronize_device`, it leaves captures alone.
void wait_for_queued_work();

// Fails if a capture's mode forbids this thread to allocate or wait.
void forbid_during_capture(const char* action);

}  // namespace emulator
