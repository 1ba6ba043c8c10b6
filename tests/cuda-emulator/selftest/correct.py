"""Correct programs. Each must compute the right values and raise no alarm."""

import ctypes
import itertools
import os
import threading
from ctypes import byref, c_float, c_int, c_size_t, c_uint
from pathlib import Path

import cuda
from cuda import Module, allocate, cublas, download, driver, new_stream, pinned, scalar, upload
from programs import GLOBAL_CAPTURE, RAMP, SOURCE, blas_on, double, program, square


@program()
def reductions_in_both_orders(module: Module) -> None:
    for _ in range(2):
        sums = allocate(2)
        module.launch("block_sum", 2, 128, sums, upload(RAMP), 0)
        assert download(sums, 2) == [sum(RAMP[:128]), sum(RAMP[128:])]


@program()
def shared_memory_with_barriers(module: Module) -> None:
    ramp = [float(value) for value in range(1024)]
    for _ in range(2):
        values = upload(ramp)
        module.launch("rotate", 1, 1024, values, 0, shared=4096)
        assert download(values, 1024) == ramp[2:] + ramp[:2]
    values = upload(RAMP)
    module.launch("swap_neighbours", 1, 64, values, 0)
    assert download(values, 64) == [lane ^ 1 for lane in range(64)]


@program()
def global_memory_without_races(module: Module) -> None:
    out, tickets = allocate(128), upload([0])
    module.launch("mirror", 2, 64, out, allocate(128), 0)
    assert download(out, 128) == RAMP[63::-1] + RAMP[127:63:-1]
    module.launch("agree", 2, 64, out, c_float(4))
    assert download(out, 1) == [8]
    module.launch("last_block_sums", 5, 1, tickets, out)
    assert download(out, 1) == [10]


@program()
def shuffles_and_votes(module: Module) -> None:
    out = allocate(256)
    module.launch("collectives", 1, 32, out)
    found = download(out, 256, element=c_uint)
    for lane in range(32):
        assert found[8 * lane : 8 * lane + 8] == [
            lane // 8 * 8 + 3,
            lane - 3 if lane % 16 >= 3 else lane,
            lane + 3 if lane % 16 < 13 else lane,
            min(lane, lane ^ 8),
            0x49249249,
            2 if lane < 16 else 1,
            lane ^ 1,
            5 + lane.bit_count() + (lane & -lane).bit_length() + lane // 2,
        ]


@program()
def atomics_in_three_dimensions(module: Module) -> None:
    totals = allocate(2)
    driver.cuMemsetD32_v2(totals, 0, 2)
    module.launch("count_threads", (2, 3, 4), (7, 5, 2), totals)
    assert download(totals, 2, element=c_uint) == [24 * 70, 3214]


@program()
def vector_access(module: Module) -> None:
    out = allocate(4)
    module.launch("reverse_four", 1, 1, out, upload(RAMP) + 16)
    assert download(out, 4) == [7, 6, 5, 4]


@program()
def compiler_options_in_ptx(module: Module) -> None:
    inputs = upload([2.0**-126, 1 + 2.0**-12, 1 + 2.0**-11, 1 + 2.0**-12, 1])
    out = allocate(4)
    module.launch("arithmetic", 1, 1, out, inputs)
    assert download(out, 4) == [2.0**-127, 2.0**-24, 0, 3]
    ptx = cuda.compile_source(SOURCE, "-arch=compute_75", "--ftz=true", "--fmad=false", kind="PTX")
    Module(ptx).launch("arithmetic", 1, 1, out, inputs)
    assert download(out, 4) == [0, 0, 0, 3]


@program()
def compile_errors_pass_through(_: Module) -> None:
    try:
        cuda.compile_source("__global__ void broken() { missing(); }")
    except cuda.CudaError as error:
        assert 'identifier "missing" is undefined' in str(error)
    else:
        raise AssertionError("it compiled")


@program()
def attributes_and_occupancy(module: Module) -> None:
    max_threads, static_shared = 0, 1
    function = module.function("block_sum")
    assert cuda.attribute(driver.cuFuncGetAttribute, max_threads, function) == 128
    assert cuda.attribute(driver.cuFuncGetAttribute, static_shared, function) == 16
    assert cuda.attribute(driver.cuOccupancyMaxActiveBlocksPerMultiprocessor, function, 128, 0) == 16
    assert cuda.attribute(driver.cuOccupancyMaxActiveBlocksPerMultiprocessor, function, 128, 39 << 10) == 4

    max_dynamic_shared = 8
    driver.cuFuncSetAttribute(module.function("rotate"), max_dynamic_shared, 100 << 10)
    module.launch("rotate", 1, 32, upload(RAMP), 0, shared=100 << 10)

    name = ctypes.create_string_buffer(64)
    driver.cuDeviceGetName(name, 64, 0)
    assert b"emulated" in name.value


@program(GNNC_EMULATOR_MEMORY="4096")
def memory_runs_out(_: Module) -> None:
    out_of_memory = 2
    first = allocate(1000)
    assert driver.raw.cuMemAlloc_v2(byref(c_size_t()), c_size_t(100)) == out_of_memory
    driver.cuMemFree_v2(first)
    allocate(1024)


@program()
def double_buffering_in_one_arena(module: Module) -> None:
    """The halves share an allocation and a page, and both streams read a third part."""
    compute, copy = new_stream(), new_stream()
    arena, staging = upload(RAMP), pinned([0] * 6)
    copied, consumed = [cuda.record(copy)] * 2, [cuda.record(compute)] * 2
    for step in range(6):
        half = step % 2
        driver.cuEventSynchronize(copied[half])
        staging[3 * half : 3 * half + 3] = [step] * 3
        driver.cuStreamWaitEvent(copy, consumed[half], 0)
        driver.cuMemcpyHtoDAsync_v2(arena + 12 * half, byref(staging, 12 * half), 12, copy)
        copied[half] = cuda.record(copy)
        driver.cuStreamWaitEvent(compute, copied[half], 0)
        double(module, arena + 24 + 12 * step, arena + 12 * half, 3, compute)
        consumed[half] = cuda.record(compute)
        double(module, arena + 400, arena + 800, 4, compute)
        double(module, arena + 416, arena + 800, 4, copy)
    assert download(arena + 24, 18, compute) == [2 * (index // 3) for index in range(18)]


@program()
def large_buffers_from_a_pool(module: Module) -> None:
    pool, release_threshold, threshold = cuda.create(driver.cuDeviceGetDefaultMemPool, 0), 4, c_size_t()
    driver.cuMemPoolSetAttribute(pool, release_threshold, byref(c_size_t(1 << 40)))
    driver.cuMemPoolGetAttribute(pool, release_threshold, byref(threshold))
    assert threshold.value == 1 << 40

    stream, count = new_stream(), 1_200_000
    source, out = (cuda.create(driver.cuMemAllocAsync, 4 * count, stream) for _ in range(2))
    begun = cuda.record(stream)
    driver.cuMemsetD32Async(source, 0x3F800000, count, stream)
    double(module, out, source, count, stream)
    ended = cuda.record(stream)
    driver.cuMemFreeAsync(source, stream)
    assert set(download(out, count, stream)) == {2}
    milliseconds = c_float(-1)
    driver.cuEventElapsedTime(byref(milliseconds), begun, ended)
    assert milliseconds.value >= 0


@program()
def downloads_arrive_when_waited_for(_: Module) -> None:
    stream, result = new_stream(), pinned([0])
    driver.cuMemcpyDtoHAsync_v2(result, upload([5]), 4, stream)
    assert result[0] != result[0]
    driver.cuStreamSynchronize(stream)
    assert result[0] == 5


@program()
def copies_of_rows(_: Module) -> None:
    host, device = 1, 2
    result = (c_float * 4)()
    source = [4, 1, device, 0, upload(RAMP), 0, 40]
    target = [0, 0, host, ctypes.addressof(result), 0, 0, 8]
    driver.cuMemcpy2D_v2((c_size_t * 16)(*source, *target, 8, 2))
    assert list(result) == [11, 12, 21, 22]


@program()
def kernels_from_another_thread(module: Module) -> None:
    sums, values = allocate(2), upload(RAMP)

    def work() -> None:
        cuda.start()
        module.launch("block_sum", 2, 128, sums, values, 0)

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    assert sum(download(sums, 2)) == sum(RAMP)


@program(GNNC_EMULATOR_STATS="trace")
def graph_replay_and_its_trace(module: Module) -> None:
    stream, branch = new_stream(), new_stream()
    arena, staging, handle = allocate(12), pinned([0] * 4), blas_on(stream)
    driver.cuStreamBeginCapture_v2(stream, GLOBAL_CAPTURE)
    driver.cuMemcpyHtoDAsync_v2(arena, staging, 16, stream)
    cuda.wait(branch, stream)
    double(module, arena + 16, arena, 4, branch)
    square(handle, arena + 32, arena)
    cuda.wait(stream, branch)
    graph = cuda.end_capture(stream)
    driver.cuGraphUpload(graph, stream)
    for value in (1, 3):
        staging[:] = [value] * 4
        driver.cuGraphLaunch(graph, stream)
        assert download(arena + 16, 8, stream) == [2 * value] * 4 + [2 * value**2] * 4
    replay = ["graph_launch", "h2d 16", "launch affine", "blas Sgemm", "d2h 32", "wait"]
    trace = Path(os.environ["GNNC_EMULATOR_STATS"]).read_text().splitlines()
    assert trace == ["context 0", "alloc 48", "host_alloc 16", *replay, *replay]


@program()
def matrix_products(_: Module) -> None:
    handle, (m, n, k), leading, stride = blas_on(0), (19, 6, 5), 20, 400
    values = [float(index * 7 % 11 - 5) for index in range(3 * stride)]
    inputs = upload(values)

    def entry(start: int, transposed: int, row: int, column: int) -> float:
        return values[start + (column + row * leading if transposed else row + column * leading)]

    for transa, transb in itertools.product((0, 1), repeat=2):
        out = upload([1] * (2 * m * n))
        a, b = (inputs, leading, stride), (inputs + 4, leading, 0)
        cublas.cublasSgemmStridedBatched(
            handle, transa, transb, m, n, k, scalar(2), *a, *b, scalar(3), out, m, m * n, 2
        )
        assert download(out, 2 * m * n) == [
            3 + 2 * sum(entry(batch * stride, transa, i, p) * entry(1, transb, p, j) for p in range(k))
            for batch, j, i in itertools.product(range(2), range(n), range(m))
        ]

    on_device, factors, out = 1, upload([1, 0]), allocate(n)
    cublas.cublasSetPointerMode_v2(handle, on_device)
    cublas.cublasSgemv_v2(handle, 1, m, n, factors, inputs, leading, inputs, 2, factors + 4, out, -1)
    expected = [sum(entry(0, 1, j, i) * values[2 * i] for i in range(m)) for j in range(n)]
    assert download(out, n) == expected[::-1]


@program()
def library_names_and_versions(_: Module) -> None:
    version = c_int()
    cublas.cublasGetVersion_v2(blas_on(0), byref(version))
    assert version.value // 10000 == int(cuda.MAJOR)
    assert cuda.attribute(cuda.nvrtc.nvrtcVersion, byref(c_int())) == int(cuda.MAJOR)
    assert cuda.attribute(driver.cuDriverGetVersion) // 1000 == int(cuda.MAJOR)

    folder = Path(os.environ["LD_LIBRARY_PATH"].split(":")[0])
    for name in ("libnvrtc.so", "libcublas.so"):
        suffixes = {path.name.removeprefix(name) for path in folder.glob(f"{name}*")}
        assert suffixes == ({".13"} if cuda.MAJOR == "13" else {"", ".12"})
