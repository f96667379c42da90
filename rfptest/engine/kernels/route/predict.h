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

/* Ready a tree for a batch. The way's buffers take `room` nodes. */
KERNEL void F(find_way)(const rfp_tree *tree, const rfp_batch *batch, int64_t room, rfp_way *way) {
    const int64_t n_nodes = 2 * (int64_t)tree->n_leaves - 1;
    way->tree = tree, way->route.nodes = tree->nodes;
    way->packed = n_nodes <= room && n_nodes < 16 * (int64_t)batch->size;
    if (way->packed) {
        /* Read in order, a tree comes from memory far faster than node by node. */
        for (int64_t i = 0; i < tree->n_leaves; i += 8) rfp_prefetch(tree->values + i);
        F(pack)(tree->nodes, n_nodes, way->route, batch->masked);
    }
    /* A random tree's mean depth is about 4/3 of a balanced one's. */
    int depth = 0;
    while (tree->n_leaves >> depth) depth++;
    depth += depth / 3;
    way->top.depth = way->top.ends = way->sweep.depth = 0;
#ifdef LANES
    F(read_top)(tree, &way->top);
#if LANES == 16
    if (way->packed && batch->grades) F(plan_sweep)(way->route.steps, batch, &way->sweep);
    if (way->sweep.depth > way->top.depth) {
        way->n_steps = depth > way->sweep.depth + 2 ? depth - way->sweep.depth : 2;
        return;
    }
    way->sweep.depth = 0;
#endif
#endif
    way->n_steps = way->top.ends || depth < way->top.depth ? 0 : depth - way->top.depth;
}

/* Take a group's rows as far as vectors can. Returns 1 if all are then at their leaves. */
KERNEL RFP_INLINED int F(set_off)(const rfp_way *way, const rfp_batch *batch, const uint8_t *skipped,
                                  rfp_group *group) {
    group->n_listed = -1;
#ifdef LANES
#if LANES == 16
    if (way->sweep.depth) {
        const int n_listed =
            F(sweep)(&way->sweep, batch, group->start, group->count, skipped, group->at, group->list);
        if (skipped || 2 * n_listed < group->count) group->n_listed = n_listed;
        return !n_listed;
    }
#endif
    const uint32_t *codes = batch->codes + group->start / RFP_TILE * batch->stride;
    unsigned unsure = 0;
    for (uint32_t i = 0; i < group->count; i += LANES)
        unsure |= F(pass_top)(&way->top, codes + i / RFP_TILE * batch->stride + i % RFP_TILE, group->at + i);
    return way->top.ends && !unsure;
#else
    memset(group->at, 0, sizeof group->at);
    return 0;
#endif
}

KERNEL void F(predict)(const rfp_way *way, const rfp_batch *batch, rfp_errand *errand) {
    const int64_t n_outputs = errand->n_outputs;
    const double *values = way->tree->values;
    rfp_group group;
    for (group.start = errand->first; group.start < errand->last; group.start += RFP_GROUP) {
        const uint8_t *skipped = errand->skipped ? errand->skipped + group.start : NULL;
        double *out = errand->out + group.start * n_outputs;
        group.count = errand->last - group.start < RFP_GROUP ? errand->last - group.start : RFP_GROUP;
        for (int64_t i = 0; i < group.count && way->sweep.depth; i += 8) rfp_prefetch(out + i * n_outputs);
        if (!F(set_off)(way, batch, skipped, &group)) rfp_walk(way, batch, errand, &group);
        if (way->packed)
            rfp_emit(values, way->route, group.at, group.count, skipped, n_outputs, errand->add, out,
                     RFP_PACKED);
        else rfp_emit(values, way->route, group.at, group.count, skipped, n_outputs, errand->add, out, 0);
    }
}
