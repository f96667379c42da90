/* Renumbering a node's keys without sorting. Included once for each path: the
 * source is the same, but the vector paths count bits in one instruction. */

/* Replace keys in 0..n_keys - 1 by their place among the distinct ones, and return
 * how many those are. The lowest `spare` bits take no part and are kept.
 * `seen` is all zero before and after; it and `before` have n_keys / 64 + 1 slots. */
KERNEL int32_t F(close_up)(int32_t *keys, int32_t size, int32_t n_keys, int spare,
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

/* Renumber keys so that there are at most RFP_BINS_PER_ROW * (size + 1), some perhaps
 * unused, and return that number. */
KERNEL int32_t F(compact)(int32_t *keys, int32_t size, int32_t n_keys, uint64_t *seen, int32_t *before) {
    if (n_keys / RFP_BINS_PER_ROW < size) return n_keys;
    /* Far more keys than rows: drop the unused stretches first. */
    if (n_keys >> 20 > size) n_keys = F(close_up)(keys, size, n_keys, 12, seen, before);
    if (n_keys >> 8 > size) n_keys = F(close_up)(keys, size, n_keys, 6, seen, before);
    return F(close_up)(keys, size, n_keys, 0, seen, before);
}
