/* Takes a group of rows down a tree, from wherever they are, by single steps.
 *
 * Each row takes about as many as most need, eight abreast and without a branch. Those not
 * yet at a leaf are then listed, and take a few steps at a time. */

#include "steps.h"

#define RFP_GROUP 128

typedef struct {
    uint32_t at[RFP_GROUP]; /* each row's node */
    uint32_t list[RFP_GROUP + 16];
    int64_t start, count;
    int64_t n_listed; /* the rows not yet at a leaf, or -1 if they are yet to be listed */
} rfp_group;

/* Take the listed rows of the group that begins at `start` the rest of the way. */
static inline RFP_INLINED void rfp_walk_listed(const rfp_tree *tree, rfp_route route, const rfp_batch *batch,
                                               int64_t start, uint32_t *list, int64_t count, uint32_t *at,
                                               int kind) {
    const int64_t stride = batch->stride;
    const uint32_t *group = batch->codes + start / RFP_TILE * stride;
    while (count) {
        uint32_t *kept = list;
        for (const uint32_t *listed = list; listed < list + count; listed++) {
            const size_t row = *listed;
            const uint32_t *codes = group + row / RFP_TILE * stride + row % RFP_TILE;
            size_t own = at[row];
            if (RFP_RARELY(!rfp_step_thrice(route, &own, codes, kind)))
                own = rfp_step_exactly(tree, own, batch, start + row);
            at[row] = (uint32_t)own;
            *kept = (uint32_t)row;
            kept += rfp_bound_at(route, own, kind) < RFP_FIRST_VALUE;
        }
        count = kept - list;
    }
}

/* Steps leave the memory idle, so they are the time to fetch. */
static inline RFP_INLINED void rfp_fetch_ahead(rfp_request *request, int64_t row) {
    const uint32_t *soon = request->soon, *end = soon + request->n_lines * RFP_TILE;
    for (; soon < end; soon += 2 * RFP_TILE) rfp_prefetch_far(soon), rfp_prefetch_far(soon + RFP_TILE);
    request->soon = end;
    rfp_prefetch(request->out + row * request->n_outputs);
}

static inline RFP_INLINED void rfp_walk_group(const rfp_prepared *prepared, const rfp_batch *batch, rfp_request *request,
                                              rfp_group *group, int kind) {
    const rfp_route route = prepared->route;
    const size_t stride = batch->stride, count = group->count;
    const uint32_t *codes = batch->codes + group->start / RFP_TILE * stride;
    uint32_t *at = group->at, *end = group->list;
    if (group->n_listed >= 0) {
        end += group->n_listed;
    } else if (request->skipped) {
        for (size_t i = 0; i < count; i++) *end = (uint32_t)i, end += !request->skipped[group->start + i];
    } else {
        for (size_t i = 0; i < count && prepared->n_steps; i += 8, codes += i & 8 ? 8 : stride - 8) {
            rfp_fetch_ahead(request, group->start + i);
            rfp_step_eight(route, at + i, codes, prepared->n_steps, kind);
        }
        RFP_UNROLLED for (size_t i = 0; i < count; i++) {
            *end = (uint32_t)i;
            end += rfp_bound_at(route, at[i], kind) < RFP_FIRST_VALUE;
        }
    }
    rfp_walk_listed(prepared->tree, route, batch, group->start, group->list, end - group->list, at, kind);
}

/* Kept apart from the vector code, which would crowd its registers. */
static RFP_APART void rfp_walk(const rfp_prepared *prepared, const rfp_batch *batch, rfp_request *request,
                               rfp_group *group) {
    if (!prepared->packed) rfp_walk_group(prepared, batch, request, group, RFP_MASKED);
    else if (batch->masked) rfp_walk_group(prepared, batch, request, group, RFP_PACKED | RFP_MASKED);
    else rfp_walk_group(prepared, batch, request, group, RFP_PACKED);
}
