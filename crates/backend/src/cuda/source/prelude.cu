// What every generated kernel shares. It is compiled without fused multiply-adds but those written out.
//
// A team of lanes takes a row, and lane `l` of `n` holds its columns l, l + n, l + 2n and so on. Among a
// row's members, the warp divides into seats that take a member each.

typedef unsigned char u8;
typedef unsigned int u32;
typedef unsigned long long u64;

#define THREADS 256u
#define WARPS 8u
// A row with more members than this is a hub, which all the warps of a block take together.
#define HUB 256u
#define INLINE static __device__ __forceinline__
#define KERNEL extern "C" __global__ void __launch_bounds__(THREADS, 1)

// Column `c` is the lane's `j`th. Slots include those past the row's end, so that every lane takes part.
#define FOR_SLOTS(width, lanes) \
    _Pragma("unroll") for (u32 j = 0, c = threadIdx.x % lanes; j < (width + lanes - 1) / lanes; ++j, c += lanes)
#define FOR_COLUMNS(width, lanes) FOR_SLOTS(width, lanes) if (width % lanes == 0 || c < width)
#define FOR_WIDE_SLOTS(width, lanes) \
    for (u32 c = threadIdx.x % lanes; c < (width + lanes - 1) / lanes * lanes; c += lanes)
#define FOR_WIDE_COLUMNS(width, lanes) _Pragma("unroll 4") for (u32 c = threadIdx.x % lanes; c < width; c += lanes)

// ---- Arithmetic. Comparisons pass a NaN on.

INLINE float larger(float x, float y) { return x > y || x != x ? x : y; }
INLINE float smaller(float x, float y) { return x < y || x != x ? x : y; }
INLINE float sign_of(float x) { return (float)(x > 0.0f) - (float)(x < 0.0f); }
INLINE float rectify(float x, float slope) { return x <= 0.0f ? (slope == 0.0f ? 0.0f : slope * x) : x; }
INLINE float softplus(float x) { return larger(x, 0.0f) + log1pf(expf(-fabsf(x))); }

INLINE float sigmoid(float x) {
    const float decay = expf(-fabsf(x));
    return (x < 0.0f ? decay : 1.0f) / (1.0f + decay);
}

INLINE float bf16_of(float x) {
    const u32 bits = __float_as_uint(x);
    return x != x ? x : __uint_as_float((bits + 0x7fffu + (bits >> 16 & 1u)) & 0xffff0000u);
}

struct Sum {
    INLINE float start() { return 0.0f; }
    INLINE float join(float x, float y) { return x + y; }
};

struct Max {
    INLINE float start() { return __uint_as_float(0xff800000u); }
    INLINE float join(float x, float y) { return larger(x, y); }
};

// ---- Lanes working together. Each join has one order, so no sum depends on timing.

template <u32 LANES> INLINE u32 team_mask() {
    return 0xffffffffu >> (32 - LANES) << (threadIdx.x % 32 / LANES * LANES);
}

// Joins each run of RUN lanes, within a team.
template <class Op, u32 RUN, u32 LANES> INLINE float join_lanes(float x) {
#pragma unroll
    for (u32 apart = 1; apart < RUN; apart *= 2) x = Op::join(x, __shfl_xor_sync(team_mask<LANES>(), x, apart));
    return x;
}

// Joins the same lane of each team or seat in the warp.
template <class Op, u32 LANES> INLINE float join_seats(float x) {
#pragma unroll
    for (u32 apart = LANES; apart < 32; apart *= 2) x = Op::join(x, __shfl_xor_sync(0xffffffffu, x, apart));
    return x;
}

// Joins the same lane of each warp in the block.
template <class Op> INLINE float join_warps(float x, float* exchange) {
    __syncthreads();
    exchange[threadIdx.x] = x;
    __syncthreads();
    x = exchange[threadIdx.x % 32];
#pragma unroll
    for (u32 warp = 1; warp < WARPS; ++warp) x = Op::join(x, exchange[warp * 32 + threadIdx.x % 32]);
    return x;
}

// Waits for all who work on this row.
INLINE void sync_row(bool hub) {
    if (hub) __syncthreads();
    else __syncwarp();
}

// The sum over the blocks of one column of their partial sums. A block takes 32 columns.
INLINE float sum_blocks(const float* __restrict__ partials, u32 blocks, u32 width, u32 c, float* exchange) {
    float sum = 0.0f;
    if (c < width) {
#pragma unroll 8
        for (u32 block = threadIdx.x / 32; block < blocks; block += WARPS) sum += partials[(u64)block * width + c];
    }
    return join_warps<Sum>(sum, exchange);
}

// ---- Reading rows.

// A list that is absent sends each row to itself.
INLINE u32 listed(const u32* __restrict__ list, u32 row) { return list ? list[row] : row; }

template <u32 BITS> INLINE u32 code_at(const u8* __restrict__ codes, u32 index) {
    const u32 byte = index * BITS / 8, shift = index * BITS % 8;
    u32 word = codes[byte];
    if (8 % BITS != 0 && shift + BITS > 8) word |= (u32)codes[byte + 1] << 8;
    if (BITS > 8 && shift + BITS > 16) word |= (u32)codes[byte + 2] << 16;
    return word >> shift & ((1u << BITS) - 1);
}

INLINE float sparse_at(const u32* __restrict__ columns, const float* __restrict__ values, u32 first, u32 last, u32 c) {
    while (first < last) {
        const u32 middle = first + (last - first) / 2, column = columns[middle];
        if (column == c) return values[middle];
        if (column < c) first = middle + 1;
        else last = middle;
    }
    return 0.0f;
}

// ---- Random numbers: those of every back end.

struct RowKey {
    u32 counter, mask;
};

INLINE u32 scramble0(u32 x) { return (x ^ x >> 16) * 0x7feb352du; }
INLINE u32 scramble1(u32 x) { return (x ^ x >> 15) * 0x846ca68bu; }

INLINE u64 stream_key(u64 step, u64 stream) {
    u64 x = (step ^ stream) + 0x9e3779b97f4a7c15ull;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9ull;
    x = (x ^ x >> 27) * 0x94d049bb133111ebull;
    return x ^ x >> 31;
}

INLINE RowKey row_key(u64 key, u32 id) {
    const u32 mixed = scramble1(scramble0(id ^ (u32)key));
    return RowKey{mixed ^ mixed >> 16, id * 0x9e3779b9u + (u32)(key >> 32)};
}

INLINE float uniform(RowKey key, u32 column) {
    return (float)(scramble1(scramble0(key.counter + column * 0x9e3779b9u) ^ key.mask) >> 8) * (1.0f / 16777216.0f);
}
