/* Renumbering a node's keys without sorting. Included once for each path: the
 * source is the same, but the vector paths count bits in one instruction. */

/* Replace keys in 0..n_keys - 1 by their place among the distinct ones, and return
 * how many those are. The lowest `spare` bits take no part and are kept.
 * `seen` is all zero before and after; it and `before` have n_keys / 64 + 1 slots. */
KERNEL int32_t F(compact)(int32_t *keys, int32_t size, int32_t n_keys, int spare,
                          uint64_t *seen, int32_t *before) {
    const int32_t n_words = (n_keys >> spare >> 6) + 1, kept = (1 << spare) - 1;
    int32_t count = 0;
    for (int32_t i = 0; i < size; i++) {
        uint32_t key = (uint32_t)keys[i] >> spare;
        seen[key >> 6] |= (uint64_t)1 << (key & 63);
    }
    for (int32_t word = 0; word < n_words; word++) {
        before[word] = count;
        count += POPCOUNT(seen[word]);
    }
    for (int32_t i = 0; i < size; i++) {
        uint32_t key = (uint32_t)keys[i] >> spare;
        int32_t place = before[key >> 6] + POPCOUNT(seen[key >> 6] << (~key & 63)) - 1;
        keys[i] = place << spare | (keys[i] & kept);
    }
    memset(seen, 0, n_words * sizeof *seen);
    return count << spare;
}

/* Bin the node's rows in the order of `column`; return the number of bins. Some may
 * be empty, but there are at most RFP_BINS_PER_ROW * (size + 1). The key `n_keys` stands for missing-high. */
KERNEL int32_t F(bin)(const rfp_sample *node, const int32_t *column, int32_t n_keys, int order,
                      int32_t *bins, uint64_t *seen, int32_t *before) {
    const int32_t size = node->size, *rows = node->rows;
#ifdef LANES
    for (int32_t i = 0; i < size; i += LANES) v_store(bins + i, F(gather)(column, rows + i));
#else
    for (int32_t i = 0; i < size; i++) bins[i] = column[rows[i]];
#endif
    if (order == RFP_MISSING_HIGH) {
        for (int32_t i = 0; i < size; i++) bins[i] = bins[i] ? bins[i] : n_keys;
        n_keys++;
    }
    if (n_keys / RFP_BINS_PER_ROW < size) return n_keys;
    /* Far more keys than rows: drop the unused stretches first. */
    if (n_keys >> 20 > size) n_keys = F(compact)(bins, size, n_keys, 12, seen, before);
    if (n_keys >> 8 > size) n_keys = F(compact)(bins, size, n_keys, 6, seen, before);
    return F(compact)(bins, size, n_keys, 0, seen, before);
}
