/* Takes 32 rows at a time down a large tree, a level a step, without a load for any one row.
 * A level's splits are looked up by shuffles, and a row's cell is picked from those of every
 * column. That needs 16-bit lanes, so codes are cut down to short codes. AVX-512 only; the twin
 * is walk.h, which also finishes any row whose short code cannot tell. */

#define WORDS(x) V(set1_epi16)(x)
#define PICK V(mask_blend_epi16)

/* A float that orders as the code of a number does. */
KERNEL RFP_INLINED vfloat rfp_decode(vint code) {
    const vint ordinal = V(sub_epi32)(code, v_all(rfp_number_code(0))), sign = V(srai_epi32)(ordinal, 31);
    const vint size = V(max_epi32)(V(sub_epi32)(ordinal ^ sign, v_all((1023 - 127) << 19)), v_all(0));
    return (vfloat)(V(slli_epi32)(V(min_epi32)(size, v_all(254 << 19)), 4) | V(slli_epi32)(sign, 31));
}

/* A short code is 15 bits that never fall as the code rises, above a clear bit. */
KERNEL RFP_INLINED vint rfp_short_code(vint code, vfloat origin, vfloat scale) {
    const vfloat place = V(max_ps)((rfp_decode(code) - origin) * scale, V(set1_ps)(0));
    return V(slli_epi32)(V(cvttps_epi32)(V(min_ps)(place, V(set1_ps)(32767))), 1);
}

/* Shorten the codes of a batch with no masks. Each column's short codes cover three times the range of a few rows. */
KERNEL void F(shorten_codes)(rfp_batch *batch) {
    const int64_t n_columns = batch->stride / RFP_TILE, n_tiles = (batch->size + RFP_TILE - 1) / RFP_TILE;
    for (int64_t column = 0; column < n_columns; column++) {
        const uint32_t *codes = batch->codes + column * RFP_TILE;
        const vfloat early = rfp_decode(v_load(codes)),
                     late = rfp_decode(v_load(codes + (n_tiles - 2) * batch->stride));
        const float low = V(reduce_min_ps)(V(min_ps)(early, late)),
                    range = V(reduce_max_ps)(V(max_ps)(early, late)) - low;
        const int usable = range > 1e-30f && range < 1e30f;
        batch->origins[column] = usable ? low - range : low - 1;
        batch->scales[column] = 32768 / 3.0f / (usable ? range : 1);
    }
    for (int64_t tile = 0; tile < n_tiles; tile++)
        for (int64_t column = 0; column < n_columns; column++) {
            const vint short_code = rfp_short_code(v_load(batch->codes + tile * batch->stride + column * RFP_TILE),
                                         V(set1_ps)(batch->origins[column]), V(set1_ps)(batch->scales[column]));
            rfp_store_avx2(batch->short_codes + 32 * (tile / 2 * n_columns + column) + tile % 2 * 16,
                           V(cvtepi32_epi16)(short_code | v_all(1)));
        }
}

/* Fill in the sweep's tables for as many levels as are narrow enough, and stored in order. */
KERNEL void F(plan_sweep)(const rfp_step *steps, const rfp_batch *batch, rfp_sweep *sweep) {
    const vint one = v_all(1), first_value = v_all(RFP_FIRST_VALUE - 1);
    uint32_t bounds[RFP_SWEEP_WIDTH + 32], links[RFP_SWEEP_WIDTH + 32];
    int32_t width = 1, first_child = 1, start = 0;
    memcpy(bounds, steps, 4), memcpy(links, &steps->column, 4);
    for (sweep->depth = 0; sweep->depth < RFP_SWEEP_DEPTH && width; sweep->depth++) {
        uint32_t next_bounds[2 * RFP_SWEEP_WIDTH + 32], next_links[2 * RFP_SWEEP_WIDTH + 32];
        int32_t n_next = 0;
        for (int32_t i = 0; i < width; i += 16) {
            const vmask own = F(first)(width - i);
            const vint link = v_load(links + i), column = V(srli_epi32)(link & v_all(0xffff), 4);
            const vint right = V(add_epi32)(V(add_epi32)(F(iota)(), F(iota)()), v_all(first_child + 2 * i + 1));
            if (F(bits)(own & ~F(equal)(V(srli_epi32)(link, 16), right))) return;
            vint child_bounds[2], child_links[2], splits[2];
            for (int half = 0; half < 2; half++) {
                const rfp_step *children = steps + first_child + 2 * i + 16 * half;
                F(unzip)(v_load(children), v_load(children + 8), child_bounds + half, child_links + half);
                const vmask inside = F(first)(2 * (width - i) - 16 * half),
                            split = inside & ~F(above)(child_bounds[half], first_value);
                splits[half] = F(choose)(split, one, v_all(0));
            }
            vint left_splits, right_splits;
            F(unzip)(splits[0], splits[1], &left_splits, &right_splits);
            const vint both = V(add_epi32)(left_splits, right_splits);
            const vint before = V(add_epi32)(V(sub_epi32)(F(running)(both), both), v_all(n_next));
            const vint short_code = rfp_short_code(v_load(bounds + i), (vfloat)F(look_up)((int32_t *)batch->origins, 64, column),
                                         (vfloat)F(look_up)((int32_t *)batch->scales, 64, column));
            rfp_store_avx2(sweep->tests + start + i, V(cvtepi32_epi16)(short_code | left_splits));
            rfp_store_avx2(
                sweep->links + start + i,
                V(cvtepi32_epi16)(column | V(slli_epi32)(right_splits, 6) | V(slli_epi32)(before, 7)));
            for (int half = 0; half < 2; half++) {
                const unsigned kept = F(bits)(F(equal)(splits[half], one));
                v_store(next_bounds + n_next, F(compress)(kept, child_bounds[half]));
                v_store(next_links + n_next, F(compress)(kept, child_links[half]));
                n_next += __builtin_popcount(kept);
            }
        }
        sweep->widths[sweep->depth] = width;
        if (n_next > RFP_SWEEP_WIDTH) return (void)sweep->depth++;
        memcpy(bounds, next_bounds, 4 * n_next), memcpy(links, next_links, 4 * n_next);
        first_child += 2 * width, start += (width + 31) & ~31, width = n_next;
    }
}

/* The short codes that rows meet, given their splits' links and their places among the level's `width`. */
KERNEL RFP_INLINED vint rfp_meet(const vint *short_codes, int n_columns, const uint16_t *links, int width,
                                 vint link, vint place) {
    vint short_code = short_codes[links[0] & 63];
    if (2 * width <= n_columns) {
        for (int i = 1; i < width; i++)
            short_code = PICK(V(cmpeq_epi16_mask)(place, WORDS(i)), short_code, short_codes[links[i] & 63]);
        return short_code;
    }
    const __mmask32 ones = V(test_epi16_mask)(link, WORDS(1)), twos = V(test_epi16_mask)(link, WORDS(2));
    const __mmask32 fours = V(test_epi16_mask)(link, WORDS(4));
    const vint column = link & WORDS(63);
    vint first = WORDS(0);
    for (; n_columns > 0; n_columns -= 8, short_codes += 8, first = V(add_epi16)(first, WORDS(8))) {
#define FOUR(i) PICK(twos, PICK(ones, short_codes[i], short_codes[i + 1]), PICK(ones, short_codes[i + 2], short_codes[i + 3]))
        short_code = PICK(V(cmpge_epu16_mask)(column, first), short_code,
                     n_columns > 4 ? PICK(fours, FOUR(0), FOUR(4)) : FOUR(0));
#undef FOUR
    }
    return short_code;
}

/* Store the node that each of 128 rows from `start` on reaches, and list those that are not at a
 * leaf, and not `skipped`. It stops early once few are left. Returns how many it listed. */
KERNEL int F(sweep)(const rfp_sweep *sweep, const rfp_batch *batch, int64_t start, int64_t count,
                    const uint8_t *skipped, uint32_t *at, uint32_t *list) {
    const int n_columns = batch->stride / RFP_TILE;
    const vint *short_codes = (const vint *)batch->short_codes + start / 32 * n_columns, one = WORDS(1);
    const uint16_t *tests = sweep->tests, *links = sweep->links;
    const char *soon = (const char *)(short_codes + 4 * n_columns);
    vint places[4] = {0}, nodes[4] = {0};
    uint32_t going[4], stuck[4] = {0};
    EACH(j, 4) {
        going[j] = count > 32 * j ? _bzhi_u32(-1, count - 32 * j) : 0;
        if (skipped)
            going[j] = _mm256_mask_testn_epi8_mask(
                going[j], _mm256_maskz_loadu_epi8(going[j], skipped + 32 * j), _mm256_set1_epi8(-1));
    }
    for (int level = 0, first_child = 1; level < sweep->depth; level++) {
        const int width = sweep->widths[level];
        vint test[4], link[4];
        if (width <= 32) {
            EACH(j, 4)
                test[j] = V(permutexvar_epi16)(places[j], v_load(tests)),
                link[j] = V(permutexvar_epi16)(places[j], v_load(links));
        } else {
            /* Each place is replaced by its entry when its block of 64 comes by. */
            vint blocks[4], block = WORDS(0);
            EACH(j, 4) test[j] = link[j] = places[j], blocks[j] = V(srli_epi16)(places[j], 6);
            for (int from = 0; from < width; from += 64, block = V(add_epi16)(block, one)) EACH(j, 4) {
                const __mmask32 here = V(cmpeq_epi16_mask)(blocks[j], block);
                test[j] = V(mask2_permutex2var_epi16)(v_load(tests + from), test[j], here,
                                                      v_load(tests + from + 32));
                link[j] = V(mask2_permutex2var_epi16)(v_load(links + from), link[j], here,
                                                      v_load(links + from + 32));
            }
        }
        int n_going = 0;
        EACH(j, 4) {
            if (!going[j]) continue;
            const vint short_code = rfp_meet(short_codes + j * n_columns, n_columns, links, width, link[j], places[j]),
                       bound = test[j] | one;
            const __mmask32 moves = V(mask_cmpneq_epi16_mask)(going[j], short_code, bound),
                            right = V(cmpgt_epu16_mask)(short_code, bound);
            const vint left = V(add_epi16)(V(add_epi16)(places[j], places[j]), WORDS(first_child)),
                       before = V(srli_epi16)(link[j], 7);
            nodes[j] = PICK(moves, nodes[j], V(mask_add_epi16)(left, right, left, one));
            places[j] = V(mask_add_epi16)(before, right, before, test[j] & one);
            stuck[j] |= going[j] ^ moves;
            going[j] = V(mask_test_epi16_mask)(moves, V(mask_srli_epi16)(test[j], right, link[j], 6), one);
            n_going += __builtin_popcount(going[j]);
        }
        for (int line = 0; line < (n_columns + 2) / 3 && level < 12; line++, soon += 64) rfp_prefetch_far(soon);
        if (n_going <= 2) break;
        first_child += 2 * width, tests += (width + 31) & ~31, links += (width + 31) & ~31;
    }
    int n_listed = 0;
    EACH(j, 4) {
        v_store(at + 32 * j, V(cvtepu16_epi32)(V(castsi512_si256)(nodes[j])));
        v_store(at + 32 * j + 16, V(cvtepu16_epi32)(V(extracti64x4_epi64)(nodes[j], 1)));
        EACH(half, 2) {
            const unsigned left = (going[j] | stuck[j]) >> 16 * half & 0xffff;
            v_store(list + n_listed, F(compress)(left, V(add_epi32)(F(iota)(), v_all(32 * j + 16 * half))));
            n_listed += __builtin_popcount(left);
        }
    }
    return n_listed;
}

#undef WORDS
#undef PICK
