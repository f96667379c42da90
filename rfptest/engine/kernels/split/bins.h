/* Renumbering a node's ranks without sorting. Included once for each path: the
 * source is the same, but the vector paths count bits in one instruction. */

/* Replace ranks in 0..n_ranks - 1 by their place among the distinct ones, and return
 * how many those are. The lowest `spare` bits take no part and are kept.
 * `seen` is all zero before and after; it and `before` have n_ranks / 64 + 1 slots. */
KERNEL int32_t F(close_up)(int32_t *ranks, int32_t size, int32_t n_ranks, int spare,
                           uint64_t *seen, int32_t *before) {
    const int32_t n_words = (n_ranks >> spare >> 6) + 1, kept = (1 << spare) - 1;
    int32_t count = 0;
    for (int32_t i = 0; i < size; i++) {
        uint32_t rank = (uint32_t)ranks[i] >> spare;
        seen[rank >> 6] |= (uint64_t)1 << (rank & 63);
    }
    for (int32_t word = 0; word < n_words; word++) {
        before[word] = count;
        count += POPCOUNT(seen[word]);
    }
    for (int32_t i = 0; i < size; i++) {
        uint32_t rank = (uint32_t)ranks[i] >> spare;
        int32_t place = before[rank >> 6] + POPCOUNT(seen[rank >> 6] << (~rank & 63)) - 1;
        ranks[i] = place << spare | (ranks[i] & kept);
    }
    memset(seen, 0, n_words * sizeof *seen);
    return count << spare;
}

/* Renumber ranks so that none is unused, and return how many there are. */
KERNEL int32_t F(compact)(int32_t *ranks, int32_t size, int32_t n_ranks, uint64_t *seen, int32_t *before) {
    /* Far more ranks than rows: drop the unused stretches first. */
    if (n_ranks >> 20 > size) n_ranks = F(close_up)(ranks, size, n_ranks, 12, seen, before);
    if (n_ranks >> 8 > size) n_ranks = F(close_up)(ranks, size, n_ranks, 6, seen, before);
    return F(close_up)(ranks, size, n_ranks, 0, seen, before);
}
