/* Vector twin of lanes_plain.h, which states each contract. A lane holds one column
 * of one node, so a sorting network needs no branch and no shuffle. */

#define ORDER(i, j)                            \
    {                                          \
        vint least = V(min_epu32)(v[i], v[j]); \
        v[j] = V(max_epu32)(v[i], v[j]);       \
        v[i] = least;                          \
    }
#define INLINED KERNEL __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define AT(i) items[(i) * (RFP_LANES / LANES)]

#if LANES == 8
KERNEL void F(fill_lanes)(rfp_lanes *job, int first, int room, const uint16_t **rows,
                          const int32_t *response, const int32_t *columns) {
    const int64_t a = columns[0], b = columns[1], c = columns[2], d = columns[3];
    const int64_t e = columns[4], f = columns[5], g = columns[6], h = columns[7];
    uint32_t *items = job->items[0] + first;
    /* Two keys are loaded at once, which takes no shuffle, and the second is shifted away. */
#define KEY(column) v_as_int(V(broadcast_ss)((const float *)(const void *)(row + column)))
#define PAIR(x, y) V(blend_epi32)(KEY(x), KEY(y), 0xaa)
    for (int64_t i = 0; i < room; i++, items += RFP_LANES) {
        const uint16_t *row = rows[i];
        vint keys = V(blend_epi32)(V(blend_epi32)(PAIR(a, b), PAIR(c, d), 0xcc),
                                   V(blend_epi32)(PAIR(e, f), PAIR(g, h), 0xcc), 0xf0);
        v_store((int32_t *)items, V(slli_epi32)(keys, 16) | V(set1_epi32)(response[i]));
    }
#undef KEY
#undef PAIR
}
#endif

/* Merge two sorted runs of eight by Batcher's odd-even network. */
INLINED void F(merge_runs)(vint *items, int low, int high) {
    vint v[16];
    UNROLLED for (int i = 0; i < 8; i++) v[i] = AT(low + i), v[8 + i] = AT(high + i);
    ORDER(0, 8) ORDER(4, 12) ORDER(4, 8) ORDER(2, 10) ORDER(6, 14) ORDER(6, 10)
    ORDER(2, 4) ORDER(6, 8) ORDER(10, 12)
    ORDER(1, 9) ORDER(5, 13) ORDER(5, 9) ORDER(3, 11) ORDER(7, 15) ORDER(7, 11)
    ORDER(3, 5) ORDER(7, 9) ORDER(11, 13)
    ORDER(1, 2) ORDER(3, 4) ORDER(5, 6) ORDER(7, 8) ORDER(9, 10) ORDER(11, 12) ORDER(13, 14)
    UNROLLED for (int i = 0; i < 8; i++) AT(low + i) = v[i], AT(high + i) = v[8 + i];
}

KERNEL void F(sort_lanes)(vint *items, int room) {
    vint v[8];
    if (room == 4) {
        UNROLLED for (int i = 0; i < 4; i++) v[i] = AT(i);
        ORDER(0, 1) ORDER(2, 3) ORDER(0, 2) ORDER(1, 3) ORDER(1, 2)
        UNROLLED for (int i = 0; i < 4; i++) AT(i) = v[i];
        return;
    }
    for (int run = 0; run < room; run += 8) {
        UNROLLED for (int i = 0; i < 8; i++) v[i] = AT(run + i);
        ORDER(0, 1) ORDER(2, 3) ORDER(4, 5) ORDER(6, 7) ORDER(0, 2) ORDER(1, 3) ORDER(4, 6)
        ORDER(5, 7) ORDER(1, 2) ORDER(5, 6) ORDER(0, 4) ORDER(1, 5) ORDER(2, 6) ORDER(3, 7)
        ORDER(2, 4) ORDER(3, 5) ORDER(1, 2) ORDER(3, 4) ORDER(5, 6)
        UNROLLED for (int i = 0; i < 8; i++) AT(run + i) = v[i];
    }
    /* A network that sorts items also sorts runs, with a merge for each comparison. */
    for (const uint8_t *pair = rfp_networks[room / 8]; pair[1]; pair += 2)
        F(merge_runs)(items, 8 * pair[0], 8 * pair[1]);
}

KERNEL void F(cut_lanes)(rfp_lanes *job, int first, int room, int32_t shift) {
    vint *items = (vint *)(job->items[0] + first);
    const vint one = V(set1_epi32)(1), low_half = V(set1_epi32)(0xffff), none = V(set1_epi32)(-1);
    const vint min_leaf = v_load(job->min_leaves + first), total = v_load(job->totals + first);
    vint count = V(set1_epi32)(0), sum = count, left = count, low = count, high = count;
    vint other = v_load(job->sizes + first), before = v_load(job->gains + first), best = before;
    F(sort_lanes)(items, room);
    vint item = AT(0), key = V(srli_epi32)(item, 16);
    for (int i = 1; i < room; i++) {
        const vint next = AT(i), next_key = V(srli_epi32)(next, 16);
        count = V(add_epi32)(count, one);
        other = V(sub_epi32)(other, one);
        sum = V(add_epi32)(sum, item & low_half);
        vint gain = F(gain)(count, sum, other, V(sub_epi32)(total, sum), min_leaf);
        gain = F(if_greater)(next_key, key, gain, none);
        left = F(if_greater)(gain, best, count, left);
        low = F(if_greater)(gain, best, key, low);
        high = F(if_greater)(gain, best, next_key, high);
        best = V(max_epi32)(best, gain);
        item = next, key = next_key;
    }
    int32_t *counts = job->counts + first, *edges = (int32_t *)job->edges + first;
    v_store(job->gains + first, best);
    v_store(counts, F(if_greater)(best, before, left | V(set1_epi32)(shift << 8), v_load(counts)));
    v_store(edges, F(if_greater)(best, before, V(slli_epi32)(high, 16) | low, v_load(edges)));
}

/* Sort by level, total each stretch of one level going down, and spread the totals going up.
 * Unused items are all ones, and stay so. */
KERNEL void F(key_levels)(vint *items, int room) {
    const vint zero = V(set1_epi32)(0), low_half = V(set1_epi32)(0xffff);
    vint runs[RFP_SMALL + 1], run = zero, level = zero;
    F(sort_lanes)(items, room);
    for (int i = 0; i < room; i++) {
        const vint here = V(srli_epi32)(AT(i), 16);
        const vint own = V(slli_epi32)(AT(i) & low_half, 7) | V(set1_epi32)(1);
        runs[i] = run = F(add_if_equal)(own, here, level, run);
        level = here;
    }
    for (int i = room - 1; i >= 0; i--) {
        const vint here = V(srli_epi32)(AT(i), 16);
        run = F(if_greater)(level, here, runs[i], run);
        level = here;
        vfloat mean = V(cvtepi32_ps)(V(srli_epi32)(run, 7)) / V(cvtepi32_ps)(run & V(set1_epi32)(127));
        AT(i) |= V(slli_epi32)(V(cvttps_epi32)(mean) & V(set1_epi32)(-RFP_LANE_KEYS), 16);
    }
}

KERNEL void F(score_lanes)(rfp_lanes *job, int room, int order) {
    const vint zero = V(set1_epi32)(0), one = V(set1_epi32)(1);
    for (int first = 0; first < job->used; first += LANES) {
        vint *items = (vint *)(job->items[0] + first);
        v_store(job->gains + first, V(set1_epi32)(-1));
        if (order == RFP_BY_LEVEL_MEAN) F(key_levels)(items, room);
        F(cut_lanes)(job, first, room, 0);
        if (order == RFP_MISSING_HIGH) {
            const vint size = v_load(job->sizes + first), step = V(set1_epi32)(1 << 16);
            for (int i = 0; i < room; i++)
                AT(i) = F(if_greater)(size, V(set1_epi32)(i), V(sub_epi32)(AT(i), step), AT(i));
            F(cut_lanes)(job, first, room, 1);
        } else if (order == RFP_BY_LEVEL_MEAN) {
            vint levels = zero, count = v_load(job->counts + first);
            for (int i = 0; i < room - 1; i++, count = V(sub_epi32)(count, one)) {
                vint level = V(srli_epi32)(AT(i), 16) & V(set1_epi32)(RFP_LANE_KEYS - 1);
                levels |= F(if_greater)(count, zero, V(sllv_epi32)(one, level), zero);
            }
            v_store((int32_t *)job->edges + first, levels);
        }
    }
}

#undef ORDER
#undef INLINED
#undef UNROLLED
#undef AT
