// What every generated kernel shares. It is compiled without fused multiply-adds but those written out.
//
// A team of lanes takes a row. The lanes take its columns in turn, a run of one or of four at a time. Among
// a row's members, the warp divides into seats that take a member each.

typedef unsigned char u8;
typedef unsigned int u32;
typedef unsigned long long u64;

#define THREADS 256u
#define WARPS 8u
// A row with more members than this is a hub, which all the warps of a block take together.
#define HUB 128u
// A hub with more members than this is split among blocks, by chunks of the list of all members.
#define SPLIT 2048u
#define CHUNK 1024u
#define INLINE static __device__ __forceinline__
#define KERNEL extern "C" __global__ void __launch_bounds__(THREADS, 1)
#define UNROLL _Pragma("unroll")

// A run of four columns is one 128-bit load or store.
#define RUN(width) (width % 4 == 0 && width >= 32 ? 4 : 1)
#define RUNS(width, lanes) ((width + lanes * RUN(width) - 1) / (lanes * RUN(width)))
#define FOR_RUNS(width, lanes) \
    for (u32 nth = 0, head = threadIdx.x % lanes * RUN(width); nth < RUNS(width, lanes); ++nth, head += lanes * RUN(width))
#define IF_WITHIN(width, lanes) if (width % (lanes * RUN(width)) == 0 || head < width)
// `lead` is `c` rounded down to a multiple of four, and `lag` the rest. The compiler does not work them out itself.
#define FOR_RUN(width) \
    UNROLL for (u32 j = nth * RUN(width), c = head, lead = RUN(width) == 4 ? c : c & ~3u, lag = RUN(width) == 4 ? 0 : c & 3u; \
                j < (nth + 1) * RUN(width); ++j, ++c, ++lag)

// Column `c` is the lane's `j`th. Slots include those past the row's end, so that every lane takes part.
#define FOR_SLOTS(width, lanes) UNROLL FOR_RUNS(width, lanes) FOR_RUN(width)
#define FOR_COLUMNS(width, lanes) UNROLL FOR_RUNS(width, lanes) IF_WITHIN(width, lanes) FOR_RUN(width)
#define FOR_WIDE_SLOTS(width, lanes) _Pragma("unroll 1") FOR_RUNS(width, lanes) FOR_RUN(width)
#define FOR_WIDE_COLUMNS(width, lanes) _Pragma("unroll 2") FOR_RUNS(width, lanes) IF_WITHIN(width, lanes) FOR_RUN(width)

// One cell of a read-only row whose width four divides, so that it starts on 16 bytes. A run's cells share the load.
INLINE float of_run(const float* row, u32 lead, u32 lag) {
    const float4 run = *(const float4*)(row + lead);
    return lag == 0 ? run.x : lag == 1 ? run.y : lag == 2 ? run.z : run.w;
}

// Stores a row a run at a time. The last argument is the value of column `c`.
#define STORE_RUNS(width, lanes, row, ...) \
    _Pragma("unroll 4") FOR_RUNS(width, lanes) IF_WITHIN(width, lanes) { \
        float run[4]; \
        FOR_RUN(width) run[lag] = __VA_ARGS__; \
        *(float4*)(row + head) = make_float4(run[0], run[1], run[2], run[3]); \
    }

// ---- The batch. Its row counts and the places of its arrays are words in device memory, so that a CUDA graph
// can be replayed on another batch.

// An array's place is its distance from the words, which tells the compiler that it is in global memory.
template <class T> INLINE const T* array(const u64* __restrict__ words, u32 at) {
    return (const T*)((const char*)words + (long long)words[at]);
}

// A list that is absent sends each row to itself.
struct List {
    const u32* rows;
    u32 present;
};

INLINE List list(const u64* __restrict__ words, u32 at) { return List{array<u32>(words, at), words[at] ? ~0u : 0u}; }

// It has no branch, so that the loads of several members can overlap.
INLINE u32 listed(List list, u32 row) { return (list.rows[row & list.present] & list.present) | (row & ~list.present); }

INLINE void clear_padding(float* rows, u32 width, u32 count, u32 padded, u32 block, u32 blocks) {
    const u64 first = (u64)count * width + (u64)block * THREADS + threadIdx.x;
    _Pragma("unroll 1") for (u64 at = first; at < (u64)padded * width; at += (u64)blocks * THREADS) rows[at] = 0.0f;
}

// ---- Arithmetic. Comparisons pass a NaN on.

INLINE float larger(float x, float y) { return x > y || x != x ? x : y; }
INLINE float smaller(float x, float y) { return x < y || x != x ? x : y; }
INLINE float sign_of(float x) { return (float)(x > 0.0f) - (float)(x < 0.0f); }
INLINE float rectify(float x, float slope) { return x <= 0.0f ? (slope == 0.0f ? 0.0f : slope * x) : x; }
INLINE float softplus(float x) { return larger(x, 0.0f) + log1pf(expf(-fabsf(x))); }

// Division to within a unit in the last place. `/` branches, which keeps the loads of several members apart.
INLINE float quotient(float x, float y) {
    const float scale = fabsf(y) > 0x1p100f ? 0x1p-32f : 1.0f;
    x *= scale, y *= scale;
    const float inverse = __fdividef(1.0f, y), rough = x * inverse, fine = fmaf(fmaf(-y, rough, x), inverse, rough);
    return fine == fine ? fine : rough;
}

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

// Joins each SPAN consecutive lanes, within a team.
template <class Op, u32 SPAN, u32 LANES> INLINE float join_lanes(float x) {
#pragma unroll
    for (u32 apart = 1; apart < SPAN; apart *= 2) x = Op::join(x, __shfl_xor_sync(team_mask<LANES>(), x, apart));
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
    constexpr u32 TOGETHER = 32;
    float sum = 0.0f;
    _Pragma("unroll 1") for (u32 first = threadIdx.x / 32; first < blocks && c < width; first += TOGETHER * WARPS) {
        // Each load is unconditional, so that they are all in flight at once.
        float parts[TOGETHER];
        UNROLL for (u32 turn = 0, block = first; turn < TOGETHER; ++turn, block += WARPS) {
            parts[turn] = partials[(u64)(block < blocks ? block : first) * width + c];
        }
        UNROLL for (u32 turn = 0; turn < TOGETHER; ++turn) sum += first + turn * WARPS < blocks ? parts[turn] : 0.0f;
    }
    return join_warps<Sum>(sum, exchange);
}

// ---- A row's members.

// The positions `first..last` in the list of all members.
struct Members {
    u32 first, last;
};

INLINE Members members_of(const u32* __restrict__ offsets, u32 row) { return Members{offsets[row], offsets[row + 1]}; }
INLINE bool is_split(Members all) { return all.last - all.first > SPLIT; }

INLINE Members within_chunk(Members all, u32 chunk) {
    const u32 first = chunk * CHUNK, last = first + CHUNK;
    return Members{all.first > first ? all.first : first, all.last < last ? all.last : last};
}

// Each warp takes an equal share of a hub's members.
INLINE Members of_warp(Members all, bool hub) {
    if (!hub) return all;
    const u32 share = (all.last - all.first + WARPS - 1) / WARPS, first = all.first + threadIdx.x / 32 * share;
    return Members{first, first + share < all.last ? first + share : all.last};
}

// Visits a seat's members, TOGETHER at a time so that their loads are in flight at once.
template <u32 LANES, u32 TOGETHER, class Visit> INLINE void for_members(Members own, Visit visit) {
    constexpr u32 SEATS = 32 / LANES;
    u32 at = own.first + threadIdx.x % 32 / LANES;
    if (TOGETHER > 1) {
        _Pragma("unroll 1") for (; at + (TOGETHER - 1) * SEATS < own.last; at += TOGETHER * SEATS) {
            UNROLL for (u32 turn = 0; turn < TOGETHER; ++turn) visit(at + turn * SEATS);
        }
    }
    _Pragma("unroll 1") for (; at < own.last; at += SEATS) visit(at);
}

// A chunk holds members of at most two split rows: the one that it starts in, and one that starts in it.
INLINE u64 chunk_slot(Members all, u32 chunk) { return 2 * (u64)chunk + (all.first > chunk * CHUNK); }

#define FOR_CHUNKS(all, lanes) \
    _Pragma("unroll 1") \
    for (u32 chunk = all.first / CHUNK + threadIdx.x / lanes; chunk <= (all.last - 1) / CHUNK; chunk += THREADS / lanes)

// The row that the member at this position belongs to. The warp searches in 32 places at once.
INLINE u32 owner_of(const u32* __restrict__ offsets, u32 rows, u32 position) {
    u32 first = 0;
    _Pragma("unroll 1") for (u32 count = rows; count > 1;) {
        count = (count + 31) / 32;
        const u32 probe = first + threadIdx.x % 32 * count;
        first += (__popc(__ballot_sync(0xffffffffu, probe < rows && offsets[probe] <= position)) - 1) * count;
    }
    return first;
}

// ---- Reading rows.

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
