/* Vector twin of lanes_plain.h, which states each contract. */

#define best_cuts F(best_cuts)
typedef struct {
    vint size, min_leaf, total;
    vint gain, fine, count, low, high; /* A count has its cut's form above 16 bits. */
} best_cuts;

KERNEL RFP_INLINED vmask F(gains_more)(vmask among, vint gain, vint fine, const best_cuts *best, int kind) {
    if (kind == RFP_PACKED_SUMS) return F(and_greater)(among, gain, best->gain);
    return among & (F(greater)(gain, best->gain) | (F(equal)(gain, best->gain) & F(above)(fine, best->fine)));
}

KERNEL RFP_INLINED void F(keep_cuts)(vmask better, vint gain, vint fine, vint count, vint low, vint high,
                                     best_cuts *best, int kind) {
    best->gain = F(choose)(better, gain, best->gain), best->count = F(choose)(better, count, best->count);
    best->low = F(choose)(better, low, best->low), best->high = F(choose)(better, high, best->high);
    if (kind != RFP_PACKED_SUMS) best->fine = F(choose)(better, fine, best->fine);
}

KERNEL RFP_INLINED void F(cut_lanes)(vint *items, int32_t room, int32_t sorted, int form, best_cuts *best,
                                     const exact_terms *terms, int kind) {
    /* The product of the sides' sizes, which is exact, tells whether both are large enough. */
    vfloat count = V(set1_ps)(0), other = V(cvtepi32_ps)(best->size);
    const vfloat least = V(cvtepi32_ps)(best->min_leaf) * (other - V(cvtepi32_ps)(best->min_leaf));
    vint sum = v_all(0), gain, fine = sum, counts[RFP_CLASS_WORDS + 2] = {0};
    vdouble sums[2][2] = {0};
    F(sort_lanes)(items, sorted);
    vint rank = V(srli_epi32)(items[0], 16);
    const vint before = best->count; /* In the loop it is a float, or 0 if no cut has won. */
    best->count = sum;
    for (int64_t i = 1; i < room; i++) {
        const vint next_rank = V(srli_epi32)(items[i], 16), tag = items[i - 1] & v_all(0xffff);
        count += 1, other -= 1, sum = V(add_epi32)(sum, tag);
        if (kind == RFP_WEIGHTED) F(weighted_gain)(terms, tag, sums, &gain, &fine);
        else if (kind == RFP_CLASSES) F(class_gain)(terms, tag, best->size, best->total, i, counts, &gain, &fine);
        else gain = F(gain)(count, sum, other, V(sub_epi32)(best->total, sum));
        const vmask allowed = F(and_at_least)(F(greater)(next_rank, rank), count * other, least);
        F(keep_cuts)(F(gains_more)(allowed, gain, fine, best, kind), gain, fine, (vint)count, rank, next_rank, best, kind);
        rank = next_rank;
    }
    best->count = F(choose)(F(equal)(best->count, v_all(0)), before, V(cvttps_epi32)((vfloat)best->count) | v_all(form << 16));
}

/* Take the levels in `all` `width` at a time. Each gets its rank in `ranked`, or -1 in the lanes that lack it. */
KERNEL RFP_INLINED void F(rank_levels)(vint *items, int32_t room, vmask has_levels, uint32_t all, vint *ranked,
                                      int width) {
    const vint none = v_all(-1), low_half = v_all(0xffff);
    for (; all; ranked += width) {
        vint levels[4], tallies[4];
        RFP_UNROLLED for (int j = 0; j < width; j++, all &= all - 1) {
            levels[j] = F(choose)(has_levels, v_all(all ? __builtin_ctz(all) : -1), none);
            tallies[j] = v_all(0);
        }
        for (int64_t i = 0; i < room; i++) {
            const vint rank = V(srli_epi32)(items[i], 16),
                       own = V(slli_epi32)(items[i] & low_half, 7) | v_all(1);
            EACH(j, width) tallies[j] = F(add_where)(F(equal)(rank, levels[j]), tallies[j], own);
        }
        RFP_UNROLLED for (int j = 0; j < width; j++) {
            const vint count = tallies[j] & v_all(RFP_LEVEL_ROWS);
            const vfloat mean = V(cvtepi32_ps)(V(srli_epi32)(tallies[j], 7)) / V(cvtepi32_ps)(count);
            const vint top = V(cvttps_epi32)(mean) & v_all(-RFP_LANE_RANKS);
            ranked[j] = F(choose)(F(greater)(count, v_all(0)), top | levels[j], none);
            tallies[j] = V(slli_epi32)(top, 16);
        }
        for (int64_t i = 0; i < room; i++) {
            const vint rank = V(srli_epi32)(items[i], 16);
            EACH(j, width) items[i] = F(add_where)(F(equal)(rank, levels[j]), items[i], tallies[j]);
        }
    }
}

/* Find the best cuts among `room` items, which are all ones from there to `sorted`, 4 or a
 * multiple of 8. Only packed sums have levels, and only the other kinds have `terms`. */
KERNEL RFP_INLINED void F(score_items)(vint *items, int32_t room, int32_t sorted, vint traits,
                                       best_cuts *found, const exact_terms *terms, int kind) {
    best_cuts best = *found;
    const vint zero = v_all(0), one = v_all(1);
    const vmask has_gaps = F(equal)(traits, one), has_levels = F(greater)(V(srli_epi32)(traits, 1), zero);
    const uint32_t all = kind == RFP_PACKED_SUMS && room <= RFP_LEVEL_ROWS + 1 && F(bits)(has_levels)
                             ? F(any_bits)(F(choose)(has_levels, traits, zero))
                             : 0;
    vint ranked[RFP_LANE_RANKS];
    if (__builtin_popcount(all) <= 3) F(rank_levels)(items, room, has_levels, all, ranked, 3);
    else F(rank_levels)(items, room, has_levels, all, ranked, 4);
    best.gain = v_all(-1), best.fine = best.count = best.low = best.high = zero;
    for (int form = RFP_BY_RANK;; form = RFP_BY_SHIFTED_RANK) {
        F(cut_lanes)(items, room, sorted, form, &best, terms, kind);
        if (form || !F(bits)(has_gaps)) break;
        for (int32_t i = 0; i < room; i++)
            items[i] = F(add_where)(F(and_greater)(has_gaps, best.size, v_all(i)), items[i], v_all(-65536));
    }
    if (all) {
        vint left = zero, right = zero;
        for (int j = 0; j < __builtin_popcount(all); j++) {
            const vint bit = V(sllv_epi32)(one, ranked[j] & v_all(INT32_MIN | (RFP_LANE_RANKS - 1)));
            left |= bit;
            right = F(add_where)(F(greater)(ranked[j], best.low), right, bit);
        }
        best.low = F(choose)(has_levels, left ^ right, best.low);
        best.high = F(choose)(has_levels, right, best.high);
        best.count = F(add_where)(has_levels, best.count, v_all(RFP_BY_LEVELS << 16));
    }
    *found = best;
}

/* Score one vector of loaded items, and store the results from lane `first` on. */
KERNEL RFP_INLINED void F(score_vector)(const rfp_lanes *job, vint *items, int32_t room, int64_t first,
                                        best_cuts best) {
    const vint traits = job->has_levels_or_gaps ? F(gather)(job->traits, job->columns + first) : v_all(0);
    F(score_items)(items, room, room, traits, &best, NULL, RFP_PACKED_SUMS);
    v_store(job->gains + first, best.gain);
    v_store(job->counts + first, best.count);
    v_store(job->lows + first, best.low);
    v_store(job->highs + first, best.high);
}

KERNEL void F(score_room)(const rfp_lanes *job, vint *items, int64_t first, const best_cuts *best) {
    F(score_vector)(job, items, job->room, first, *best);
}

/* With a room of 4 or 8, and `n_pieces` fixed, the items never leave the registers. */
KERNEL RFP_INLINED void F(score_vectors)(const rfp_lanes *job, rfp_node_rows *const *nodes, int few,
                                         int n_pieces) {
    const int32_t room = few ? few : job->room & ~7, n_lanes = job->n_lanes;
    const uint16_t *ranks = job->ranks;
    vint held[8] = {0}, *items = few && n_pieces ? held : (vint *)job->items;
    for (int32_t first = 0; first < n_lanes; first += LANES) {
        const int32_t last = first + LANES < n_lanes ? first + LANES : n_lanes;
        best_cuts best = {0};
        vint controls[MAX_PIECES];
        RFP_UNROLLED for (int piece = 0; piece < n_pieces; piece++)
            controls[piece] = F(control)(v_load(job->columns + first), piece);
        /* Each node fills its lanes and all later ones, which the next node takes over. */
        for (int32_t lane = first; lane < last;) {
            const rfp_node_rows *node = *nodes;
            const vmask own = F(greater)(F(iota)(), v_all(lane - first - 1));
            const int32_t end = node->end_lane < last ? node->end_lane : last;
            if (n_pieces) F(fill_narrow)(items, room, own, node, ranks, controls, n_pieces);
            else F(fill_wide)(items, room, lane - first, end - first, node, ranks, job->columns + first);
            best.size = F(choose)(own, v_all(node->size), best.size);
            best.min_leaf = F(choose)(own, v_all(node->min_leaf), best.min_leaf);
            best.total = F(choose)(own, v_all(node->total), best.total);
            nodes += node->end_lane <= last;
            lane = end;
        }
        if (few) F(score_vector)(job, items, room, first, best);
        else F(score_room)(job, items, first, &best);
    }
}

KERNEL RFP_INLINED void F(score_pieces)(const rfp_lanes *job, rfp_node_rows *const *nodes, int n_pieces) {
    if (job->room == 4) F(score_vectors)(job, nodes, 4, n_pieces);
    else if (job->room == 8) F(score_vectors)(job, nodes, 8, n_pieces);
    else F(score_vectors)(job, nodes, 0, n_pieces);
}

KERNEL void F(score_lanes)(const rfp_lanes *job, rfp_node_rows *const *nodes) {
    if (job->n_columns > MAX_PIECES * PIECE) F(score_pieces)(job, nodes, 0);
    else if (job->n_columns > 2 * PIECE) F(score_pieces)(job, nodes, MAX_PIECES);
    else if (job->n_columns > PIECE) F(score_pieces)(job, nodes, 2);
    else F(score_pieces)(job, nodes, 1);
}
