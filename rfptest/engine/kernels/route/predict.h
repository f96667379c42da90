/* Predicts a batch of rows with a tree. Included once for each path. */

#ifndef LANES
#include "walk.h"

static inline RFP_INLINED void rfp_emit(const double *values, rfp_route route, const uint32_t *at,
                                        int64_t count, const uint8_t *skipped, int64_t n_outputs, int add,
                                        double *out, int kind) {
#define LEAF_OF(row) ((int64_t)rfp_bound_at(route, at[row], kind) - RFP_FIRST_VALUE)
    if (n_outputs > 1 || skipped) {
        int32_t list[RFP_GROUP], n_listed = 0;
        for (int32_t i = 0; i < count; i++) list[n_listed] = i, n_listed += !skipped || !skipped[i];
        for (int32_t i = 0; i < n_listed && n_outputs == 1; i++)
            out[list[i]] = values[LEAF_OF(list[i])] + (add ? out[list[i]] : 0);
        for (int32_t i = 0; i < n_listed && n_outputs > 1; i++) {
            const double *value = values + LEAF_OF(list[i]) * n_outputs;
            double *own = out + list[i] * n_outputs;
            for (int64_t output = 0; output < n_outputs; output++)
                own[output] = value[output] + (add ? own[output] : 0);
        }
    } else if (add) {
        for (int64_t i = 0; i < count; i++) out[i] += values[LEAF_OF(i)];
    } else {
        for (int64_t i = 0; i < count; i++) out[i] = values[LEAF_OF(i)];
    }
#undef LEAF_OF
}

#endif

KERNEL void F(pack)(const rfp_node *nodes, int64_t n_nodes, rfp_route route, int masked) {
    int64_t i = 0;
#ifdef LANES
    for (; i + LANES <= n_nodes; i += LANES) {
        EACH(line, LANES / 4) rfp_prefetch(nodes + (i + 256 < n_nodes ? i + 256 : i) + 4 * line);
        vint evens[2], odds[2], column, child, mask, bound, low, high;
        for (int half = 0; half < 2; half++)
            F(unzip)(v_load(nodes + i + half * LANES / 2), v_load(nodes + i + half * LANES / 2 + LANES / 4),
                     evens + half, odds + half);
        F(unzip)(evens[0], evens[1], &column, &mask);
        F(unzip)(odds[0], odds[1], &child, &bound);
        bound = F(choose)(F(equal)(bound, v_all(RFP_LEAF)), V(add_epi32)(mask, v_all(RFP_FIRST_VALUE)), bound);
        F(zip)(bound, column | V(slli_epi32)(V(add_epi32)(child, v_all(1)), 16), &low, &high);
        v_store(route.steps + i, low), v_store(route.steps + i + LANES / 2, high);
        if (masked) v_store(route.masks + i, mask);
    }
#endif
    for (; i < n_nodes; i++) {
        route.steps[i] =
            (rfp_step){rfp_bound_at(route, i, 0), (uint16_t)nodes[i].column, (uint16_t)(nodes[i].child + 1)};
        route.masks[i] = nodes[i].mask;
    }
}

/* Ready a tree for a batch. Its buffers take `room` nodes. */
KERNEL void F(prepare_tree)(const rfp_tree *tree, const rfp_batch *batch, int64_t room, rfp_prepared *prepared) {
    const int64_t n_nodes = 2 * (int64_t)tree->n_leaves - 1;
    prepared->tree = tree, prepared->route.nodes = tree->nodes;
    prepared->packed = n_nodes <= room && n_nodes < 16 * (int64_t)batch->size;
    if (prepared->packed) {
        /* Read in order, a tree comes from memory far faster than node by node. */
        for (int64_t i = 0; i < tree->n_leaves; i += 8) rfp_prefetch(tree->values + i);
        F(pack)(tree->nodes, n_nodes, prepared->route, batch->masked);
    }
    /* Most rows of a random tree lie within 3/2 of a balanced one's depth. */
    int depth = 0;
    while (tree->n_leaves >> depth) depth++;
    depth += depth / 2;
    prepared->top.depth = prepared->sweep.depth = 0;
#ifdef LANES
    if (tree->n_leaves <= RFP_FEW_LEAVES) return;
    F(read_top)(tree, &prepared->top);
#if LANES == 16
    if (prepared->packed && batch->short_codes) F(plan_sweep)(prepared->route.steps, batch, &prepared->sweep);
    if (prepared->sweep.depth > prepared->top.depth) {
        prepared->n_steps = depth > prepared->sweep.depth + 2 ? depth - prepared->sweep.depth : 2;
        return;
    }
    prepared->sweep.depth = 0;
#endif
#endif
    prepared->n_steps = depth < prepared->top.depth ? 0 : depth - prepared->top.depth;
}

/* Take a group's rows as far as vectors can. Returns 1 if all are then at their leaves. */
KERNEL RFP_INLINED int F(begin_group)(const rfp_prepared *prepared, const rfp_batch *batch, const uint8_t *skipped,
                                  rfp_group *group) {
    group->n_listed = -1;
#ifdef LANES
#if LANES == 16
    if (prepared->sweep.depth) {
        const int n_listed =
            F(sweep)(&prepared->sweep, batch, group->start, group->count, skipped, group->at, group->list);
        if (skipped || 2 * n_listed < group->count) group->n_listed = n_listed;
        return !n_listed;
    }
#endif
    const uint32_t *codes = batch->codes + group->start / RFP_TILE * batch->stride;
    if (!prepared->top.depth) return F(pass_small)(prepared->tree, batch, codes, group), 1;
    for (uint32_t i = 0; i < ((group->count + 7) & ~7); i += LANES) /* The walk takes rows by eights. */
        F(pass_top)(&prepared->top, codes + i / RFP_TILE * batch->stride + i % RFP_TILE, group->at + i);
#else
    memset(group->at, 0, sizeof group->at);
#endif
    return 0;
}

KERNEL void F(predict)(const rfp_prepared *prepared, const rfp_batch *batch, rfp_request *request) {
    const int64_t n_outputs = request->n_outputs;
    const double *values = prepared->tree->values;
    rfp_group group;
    for (group.start = request->first; group.start < request->last; group.start += RFP_GROUP) {
        const uint8_t *skipped = request->skipped ? request->skipped + group.start : NULL;
        double *out = request->out + group.start * n_outputs;
        group.count = request->last - group.start < RFP_GROUP ? request->last - group.start : RFP_GROUP;
        for (int64_t i = 0; i < group.count && prepared->sweep.depth; i += 8) rfp_prefetch(out + i * n_outputs);
        if (!F(begin_group)(prepared, batch, skipped, &group)) rfp_walk(prepared, batch, request, &group);
        if (prepared->packed)
            rfp_emit(values, prepared->route, group.at, group.count, skipped, n_outputs, request->add, out,
                     RFP_PACKED);
        else rfp_emit(values, prepared->route, group.at, group.count, skipped, n_outputs, request->add, out, 0);
    }
}
