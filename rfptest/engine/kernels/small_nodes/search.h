/* Finds the best cut of each of some small nodes. */

KERNEL RFP_INLINED vint F(traits_of)(const rfp_lanes *job, vint columns) {
    return job->has_levels_or_gaps ? F(look_up)(job->traits, job->n_columns, columns) : v_all(0);
}

/* Apply both conditions, as Grower.start_search does, and draw columns for the `active` lanes. */
KERNEL RFP_INLINED vint F(draw_for)(const rfp_lanes *job, const rfp_growth *growth, small_nodes *small,
                                    vmask active, vint *slots) {
    small->cuts.min_leaf = F(look_up)(growth->min_leaves, small->room + 1, small->cuts.size);
    const vint wanted = F(choose)(F(happens)(small->fields, growth->random_split_prob), v_all(1),
                                  v_all(small->room == 2 ? 1 : growth->mtry));
    vint varies[2];
    if (job->has_ties) F(find_varying)(small, job, varies);
    return F(draw_columns)(growth, small->fields, F(choose)(active, wanted, v_all(0)), job->has_ties ? varies : NULL,
                           slots);
}

/* Two rows have one cut, and their levels keep the order of their ranks. */
KERNEL RFP_INLINED void F(cut_pairs)(const vint *items, vint traits, best_cuts *cuts) {
    const vint one = v_all(1), first = V(srli_epi32)(items[0], 16), second = V(srli_epi32)(items[1], 16);
    const vint low = V(min_epi32)(first, second), high = V(max_epi32)(first, second);
    const vmask has_levels = F(above)(traits, one);
    cuts->count = F(choose)(has_levels, v_all(RFP_BY_LEVELS << 16 | 1), one);
    cuts->low = F(choose)(has_levels, V(sllv_epi32)(one, low), low);
    cuts->high = F(choose)(has_levels, V(sllv_epi32)(one, high), high);
    cuts->gain = F(choose)(F(equal)(low, high), v_all(-1), one), cuts->fine = one;
}

/* Returns the lanes that drew a column with no allowed cut, or one that does not fit a lane. */
KERNEL RFP_INLINED vmask F(search_small)(const rfp_lanes *job, const rfp_growth *growth, small_nodes *small,
                                         vmask active, int kind) {
    const int32_t room = small->room, sorted = room <= 4 ? 4 : (room + 7) & ~7;
    const vint zero = v_all(0), unfit[] = {v_all(growth->unfit), v_all(growth->unfit >> 32)};
    vint slots[RFP_SMALL_MTRY], *items = (vint *)job->items;
    active &= kind == RFP_CLASSES ? F(open_classes)(small, growth->classes)
                                  : F(open_numbers)(small, job->y, kind == RFP_WEIGHTED ? growth->weights : NULL);
    if (room == 2) small->tags[0] = small->tags[1] = zero;
    const vint taken = F(draw_for)(job, growth, small, active, slots);
    best_cuts best = small->cuts, cuts = best;
    vmask refused = F(first)(0);
    for (int32_t i = room; i < sorted; i++) items[i] = small->tags[i] = best.gain;
    for (int32_t slot = 0, n_slots = F(largest)(taken); slot < n_slots; slot++) {
        const vint column = slots[slot], traits = F(traits_of)(job, column);
        if (slot % 8 == 0) F(load_ranks)(small, job, slots + slot, n_slots - slot);
        const vint *pair = small->drawn[slot / 2 % 4];
        for (int32_t run = 0; run < room; run += 2) EACH(i, 2)
            items[run + i] = ((slot & 1 ? V(slli_epi32)(pair[run + i], 16) : pair[run + i]) & v_all(-65536)) | small->tags[run + i];
        if (room == 2) F(cut_pairs)(items, traits, &cuts);
        else F(score_items)(items, room, sorted, traits, &cuts, &small->terms, kind);
        const vmask drawn = F(greater)(taken, v_all(slot)), better = F(gains_more)(drawn, cuts.gain, cuts.fine, &best, kind);
        refused |= drawn & (F(greater)(zero, cuts.gain) | F(flagged)(unfit, column));
        small->column = F(choose)(better, column, small->column), small->slot = F(choose)(better, v_all(slot), small->slot);
        const vmask kept = F(greater)(small->slot | v_all(1), v_all((slot | 1) - 1));
        for (int32_t i = 0; i < room && (slot & 1 || slot + 1 == n_slots); i++)
            small->ranks[i] = F(choose)(kept, pair[i], small->ranks[i]);
        F(keep_cuts)(better, cuts.gain, cuts.fine, cuts.count, cuts.low, cuts.high, &best, kind);
    }
    small->cuts = best, small->splits = F(greater)(taken, zero) & ~refused;
    return refused;
}
