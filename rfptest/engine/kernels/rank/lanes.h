/* Ranks a numeric column in each lane. The portable twin is rank_values in _order.pyx.
 *
 * Values are sorted by bucket. The caller then looks at those that share one, and corrects
 * the steps between their ranks. */

/* Read `count` columns that lie side by side, the first being `column`, into the lanes from
 * `lane` on. Narrowing keeps their order, and taking off the first row keeps their digits. */
KERNEL void F(read_lanes)(rfp_ranking *job, int lane, int count, const rfp_column *column,
                          const int32_t *rows) {
    enum { AHEAD = 24 };
    const rfp_column source = *column;
    const int64_t size = job->size, bytes = count * (source.single ? 4 : 8);
    float *out = (float *)job->items + lane;
    double origins[LANES] = {0};
    for (int i = 0; i < count && !source.single; i++) {
        memcpy(origins + i, source.data + rows[0] * source.stride + 8 * i, 8);
        origins[i] = isfinite(origins[i]) ? origins[i] : 0;
    }
    for (int64_t i = 0; i < size; i++, out += LANES) {
        if (i + AHEAD < size) {
            const char *soon = source.data + rows[i + AHEAD] * source.stride;
            rfp_prefetch(soon), rfp_prefetch(soon + bytes / 2), rfp_prefetch(soon + bytes - 1);
        }
        if (count == 1 || LANES == 4) {
            for (int j = 0; j < count; j++) out[j] = (float)(rfp_cell(column + j, rows[i]) - origins[j]);
            continue;
        }
#if LANES >= 8
        const char *cells = source.data + rows[i] * source.stride;
        const vmask own = F(first)(count);
#endif
#if LANES == 8
#define OWN(h) V(cvtepi32_epi64)(V(extracti128_si256)(own, h))
#define HALF(h) V(cvtpd_ps)(V(maskload_pd)((const double *)cells + 4 * h, OWN(h)) - V(loadu_pd)(origins + 4 * h))
        V(maskstore_ps)(out, own, source.single ? V(maskload_ps)((const float *)cells, own)
                                                : V(set_m128)(HALF(1), HALF(0)));
#elif LANES == 16
#define OWN(h) (F(bits)(own) >> 8 * h)
#define HALF(h) (__m256i)V(cvtpd_ps)(V(maskz_loadu_pd)(OWN(h), cells + 64 * h) - V(loadu_pd)(origins + 8 * h))
        V(mask_storeu_epi32)(out, own, source.single ? V(maskz_loadu_epi32)(own, cells) : F(join)(HALF(0), HALF(1)));
#endif
#undef OWN
#undef HALF
    }
}

/* Sort the values that were read. Each item becomes the step up from the rank before it, above
 * 16 bits of its index. Missing values come first, with steps of 0. ties[i] has a bit for each
 * lane whose item i shares a bucket with the one before. Returns the lanes with missing values. */
KERNEL unsigned F(order_lanes)(rfp_ranking *job) {
    vint *items = (vint *)job->items;
    const int32_t size = job->size, n_runs = (size + 7) / 8, shift = 32 - __builtin_clz(size | 255);
    const int32_t last = (1 << (32 - shift)) - 2;
    const vint zero = v_all(0), one = v_all(1), shifts = v_all(shift), index = v_all((1 << shift) - 1);
    vfloat low = V(set1_ps)(INFINITY), high = -low;
    for (int32_t i = 0; i < size; i++)
        low = V(min_ps)((vfloat)items[i], low), high = V(max_ps)((vfloat)items[i], high);
    /* A product that is too large, or not a number, lands in the last bucket. */
    const vfloat scale = (float)last / (high - low);
    for (int32_t i = 0; i < size; i++) {
        const vfloat value = (vfloat)items[i];
        const vint bucket =
            V(add_epi32)(V(min_epu32)(V(cvttps_epi32)((value - low) * scale), v_all(last)), one);
        items[i] = V(sllv_epi32)(F(choose)(F(is_nan)(value), zero, bucket), shifts) | v_all(i);
    }
    for (int32_t i = size; i < 8 * n_runs; i++) items[i] = v_all(-1);
    F(sort_runs)(items, n_runs);
    const unsigned missing = F(bits)(F(equal)(V(srlv_epi32)(items[0], shifts), zero));
    vint before = zero;
    for (int32_t i = 0; i < size; i++) {
        const vint bucket = V(srlv_epi32)(items[i], shifts);
        const vmask same = F(equal)(bucket, before);
        job->ties[i] = F(bits)(F(and_greater)(same, bucket, zero));
        items[i] = (items[i] & index) | F(choose)(same, zero, v_all(1 << 16));
        before = bucket;
    }
    job->ties[size] = 0;
    items[size] = v_all(1 << 16);
    return missing;
}

/* Add up the steps of the first `count` lanes, and store each rank in its row and column.
 * The step past the last item leads to the number of ranks.
 *
 * Ranks go to their rows one lane at a time, in a list that stays in the nearest cache. */
KERNEL void F(store_ranks)(rfp_ranking *job, int count, uint16_t *ranks, int64_t stride) {
    const int64_t size = job->size, n_squares = (size + LANES - 1) / LANES;
    vint *items = (vint *)job->items, rank = v_all(0), v[LANES];
    const vint last_step = V(srai_epi32)(items[size], 16);
    for (int64_t i = size; i < n_squares * LANES; i++) items[i] = v_all(i);
    for (vint *square = items; square < items + size; square += LANES) {
        EACH(i, LANES) {
            rank = V(add_epi32)(rank, V(srai_epi32)(square[i], 16));
            v[i] = V(slli_epi32)(rank, 16) | (square[i] & v_all(0xffff));
        }
        F(to_records)(v, LANES);
        EACH(lane, LANES) square[lane] = v[lane];
    }
    v_store(job->n_ranks, V(add_epi32)(rank, last_step));
    uint16_t *by_row = (uint16_t *)(items + n_squares * LANES);
    for (int lane = 0; lane < count; lane++) {
        for (vint *own = items + lane; own < items + n_squares * LANES; own += LANES) {
            const uint16_t *halves = (const uint16_t *)own;
            rfp_prefetch(own + 4 * LANES);
            EACH(i, LANES) by_row[halves[2 * i]] = halves[2 * i + 1];
        }
        for (int64_t square = 0; square < n_squares; square++)
            items[square * LANES + lane] = F(widen)(by_row + square * LANES);
    }
    int in_order = count == LANES;
    for (int lane = 0; lane < count; lane++) in_order &= job->columns[lane] == job->columns[0] + lane;
    for (int64_t start = 0; start < size; start += LANES) {
        const int64_t n_rows = size - start < LANES ? size - start : LANES;
        uint16_t *out = ranks + start * stride;
        if (!in_order) {
            for (int lane = 0; lane < count; lane++)
                for (int64_t i = 0; i < n_rows; i++)
                    out[i * stride + job->columns[lane]] = job->items[(start + lane) * LANES + i];
            continue;
        }
        EACH(lane, LANES) v[lane] = items[start + lane];
        F(to_records)(v, LANES);
        for (int64_t i = 0; i < n_rows; i++) F(store_narrow)(out + i * stride + job->columns[0], v[i]);
    }
}
