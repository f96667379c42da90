/* Sends a batch of rows down a tree. Included once for each path.
 *
 * Rows go in groups whose codes stay in cache. Each row takes about as many steps as most
 * need, eight abreast and without a branch. Those not yet at a leaf are then listed, and
 * take a few steps at a time. */

#ifndef LANES
#include "steps.h"

#define RFP_GROUP 128

/* Take the listed rows of the group that begins at `start` the rest of the way. */
static inline RFP_INLINED void rfp_walk_listed(const rfp_tree *tree, rfp_route route, const rfp_batch *batch, int64_t start,
                                               uint32_t *list, int64_t count, uint32_t *at, int kind) {
    const int64_t stride = batch->stride;
    const uint32_t *group = batch->codes + start / RFP_TILE * stride;
    while (count) {
        uint32_t *kept = list;
        for (const uint32_t *listed = list; listed < list + count; listed++) {
            const size_t row = *listed;
            const uint32_t *codes = group + row / RFP_TILE * stride + row % RFP_TILE;
            size_t own = at[row];
            if (RFP_RARELY(!rfp_step_thrice(route, &own, codes, kind))) own = rfp_step_exactly(tree, own, batch, start + row);
            at[row] = (uint32_t)own;
            *kept = (uint32_t)row;
            kept += rfp_bound_at(route, own, kind) < RFP_FIRST_VALUE;
        }
        count = kept - list;
    }
}

static inline RFP_INLINED void rfp_emit(const double *values, rfp_route route, const uint32_t *at, int64_t count,
                                        const uint8_t *skipped, int64_t n_outputs, int add, double *out, int kind) {
#define LEAF_OF(row) ((int64_t)rfp_bound_at(route, at[row], kind) - RFP_FIRST_VALUE)
    if (n_outputs > 1 || skipped) {
        int32_t list[RFP_GROUP], n_listed = 0;
        for (int32_t i = 0; i < count; i++) list[n_listed] = i, n_listed += !skipped || !skipped[i];
        for (int32_t i = 0; i < n_listed && n_outputs == 1; i++) out[list[i]] = values[LEAF_OF(list[i])] + (add ? out[list[i]] : 0);
        for (int32_t i = 0; i < n_listed && n_outputs > 1; i++) {
            const double *value = values + LEAF_OF(list[i]) * n_outputs;
            double *own = out + list[i] * n_outputs;
            for (int64_t output = 0; output < n_outputs; output++) own[output] = value[output] + (add ? own[output] : 0);
        }
    } else if (add) {
        for (int64_t i = 0; i < count; i++) out[i] += values[LEAF_OF(i)];
    } else {
        for (int64_t i = 0; i < count; i++) out[i] = values[LEAF_OF(i)];
    }
#undef LEAF_OF
}

/* Steps leave the memory idle, so they are the time to fetch. */
static inline RFP_INLINED void rfp_fetch_ahead(rfp_errand *errand, int64_t row) {
    const uint32_t *soon = errand->soon, *end = soon + errand->n_lines * RFP_TILE;
    for (; soon < end; soon += 2 * RFP_TILE) rfp_prefetch_far(soon), rfp_prefetch_far(soon + RFP_TILE);
    errand->soon = end;
    rfp_prefetch(errand->out + row * errand->n_outputs);
}

static inline RFP_INLINED void rfp_walk_group(const rfp_way *way, const rfp_batch *batch, rfp_errand *errand,
                                              int64_t start, size_t count, uint32_t *at, int kind) {
    const rfp_route route = way->route;
    const size_t stride = batch->stride;
    const uint32_t *codes = batch->codes + start / RFP_TILE * stride;
    uint32_t list[RFP_GROUP], *end = list;
    if (errand->skipped) {
        for (size_t i = 0; i < count; i++) *end = (uint32_t)i, end += !errand->skipped[start + i];
    } else {
        for (size_t i = 0; i < count && way->n_steps; i += 8, codes += i & 8 ? 8 : stride - 8) {
            rfp_fetch_ahead(errand, start + i);
            rfp_step_eight(route, at + i, codes, way->n_steps, kind);
        }
        RFP_UNROLLED for (size_t i = 0; i < count; i++) *end = (uint32_t)i, end += rfp_bound_at(route, at[i], kind) < RFP_FIRST_VALUE;
    }
    rfp_walk_listed(way->tree, route, batch, start, list, end - list, at, kind);
}

/* The rest of the way for one group. Kept apart from the vector code, which would crowd its registers. */
static RFP_APART void rfp_walk(const rfp_way *way, const rfp_batch *batch, rfp_errand *errand, int64_t start,
                               size_t count, uint32_t *at) {
    if (!way->packed) rfp_walk_group(way, batch, errand, start, count, at, RFP_MASKED);
    else if (batch->masked) rfp_walk_group(way, batch, errand, start, count, at, RFP_PACKED | RFP_MASKED);
    else rfp_walk_group(way, batch, errand, start, count, at, RFP_PACKED);
}
#endif

KERNEL void F(pack)(const rfp_node *nodes, int64_t n_nodes, rfp_route route) {
    int64_t i = 0;
#ifdef LANES
    for (; i + LANES <= n_nodes; i += LANES) {
        vint evens[2], odds[2], column, child, mask, bound, low, high;
        for (int half = 0; half < 2; half++)
            F(unzip)(v_load(nodes + i + half * LANES / 2), v_load(nodes + i + half * LANES / 2 + LANES / 4), evens + half, odds + half);
        F(unzip)(evens[0], evens[1], &column, &mask);
        F(unzip)(odds[0], odds[1], &child, &bound);
        bound = F(choose)(F(equal)(bound, v_all(RFP_LEAF)), V(add_epi32)(mask, v_all(RFP_FIRST_VALUE)), bound);
        F(zip)(bound, column | V(slli_epi32)(V(add_epi32)(child, v_all(1)), 16), &low, &high);
        v_store(route.steps + i, low), v_store(route.steps + i + LANES / 2, high), v_store(route.masks + i, mask);
    }
#endif
    for (; i < n_nodes; i++) {
        route.steps[i] = (rfp_step){rfp_bound_at(route, i, 0), (uint16_t)nodes[i].column, (uint16_t)(nodes[i].child + 1)};
        route.masks[i] = nodes[i].mask;
    }
}

/* Ready a tree for a batch. The way's buffers take `room` nodes. */
KERNEL void F(find_way)(const rfp_tree *tree, const rfp_batch *batch, int64_t room, rfp_way *way) {
    const int64_t n_nodes = 2 * (int64_t)tree->n_leaves - 1;
    way->tree = tree, way->route.nodes = tree->nodes;
    way->packed = n_nodes <= room && n_nodes < 16 * (int64_t)batch->size;
    if (way->packed) {
        /* Read in order, a tree comes from memory far faster than node by node. */
        for (int64_t i = 0; i < tree->n_leaves; i += 8) rfp_prefetch(tree->values + i);
        F(pack)(tree->nodes, n_nodes, way->route);
    }
    /* A random tree's mean depth is about 4/3 of a balanced one's. */
    int depth = 0;
    while (tree->n_leaves >> depth) depth++;
    depth += depth / 3;
    way->top.depth = way->top.ends = 0;
#ifdef LANES
    F(read_top)(tree, &way->top);
#endif
    way->n_steps = way->top.ends || depth < way->top.depth ? 0 : depth - way->top.depth;
}

KERNEL void F(predict)(const rfp_way *way, const rfp_batch *batch, rfp_errand *errand) {
    const int64_t n_outputs = errand->n_outputs;
    for (int64_t start = errand->first; start < errand->last; start += RFP_GROUP) {
        const int64_t count = errand->last - start < RFP_GROUP ? errand->last - start : RFP_GROUP;
        const uint8_t *skipped = errand->skipped ? errand->skipped + start : NULL;
        double *out = errand->out + start * n_outputs;
        uint32_t at[RFP_GROUP];
        unsigned unsure = 0;
#ifdef LANES
        const uint32_t *group = batch->codes + start / RFP_TILE * batch->stride;
        for (uint32_t i = 0; i < count; i += LANES)
            unsure |= F(pass_top)(&way->top, group + i / RFP_TILE * batch->stride + i % RFP_TILE, at + i);
#else
        memset(at, 0, sizeof at);
#endif
        if (unsure || !way->top.ends) rfp_walk(way, batch, errand, start, count, at);
        if (way->packed) rfp_emit(way->tree->values, way->route, at, count, skipped, n_outputs, errand->add, out, RFP_PACKED);
        else rfp_emit(way->tree->values, way->route, at, count, skipped, n_outputs, errand->add, out, 0);
    }
}
