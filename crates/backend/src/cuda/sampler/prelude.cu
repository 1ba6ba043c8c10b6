// The steps of neighbour sampling. One block samples one batch, so a barrier is all that separates two steps.
// Every function ends with a barrier, and gives all threads the same result.

typedef unsigned int u32;
typedef unsigned long long u64;

#define THREADS 1024u
#define WARPS 32u
#define NONE 0xffffffffu
#define INLINE static __device__ __forceinline__
#define STEP static __device__ __noinline__
#define EACH(index, count) for (u32 index = threadIdx.x; index < (count); index += THREADS)

__shared__ u32 warp_sums[WARPS];
__shared__ u32 counters[WARPS * 256];

// Calls `store(index, sum of the earlier values, value)` for each index, and returns the sum of all the values.
template <class Value, class Store> INLINE u32 scan(u32 count, Value value, Store store) {
    u32 total = 0;
    for (u32 first = 0; first < count; first += THREADS) {
        const u32 index = first + threadIdx.x, own = index < count ? value(index) : 0;
        u32 sum = own;
        for (u32 apart = 1; apart < 32; apart *= 2) {
            const u32 earlier = __shfl_up_sync(0xffffffffu, sum, apart);
            sum += threadIdx.x % 32 >= apart ? earlier : 0;
        }
        if (threadIdx.x % 32 == 31) warp_sums[threadIdx.x / 32] = sum;
        __syncthreads();
        u32 before = total + sum - own;
        for (u32 warp = 0; warp < WARPS; ++warp) {
            before += warp < threadIdx.x / 32 ? warp_sums[warp] : 0;
            total += warp_sums[warp];
        }
        if (index < count) store(index, before, own);
        __syncthreads();
    }
    return total;
}

// ---- Drawing edges, with the random numbers and the methods of the host's sampler.

INLINE u64 mix(u64 x) {
    x += 0x9e3779b97f4a7c15ull;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9ull;
    x = (x ^ x >> 27) * 0x94d049bb133111ebull;
    return x ^ x >> 31;
}

INLINE u32 below(u64& state, u64 bound) {
    for (;;) {
        const u64 draw = mix(state), low = draw * bound;
        state += 0x9e3779b97f4a7c15ull;
        if (low >= bound || low >= (0 - bound) % bound) return (u32)__umul64hi(draw, bound);
    }
}

// The place of `value` in an ascending list.
INLINE u32 place_in(const u32* list, u32 count, u32 value) {
    u32 first = 0;
    while (first < count) {
        const u32 middle = first + (count - first) / 2;
        if (list[middle] < value) first = middle + 1;
        else count = middle;
    }
    return first;
}

// Chooses `count` of the `degree` edges from `first` on, in ascending order.
INLINE void choose(u32* chosen, u32 count, u32 first, u32 degree, bool replace, u64 state) {
    if (!replace && count == degree) {
        for (u32 at = 0; at < count; ++at) chosen[at] = first + at;
    } else if (replace || count <= 32) {
        for (u32 made = 0; made < count; ++made) {
            const u32 last = replace ? degree - 1 : degree - count + made;
            u32 pick = first + below(state, last + 1ull), at = place_in(chosen, made, pick);
            if (!replace && at < made && chosen[at] == pick) pick = first + last, at = made;
            for (u32 later = made; later > at; --later) chosen[later] = chosen[later - 1];
            chosen[at] = pick;
        }
    } else {
        for (u32 at = 0, made = 0; made < count; ++at) {
            if (below(state, degree - at) < count - made) chosen[made++] = first + at;
        }
    }
}

// ---- Relabelling.

// Each node's number in the batch. Without `keys` it has an entry for every node, and with them it is a hash table.
struct Numbering {
    u32 *keys, *numbers, size;
};

INLINE u32 entry_of(Numbering numbering, u32 node) {
    if (!numbering.keys) return node;
    for (u32 entry = (u32)mix(node);; ++entry) {
        entry &= numbering.size - 1;
        const u32 found = atomicCAS(numbering.keys + entry, NONE, node);
        if (found == NONE || found == node) return entry;
    }
}

STEP void number_seeds(Numbering numbering, u32* nodes, const u32* seeds, u32 count) {
    EACH(entry, numbering.size) {
        numbering.numbers[entry] = NONE;
        if (numbering.keys) numbering.keys[entry] = NONE;
    }
    __syncthreads();
    EACH(at, count) {
        nodes[at] = seeds[at];
        numbering.numbers[entry_of(numbering, seeds[at])] = at;
    }
    __syncthreads();
}

struct Graph {
    const u32 *offsets, *sources;
};

// The edges into a hop: where each node's start, and each one's ends in the batch and its global id.
struct Edges {
    u32 *offsets, *sources, *targets, *ids;
};

// Draws the edges into `count` nodes, and returns their number. A `fanout` of NONE takes all.
STEP u32 draw(Graph graph, const u32* nodes, u32 count, u32 fanout, bool replace, u64 key, Edges out) {
    const auto degree = [&](u32 at) { return graph.offsets[nodes[at] + 1] - graph.offsets[nodes[at]]; };
    const auto drawn = [&](u32 at) { return degree(at) > (replace ? 0 : fanout) ? fanout : degree(at); };
    const u32 edges = scan(count, drawn, [&](u32 at, u32 before, u32) { out.offsets[at] = before; });
    if (threadIdx.x == 0) out.offsets[count] = edges;
    __syncthreads();
    EACH(at, count) {
        const u32 first = out.offsets[at], own = out.offsets[at + 1] - first;
        const u64 state = mix(mix(mix(2) ^ key) ^ nodes[at]);
        choose(out.ids + first, own, graph.offsets[nodes[at]], degree(at), replace, state);
        for (u32 edge = first; edge < first + own; ++edge) out.targets[edge] = at;
    }
    __syncthreads();
    return edges;
}

// Appends the edges' new sources to `count` nodes, in order of first appearance. Returns the new count.
STEP u32 relabel(Graph graph, Numbering numbering, u32* nodes, u32 count, u32 edges, Edges out) {
    // A new node's entry takes the position of its first edge, counted from the end of the known nodes.
    EACH(edge, edges) {
        out.sources[edge] = entry_of(numbering, graph.sources[out.ids[edge]]);
        atomicMin(numbering.numbers + out.sources[edge], count + edge);
    }
    __syncthreads();
    const auto is_first = [&](u32 edge) { return (u32)(numbering.numbers[out.sources[edge]] == count + edge); };
    const u32 added = scan(edges, is_first, [&](u32 edge, u32 before, u32 first) {
        if (!first) return;
        nodes[count + before] = graph.sources[out.ids[edge]];
        numbering.numbers[out.sources[edge]] = count + before;
    });
    EACH(edge, edges) out.sources[edge] = numbering.numbers[out.sources[edge]];
    __syncthreads();
    return count + added;
}

// Copies the edges into `count` nodes with the missing self loops added, and returns their number.
STEP u32 add_loops(Edges plain, const u32* nodes, u32 count, u32 first_id, Edges out) {
    const auto with_loop = [&](u32 at) {
        u32 missing = 1;
        for (u32 edge = plain.offsets[at]; edge < plain.offsets[at + 1]; ++edge) missing &= plain.sources[edge] != at;
        return plain.offsets[at + 1] - plain.offsets[at] + missing;
    };
    const u32 edges = scan(count, with_loop, [&](u32 at, u32 before, u32 own) {
        out.offsets[at] = before;
        for (u32 to = before, from = plain.offsets[at]; to < before + own; ++to, ++from) {
            const bool is_added = from == plain.offsets[at + 1];
            out.sources[to] = is_added ? at : plain.sources[from];
            out.ids[to] = is_added ? first_id + nodes[at] : plain.ids[from];
            out.targets[to] = at;
        }
    });
    if (threadIdx.x == 0) out.offsets[count] = edges;
    __syncthreads();
    return edges;
}

// ---- What follows from the sample.

// Copies rows of a table. An index past `last` reads that row.
STEP void look_up(const u32* table, u32 last, u32 width, const u32* indices, u32 count, u32* out) {
    EACH(cell, count * width) {
        const u32 row = indices[cell / width];
        out[cell] = table[(u64)(row < last ? row : last) * width + cell % width];
    }
    __syncthreads();
}

STEP void group_prefix(u32 count, u32 targets, u32* offsets) {
    EACH(target, targets + 1) offsets[target] = target < count ? target : count;
    __syncthreads();
}

// A stable sort by one byte of the keys. Each warp counts its share of the rows, and then places them.
STEP void sort_by_byte(const u32* keys, u32 byte, const u32* from, u32 count, u32* to) {
    const u32 warp = threadIdx.x / 32, lane = threadIdx.x % 32, share = (count + THREADS - 1) / THREADS * 32;
    const u32 last = (warp + 1) * share < count ? (warp + 1) * share : count;
    EACH(at, WARPS * 256) counters[at] = 0;
    __syncthreads();
    for (u32 places = 0; places < 2; ++places) {
        for (u32 first = warp * share; first < last; first += 32) {
            const bool live = first + lane < last;
            const u32 row = live && from ? from[first + lane] : first + lane;
            const u32 digit = live ? keys[row] >> 8 * byte & 255 : 0;
            u32 alike = __ballot_sync(0xffffffffu, live);
            for (u32 bit = 1; bit < 256; bit *= 2) alike &= __ballot_sync(0xffffffffu, digit & bit) ^ (digit & bit ? 0 : ~0u);
            const u32 before = counters[warp * 256 + digit], rank = __popc(alike & ((1u << lane) - 1));
            __syncwarp();
            if (live && rank == 0) counters[warp * 256 + digit] = before + __popc(alike);
            if (live && places) to[before + rank] = row;
            __syncwarp();
        }
        __syncthreads();
        const auto counter = [](u32 at) { return counters + at % WARPS * 256 + at / WARPS; };
        if (!places) scan(WARPS * 256, [&](u32 at) { return *counter(at); }, [&](u32 at, u32 before, u32) { *counter(at) = before; });
    }
}

// Lists `count` rows by their keys, which have `bytes` bytes and are below `targets`.
STEP void group(const u32* keys, u32 bytes, u32 count, u32 targets, u32* spare, u32* order, u32* offsets) {
    for (u32 byte = 0; byte < bytes; ++byte) {
        const bool ends_here = (bytes - byte) % 2;
        sort_by_byte(keys, byte, byte == 0 ? nullptr : ends_here ? spare : order, count, ends_here ? order : spare);
    }
    EACH(at, count) spare[at] = keys[order[at]];
    __syncthreads();
    EACH(target, targets + 1) offsets[target] = place_in(spare, count, target);
    __syncthreads();
}

// Counts the groups that are not empty, and finds the largest size. Both results must start at 0.
STEP void measure(const u32* offsets, u32 targets, u32* results) {
    u32 filled = 0, largest = 0;
    EACH(target, targets) {
        const u32 size = offsets[target + 1] - offsets[target];
        filled += size > 0;
        largest = size > largest ? size : largest;
    }
    if (filled > 0) atomicAdd(results, filled), atomicMax(results + 1, largest);
    __syncthreads();
}
