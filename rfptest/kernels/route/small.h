/* Takes a group of rows through every split of a small tree, from the leaves up. Each node learns
 * where a row would stop if it came there: at a leaf, or at a split where its codes cannot tell.
 * Those of the second kind are listed for walk.h, which is the twin. */
KERNEL void F(pass_small)(const rfp_tree *tree, const uint32_t *codes, int64_t stride, rfp_group *group) {
    vint stops[2 * RFP_FEW_LEAVES][RFP_TILE / LANES];
    int32_t splits[RFP_FEW_LEAVES + 1], n_splits = 0, n_listed = 0;
    for (int32_t place = 2 * tree->n_leaves - 2; place >= 0; place--) {
        EACH(part, RFP_TILE / LANES) stops[place][part] = v_all(place);
        splits[n_splits] = place, n_splits += tree->nodes[place].bound != RFP_LEAF;
    }
    for (int32_t start = 0; start < group->count; start += RFP_TILE, codes += stride) {
        for (const int32_t *place = splits; place < splits + n_splits; place++) {
            const rfp_node node = tree->nodes[*place];
            EACH(part, RFP_TILE / LANES) {
                const vint code = v_load(codes + node.column + part * LANES) & v_all(node.mask);
                const vint bound = v_all(node.bound), left = stops[node.child][part];
                const vint stop = F(choose)(F(above)(code, bound), stops[node.child + 1][part], left);
                stops[*place][part] = F(choose)(F(equal)(code, bound), v_all(*place | INT32_MIN), stop);
            }
        }
        EACH(part, RFP_TILE / LANES) {
            const int32_t row = start + part * LANES;
            const vmask real = F(first)(group->count - row);
            const unsigned unsure = F(bits)(F(and_greater)(real, v_all(0), stops[0][part]));
            v_store(group->at + row, stops[0][part] & v_all(INT32_MAX));
            v_store(group->list + n_listed, F(compress)(unsure, V(add_epi32)(F(iota)(), v_all(row))));
            n_listed += __builtin_popcount(unsure);
        }
    }
    group->n_listed = n_listed;
}
