/* Brings the rows of up to 16 small nodes into lanes: vector i gets row i of each node. */

/* The surplus keeps arrays from lying a multiple of 4 kB apart, which stalls loads. */
#define RFP_SMALL_ROOM (RFP_LEVEL_ROWS + 1 + 20)

/* Blocks of 16 rows of each node, and the byte offsets of their ranks. A node's first
 * row stands in for those it lacks. */
typedef struct {
    _Alignas(64) int32_t rows[RFP_SMALL_ROOM / 16][16][16];
    uint32_t offsets[RFP_SMALL_ROOM / 16][16][16];
    vint *joined; /* In a narrow table, of up to 16 columns: each row's ranks, two nodes to a vector. */
} rfp_small_rows;

#define COLUMN_OF(table, i) (&(table)[(i) >> 4][0][(i) & 15])

/* Left alone, the compiler picks an array's entries out of vectors, which is slower. */
KERNEL RFP_INLINED void rfp_in_memory(const void *array) { __asm__ volatile("" : : "r"(array) : "memory"); }

/* One instruction, which the compiler would make two. */
KERNEL RFP_INLINED __m512d rfp_load_lanes(__m512d v, __mmask8 lanes, const double *value) {
#ifdef RFP_EMULATE
    v = V(mask_mov_pd)(v, lanes, V(set1_pd)(*value));
#else
    __asm__("vbroadcastsd %1, %0%{%2%}" : "+v"(v) : "m"(*value), "Yk"(lanes));
#endif
    return v;
}

/* So is this. */
KERNEL RFP_INLINED vmask rfp_load_mask(const uint32_t *bits) {
    vmask mask;
#ifdef RFP_EMULATE
    mask = *bits;
#else
    __asm__("kmovw %1, %0" : "=k"(mask) : "m"(*bits));
#endif
    return mask;
}

/* The set bits in the low half of each lane. */
KERNEL RFP_INLINED vint rfp_count_bits(vint v) {
    const vint table = V(broadcast_i32x4)(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4)),
               nibbles = v_all(0x0f0f);
    const vint bytes = V(add_epi8)(V(shuffle_epi8)(table, v & nibbles),
                                   V(shuffle_epi8)(table, V(srli_epi32)(v, 4) & nibbles));
    return V(maddubs_epi16)(bytes, v_all(0x0101));
}

/* Turn a vector for each of 2, 4 or 8 fields into a record for each lane. */
KERNEL RFP_INLINED void rfp_to_records(vint *v, int n_fields) {
    EACH(round, n_fields / 4 + 1) {
        vint zipped[8];
        EACH(i, n_fields / 2) F(zip)(v[i], v[i + n_fields / 2], zipped + 2 * i, zipped + 2 * i + 1);
        EACH(i, n_fields) v[i] = zipped[i];
    }
}

KERNEL RFP_INLINED void rfp_to_fields(vint *v, int n_fields) {
    EACH(round, n_fields / 4 + 1) {
        vint unzipped[8];
        EACH(i, n_fields / 2) F(unzip)(v[2 * i], v[2 * i + 1], unzipped + i, unzipped + i + n_fields / 2);
        EACH(i, n_fields) v[i] = unzipped[i];
    }
}

KERNEL RFP_INLINED void rfp_copy_rows(const int32_t *list, vint starts, vint size, int32_t room,
                                      int32_t stride, rfp_small_rows *own) {
    const vint one = v_all(1);
    const vint shift = v_all(__builtin_ctz(2 * stride)); /* A short row's stride is a power of two. */
    uint32_t from[16], present[16];
    v_store(from, starts);
    for (int64_t start = 0; start < room; start += 16, size = V(sub_epi32)(size, v_all(16))) {
        v_store(present, V(sub_epi32)(V(sllv_epi32)(one, V(max_epi32)(size, v_all(0))), one));
        rfp_in_memory(from), rfp_in_memory(present);
        if (room <= 8) { /* Half a vector straddles fewer cache lines. */
            EACH(node, 16) {
                const int32_t *first = list + from[node];
                const __m256i rows = _mm256_mask_loadu_epi32(_mm256_set1_epi32(*first), rfp_load_mask(present + node), first);
                rfp_store_avx2(own->rows[0][node], rows);
                rfp_store_avx2(own->offsets[0][node], _mm256_sllv_epi32(rows, V(castsi512_si256)(shift)));
            }
            break;
        }
        EACH(node, 16) {
            const vint rows = V(mask_loadu_epi32)(v_all(list[from[node]]), rfp_load_mask(present + node),
                                                  list + start + from[node]);
            v_store(own->rows[start / 16][node], rows);
            v_store(own->offsets[start / 16][node], V(sllv_epi32)(rows, shift));
        }
    }
    rfp_in_memory(own);
}

/* As `open_packed` in _split.pyx. Returns the lanes whose responses are not all equal. */
KERNEL RFP_INLINED vmask rfp_quantize_small(const rfp_small_rows *own, const double *y, vint size, int32_t room,
                                            vint *response, vint *total) {
    __m512d values[RFP_SMALL_ROOM][2], low[2], high[2], scale[2];
    EACH(half, 2) low[half] = V(set1_pd)(INFINITY), high[half] = -low[half];
    for (int64_t i = 0; i < room; i++) {
        const int32_t *rows = COLUMN_OF(own->rows, i);
        EACH(half, 2) {
            __m512d value = V(set1_pd)(y[rows[128 * half]]);
            EACH(node, 7) value = rfp_load_lanes(value, 2 << node, y + rows[128 * half + 16 * (node + 1)]);
            values[i][half] = value;
            low[half] = V(min_pd)(low[half], value), high[half] = V(max_pd)(high[half], value);
        }
    }
    const vmask differ = V(kunpackb)(V(cmplt_pd_mask)(low[1], high[1]), V(cmplt_pd_mask)(low[0], high[0]));
    if (room == 2) return differ; /* There is one cut, so no gain to work out. */
    EACH(half, 2)
        scale[half] = (double)RFP_SCALE / V(max_pd)(high[half] - low[half], V(set1_pd)(RFP_MIN_RANGE));
    vint sum = v_all(0);
    for (int32_t i = 0; i < room; i++) {
#define FIXED(half) V(cvttpd_epi32)((values[i][half] - low[half]) * scale[half] + RFP_ROUNDING)
        const vint fixed = F(join)(FIXED(0), FIXED(1));
#undef FIXED
        const vmask inside = F(greater)(size, v_all(i));
        response[i] = F(choose)(inside, fixed, v_all(-1));
        sum = F(add_where)(inside, sum, fixed);
    }
    *total = sum;
    return differ;
}

#define RANKS_AT(ranks, offset) ((const char *)(ranks) + (offset))

/* Fill in `joined`. Returns, for each node, a bit for each column that is not constant. */
KERNEL RFP_INLINED vint rfp_join_ranks(const rfp_small_rows *own, const uint16_t *ranks, int32_t room) {
    vint first[8], changes[8], *joined = own->joined;
    uint64_t bits[4];
#define TWO(offsets) \
    F(join)(rfp_load_avx2(RANKS_AT(ranks, (offsets)[0])), rfp_load_avx2(RANKS_AT(ranks, (offsets)[16])))
    EACH(j, 8) joined[j] = first[j] = TWO(own->offsets[0][0] + 32 * j), changes[j] = v_all(0);
    for (int64_t i = 1; i < room; i++) EACH(j, 8) {
        const vint two = joined[8 * i + j] = TWO(COLUMN_OF(own->offsets, i) + 32 * j);
        changes[j] = V(ternarylogic_epi32)(changes[j], first[j], two, 0xf6);
    }
#undef TWO
    EACH(j, 4) bits[j] = V(kunpackd)(V(test_epi16_mask)(changes[2 * j + 1], changes[2 * j + 1]),
                                     V(test_epi16_mask)(changes[2 * j], changes[2 * j]));
    return V(cvtepu16_epi32)(_mm256_setr_epi64x(bits[0], bits[1], bits[2], bits[3]));
}

/* The same bits in a wider table, for the 32 columns from `ranks` on. */
KERNEL RFP_INLINED vint rfp_varying(const rfp_small_rows *own, const uint16_t *ranks, int32_t room) {
    uint32_t bits[16];
    for (int base = 0; base < 16; base += 8) {
        vint first[8], changes[8];
        EACH(j, 8) first[j] = v_load(RANKS_AT(ranks, own->offsets[0][base + j][0])), changes[j] = v_all(0);
        for (int64_t i = 1; i < room; i++) {
            const uint32_t *offsets = COLUMN_OF(own->offsets, i) + 16 * base;
            EACH(j, 8)
                changes[j] =
                    V(ternarylogic_epi32)(changes[j], first[j], v_load(RANKS_AT(ranks, offsets[16 * j])), 0xf6);
        }
        EACH(j, 8) bits[base + j] = V(test_epi16_mask)(changes[j], changes[j]);
    }
    rfp_in_memory(bits);
    return v_load(bits);
}

/* Fetch the ranks of 2 * `n_pairs` slots' columns. pairs[i][j] gets those of row i in slots 2j and 2j + 1.
 * A shuffle picks a node's ranks into a record, and records are then turned into fields. */
KERNEL RFP_INLINED void rfp_fetch_ranks(const rfp_small_rows *own, const uint16_t *ranks, int32_t room,
                                       const vint *slots, vint *pairs, int n_pairs, int n_columns) {
    const int narrow = n_columns == 16, sharing = 16 / n_pairs;
    const vint second = V(maskz_mov_epi32)(narrow ? 0xaaaa : 0, v_all(16 << 16 | 16));
    const vint *joined = own->joined;
    vint wanted[8];
    EACH(j, n_pairs) wanted[j] = slots[2 * j] | V(slli_epi32)(slots[2 * j + 1], 16) | second;
    rfp_to_records(wanted, n_pairs);
    for (int64_t i = 0; i < room; i++, pairs += n_pairs) {
        vint found[8];
        EACH(j, n_pairs) EACH(turn, sharing >> narrow) {
            const int node = turn << narrow;
            const char *own_ranks = RANKS_AT(ranks, COLUMN_OF(own->offsets, i)[16 * (sharing * j + node)]);
            const __mmask32 words = ((1u << (2 * n_pairs << narrow) % 32) - 1) << 2 * n_pairs * node;
            const vint row = narrow ? joined[8 * i + (sharing * j + node) / 2] : v_load(own_ranks);
            const vint picked = n_columns > 32 ? V(permutex2var_epi16)(row, wanted[j], v_load(own_ranks + 64))
                                               : V(permutexvar_epi16)(wanted[j], row);
            found[j] = turn ? V(mask_mov_epi16)(found[j], words, picked) : picked;
        }
        rfp_to_fields(found, n_pairs);
        EACH(j, n_pairs) pairs[j] = found[j];
    }
}

/* Fetch up to `n_slots` slots, and return how many pairs a row then has. */
KERNEL int rfp_fetch_slots(const rfp_small_rows *own, const rfp_lanes *job, int32_t room,
                           const vint *slots, int n_slots, vint *pairs) {
#define FETCH(n_pairs, n_columns) \
    return rfp_fetch_ranks(own, job->ranks, room, slots, pairs, n_pairs, n_columns), n_pairs
    if (job->n_columns <= 16) {
        if (n_slots <= 4) FETCH(2, 16);
        FETCH(4, 16);
    } else if (job->n_columns <= 32) {
        if (n_slots <= 4) FETCH(2, 32);
        FETCH(4, 32);
    }
    if (n_slots <= 4) FETCH(2, 64);
    FETCH(8, 64);
#undef FETCH
}

#undef COLUMN_OF
#undef RANKS_AT
