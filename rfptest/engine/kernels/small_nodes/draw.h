/* The random streams of _random.pxd and the draw of candidates in _tree.pyx, for a node in each lane. */

KERNEL RFP_INLINED vwords F(scramble)(vwords word) { return RFP_SCRAMBLE(word); }

KERNEL RFP_INLINED void F(seeds_of)(const vint *fields, vwords *seeds) {
    F(zip_fours)(fields[RFP_SEED_LOW], fields[RFP_SEED_HIGH], (vint *)seeds, (vint *)seeds + 1);
}

/* The lanes whose seed, read as a fraction, is below `chance`. */
KERNEL RFP_INLINED vmask F(happens)(const vint *fields, double chance) {
    const uint64_t last = chance < 1 ? ((uint64_t)ceil(chance * 0x1p53) << 11) - 1 : UINT64_MAX;
    const vint high = v_all(last >> 32);
    return F(first)(chance > 0 ? LANES : 0) & ~F(above)(fields[RFP_SEED_HIGH], high) &
           ~(F(equal)(fields[RFP_SEED_HIGH], high) & F(above)(fields[RFP_SEED_LOW], v_all(last)));
}

/* The lanes whose column has its bit set, in two words. */
KERNEL RFP_INLINED vmask F(flagged)(const vint *words, vint column) {
    const vint bits = V(srlv_epi32)(words[0], column) | V(srlv_epi32)(words[1], column ^ v_all(32));
    return F(greater)(bits & v_all(1), v_all(0));
}

/* Draw columns until each lane has `wanted` of them that vary, or has used up its turns. `varies`
 * is NULL if all do. Returns how many each lane got; slots[j] has the jth. */
KERNEL RFP_INLINED vint F(draw_columns)(const rfp_growth *growth, const vint *fields, vint wanted,
                                        const vint *varies, vint *slots) {
    const int32_t n_allowed = growth->n_allowed, most = F(largest)(wanted);
    vint picks[RFP_SMALL_COLUMNS], taken = v_all(0);
    vwords states[2];
    F(seeds_of)(fields, states);
    for (int32_t j = 0; j < most; j += 8) EACH(i, 8) slots[j + i] = taken;
    for (int32_t turn = 0; turn < n_allowed; turn++) {
        vmask takes = F(greater)(wanted, taken);
        if (growth->counts_every_draw) takes &= F(greater)(wanted, v_all(turn)) | F(equal)(taken, v_all(0));
        if (!F(bits)(takes)) break;
        vint scaled[2], fraction, place;
        EACH(half, 2) {
            states[half] = RFP_LCG_STEP(states[half]);
            scaled[half] = V(mul_epu32)((vint)(states[half] >> 32), v_all(n_allowed - turn));
        }
        F(unzip_fours)(scaled[0], scaled[1], &fraction, &place);
        place = picks[turn] = V(add_epi32)(place, v_all(turn));
        /* With no list to swap in, trace the place back through the earlier swaps. */
        for (int32_t earlier = turn - 1; earlier >= 0; earlier--)
            place = F(choose)(F(equal)(place, picks[earlier]), v_all(earlier), place);
        const vint column = F(look_up)(growth->allowed, n_allowed, place);
        if (varies) {
            takes &= F(flagged)(varies, column);
            for (int32_t j = 0; j <= turn && j < most; j++)
                slots[j] = F(choose)(F(equal)(taken, v_all(j)), column, slots[j]);
        } else {
            slots[turn] = column;
        }
        taken = F(add_where)(takes, taken, v_all(1));
    }
    return taken;
}
