/* Vector twins of cuts_plain.h, which states each contract. */

/* As rfp_gain, but -1 where a side is too small. */
KERNEL vint F(gain)(vint count, vint sum, vint other, vint other_sum, vint min_leaf) {
    vfloat n = V(cvtepi32_ps)(count), other_n = V(cvtepi32_ps)(other);
    vfloat gap = V(cvtepi32_ps)(sum) * other_n - V(cvtepi32_ps)(other_sum) * n;
    vint gain = v_as_int(gap * gap / (n * other_n));
    return F(if_greater)(min_leaf, V(min_epi32)(count, other), V(set1_epi32)(-1), gain);
}

#if LANES == 8
/* Four rows at a time suit both paths, since most nodes have no more. */
KERNEL int F(quantize)(rfp_sample *node, const double *y, int32_t room, double *scratch) {
    const int32_t *rows = node->rows;
    int32_t *response = node->response;
    const __m256d first = _mm256_set1_pd(y[rows[0]]);
    __m256d low = first, high = first;
    vint beyond = V(sub_epi64)(V(setr_epi64x)(0, 1, 2, 3), V(set1_epi64x)(node->size));
    for (int64_t i = 0; i < room; i += 4, beyond += 4) {
        __m256d four = V(blendv_pd)(first, (__m256d)F(gather64)(y, rows + i), (__m256d)beyond);
        V(storeu_pd)(scratch + i, four);
        low = V(min_pd)(low, four);
        high = V(max_pd)(high, four);
    }
    low = V(min_pd)(low, V(permute2f128_pd)(low, low, 1));
    low = V(min_pd)(low, V(permute_pd)(low, 5));
    high = V(max_pd)(high, V(permute2f128_pd)(high, high, 1));
    high = V(max_pd)(high, V(permute_pd)(high, 5));
    if (low[0] == high[0]) return 0;
    const __m256d scale = (double)RFP_SCALE / V(max_pd)(high - low, V(set1_pd)(RFP_MIN_RANGE));
    __m128i total = _mm_setzero_si128();
    __m128i spare = _mm_sub_epi32(_mm_set1_epi32(node->size), _mm_setr_epi32(1, 2, 3, 4));
    for (int64_t i = 0; i < room; i += 4, spare = _mm_sub_epi32(spare, _mm_set1_epi32(4))) {
        __m128i outside = _mm_srai_epi32(spare, 31);
        __m128i value = V(cvttpd_epi32)((V(loadu_pd)(scratch + i) - low) * scale + RFP_ROUNDING);
        total = _mm_add_epi32(total, value & ~outside);
        _mm_storeu_si128((__m128i *)(response + i), value | outside);
    }
    total = _mm_add_epi32(total, _mm_shuffle_epi32(total, 0x4e));
    node->total = _mm_cvtsi128_si32(_mm_add_epi32(total, _mm_shuffle_epi32(total, 0xb1)));
    return 1;
}
#endif

/* Bins past the end are empty, so they only repeat the last cut, which is refused. */
KERNEL int32_t F(scan)(const rfp_sample *node, uint64_t *tallies, int32_t n_bins, int32_t *found) {
    const vint zero = V(set1_epi32)(0), end = V(set1_epi32)(LANES - 1);
    const vint size = V(set1_epi32)(node->size), total = V(set1_epi32)(node->total);
    const vint min_leaf = V(set1_epi32)(node->min_leaf);
    vint best = V(set1_epi32)(-1), where = zero, left = zero, bin = F(iota)(), counts = zero, sums = zero;
    for (int32_t i = 0; i < n_bins; i += LANES) {
        int32_t *pairs = (int32_t *)(tallies + i);
        vint count, sum;
        F(unzip)(v_load(pairs), v_load(pairs + LANES), &count, &sum);
        v_store(pairs, zero);
        v_store(pairs + LANES, zero);
        count = V(add_epi32)(counts, F(running)(count));
        sum = V(add_epi32)(sums, F(running)(sum));
        counts = F(permute)(count, end);
        sums = F(permute)(sum, end);
        vint here = F(gain)(count, sum, V(sub_epi32)(size, count), V(sub_epi32)(total, sum), min_leaf);
        where = F(if_greater)(here, best, bin, where);
        left = F(if_greater)(here, best, count, left);
        best = V(max_epi32)(best, here);
        bin = V(add_epi32)(bin, V(set1_epi32)(LANES));
    }
    found[0] = F(largest)(best);
    if (found[0] < 0) return -1;
    const vint top = V(set1_epi32)(found[0]), far = V(set1_epi32)(INT32_MAX);
    found[1] = ~F(largest)(~F(if_greater)(top, best, far, left));
    return ~F(largest)(~F(if_greater)(top, best, far, where));
}
