/* The twin, on x86, of `open_node` in fast/_lanes.pyx, which states the contract.
 * Most nodes have a room of 4 or 8, so those have code of their own, without loops. */

KERNEL RFP_INLINED int F(quantize_room)(rfp_node_rows *node, const double *y, int32_t room, double *scratch) {
    const int32_t *rows = node->rows, size = node->size;
    int32_t *response = node->response;
    const __m256d first = _mm256_set1_pd(y[rows[0]]);
    __m256d low = first, high = first;
    __m256i beyond = _mm256_setr_epi64x(0, 1, 2, 3) - size;
    for (int64_t i = 0; i < room; i += 4, beyond += 4) {
        __m256d four = _mm256_blendv_pd(first, rfp_gather_doubles_avx2(y, rows + i), (__m256d)beyond);
        _mm256_storeu_pd(scratch + i, four);
        low = _mm256_min_pd(low, four);
        high = _mm256_max_pd(high, four);
    }
    low = _mm256_min_pd(low, _mm256_permute2f128_pd(low, low, 1));
    low = _mm256_min_pd(low, _mm256_permute_pd(low, 5));
    high = _mm256_max_pd(high, _mm256_permute2f128_pd(high, high, 1));
    high = _mm256_max_pd(high, _mm256_permute_pd(high, 5));
    if (low[0] == high[0]) return 0;
    const __m256d scale = (double)RFP_SCALE / _mm256_max_pd(high - low, _mm256_set1_pd(RFP_MIN_RANGE));
    __m128i total = _mm_setzero_si128();
    __m128i spare = _mm_sub_epi32(_mm_set1_epi32(size), _mm_setr_epi32(1, 2, 3, 4));
    for (int64_t i = 0; i < room; i += 4, spare = _mm_sub_epi32(spare, _mm_set1_epi32(4))) {
        __m128i outside = _mm_srai_epi32(spare, 31);
        __m128i value = _mm256_cvttpd_epi32((_mm256_loadu_pd(scratch + i) - low) * scale + RFP_ROUNDING);
        total = _mm_add_epi32(total, value & ~outside);
        _mm_storeu_si128((__m128i *)(response + i), value | outside);
    }
    total = _mm_add_epi32(total, _mm_shuffle_epi32(total, 0x4e));
    node->total = _mm_cvtsi128_si32(_mm_add_epi32(total, _mm_shuffle_epi32(total, 0xb1)));
    return 1;
}

/* A bit for each of 16 columns that is not constant. */
KERNEL RFP_INLINED uint64_t F(varying)(const uint16_t *ranks, const uint32_t *offsets, int32_t room) {
    rfp_ranks first = *(const rfp_ranks *)(ranks + offsets[0]), changes = {0};
    for (int64_t run = 0; run < room; run += 4) EACH(i, 4) changes |= first ^ *(const rfp_ranks *)(ranks + offsets[run + i]);
    return F(nonzero_ranks)(changes);
}

KERNEL RFP_INLINED int F(open_room)(rfp_node_rows *node, const rfp_lanes *job, int32_t room, double *scratch) {
    const int32_t *rows = node->rows, size = node->size, n_columns = job->n_columns;
    uint32_t *offsets = node->offsets;
    int32_t *copy = node->copy;
    const __m256i first = _mm256_set1_epi32(rows[0]), stride = _mm256_set1_epi32(job->stride);
    for (int32_t i = 0; i < room; i += 8) {
        const __m256i eight = rfp_choose_avx2(rfp_first_avx2(size - i), rfp_load_avx2(rows + i), first);
        rfp_store_avx2(copy + i, eight);
        rfp_store_avx2(offsets + i, _mm256_mullo_epi32(eight, stride));
    }
    if (!F(quantize_room)(node, job->y, room, scratch)) return 0;
    node->rows = copy;
    uint64_t varies = UINT64_MAX;
    if (job->has_ties && n_columns <= 64) {
        varies = F(varying)(job->ranks, offsets, room);
        for (int column = 16; column < n_columns; column += 16)
            varies |= F(varying)(job->ranks + column, offsets, room) << column;
    }
    node->varies = varies;
    return 1;
}

KERNEL int F(open_node)(rfp_node_rows *node, const rfp_lanes *job) {
    double few[8];
    if (job->room == 4) return F(open_room)(node, job, 4, few);
    if (job->room == 8) return F(open_room)(node, job, 8, few);
    return F(open_room)(node, job, job->room, job->scratch);
}
