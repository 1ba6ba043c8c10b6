// Copies rows, a warp to a row. Each move is a source row and a target row, and a source of all ones gives zeros.

extern "C" __global__ void move_rows(
    unsigned count, unsigned width, const unsigned* __restrict__ moves,
    const float* __restrict__ from, float* __restrict__ to) {
    const unsigned long long move = blockIdx.x * (blockDim.x / 32) + threadIdx.x / 32;
    if (move >= count) return;
    const unsigned long long source = moves[2 * move], target = moves[2 * move + 1];
    for (unsigned c = threadIdx.x % 32; c < width; c += 32) {
        to[target * width + c] = source == 0xffffffffu ? 0.0f : from[source * width + c];
    }
}
