/* Sending a batch of test rows down a tree. Included for the portable path and for AVX2.
 *
 * Rows travel in groups, a level at a time, while a node holds many of them. The rest of
 * the way they go singly, every row taking one step in turn. Either way, neighbouring
 * steps do not depend on each other, so their cache misses overlap. */

#ifndef LANES
#define RFP_GROUP 8 /* the fewest rows that travel together */

static inline int rfp_is_listed(const int32_t *levels, int64_t count, int64_t level) {
    while (count > 1) {
        int64_t half = count / 2;
        levels += levels[half] <= level ? half : 0;
        count -= half;
    }
    return levels[0] == level;
}

static inline int rfp_goes_left(const rfp_tree *tree, const rfp_node *node, int64_t cell) {
    if (node->skip == RFP_LISTED) return rfp_is_listed(tree->levels + node->mask, node->bound, cell);
    return ((int64_t)((uint64_t)cell - node->skip) & node->mask) <= node->bound;
}

/* Share the rows out between `left` and `right`; return how many went left. */
static inline int32_t rfp_share_plain(const rfp_tree *tree, const rfp_node *node, const int64_t *cells,
                                      const int32_t *rows, int32_t size, int32_t *left, int32_t *right) {
    const rfp_node test = *node;
    int32_t n_left = 0;
    for (int32_t i = 0; i < size; i++) {
        int32_t row = rows[i];
        left[n_left] = right[i - n_left] = row;
        n_left += rfp_goes_left(tree, &test, cells[row]);
    }
    return n_left;
}

/* Copy a group's rows to `rows`, with `place` beside each. */
static inline void rfp_disband_plain(const rfp_visit *group, int32_t place, int32_t *rows, int32_t *places) {
    for (int32_t i = 0; i < group->size; i++) rows[i] = group->rows[i], places[i] = place;
}

/* Step `size` rows, each at the split `at`, to their leaves, which are listed from `n_done` on. */
static void rfp_walk(const rfp_tree *tree, const rfp_batch *batch, int32_t *rows, int32_t *at,
                     int64_t size, int64_t n_done) {
    const rfp_node *nodes = tree->nodes;
    const int64_t *cells = batch->cells, stride = batch->stride;
    int32_t *done = batch->rows + n_done, *leaves = batch->leaves + n_done;
    while (size) {
        for (int64_t i = 0; i < size; i++) {
            const rfp_node *node = nodes + at[i];
            at[i] = node->child + 1 - rfp_goes_left(tree, node, cells[node->column * stride + rows[i]]);
        }
        int64_t n_ended = 0;
        for (int64_t i = 0; i < size; i++) {
            const int32_t row = rows[i], node = at[i];
            done[n_ended] = rows[i - n_ended] = row;
            at[i - n_ended] = node;
            leaves[n_ended] = nodes[node].child;
            n_ended += (uint32_t)nodes[node].column >> 31;
        }
        size -= n_ended, done += n_ended, leaves += n_ended;
    }
}

#else

KERNEL int32_t F(share)(const rfp_tree *tree, const rfp_node *node, const int64_t *cells,
                        const int32_t *rows, int32_t size, int32_t *left, int32_t *right) {
    if (node->skip == RFP_LISTED) return rfp_share_plain(tree, node, cells, rows, size, left, right);
    const vint skip = V(set1_epi64x)(node->skip), mask = V(set1_epi64x)(node->mask);
    const vint bound = V(set1_epi64x)(node->bound);
    const int32_t *first = left, *end = rows + size;
#define GO_RIGHT(at) \
    (unsigned)V(movemask_pd)((__m256d)V(cmpgt_epi64)(V(sub_epi64)(F(gather64)(cells, at), skip) & mask, bound))
    for (;; rows += 8) {
        const vint row = v_load(rows);
        const uint64_t beyond = GO_RIGHT(rows) | GO_RIGHT(rows + 4) << 4, n_right = __builtin_popcountll(beyond);
        v_store(left, F(compress)(beyond ^ 255, row));
        v_store(right, F(compress)(beyond, row));
        if (rows + 8 >= end) return left - first + __builtin_popcount(_bzhi_u32(~beyond, end - rows));
        left += 8 - n_right;
        right += n_right;
    }
#undef GO_RIGHT
}

KERNEL void F(disband)(const rfp_visit *group, int32_t place, int32_t *rows, int32_t *places) {
    const int32_t *from = group->rows, size = group->size;
    for (int32_t i = 0; i < size; i += LANES) {
        v_store(rows + i, v_load(from + i));
        v_store(places + i, V(set1_epi32)(place));
    }
}
#endif

/* Find the leaf of each of the `size` rows in `start`. */
KERNEL void F(route)(const rfp_tree *tree, const rfp_batch *batch, const int32_t *start, int32_t size) {
    const int64_t room = batch->size + RFP_PAD;
    const rfp_node *nodes = tree->nodes;
    rfp_visit *now = batch->visits, *next = now + room, *ended = next + room;
    int32_t *singles = batch->lists + 4 * room, *at = singles + room;
    int32_t n_now = nodes[0].column >= 0, n_ended = !n_now, n_done = 0, n_singles = 0;
    /* Read in order, a tree comes from memory far faster than node by node. */
    if (tree->n_nodes < 4 * size)
        for (int32_t i = 0; i < tree->n_nodes; i += 2) rfp_prefetch(nodes + i);
    now[0] = ended[0] = (rfp_visit){start, 0, size};
    for (int turn = 0; n_now + n_ended; turn ^= 2) {
        int32_t *left = batch->lists + turn * room, *right = left + room, n_next = 0;
        for (int32_t i = 0; i < n_now; i++) {
            const rfp_visit visit = now[i];
            const rfp_node *node = nodes + visit.node;
            const int32_t child = node->child;
            const int32_t n_left = F(share)(tree, node, batch->cells + node->column * batch->stride,
                                            visit.rows, visit.size, left, right);
            const int32_t n_right = visit.size - n_left;
            const int left_stays = (nodes[child].column >= 0) & (n_left >= RFP_GROUP);
            const int right_stays = (nodes[child + 1].column >= 0) & (n_right >= RFP_GROUP);
            next[n_next] = ended[n_ended] = (rfp_visit){left, child, n_left};
            n_next += left_stays, n_ended += (n_left > 0) & !left_stays;
            next[n_next] = ended[n_ended] = (rfp_visit){right, child + 1, n_right};
            n_next += right_stays, n_ended += (n_right > 0) & !right_stays;
            left += n_left, right += n_right;
        }
        for (int32_t i = 0; i < n_ended; i++) {
            const rfp_node *node = nodes + ended[i].node;
            const int32_t is_leaf = node->column >> 31; /* all ones, or 0 */
            int32_t *const rows[] = {singles + n_singles, batch->rows + n_done};
            int32_t *const places[] = {at + n_singles, batch->leaves + n_done};
            F(disband)(ended + i, (node->child & is_leaf) | (ended[i].node & ~is_leaf),
                       rows[-is_leaf], places[-is_leaf]);
            n_done += ended[i].size & is_leaf;
            n_singles += ended[i].size & ~is_leaf;
        }
        rfp_visit *spent = now;
        now = next, next = spent;
        n_now = n_next, n_ended = 0;
    }
    rfp_walk(tree, batch, singles, at, n_singles, n_done);
}
