/* The random streams of _random.pxd and the draw of candidates in _tree.pyx, for a node in each lane. */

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

KERNEL RFP_INLINED rfp_words rfp_scramble_words(rfp_words word) { return RFP_SCRAMBLE(word); }

KERNEL RFP_INLINED void rfp_child_seeds(rfp_streams parent, rfp_streams *left, rfp_streams *right) {
    const uint64_t salt = rfp_child_salt(0);
    *left = (rfp_streams){rfp_scramble_words(parent.even ^ salt), rfp_scramble_words(parent.odd ^ salt)};
    *right = (rfp_streams){rfp_scramble_words(left->even + RFP_INCREMENT),
                           rfp_scramble_words(left->odd + RFP_INCREMENT)};
}

/* The lanes whose seed, read as a fraction, is below `chance`. */
KERNEL RFP_INLINED vmask rfp_happens(rfp_streams seeds, double chance) {
    const rfp_words even = (rfp_words)(V(cvtepi64_pd)((vint)(seeds.even >> 11)) * 0x1p-53 < chance);
    const rfp_words odd = (rfp_words)(V(cvtepi64_pd)((vint)(seeds.odd >> 11)) * 0x1p-53 < chance);
    return V(movepi32_mask)(F(choose)(0xaaaa, (vint)odd, (vint)even));
}

KERNEL RFP_INLINED vint rfp_look_up(const uint16_t *table, vint index) {
    return V(maskz_permutex2var_epi16)(0x55555555, v_load(table), index, v_load(table + 32));
}

/* Draw columns until each lane has `wanted` of them that vary, or there are no more. `varies`
 * is two words of bits, or NULL if all do. Returns how many each lane got; slots[j] has the jth. */
KERNEL RFP_INLINED vint rfp_draw_columns(const rfp_growth *growth, rfp_streams state, vint wanted,
                                         const vint *varies, vint *slots) {
    const int32_t n_allowed = growth->n_allowed, most = F(largest)(wanted);
    vint picks[RFP_SMALL_COLUMNS], taken = v_all(0);
    for (int32_t j = 0; j < most; j += 16) EACH(i, 16) slots[j + i] = taken;
    for (int32_t turn = 0; turn < n_allowed; turn++) {
        vmask takes = F(greater)(wanted, taken);
        if (!takes) break;
        state.even = RFP_LCG_STEP(state.even);
        state.odd = RFP_LCG_STEP(state.odd);
        const vint remaining = v_all(n_allowed - turn);
        const rfp_streams scaled = {(rfp_words)V(mul_epu32)((vint)(state.even >> 32), remaining),
                                    (rfp_words)V(mul_epu32)((vint)(state.odd >> 32), remaining)};
        vint place = picks[turn] = V(add_epi32)(rfp_high_halves(scaled), v_all(turn));
        /* With no list to swap in, trace the place back through the earlier swaps. */
        for (int32_t earlier = turn - 1; earlier >= 0; earlier--)
            place = V(mask_set1_epi32)(place, F(equal)(place, picks[earlier]), earlier);
        const vint column = rfp_look_up(growth->allowed, place);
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
