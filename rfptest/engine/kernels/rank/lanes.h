/* Ranks a numeric column in each lane. The portable twin is rank_values in _order.pyx.
 *
 * Values are sorted by bucket. The caller then looks at those that share one, and corrects
 * the steps between their keys. */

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
    const vmask own = F(first)(count);
    for (int64_t i = 0; i < size; i++, out += LANES) {
        const char *cells = source.data + rows[i] * source.stride;
        if (i + AHEAD < size) {
            const char *soon = source.data + rows[i + AHEAD] * source.stride;
            rfp_prefetch(soon), rfp_prefetch(soon + bytes / 2), rfp_prefetch(soon + bytes - 1);
        }
        if (count == 1) {
            *out = (float)(rfp_cell(&source, rows[i]) - origins[0]);
            continue;
        }
#if LANES == 8
#define OWN(h) V(cvtepi32_epi64)(V(extracti128_si256)(own, h))
#define HALF(h) V(cvtpd_ps)(V(maskload_pd)((const double *)cells + 4 * h, OWN(h)) - V(loadu_pd)(origins + 4 * h))
        V(maskstore_ps)(out, own, source.single ? V(maskload_ps)((const float *)cells, own)
                                                : V(set_m128)(HALF(1), HALF(0)));
#else
#define OWN(h) (F(bits)(own) >> 8 * h)
#define HALF(h) (__m256i)V(cvtpd_ps)(V(maskz_loadu_pd)(OWN(h), cells + 64 * h) - V(loadu_pd)(origins + 8 * h))
        V(mask_storeu_epi32)(out, own, source.single ? V(maskz_loadu_epi32)(own, cells) : F(join)(HALF(0), HALF(1)));
#endif
#undef OWN
#undef HALF
    }
}

/* Sort the values that were read. Each item becomes the step up from the key before it, above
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

/* Add up the steps of the first `count` lanes, and store each key in its row and column.
 * The step past the last item leads to the number of keys. */
KERNEL void F(key_lanes)(rfp_ranking *job, int count, uint16_t *keys, int64_t stride) {
    enum { STEP = 16 };
    const vint *items = (const vint *)job->items, strides = v_all(stride), columns = v_load(job->columns);
    uint32_t places[STEP][LANES], found[STEP][LANES];
    vint key = v_all(0);
    for (int32_t start = 0; start < job->size; start += STEP) {
        for (int32_t i = 0; i < STEP; i++) {
            /* The last step repeats the last item. */
            const int inside = start + i < job->size;
            const vint item = items[inside ? start + i : job->size - 1];
            if (inside) key = V(add_epi32)(key, V(srai_epi32)(item, 16));
            v_store(places[i], V(add_epi32)(V(mullo_epi32)(item & v_all(0xffff), strides), columns));
            v_store(found[i], key);
        }
        /* Stores that miss the cache wait their turn, and prefetches do not. */
        for (int lane = 0; lane < count; lane++)
            _Pragma("GCC unroll 16") for (int i = 0; i < STEP; i++) {
                uint16_t *place = keys + places[i][lane];
                rfp_prefetch(place);
                *place = found[i][lane];
            }
    }
    v_store(job->n_keys, V(add_epi32)(key, V(srai_epi32)(items[job->size], 16)));
}
