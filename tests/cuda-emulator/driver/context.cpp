// Initialisation and the devices' primary contexts.
#include "driver/api.h"
#include "driver/device.h"
#include "driver/streams.h"

struct CUctx_st {
    int references = 0;
    CUresult fault = CUDA_SUCCESS;
};

namespace emulator {
namespace {

bool initialised = false;
CUctx_st primaries[max_devices];
thread_local CUcontext current = nullptr;

}  // namespace

void fail(CUresult code, const std::string& message) { throw Error{code, message}; }

void require(bool condition, const char* message) {
    if (!condition) fail(CUDA_ERROR_INVALID_VALUE, message);
}

void fail_context(CUresult code, const std::string& message) {
    if (current) current->fault = code;
    fail(code, message);
}

CUdevice current_device() { return current ? current - primaries : 0; }

std::mutex& driver_lock() {
    static std::mutex lock;
    return lock;
}

void check_state(Needs needs) {
    if (needs == Needs::nothing) return;
    if (!initialised) fail(CUDA_ERROR_NOT_INITIALIZED, "cuInit has not been called");
    if (needs == Needs::driver) return;
    if (!current) fail(CUDA_ERROR_INVALID_CONTEXT, "no context is current on this thread");
    if (current->references == 0) fail(CUDA_ERROR_CONTEXT_IS_DESTROYED, "the context has been released");
    if (current->fault != CUDA_SUCCESS) fail(current->fault, "");
}

}  // namespace emulator

using namespace emulator;

CUresult cuInit(unsigned flags) {
    return call(__func__, Needs::nothing, [&] {
        require(flags == 0, "the flags must be 0");
        device();  // Refuses bad settings.
        initialised = true;
    });
}

CUresult cuDevicePrimaryCtxRetain(CUcontext* context, CUdevice ordinal) {
    return call(__func__, Needs::driver, [&] {
        check_ordinal(ordinal);
        output(context) = &primaries[ordinal];
        ++primaries[ordinal].references;
        trace(format("context %d", ordinal));
    });
}

CUresult cuDevicePrimaryCtxRelease(CUdevice ordinal) {
    return call(__func__, Needs::driver, [&] {
        check_ordinal(ordinal);
        CUctx_st& primary = primaries[ordinal];
        if (primary.references == 0) fail(CUDA_ERROR_INVALID_CONTEXT, "the context is not retained");
        if (--primary.references == 0) primary.fault = CUDA_SUCCESS;
    });
}

CUresult cuCtxGetCurrent(CUcontext* context) {
    return call(__func__, Needs::driver, [&] { output(context) = current; });
}

CUresult cuCtxSetCurrent(CUcontext context) {
    return call(__func__, Needs::driver, [&] {
        if (context && (context < primaries || context >= primaries + device().count))
            fail(CUDA_ERROR_INVALID_CONTEXT, "no such context");
        current = context;
    });
}

CUresult cuCtxGetDevice(CUdevice* ordinal) {
    return call(__func__, [&] { output(ordinal) = current_device(); });
}

// The flags choose how the host waits, and here it never has to.
CUresult cuCtxSetFlags(unsigned flags) {
    return call(__func__, [&] { require((flags & ~CU_CTX_FLAGS_MASK) == 0, "unknown flags"); });
}

CUresult cuCtxGetStreamPriorityRange(int* least, int* greatest) {
    return call(__func__, [&] {
        if (least) *least = 0;
        if (greatest) *greatest = -5;
    });
}

CUresult cuCtxSynchronize() { return call(__func__, synchronize_device); }
