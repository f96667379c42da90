/* Takes a group of rows past every split of a small tree in turn, moving on those that are at it.
 * walk.h is the twin. */
KERNEL void F(pass_small)(const rfp_tree *tree, const rfp_batch *batch, const uint32_t *codes, rfp_group *group) {
    const int64_t count = group->count, stride = batch->stride;
    int32_t splits[RFP_FEW_LEAVES], n_splits = 0;
    uint32_t *at = memset(group->at, 0, sizeof group->at), *list = group->list;
    for (int32_t place = 0; place < 2 * tree->n_leaves - 1; place++)
        splits[n_splits] = place, n_splits += tree->nodes[place].bound != RFP_LEAF;
    for (const int32_t *split = splits; split < splits + n_splits; split++) {
        const rfp_node node = tree->nodes[*split];
        const vint place = v_all(*split), step = v_all(node.child - *split), bound = v_all(node.bound);
        const uint32_t *tile = codes + node.column;
        vmask stuck = F(first)(0);
        for (int64_t row = 0; row < count; row += RFP_TILE, tile += stride) EACH(part, RFP_TILE / LANES) {
            const vint code = v_load(tile + part * LANES) & v_all(node.mask), own = v_load(at + row + part * LANES);
            const vmask here = F(equal)(own, place), moves = here & ~F(equal)(code, bound);
            const vint right = V(srli_epi32)(V(sub_epi32)(bound, code), 31);
            v_store(at + row + part * LANES, F(add_where)(moves, own, V(add_epi32)(step, right)));
            stuck |= here ^ moves;
        }
        if (!F(bits)(stuck)) continue;
        int64_t n_listed = 0;
        for (int32_t row = 0; row < count; row += LANES) {
            const unsigned left = F(bits)(F(first)(count - row) & F(equal)(v_load(at + row), place));
            v_store(list + n_listed, F(compress)(left, V(add_epi32)(F(iota)(), v_all(row))));
            n_listed += __builtin_popcount(left);
        }
        for (int64_t i = 0; i < n_listed; i++)
            at[list[i]] = rfp_step_exactly(tree, *split, batch, group->start + list[i]);
    }
}
