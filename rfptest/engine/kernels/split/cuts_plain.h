/* Scoring the cuts of one node: the portable twins of cuts_vector.h. Sums are integers
 * and each float operation is rounded alone, so the two agree bit for bit. */

/* Size times the fall in squared error, as the bits of a float: these order as the
 * gains do. Swapping the two sides gives the same bits. */
static inline int32_t rfp_gain(int32_t count, int32_t sum, int32_t other, int32_t other_sum) {
    float gap = (float)sum * (float)other - (float)other_sum * (float)count;
    float gain = gap * gap / ((float)count * (float)other);
    int32_t bits;
    memcpy(&bits, &gain, sizeof bits);
    return bits;
}

/* Each tally holds a bin's sum above its count. Return the first bin after which a cut
 * gains most, or -1 if no cut is allowed; found gets the gain and the left size.
 * The tallies are left zero. */
static int32_t rfp_scan_plain(const rfp_sample *node, uint64_t *tallies, int32_t n_bins, int32_t *found) {
    int32_t best = -1;
    uint64_t running = 0;
    found[0] = -1;
    for (int32_t bin = 0; bin < n_bins; bin++) {
        if (!tallies[bin]) continue;
        running += tallies[bin];
        tallies[bin] = 0;
        int32_t count = (int32_t)running, sum = (int32_t)(running >> 32);
        if (count < node->min_leaf || node->size - count < node->min_leaf) continue;
        int32_t gain = rfp_gain(count, sum, node->size - count, node->total - sum);
        if (gain > found[0]) found[0] = gain, found[1] = count, best = bin;
    }
    return best;
}
