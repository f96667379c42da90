/* The AVX-512 twin of sort_plain.h: a bitonic network in which every comparison ascends,
 * so those that reach past the end can be left out. With 8 lanes it loses to the radix sort. */

/* Compare each lane with lane ^ flip. The lanes in `upper` keep the larger. */
#define EXCHANGE(v, flip, upper)                                          \
    {                                                                     \
        vint partner = F(permute)(v, F(iota)() ^ V(set1_epi32)(flip));    \
        v = V(mask_max_epu32)(V(min_epu32)(v, partner), upper, v, partner); \
    }
#define FINISH(v) EXCHANGE(v, 4, 0xf0f0) EXCHANGE(v, 2, 0xcccc) EXCHANGE(v, 1, 0xaaaa)

KERNEL void F(sort)(uint32_t *items, int32_t size, int shift, int bits, uint32_t *spare) {
    if (size > 8192) return rfp_sort_plain(items, size, shift, bits, spare);
    __m512i_u *v = (__m512i_u *)items;
    const int n = (size + 15) / 16;
    const vint backwards = F(iota)() ^ V(set1_epi32)(15);
    v_store((int32_t *)items + size, V(set1_epi32)(-1));
    for (int i = 0; i < n; i++) {
        vint a = v[i];
        EXCHANGE(a, 1, 0xaaaa) EXCHANGE(a, 3, 0xcccc) EXCHANGE(a, 1, 0xaaaa)
        EXCHANGE(a, 7, 0xf0f0) EXCHANGE(a, 2, 0xcccc) EXCHANGE(a, 1, 0xaaaa)
        EXCHANGE(a, 15, 0xff00) FINISH(a)
        v[i] = a;
    }
    for (int run = 1; run < n; run *= 2) {
        for (int middle = run; middle < n; middle += 2 * run)
            for (int i = 0; i < run && middle + i < n; i++) {
                vint a = v[middle - 1 - i], b = F(permute)(v[middle + i], backwards);
                v[middle - 1 - i] = V(min_epu32)(a, b);
                v[middle + i] = F(permute)(V(max_epu32)(a, b), backwards);
            }
        for (int step = run / 2; step; step /= 2)
            for (int i = step; i < n; i = (i + 1) | step) {
                vint a = v[i - step], b = v[i];
                v[i - step] = V(min_epu32)(a, b);
                v[i] = V(max_epu32)(a, b);
            }
        for (int i = 0; i < n; i++) {
            vint a = v[i];
            EXCHANGE(a, 8, 0xff00) FINISH(a)
            v[i] = a;
        }
    }
}

#undef EXCHANGE
#undef FINISH
