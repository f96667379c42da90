/* The twin of `open_node` in fast/_lanes.pyx, which states the contract. It writes whole vectors, so
 * nodes that lie side by side must be opened in order. */
KERNEL int F(open_node)(rfp_node_rows *node, const rfp_lanes *job) {
    const int32_t *rows = node->rows, size = node->size, room = job->room;
    const vint first = v_all(rows[0]);
    int32_t *copy = node->copy, totals[LANES];
    uint32_t *offsets = node->offsets;
    double *values = job->scratch, low = job->y[rows[0]], high = low;
    vdouble lows = V(set1_pd)(low), highs = lows;
    for (int32_t i = 0; i < room; i += LANES) {
        const vint own = F(choose)(F(first)(size - i), v_load(rows + i), first);
        v_store(copy + i, own), v_store(offsets + i, V(mullo_epi32)(own, v_all(job->stride)));
        rfp_in_memory(copy);
        EACH(half, 2) {
            const vdouble value = F(gather_doubles)(job->y, copy + i + half * LANES / 2);
            v_store(values + i + half * LANES / 2, (vint)value);
            lows = V(min_pd)(lows, value), highs = V(max_pd)(highs, value);
        }
    }
    EACH(i, LANES / 2) low = lows[i] < low ? lows[i] : low, high = highs[i] > high ? highs[i] : high;
    if (low == high) return 0;
    const double scale = RFP_SCALE / (high - low > RFP_MIN_RANGE ? high - low : RFP_MIN_RANGE);
    vint total = v_all(0);
    for (int32_t i = 0; i < room; i += LANES) {
        const vint own = HALVES(((vdouble)v_load(values + i + half * LANES / 2) - low) * scale + RFP_ROUNDING);
        total = F(add_where)(F(first)(size - i), total, own);
        v_store(node->response + i, F(choose)(F(first)(size - i), own, v_all(-1)));
    }
    v_store(totals, F(running)(total));
    node->total = totals[LANES - 1], node->rows = copy, node->varies = UINT64_MAX;
    for (int column = 0; job->has_ties && job->n_columns <= 64 && column < job->n_columns; column += 16) {
#define RANKS(i) (*(const rfp_ranks *)(job->ranks + column + offsets[i]))
        rfp_ranks changes = {0};
        for (int32_t run = 0; run < room; run += 4) EACH(i, 4) changes |= RANKS(0) ^ RANKS(run + i);
#undef RANKS
        node->varies ^= (uint64_t)(F(nonzero_ranks)(changes) ^ 0xffff) << column;
    }
    return 1;
}
