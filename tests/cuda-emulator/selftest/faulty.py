"""Programs with one planted fault each, and the message that it must draw."""

import ctypes
from ctypes import c_float

import cuda
from cuda import Module, allocate, download, driver, new_stream, pinned, upload
from programs import GLOBAL_CAPTURE, RAMP, blas_on, double, program, square

# Barriers and warps.


@program("missing barrier.*kernel block_sum")
def missing_barrier(module: Module) -> None:
    module.launch("block_sum", 2, 128, allocate(2), upload(RAMP), 2)


@program("missing barrier or write: a thread reads shared memory that its block has not yet written")
def missing_barrier_in_the_other_order(module: Module) -> None:
    module.launch("block_sum", 2, 128, allocate(2), upload(RAMP), 0)
    module.launch("block_sum", 2, 128, allocate(2), upload(RAMP), 2)


@program(r"missing barrier: a thread (writes|reads) shared memory that thread \d+ (read|wrote)")
def missing_barrier_after_a_read(module: Module) -> None:
    module.launch("rotate", 1, 64, upload(RAMP), 1, shared=256)


@program(r"missing barrier: a thread (writes|reads) shared memory that thread \d+ (read|wrote)")
def missing_barrier_after_a_rewrite(module: Module) -> None:
    module.launch("rotate", 1, 64, upload(RAMP), 2, shared=256)


@program("missing barrier.*kernel swap_neighbours")
def missing_warp_barrier(module: Module) -> None:
    module.launch("swap_neighbours", 1, 64, upload(RAMP), 1)


@program("missing barrier: a thread reads global memory that thread 32 wrote")
def missing_barrier_in_global_memory(module: Module) -> None:
    module.launch("mirror", 2, 64, allocate(128), allocate(128), 1)


@program("race between blocks: a thread writes global memory that another block wrote")
def blocks_share_scratch_space(module: Module) -> None:
    module.launch("mirror", 2, 64, allocate(128), allocate(128), 2)


@program("divergent warp.*0xffffffff, but only lanes 0x000fffff")
def lanes_leave_before_a_shuffle(module: Module) -> None:
    module.launch("block_sum", 2, 128, allocate(2), upload(RAMP), 1)


@program("divergent barrier")
def barrier_in_both_branches(module: Module) -> None:
    module.launch("split_barrier", 1, 64, allocate(1))


# Bounds.


@program(r"out of bounds: a write of 4 bytes at offset 396, past the end of .*396 bytes.*thread \(35, 0, 0\)")
def write_past_the_end(module: Module) -> None:
    double(module, allocate(99), upload(RAMP), 100)


@program("out of bounds: a read of 4 bytes 4 bytes before the start")
def read_before_the_start(module: Module) -> None:
    double(module, allocate(4), upload(RAMP) - 4, 4)


@program("out of bounds: a read .* freed or never allocated")
def read_after_free(module: Module) -> None:
    out, source = allocate(4), upload(RAMP)
    driver.cuMemFree_v2(source)
    double(module, out, source, 4)


@program("out of bounds: a read .* not device memory")
def kernel_reads_host_memory(module: Module) -> None:
    values = (c_float * 4)()
    double(module, allocate(4), ctypes.addressof(values), 4)


@program("out of bounds: index 4 of a shared or local array")
def past_a_shared_array(module: Module) -> None:
    module.launch("block_sum", 2, 128, allocate(2), upload(RAMP), 3)


@program("out of bounds: an access at offset 252 of 252 bytes of dynamic shared memory")
def past_dynamic_shared_memory(module: Module) -> None:
    module.launch("rotate", 1, 64, upload(RAMP), 0, shared=252)


@program("cuMemcpyDtoHAsync_v2: out of bounds: a read of 12 bytes")
def copy_past_the_end(_: Module) -> None:
    download(upload([1, 2]), 3)


@program("out of bounds: .* past the end of 8 bytes of pinned memory")
def copy_past_pinned_memory(_: Module) -> None:
    driver.cuMemcpyHtoD_v2(allocate(3), pinned([1, 2]), 12)


@program("misaligned access.*kernel reverse_four")
def misaligned_vector(module: Module) -> None:
    module.launch("reverse_four", 1, 1, allocate(4), upload(RAMP) + 8)


@program("integer division by zero")
def division_by_zero(module: Module) -> None:
    module.launch("divide", 1, 1, allocate(1), 0)


# Unwritten memory, and the host's side.


@program("unwritten output: byte 396 of")
def unwritten_output(module: Module) -> None:
    out = allocate(100)
    double(module, out, upload(RAMP), 99)
    download(out, 100)


@program("unwritten output: byte 0 of allocation 1 ")
def output_computed_from_unwritten_memory(module: Module) -> None:
    out = allocate(1)
    module.launch("block_sum", 1, 128, out, allocate(128), 0)
    download(out, 1)


@program("host access to device memory: the host followed a device pointer")
def host_reads_device_memory(_: Module) -> None:
    ctypes.string_at(upload(RAMP), 4)


@program("pinned memory rewritten too early")
def staging_rewritten_too_early(_: Module) -> None:
    stream, staging = new_stream(), pinned([1])
    driver.cuMemcpyHtoDAsync_v2(allocate(1), staging, 4, stream)
    staging[0] = 2
    driver.cuStreamSynchronize(stream)


# Streams.


@program(
    "missing stream wait: kernel affine on stream 1 reads byte 0 .* copy to the device on stream 2 writes"
)
def missing_stream_wait(module: Module) -> None:
    compute, copy, source = new_stream(), new_stream(), allocate(256)
    driver.cuMemcpyHtoDAsync_v2(source, pinned(RAMP), 1024, copy)
    double(module, allocate(256), source, 256, compute)


@program("missing stream wait: memset on stream 2 writes byte 15 .* kernel affine on stream 1 reads")
def buffer_reused_while_read(module: Module) -> None:
    compute, copy, source = new_stream(), new_stream(), upload(RAMP)
    double(module, allocate(4), source, 4, compute)
    driver.cuMemsetD8Async(source + 15, 0, 8, copy)


@program("missing stream wait: cublasSgemm on stream 1 reads")
def event_recorded_too_early(module: Module) -> None:
    first, second, source, middle = new_stream(), new_stream(), upload(RAMP), allocate(4)
    event = cuda.record(second)
    double(module, middle, source, 4, second)
    driver.cuStreamWaitEvent(first, event, 0)
    square(blas_on(first), allocate(4), middle)


@program("missing stream wait: cuMemFreeAsync")
def freed_while_another_stream_reads(module: Module) -> None:
    source = upload(RAMP)
    double(module, allocate(4), source, 4, new_stream())
    driver.cuMemFreeAsync(source, new_stream())


@program("cuGraphLaunch: missing stream wait")
def race_between_branches_of_a_graph(module: Module) -> None:
    stream, branch, source, out = new_stream(), new_stream(), upload(RAMP), allocate(4)
    driver.cuStreamBeginCapture_v2(stream, GLOBAL_CAPTURE)
    cuda.wait(branch, stream)
    double(module, out, source, 4, stream)
    double(module, out, source, 4, branch)
    cuda.wait(stream, branch)
    driver.cuGraphLaunch(cuda.end_capture(stream), stream)


@program("cuMemAllocAsync: the device has no memory pools", GNNC_EMULATOR_POOLS="0")
def pool_on_a_device_without(_: Module) -> None:
    cuda.create(driver.cuMemAllocAsync, 4, new_stream())


@program("wrong device: allocation 1")
def memory_of_another_device(_: Module) -> None:
    buffer = upload([1.0])
    driver.cuCtxSetCurrent(cuda.create(driver.cuDevicePrimaryCtxRetain, 1))
    download(buffer, 1)


# Capture.


def capturing_stream() -> int:
    stream = new_stream()
    driver.cuStreamBeginCapture_v2(stream, GLOBAL_CAPTURE)
    return stream


@program("illegal during capture: allocating device memory")
def allocation_during_capture(_: Module) -> None:
    capturing_stream()
    allocate(1)


@program("illegal during capture: waiting for the capturing stream")
def wait_during_capture(_: Module) -> None:
    driver.cuStreamSynchronize(capturing_stream())


@program("illegal during capture: waiting for an event from outside")
def outside_event_during_capture(_: Module) -> None:
    cuda.wait(capturing_stream(), new_stream())


@program("illegal during capture: copying to or from memory that is not pinned")
def pageable_copy_during_capture(_: Module) -> None:
    download(upload(RAMP), 1, capturing_stream())


@program("illegal during capture: ending it before a forked stream has joined")
def unjoined_capture(module: Module) -> None:
    source, out, branch, stream = upload(RAMP), allocate(4), new_stream(), capturing_stream()
    cuda.wait(branch, stream)
    double(module, out, source, 4, branch)
    cuda.end_capture(stream)


# Launch limits.


@program("launch limit: .* 2048 threads in a block, and the device allows 1024")
def block_too_large(module: Module) -> None:
    module.launch("divide", 1, (64, 32, 1), allocate(1), 1)


@program(r"launch limit: .* a grid of \(1, 65536, 1\)")
def grid_too_tall(module: Module) -> None:
    module.launch("divide", (1, 65536, 1), 1, allocate(1), 1)


@program(r"launch limit: .* a grid of \(0, 1, 1\)")
def empty_grid(module: Module) -> None:
    module.launch("divide", 0, 1, allocate(1), 1)


@program("launch limit: .* its launch bounds allow 128")
def beyond_launch_bounds(module: Module) -> None:
    module.launch("block_sum", 1, 256, allocate(1), upload(RAMP), 0)


@program("launch limit: .* its registers allow")
def too_many_registers(module: Module) -> None:
    module.launch("many_registers", 1, 1024, allocate(1))


@program("launch limit: .* 49152 bytes of dynamic shared memory, and its limit is 49136")
def too_much_shared_memory(module: Module) -> None:
    module.launch("block_sum", 1, 128, allocate(1), upload(RAMP), 0, shared=48 << 10)


@program("launch limit: kernel wide has 4104 bytes of parameters")
def too_many_parameter_bytes(_: Module) -> None:
    Module(cuda.compile_source('struct Wide { long w[512]; }; extern "C" __global__ void wide(int, Wide) {}'))


@program("a CUBIN for sm_80 cannot run on sm_90", GNNC_EMULATOR_ARCH="90")
def cubin_of_another_architecture(_: Module) -> None:
    """Loading the self-test's module is the fault."""


# cuBLAS.


@program("cublasSgemm_v2: lda is 1, and must be at least 2")
def leading_dimension_too_small(_: Module) -> None:
    square(blas_on(0), allocate(4), upload(RAMP), leading=1)


@program("cublasSgemm_v2: out of bounds: a write")
def product_past_the_end(_: Module) -> None:
    square(blas_on(0), allocate(3), upload(RAMP))


@program("cublasSgemm_v2: the result overlaps an input")
def product_in_place(_: Module) -> None:
    values = upload(RAMP)
    square(blas_on(0), values + 12, values)
