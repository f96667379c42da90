/* The random streams of _random.pxd and the draw of _search.pxd, for a node in each lane. */

typedef uint64_t rfp_words __attribute__((vector_size(64)));

/* 64 bits for each lane. */
typedef struct {
    rfp_words even, odd;
} rfp_streams;

KERNEL RFP_INLINED vint rfp_low_halves(rfp_streams s) {
    return F(choose)(0xaaaa, (vint)(s.odd << 32), (vint)s.even);
}
KERNEL RFP_INLINED vint rfp_high_halves(rfp_streams s) {
    return F(choose)(0xaaaa, (vint)s.odd, (vint)(s.even >> 32));
}

KERNEL RFP_INLINED rfp_streams rfp_join_halves(vint low, vint high) {
    return (rfp_streams){(rfp_words)F(choose)(0xaaaa, (vint)((rfp_words)high << 32), low),
                         (rfp_words)F(choose)(0xaaaa, high, (vint)((rfp_words)low >> 32))};
}

KERNEL RFP_INLINED rfp_words rfp_scramble(rfp_words word) {
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9;
    word = (word ^ word >> 27) * 0x94D049BB133111EB;
    return word ^ word >> 31;
}

KERNEL RFP_INLINED void rfp_child_keys(rfp_streams parent, rfp_streams *left, rfp_streams *right) {
    const rfp_words first = rfp_scramble((rfp_words){0} + 0xD1B54A32D192ED03);
    *left = (rfp_streams){rfp_scramble(parent.even ^ first), rfp_scramble(parent.odd ^ first)};
    *right = (rfp_streams){rfp_scramble(left->even + 0x9E3779B97F4A7C15),
                           rfp_scramble(left->odd + 0x9E3779B97F4A7C15)};
}

/* The lanes whose key, read as a fraction, is below `chance`. */
KERNEL RFP_INLINED vmask rfp_happens(rfp_streams keys, double chance) {
    const rfp_words even = (rfp_words)(V(cvtepi64_pd)((vint)(keys.even >> 11)) * 0x1p-53 < chance);
    const rfp_words odd = (rfp_words)(V(cvtepi64_pd)((vint)(keys.odd >> 11)) * 0x1p-53 < chance);
    return V(movepi32_mask)(F(choose)(0xaaaa, (vint)odd, (vint)even));
}

KERNEL RFP_INLINED vint rfp_look_up(const uint16_t *table, vint index) {
    return V(maskz_permutex2var_epi16)(0x55555555, v_load(table), index, v_load(table + 32));
}

/* Draw columns until each lane has `wanted` of them that vary, or there are no more. `varies`
 * is two words of bits, or NULL if all do. Returns how many each lane got; slots[j] has the jth. */
KERNEL RFP_INLINED vint rfp_draw_columns(const rfp_growth *growth, rfp_streams state, vint wanted,
                                         const vint *varies, vint *slots) {
    const int32_t n_view = growth->n_view, most = F(largest)(wanted);
    vint picks[RFP_SQUAD_COLUMNS], taken = v_all(0);
    for (int32_t j = 0; j < most; j += 16) EACH(i, 16) slots[j + i] = taken;
    for (int32_t turn = 0; turn < n_view; turn++) {
        vmask takes = F(greater)(wanted, taken);
        if (!takes) break;
        state.even = state.even * 6364136223846793005 + 1442695040888963407;
        state.odd = state.odd * 6364136223846793005 + 1442695040888963407;
        const vint remaining = v_all(n_view - turn);
        const rfp_streams scaled = {(rfp_words)V(mul_epu32)((vint)(state.even >> 32), remaining),
                                    (rfp_words)V(mul_epu32)((vint)(state.odd >> 32), remaining)};
        vint place = picks[turn] = V(add_epi32)(rfp_high_halves(scaled), v_all(turn));
        /* With no deck to swap in, trace the place back through the earlier swaps. */
        for (int32_t earlier = turn - 1; earlier >= 0; earlier--)
            place = V(mask_set1_epi32)(place, F(equal)(place, picks[earlier]), earlier);
        const vint column = rfp_look_up(growth->view, place);
        if (varies) {
            const vint bit = V(srlv_epi32)(varies[0], column) | V(srlv_epi32)(varies[1], column ^ v_all(32));
            takes = V(mask_test_epi32_mask)(takes, bit, v_all(1));
            for (int32_t j = 0; j <= turn && j < most; j++)
                slots[j] = F(choose)(F(equal)(taken, v_all(j)), column, slots[j]);
        } else {
            slots[turn] = column;
        }
        taken = F(add_where)(takes, taken, v_all(1));
    }
    return taken;
}
