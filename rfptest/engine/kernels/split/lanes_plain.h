/* Scores a column of a node in each lane: the portable twin of lanes_vector.h. An item is a
 * 16-bit rank above a 16-bit response, or all ones past the node's size. The innermost loops
 * run over lanes, so compilers vectorize them. */

#define EACH_LANE for (int lane = 0; lane < RFP_LANES; lane++)

typedef uint32_t rfp_items[RFP_LANES];

typedef struct {
    int32_t size[RFP_LANES], min_leaf[RFP_LANES], total[RFP_LANES];
    int32_t gain[RFP_LANES], count[RFP_LANES], low[RFP_LANES], high[RFP_LANES];
} rfp_best_cuts;

/* Batcher's odd-even merge sort, down each lane. */
static void rfp_sort_lanes_plain(rfp_items *items, int room) {
    for (int run = 1; run < room; run *= 2)
        for (int step = run; step; step /= 2)
            for (int start = step & (run - 1); start + step < room; start += 2 * step)
                for (int i = start; i < start + step && i + step < room; i++) {
                    if ((i ^ (i + step)) >= 2 * run) continue;
                    rfp_items low, high;
                    EACH_LANE {
                        uint32_t a = items[i][lane], b = items[i + step][lane];
                        low[lane] = a < b ? a : b;
                        high[lane] = a < b ? b : a;
                    }
                    memcpy(items[i], low, sizeof low);
                    memcpy(items[i + step], high, sizeof high);
                }
}

static void rfp_sort_plain(uint32_t *items, int32_t room) { rfp_sort_lanes_plain((rfp_items *)items, room); }

/* Sort each lane, and keep any cut that beats the one found so far. */
static void rfp_cut_lanes_plain(rfp_items *items, int room, int32_t form, rfp_best_cuts *best) {
    int32_t sums[RFP_LANES] = {0};
    rfp_sort_lanes_plain(items, room);
    for (int32_t count = 1; count < room; count++) EACH_LANE {
        int32_t low = items[count - 1][lane] >> 16, high = items[count][lane] >> 16;
        int32_t other = best->size[lane] - count, min_leaf = best->min_leaf[lane];
        sums[lane] += items[count - 1][lane] & 0xffff;
        const float left = (float)sums[lane], right = (float)(best->total[lane] - sums[lane]);
        const float real = RFP_GAIN((float)count, left, (float)other, right);
        int32_t gain;
        memcpy(&gain, &real, sizeof gain);
        int32_t take = -((low != high) & (count >= min_leaf) & (other >= min_leaf) & (gain > best->gain[lane]));
        best->gain[lane] ^= (best->gain[lane] ^ gain) & take;
        best->count[lane] ^= (best->count[lane] ^ (count | form << 16)) & take;
        best->low[lane] ^= (best->low[lane] ^ low) & take;
        best->high[lane] ^= (best->high[lane] ^ high) & take;
    }
}

/* Give each item the rank of its level: the top bits of the level's mean, above the level. */
static void rfp_rank_levels_plain(rfp_items *items, int lane, int32_t size) {
    int32_t sums[RFP_LANE_RANKS] = {0}, counts[RFP_LANE_RANKS] = {0};
    for (int32_t i = 0; i < size; i++) {
        sums[items[i][lane] >> 16] += items[i][lane] & 0xffff;
        counts[items[i][lane] >> 16]++;
    }
    for (int32_t i = 0; i < size; i++) {
        uint32_t level = items[i][lane] >> 16;
        uint32_t mean = (int32_t)((float)sums[level] / (float)counts[level]);
        items[i][lane] |= (mean & -RFP_LANE_RANKS) << 16;
    }
}

/* Rewrite a lane's cut as the levels on each side. */
static void rfp_name_levels_plain(rfp_items *items, int lane, rfp_best_cuts *best) {
    uint32_t sides[2] = {0, 0};
    for (int32_t i = 0; i < best->size[lane]; i++)
        sides[i >= best->count[lane]] |= 1u << (items[i][lane] >> 16) % RFP_LANE_RANKS;
    best->low[lane] = sides[0], best->high[lane] = sides[1];
    best->count[lane] |= RFP_BY_LEVELS << 16;
}

/* Find the best cut in each of the job's lanes. Every node listed has at least one. */
static void rfp_score_lanes_plain(const rfp_lanes *job, rfp_node_rows *const *nodes) {
    rfp_items *items = (rfp_items *)job->items;
    const int32_t room = job->room;
    for (int32_t first = 0; first < job->n_lanes; first += RFP_LANES) {
        rfp_best_cuts best = {{0}};
        uint32_t has_gaps = 0, has_levels = 0;
        for (int lane = 0; lane < RFP_LANES && first + lane < job->n_lanes; lane++) {
            nodes += (*nodes)->end_lane == first + lane;
            const rfp_node_rows node = **nodes;
            const uint16_t *ranks = job->ranks + job->columns[first + lane];
            const uint32_t trait = job->traits[job->columns[first + lane]];
            for (int32_t i = 0; i < room; i++)
                items[i][lane] = (uint32_t)ranks[node.offsets[i]] << 16 | node.response[i];
            best.size[lane] = node.size, best.min_leaf[lane] = node.min_leaf, best.total[lane] = node.total;
            has_gaps |= (trait == 1) << lane;
            has_levels |= (trait > 1 && room <= RFP_LEVEL_ROWS + 1) << lane;
        }
        EACH_LANE best.gain[lane] = -1;
        if (has_levels)
            EACH_LANE if (has_levels >> lane & 1) rfp_rank_levels_plain(items, lane, best.size[lane]);
        rfp_cut_lanes_plain(items, room, RFP_BY_RANK, &best);
        if (has_gaps) {
            for (int32_t i = 0; i < room; i++)
                EACH_LANE items[i][lane] -= (has_gaps >> lane & (i < best.size[lane])) << 16;
            rfp_cut_lanes_plain(items, room, RFP_BY_SHIFTED_RANK, &best);
        }
        if (has_levels) EACH_LANE if (has_levels >> lane & 1) rfp_name_levels_plain(items, lane, &best);
        memcpy(job->gains + first, best.gain, sizeof best.gain);
        memcpy(job->counts + first, best.count, sizeof best.count);
        memcpy(job->lows + first, best.low, sizeof best.low);
        memcpy(job->highs + first, best.high, sizeof best.high);
    }
}

#undef EACH_LANE
