/* Sorts down each lane, by Batcher's odd-even network. It needs no branch and no shuffle. */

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

/* Merge two sorted runs of eight. */
KERNEL RFP_INLINED void F(merge_runs)(vint *low, vint *high) {
    vint v[16];
    RFP_UNROLLED for (int i = 0; i < 8; i++) v[i] = low[i], v[8 + i] = high[i];
    ORDER(0, 8) ORDER(4, 12) ORDER(4, 8) ORDER(2, 10) ORDER(6, 14) ORDER(6, 10)
    ORDER(2, 4) ORDER(6, 8) ORDER(10, 12)
    ORDER(1, 9) ORDER(5, 13) ORDER(5, 9) ORDER(3, 11) ORDER(7, 15) ORDER(7, 11)
    ORDER(3, 5) ORDER(7, 9) ORDER(11, 13)
    ORDER(1, 2) ORDER(3, 4) ORDER(5, 6) ORDER(7, 8) ORDER(9, 10) ORDER(11, 12) ORDER(13, 14)
    RFP_UNROLLED for (int i = 0; i < 8; i++) low[i] = v[i], high[i] = v[8 + i];
}

/* A network that sorts items also sorts runs, with a merge for each comparison. */
KERNEL void F(sort_runs)(vint *items, int64_t n_runs) {
    if (n_runs <= RFP_MAX_RUNS) {
        for (vint *run = items; run < items + 8 * n_runs; run += 8) {
            vint v[8];
            RFP_UNROLLED for (int i = 0; i < 8; i++) v[i] = run[i];
            F(sort_run)(v, 8);
            RFP_UNROLLED for (int i = 0; i < 8; i++) run[i] = v[i];
        }
        for (const uint8_t *pair = rfp_networks[n_runs]; pair[1]; pair += 2)
            F(merge_runs)(items + 8 * pair[0], items + 8 * pair[1]);
        return;
    }
    const int64_t half = (int64_t)1 << (63 - __builtin_clzll(n_runs - 1));
    F(sort_runs)(items, half);
    F(sort_runs)(items + 8 * half, n_runs - half);
    for (int64_t step = half; step; step /= 2) {
        const int64_t first = step & ~half;
        for (int64_t run = first; run + step < n_runs; run = (run + 1) | first)
            F(merge_runs)(items + 8 * run, items + 8 * (run + step));
    }
}

KERNEL RFP_INLINED void F(sort_lanes)(vint *items, int32_t room) {
    if (room <= 8) F(sort_run)(items, room);
    else F(sort_runs)(items, room / 8);
}

#undef ORDER
