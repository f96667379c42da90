/* Sorts down each lane, by Batcher's networks, which need no branch and no shuffle. */

#define ORDER(i, j)                            \
    {                                          \
        vint least = V(min_epu32)(v[i], v[j]); \
        v[j] = F(other)(least, v[j], v[i]);    \
        v[i] = least;                          \
    }

/* Sort 4 or 8 items. */
KERNEL RFP_INLINED void F(sort_run)(vint *v, int room) {
    ORDER(0, 1) ORDER(2, 3) ORDER(0, 2) ORDER(1, 3) ORDER(1, 2)
    if (room == 4) return;
    ORDER(4, 5) ORDER(6, 7) ORDER(4, 6) ORDER(5, 7) ORDER(5, 6)
    ORDER(0, 4) ORDER(1, 5) ORDER(2, 6) ORDER(3, 7) ORDER(2, 4) ORDER(3, 5)
    ORDER(1, 2) ORDER(3, 4) ORDER(5, 6)
}

/* Merge two sorted runs of eight, by the odd-even network. */
KERNEL RFP_INLINED void F(merge_runs)(vint *low, vint *high, int unsorted) {
    vint v[16];
    RFP_UNROLLED for (int i = 0; i < 8; i++) v[i] = low[i], v[8 + i] = high[i];
    if (unsorted) F(sort_run)(v, 8), F(sort_run)(v + 8, 8);
    ORDER(0, 8) ORDER(4, 12) ORDER(4, 8) ORDER(2, 10) ORDER(6, 14) ORDER(6, 10)
    ORDER(2, 4) ORDER(6, 8) ORDER(10, 12)
    ORDER(1, 9) ORDER(5, 13) ORDER(5, 9) ORDER(3, 11) ORDER(7, 15) ORDER(7, 11)
    ORDER(3, 5) ORDER(7, 9) ORDER(11, 13)
    ORDER(1, 2) ORDER(3, 4) ORDER(5, 6) ORDER(7, 8) ORDER(9, 10) ORDER(11, 12) ORDER(13, 14)
    RFP_UNROLLED for (int i = 0; i < 8; i++) low[i] = v[i], high[i] = v[8 + i];
}

/* The first `levels` levels of the bitonic network on a block. If its halves are sorted,
 * `mirrored` reads the upper one backwards, so that every comparison can ascend. */
KERNEL RFP_INLINED void F(bitonic_pass)(vint *items, int64_t size, int levels, int mirrored) {
    const int half = 1 << (levels - 1);
    const int64_t stride = size >> levels;
    for (int64_t j = 0; j < stride; j++) {
        vint v[16], *low = items + j, *high = items + size / 2 + (mirrored ? stride - 1 - j : j);
        RFP_UNROLLED for (int i = 0; i < half; i++) v[i] = low[i * stride], v[half + i] = high[i * stride];
        RFP_UNROLLED for (int i = 0; i < half; i++) ORDER(i, mirrored ? 2 * half - 1 - i : half + i)
        RFP_UNROLLED for (int level = 1; level < levels; level++)
            RFP_UNROLLED for (int i = 0; i < half; i++) {
                const int step = half >> level, lower = i + (i & -step);
                ORDER(lower, lower + step)
            }
        RFP_UNROLLED for (int i = 0; i < half; i++) low[i * stride] = v[i], high[i * stride] = v[half + i];
    }
}

/* Finish a block of 2^power items, of which those from `count` on are all ones. */
KERNEL void F(bitonic_merge)(vint *items, int power, int64_t count, int mirrored) {
    const int64_t size = (int64_t)1 << power;
    const int levels = (power - 5) % 3 + 1;
    switch (2 * levels + mirrored) {
    case 2: F(bitonic_pass)(items, size, 1, 0); break;
    case 3: F(bitonic_pass)(items, size, 1, 1); break;
    case 4: F(bitonic_pass)(items, size, 2, 0); break;
    case 5: F(bitonic_pass)(items, size, 2, 1); break;
    case 6: F(bitonic_pass)(items, size, 3, 0); break;
    default: F(bitonic_pass)(items, size, 3, 1);
    }
    for (int64_t start = 0; start < size && start < count; start += size >> levels)
        if (power - levels == 4) F(bitonic_pass)(items + start, 16, 4, 0);
        else F(bitonic_merge)(items + start, power - levels, count - start, 0);
}

KERNEL void F(bitonic_sort)(vint *items, int power, int64_t count) {
    const int64_t half = (int64_t)1 << (power - 1);
    for (int64_t start = 0; start <= half && start < count; start += half)
        if (power == 5) F(merge_runs)(items + start, items + start + 8, 1);
        else F(bitonic_sort)(items + start, power - 1, count - start);
    if (count > half) F(bitonic_merge)(items, power, count, 1);
}

/* Sort runs of eight items. Past RFP_MAX_RUNS, it overwrites the items up to a power of two. */
KERNEL void F(sort_runs)(vint *items, int64_t n_runs) {
    if (n_runs > RFP_MAX_RUNS) {
        const int power = 64 - __builtin_clzll(8 * n_runs - 1);
        for (int64_t i = 8 * n_runs; i < (int64_t)1 << power; i++) items[i] = v_all(-1);
        return F(bitonic_sort)(items, power, 8 * n_runs);
    }
    for (int64_t run = 0; run + 1 < n_runs; run += 2) F(merge_runs)(items + 8 * run, items + 8 * run + 8, 1);
    if (n_runs & 1) F(sort_run)(items + 8 * n_runs - 8, 8);
    /* A network that sorts items also sorts runs, with a merge for each comparison. */
    for (const uint8_t *pair = rfp_networks[n_runs]; pair[1]; pair += 2)
        F(merge_runs)(items + 8 * pair[0], items + 8 * pair[1], 0);
}

KERNEL RFP_INLINED void F(sort_lanes)(vint *items, int32_t room) {
    if (room <= 8) F(sort_run)(items, room);
    else F(sort_runs)(items, room / 8);
}

KERNEL void F(sort)(uint32_t *items, int32_t room) { F(sort_lanes)((vint *)items, room); }

#undef ORDER
