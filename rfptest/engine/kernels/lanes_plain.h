/* Scoring a column of a small node in each of RFP_LANES lanes: the portable twin of
 * lanes_vector.h. The innermost loops run over lanes, so compilers vectorize them. */

#define EACH_LANE for (int lane = 0; lane < RFP_LANES; lane++)

/* Fill eight lanes, from `first`, with eight columns of one node. rows[i] points at the keys
 * of row i, and the key after each must be readable. */
static void rfp_fill_lanes_plain(rfp_lanes *job, int first, int room, const uint16_t **rows,
                                 const int32_t *response, const int32_t *columns) {
    for (int i = 0; i < room; i++)
        for (int lane = 0; lane < 8; lane++)
            job->items[i][first + lane] = (uint32_t)rows[i][columns[lane]] << 16 | response[i];
}

/* Batcher's odd-even merge sort, down each lane. */
static void rfp_sort_lanes_plain(uint32_t (*items)[RFP_LANES], int room) {
    for (int run = 1; run < room; run *= 2)
        for (int step = run; step; step /= 2)
            for (int start = step & (run - 1); start + step < room; start += 2 * step)
                for (int i = start; i < start + step && i + step < room; i++) {
                    if ((i ^ (i + step)) >= 2 * run) continue;
                    uint32_t low[RFP_LANES], high[RFP_LANES];
                    EACH_LANE {
                        uint32_t a = items[i][lane], b = items[i + step][lane];
                        low[lane] = a < b ? a : b;
                        high[lane] = a < b ? b : a;
                    }
                    memcpy(items[i], low, sizeof low);
                    memcpy(items[i + step], high, sizeof high);
                }
}

/* Sort each lane, and keep any cut that beats the one found so far. */
static void rfp_cut_lanes_plain(rfp_lanes *job, int room, int32_t shift) {
    int32_t sums[RFP_LANES] = {0};
    rfp_sort_lanes_plain(job->items, room);
    for (int32_t count = 1; count < room; count++) EACH_LANE {
        int32_t low = job->items[count - 1][lane] >> 16, high = job->items[count][lane] >> 16;
        int32_t other = job->sizes[lane] - count, min_leaf = job->min_leaves[lane];
        sums[lane] += job->items[count - 1][lane] & 0xffff;
        int32_t gain = rfp_gain(count, sums[lane], other, job->totals[lane] - sums[lane]);
        int32_t take = -((low != high) & (count >= min_leaf) & (other >= min_leaf) & (gain > job->gains[lane]));
        job->gains[lane] ^= (job->gains[lane] ^ gain) & take;
        job->counts[lane] ^= (job->counts[lane] ^ (count | shift << 8)) & take;
        job->edges[lane] ^= (job->edges[lane] ^ ((uint32_t)high << 16 | low)) & take;
    }
}

/* Give each item the key of its level: the top bits of the level's mean, above the level. */
static void rfp_key_levels_plain(rfp_lanes *job, int lane) {
    int32_t sums[RFP_LANE_KEYS] = {0}, counts[RFP_LANE_KEYS] = {0};
    for (int32_t i = 0; i < job->sizes[lane]; i++) {
        sums[job->items[i][lane] >> 16] += job->items[i][lane] & 0xffff;
        counts[job->items[i][lane] >> 16]++;
    }
    for (int32_t i = 0; i < job->sizes[lane]; i++) {
        uint32_t level = job->items[i][lane] >> 16;
        uint32_t mean = (int32_t)((float)sums[level] / (float)counts[level]);
        job->items[i][lane] |= (mean & -RFP_LANE_KEYS) << 16;
    }
}

/* Find the best cut in every lane. `room`, 4 or a multiple of 8, covers the largest node. */
static void rfp_score_lanes_plain(rfp_lanes *job, int room, int order) {
    EACH_LANE job->gains[lane] = -1;
    if (order == RFP_BY_LEVEL_MEAN) EACH_LANE rfp_key_levels_plain(job, lane);
    rfp_cut_lanes_plain(job, room, 0);
    if (order == RFP_MISSING_HIGH) {
        for (int i = 0; i < room; i++) EACH_LANE job->items[i][lane] -= (uint32_t)(i < job->sizes[lane]) << 16;
        rfp_cut_lanes_plain(job, room, 1);
    } else if (order == RFP_BY_LEVEL_MEAN) {
        EACH_LANE job->edges[lane] = 0;
        EACH_LANE for (int i = 0; job->gains[lane] >= 0 && i < job->counts[lane]; i++)
            job->edges[lane] |= 1u << (job->items[i][lane] >> 16) % RFP_LANE_KEYS;
    }
}

#undef EACH_LANE
