/* Finds the best cut of each of up to 16 small nodes. */

enum { RFP_SEED_LOW, RFP_SEED_HIGH, RFP_TREE, RFP_START, RFP_SIZE, RFP_PLACE, RFP_CHILD, RFP_DEPTH };

typedef struct {
    vint fields[8]; /* of rfp_pending */
    rfp_small_rows own;
    /* Each node's best cut, and its column's ranks. */
    vint column, count, low, high, ranks[RFP_SMALL_ROOM];
    vmask splits;
    int32_t room;
} rfp_small_nodes;

/* Condition (ii), and then (i), as in Grower.start_search. Returns the columns wanted. */
KERNEL RFP_INLINED vint rfp_apply_rules(const rfp_rules *rules, rfp_streams seeds, vint size, vint *min_leaf) {
#define SHARE(half) (V(cvtepi32_pd)(V(extracti32x8_epi32)(size, half)) * rules->min_leaf_fraction - 1e-9)
#define UP(half) V(cvt_roundpd_epi32)(SHARE(half), _MM_FROUND_TO_POS_INF | _MM_FROUND_NO_EXC)
    *min_leaf = V(max_epi32)(F(join)(UP(0), UP(1)), v_all(rules->min_leaf_size));
#undef UP
#undef SHARE
    const vint wanted = F(choose)(rfp_happens(seeds, rules->random_split_prob), v_all(1), v_all(rules->mtry));
    return F(choose)(F(greater)(*min_leaf, V(srli_epi32)(size, 1)), v_all(0), wanted);
}

KERNEL RFP_INLINED vint rfp_traits_of(const rfp_lanes *job, vint columns) {
    if (!job->has_levels_or_gaps) return v_all(0);
    return F(among_64)(job->traits, columns);
}

/* Draw columns for the `active` lanes, as rfp_draw_columns does. */
KERNEL RFP_INLINED vint rfp_draw_for(const rfp_lanes *job, const rfp_growth *growth, const rfp_small_nodes *small,
                                     vmask active, vint *min_leaf, vint *slots) {
    const rfp_streams seeds = rfp_join_halves(small->fields[RFP_SEED_LOW], small->fields[RFP_SEED_HIGH]);
    vint wanted = rfp_apply_rules(&growth->rules, seeds, small->fields[RFP_SIZE], min_leaf), varies[2] = {0};
    wanted = F(choose)(active, small->room == 2 ? V(min_epi32)(wanted, v_all(1)) : wanted, v_all(0));
    if (job->n_columns <= 16) varies[0] = rfp_join_ranks(&small->own, job->ranks, small->room);
    for (int word = 0; job->has_ties && job->n_columns > 16 && 32 * word < job->n_columns; word++)
        varies[word] = rfp_varying(&small->own, job->ranks + 32 * word, small->room);
    return rfp_draw_columns(growth, seeds, wanted, job->has_ties ? varies : NULL, slots);
}

/* Two rows have one cut, and their levels keep the order of their ranks. */
KERNEL RFP_INLINED void rfp_cut_pairs(const rfp_lanes *job, rfp_small_nodes *small, const vint *pairs) {
    const vint one = v_all(1);
    EACH(i, 2) small->ranks[i] = pairs[2 * i] & v_all(0xffff);
    const vint low = V(min_epi32)(small->ranks[0], small->ranks[1]),
               high = V(max_epi32)(small->ranks[0], small->ranks[1]);
    const vmask has_levels = F(above)(rfp_traits_of(job, small->column), one);
    small->count = F(choose)(has_levels, v_all(RFP_BY_LEVELS << 16 | 1), one);
    small->low = V(mask_sllv_epi32)(low, has_levels, one, low);
    small->high = V(mask_sllv_epi32)(high, has_levels, one, high);
}

/* Find the best cuts of the `active` lanes. Returns those that drew a column with no allowed cut. */
KERNEL RFP_INLINED vmask rfp_search_small(const rfp_lanes *job, const rfp_growth *growth, rfp_small_nodes *small,
                                          vmask active) {
    const int32_t room = small->room, sorted = room <= 4 ? 4 : (room + 7) & ~7;
    const vint zero = v_all(0), low_half = v_all(0xffff);
    vint response[RFP_SMALL_ROOM], items[RFP_SMALL_ROOM], slots[RFP_SMALL_MTRY], *pairs = (vint *)job->items;
    best_cuts cuts = {small->fields[RFP_SIZE]};
    active &= rfp_quantize_small(&small->own, job->y, cuts.size, room, response, &cuts.total);
    const vint taken = rfp_draw_for(job, growth, small, active, &cuts.min_leaf, slots);
    vint gain = v_all(-1);
    vmask refused = 0;
    small->splits = F(greater)(taken, zero);
    small->column = small->count = small->low = small->high = zero;
    for (int32_t i = room; i < sorted; i++) items[i] = gain, rfp_in_memory(items);
    for (int32_t first = 0, n_slots = F(largest)(taken), n_pairs; first < n_slots; first += 2 * n_pairs) {
        n_pairs = rfp_fetch_slots(&small->own, job, room, slots + first, n_slots - first, pairs);
        if (room == 2) return small->column = slots[0], rfp_cut_pairs(job, small, pairs), 0;
        vint winner = v_all(-1);
        for (int32_t slot = 0; slot < 2 * n_pairs && first + slot < n_slots; slot++) {
            const vint *pair = pairs + slot / 2, shift = v_all(slot & 1 ? 0 : 16), column = slots[first + slot];
            for (int64_t i = 0; i < room; i++)
                items[i] = (V(sllv_epi32)(pair[i * n_pairs], shift) & ~low_half) | response[i];
            F(score_items)(items, room, sorted, rfp_traits_of(job, column), &cuts);
            const vmask drawn = F(greater)(taken, v_all(first + slot)),
                        better = F(and_greater)(drawn, cuts.gain, gain);
            refused |= F(and_greater)(drawn, zero, cuts.gain);
            gain = F(choose)(better, cuts.gain, gain);
            winner = F(choose)(better, v_all(slot), winner);
            small->column = F(choose)(better, column, small->column);
            small->count = F(choose)(better, cuts.count, small->count);
            small->low = F(choose)(better, cuts.low, small->low);
            small->high = F(choose)(better, cuts.high, small->high);
        }
        const vint shift = V(slli_epi32)(winner & v_all(1), 4);
        for (int32_t j = 0; j < n_pairs; j += 2) {
            const vmask won = F(equal)(V(srai_epi32)(winner, 2), v_all(j / 2)),
                        upper = V(test_epi32_mask)(winner, v_all(2));
            for (int64_t i = 0; i < room; i++) {
                const vint pair = F(choose)(upper, pairs[i * n_pairs + j + 1], pairs[i * n_pairs + j]);
                small->ranks[i] = F(choose)(won, V(srlv_epi32)(pair, shift) & low_half, small->ranks[i]);
            }
        }
    }
    small->splits &= ~refused;
    return refused;
}
