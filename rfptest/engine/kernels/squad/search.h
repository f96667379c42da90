/* Finds the best cut of each node of a squad. */

enum { RFP_KEY_LOW, RFP_KEY_HIGH, RFP_TREE, RFP_START, RFP_SIZE, RFP_PLACE, RFP_CHILD, RFP_DEPTH };

typedef struct {
    vint fields[8]; /* of rfp_waiting */
    rfp_squad_rows own;
    /* Each node's best cut, and its column's keys. */
    vint column, count, low, high, keys[RFP_SQUAD_ROOM];
    vmask splits;
    int32_t room;
} rfp_squad;

/* Condition (ii), and then (i), as in Grower.open_search. Returns the columns wanted. */
KERNEL RFP_INLINED vint rfp_apply_rules(const rfp_rules *rules, rfp_streams keys, vint size, vint *min_leaf) {
#define SHARE(half) (V(cvtepi32_pd)(V(extracti32x8_epi32)(size, half)) * rules->min_leaf_fraction - 1e-9)
#define UP(half) V(cvt_roundpd_epi32)(SHARE(half), _MM_FROUND_TO_POS_INF | _MM_FROUND_NO_EXC)
    *min_leaf = V(max_epi32)(F(join)(UP(0), UP(1)), v_all(rules->min_leaf_size));
#undef UP
#undef SHARE
    const vint wanted = F(choose)(rfp_happens(keys, rules->random_split_prob), v_all(1), v_all(rules->mtry));
    return F(choose)(F(greater)(*min_leaf, V(srli_epi32)(size, 1)), v_all(0), wanted);
}

KERNEL RFP_INLINED vint rfp_traits_of(const rfp_lanes *job, vint columns) {
    if (!job->has_traits) return v_all(0);
    return F(among_64)(job->traits, columns);
}

/* Draw columns for the `active` lanes, as rfp_draw_columns does. */
KERNEL RFP_INLINED vint rfp_draw_for(const rfp_lanes *job, const rfp_growth *growth, const rfp_squad *squad,
                                     vmask active, vint *min_leaf, vint *slots) {
    const rfp_streams keys = rfp_join_halves(squad->fields[RFP_KEY_LOW], squad->fields[RFP_KEY_HIGH]);
    vint wanted = rfp_apply_rules(&growth->rules, keys, squad->fields[RFP_SIZE], min_leaf), varies[2] = {0};
    wanted = F(choose)(active, squad->room == 2 ? V(min_epi32)(wanted, v_all(1)) : wanted, v_all(0));
    if (job->n_columns <= 16) varies[0] = rfp_join_keys(&squad->own, job->keys, squad->room);
    for (int word = 0; job->has_ties && job->n_columns > 16 && 32 * word < job->n_columns; word++)
        varies[word] = rfp_varying(&squad->own, job->keys + 32 * word, squad->room);
    return rfp_draw_columns(growth, keys, wanted, job->has_ties ? varies : NULL, slots);
}

/* Two rows have one cut, and their levels keep the order of their keys. */
KERNEL RFP_INLINED void rfp_cut_pairs(const rfp_lanes *job, rfp_squad *squad, const vint *pairs) {
    const vint one = v_all(1);
    EACH(i, 2) squad->keys[i] = pairs[2 * i] & v_all(0xffff);
    const vint low = V(min_epi32)(squad->keys[0], squad->keys[1]),
               high = V(max_epi32)(squad->keys[0], squad->keys[1]);
    const vmask has_levels = F(above)(rfp_traits_of(job, squad->column), one);
    squad->count = F(choose)(has_levels, v_all(RFP_BY_LEVELS << 16 | 1), one);
    squad->low = V(mask_sllv_epi32)(low, has_levels, one, low);
    squad->high = V(mask_sllv_epi32)(high, has_levels, one, high);
}

/* Find the best cuts of the `active` lanes. Returns those that drew a column with no allowed cut. */
KERNEL RFP_INLINED vmask rfp_search_squad(const rfp_lanes *job, const rfp_growth *growth, rfp_squad *squad,
                                          vmask active) {
    const int32_t room = squad->room, sorted = room <= 4 ? 4 : (room + 7) & ~7;
    const vint zero = v_all(0), low_half = v_all(0xffff);
    vint response[RFP_SQUAD_ROOM], items[RFP_SQUAD_ROOM], slots[RFP_SQUAD_MTRY], *pairs = (vint *)job->items;
    best_cuts cuts = {squad->fields[RFP_SIZE]};
    active &= rfp_quantize_squad(&squad->own, job->y, cuts.size, room, response, &cuts.total);
    const vint taken = rfp_draw_for(job, growth, squad, active, &cuts.min_leaf, slots);
    vint gain = v_all(-1);
    vmask refused = 0;
    squad->splits = F(greater)(taken, zero);
    squad->column = squad->count = squad->low = squad->high = zero;
    for (int32_t i = room; i < sorted; i++) items[i] = gain, rfp_in_memory(items);
    for (int32_t first = 0, n_slots = F(largest)(taken), n_pairs; first < n_slots; first += 2 * n_pairs) {
        n_pairs = rfp_fetch_slots(&squad->own, job, room, slots + first, n_slots - first, pairs);
        if (room == 2) return squad->column = slots[0], rfp_cut_pairs(job, squad, pairs), 0;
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
            squad->column = F(choose)(better, column, squad->column);
            squad->count = F(choose)(better, cuts.count, squad->count);
            squad->low = F(choose)(better, cuts.low, squad->low);
            squad->high = F(choose)(better, cuts.high, squad->high);
        }
        const vint shift = V(slli_epi32)(winner & v_all(1), 4);
        for (int32_t j = 0; j < n_pairs; j += 2) {
            const vmask won = F(equal)(V(srai_epi32)(winner, 2), v_all(j / 2)),
                        upper = V(test_epi32_mask)(winner, v_all(2));
            for (int64_t i = 0; i < room; i++) {
                const vint pair = F(choose)(upper, pairs[i * n_pairs + j + 1], pairs[i * n_pairs + j]);
                squad->keys[i] = F(choose)(won, V(srlv_epi32)(pair, shift) & low_half, squad->keys[i]);
            }
        }
    }
    squad->splits &= ~refused;
    return refused;
}
