/* The vector twin of partition_plain.h, which states the contract.
 *
 * Masked stores are slow on some processors, so whole vectors are stored. The right rows wait
 * where the node's copy of its rows was, and what follows the node in `out` is put back. */
KERNEL void F(partition)(const rfp_node_rows *node, const uint16_t *ranks, const rfp_cut *cut, int32_t *out,
                      int32_t *nearest) {
    const int32_t size = node->size, by_levels = -(cut->form >> 1);
    int32_t *rows = (int32_t *)node->rows, *left = out, *right = rows, below = 0, above = 0;
    const vint low = v_all((cut->low | by_levels) & INT32_MAX), high = v_all(cut->high);
    const vint right_levels = v_all(cut->high & by_levels), shift = v_all(cut->form & 1);
#if LANES == 16
    if (size <= 8) return rfp_partition_avx2(node, ranks, cut, out, nearest);
#endif
    const vint following = v_load(out + size);
    vint rights = following;
    for (int32_t i = 0; i < size; i += LANES) {
        const vint rank = V(sub_epi32)(F(gather_ranks)(ranks, node->offsets + i), shift) & v_all(0xffff);
        const vint row = v_load(rows + i), in_levels = V(srlv_epi32)(right_levels, rank) & v_all(1);
        const unsigned own = F(bits)(F(first)(size - i));
        const unsigned goes_right = own & F(bits)(F(greater)(rank, low) | F(greater)(in_levels, v_all(0)));
        const unsigned lows = own & F(bits)(F(equal)(rank, low)), highs = own & F(bits)(F(equal)(rank, high));
        below ^= (below ^ rows[i + __builtin_ctz(lows | 1 << LANES)]) & -(lows != 0);
        above ^= (above ^ rows[i + __builtin_ctz(highs | 1 << LANES)]) & -(highs != 0);
        v_store(left, F(compress)(own ^ goes_right, row));
        rights = F(compress)(goes_right, row);
        if (size > LANES) v_store(right, rights);
        left += __builtin_popcount(own ^ goes_right), right += __builtin_popcount(goes_right);
    }
    if (size <= LANES) v_store(left, rights);
    else for (int32_t i = 0; i < right - rows; i += LANES) v_store(left + i, v_load(rows + i));
    v_store(out + size, following);
    nearest[0] = below, nearest[1] = above;
}
