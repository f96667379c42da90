/* Sending a batch of test rows down a tree, a level at a time. Included for the
 * portable path and for AVX2; only the two innermost loops differ. */

#ifndef LANES
static inline int rfp_is_listed(const int32_t *levels, int64_t count, int64_t level) {
    while (count > 1) {
        int64_t half = count / 2;
        levels += levels[half] <= level ? half : 0;
        count -= half;
    }
    return levels[0] == level;
}

/* Share the rows out between `left` and `right`; return how many went left. */
static inline int32_t rfp_share_plain(const rfp_tree *tree, const rfp_node *node, const int64_t *cells,
                                      const int32_t *rows, int32_t size, int32_t *left, int32_t *right) {
    const rfp_node test = *node;
    int32_t n_left = 0;
    for (int32_t i = 0; i < size; i++) {
        int32_t row = rows[i];
        left[n_left] = right[i - n_left] = row;
        n_left += test.skip == RFP_LISTED
            ? rfp_is_listed(tree->levels + test.mask, test.bound, cells[row])
            : ((int64_t)((uint64_t)cells[row] - test.skip) & test.mask) <= test.bound;
    }
    return n_left;
}

static inline void rfp_settle_plain(const int32_t *rows, int32_t size, int32_t leaf,
                                    int32_t *done, int32_t *leaves) {
    for (int32_t i = 0; i < size; i++) done[i] = rows[i], leaves[i] = leaf;
}

#else

KERNEL int32_t F(share)(const rfp_tree *tree, const rfp_node *node, const int64_t *cells,
                        const int32_t *rows, int32_t size, int32_t *left, int32_t *right) {
    if (node->skip == RFP_LISTED) return rfp_share_plain(tree, node, cells, rows, size, left, right);
    int32_t n_left = 0;
    const vint skip = V(set1_epi64x)(node->skip), mask = V(set1_epi64x)(node->mask);
    const vint bound = V(set1_epi64x)(node->bound);
#define GO_RIGHT(at) \
    (unsigned)V(movemask_pd)((__m256d)V(cmpgt_epi64)(V(sub_epi64)(F(gather64)(cells, at), skip) & mask, bound))
    for (int32_t i = 0; i < size; i += LANES) {
        vint row = v_load(rows + i);
        unsigned beyond = GO_RIGHT(rows + i) | GO_RIGHT(rows + i + 4) << 4;
        unsigned to_left = _bzhi_u32(beyond ^ 255, size - i < 8 ? size - i : 8);
        v_store(left + n_left, F(compress)(to_left, row));
        v_store(right + i - n_left, F(compress)(beyond, row));
        n_left += __builtin_popcount(to_left);
    }
#undef GO_RIGHT
    return n_left;
}

KERNEL void F(settle)(const int32_t *rows, int32_t size, int32_t leaf, int32_t *done, int32_t *leaves) {
    for (int32_t i = 0; i < size; i += LANES) {
        v_store(done + i, v_load(rows + i));
        v_store(leaves + i, V(set1_epi32)(leaf));
    }
}
#endif

/* Find the leaf of each of the `size` rows in `start`. Nodes of one level do not
 * depend on each other, so their work overlaps, and unvisited nodes cost nothing. */
KERNEL void F(route)(const rfp_tree *tree, const rfp_batch *batch, const int32_t *start, int32_t size) {
    const int64_t room = batch->size + RFP_PAD;
    const rfp_node *nodes = tree->nodes;
    rfp_visit *now = batch->visits, *next = now + room, *ended = next + room;
    int32_t n_now = nodes[0].column >= 0, n_ended = !n_now, n_done = 0;
    now[0] = ended[0] = (rfp_visit){start, 0, size};
    for (int turn = 0; n_now + n_ended; turn ^= 2) {
        int32_t *left = batch->lists + turn * room, *right = left + room, n_next = 0;
        for (int32_t i = 0; i < n_now; i++) {
            const rfp_visit visit = now[i];
            const rfp_node *node = nodes + visit.node;
            const int32_t child = node->child;
            const int left_splits = nodes[child].column >= 0, right_splits = nodes[child + 1].column >= 0;
            int32_t n_left = F(share)(tree, node, batch->cells + node->column * batch->stride,
                                      visit.rows, visit.size, left, right);
            int32_t n_right = visit.size - n_left;
            next[n_next] = ended[n_ended] = (rfp_visit){left, child, n_left};
            n_next += (n_left > 0) & left_splits;
            n_ended += (n_left > 0) & !left_splits;
            next[n_next] = ended[n_ended] = (rfp_visit){right, child + 1, n_right};
            n_next += (n_right > 0) & right_splits;
            n_ended += (n_right > 0) & !right_splits;
            left += n_left;
            right += n_right;
        }
        for (int32_t i = 0; i < n_ended; i++) {
            F(settle)(ended[i].rows, ended[i].size, nodes[ended[i].node].child,
                      batch->rows + n_done, batch->leaves + n_done);
            n_done += ended[i].size;
        }
        rfp_visit *spent = now;
        now = next, next = spent;
        n_now = n_next, n_ended = 0;
    }
}
