/* Carries out the small nodes' cuts: partitions the rows, writes the nodes and stacks the children. */

/* As the partition kernel, in place. Returns the lanes that hold a missing value. */
KERNEL RFP_INLINED vmask F(partition_small)(const rfp_growth *growth, const small_nodes *small, vint starts, vint *nearest) {
    const best_cuts *cuts = &small->cuts;
    const vint one = v_all(1), zero = v_all(0), form = V(srli_epi32)(cuts->count, 16), shift = form & one;
    const vmask by_levels = F(equal)(form, v_all(RFP_BY_LEVELS));
    const vint last_left = F(choose)(by_levels, v_all(0xffff), cuts->low);
    const vint right_levels = F(choose)(by_levels, cuts->high, zero);
    vint places[RFP_SMALL_ROOM], to_left = starts, to_right = V(add_epi32)(starts, cuts->count & v_all(0xffff));
    vint least = one, size = F(choose)(small->splits, cuts->size, zero), half = V(slli_epi32)(~small->slot & one, 4);
    for (int32_t i = 0; i < small->room; i++) {
        const vint own = V(srlv_epi32)(small->ranks[i], half) & v_all(0xffff), rank = V(sub_epi32)(own, shift) & v_all(0xffff);
        const vmask right = F(greater)(rank, last_left) | F(greater)(V(srlv_epi32)(right_levels, rank) & one, zero);
        least = V(min_epi32)(least, own);
        EACH(side, 2) nearest[side] = F(choose)(F(equal)(rank, side ? cuts->high : cuts->low), small->rows[i], nearest[side]);
        places[i] = F(choose)(F(greater)(size, v_all(i)), F(choose)(right, to_right, to_left), v_all(growth->n_rows));
        to_left = F(add_where)(~right, to_left, one), to_right = F(add_where)(right, to_right, one);
    }
    rfp_in_memory(places);
    int32_t *list = growth->rows;
    for (int64_t i = 0, end = small->room * LANES; i < end; i += LANES)
        EACH(lane, LANES) list[((uint32_t *)places)[i + lane]] = ((const int32_t *)small->rows)[i + lane];
    return F(equal)(least, zero);
}

/* Put the given children, which are fields of rfp_pending and have under `room` rows, on their stacks. */
KERNEL RFP_INLINED void F(push_pending)(rfp_growth *growth, vint *fields, vmask lanes, int32_t room) {
    const vint size = fields[RFP_SIZE];
    const vint last_depth = F(look_up)(growth->last_depths, room, F(choose)(lanes, size, v_all(0)));
    const vmask may_split = F(greater)(last_depth, fields[RFP_DEPTH]);
    const uint8_t *stack_of = growth->stack_of;
    uint32_t sizes[LANES];
    v_store(sizes, F(choose)(lanes & may_split, size, v_all(0)));
    rfp_in_memory(sizes), F(to_records)(fields, 4), F(to_records)(fields + 4, 4);
    const unsigned pushed = F(bits)(F(and_greater)(lanes, size, v_all(1)));
    EACH(lane, LANES) { /* A branch would be mispredicted. Each stack has a spare place. */
        rfp_pending **top = growth->tops + stack_of[sizes[lane]], *node = *top;
        F(store_record)(node, fields, lane, 8);
        *top = node + (pushed >> lane & 1);
    }
}

/* As BatchGrower.apply, for the lanes that split. */
KERNEL RFP_INLINED void F(apply_small)(rfp_growth *growth, const small_nodes *small, vint origin, vint starts, int n_columns) {
    const vint *parent = small->fields, zero = v_all(0), one = v_all(1), leaf = v_all(RFP_LEAF);
    const vint child = parent[RFP_CHILD], start = parent[RFP_START], next = V(add_epi32)(child, one);
    const vint n_left = small->cuts.count & v_all(0xffff), n_right = V(sub_epi32)(parent[RFP_SIZE], n_left);
    const vint form = V(srli_epi32)(small->cuts.count, 16), middle = V(add_epi32)(start, n_left);
    const vmask by_levels = F(equal)(form, v_all(RFP_BY_LEVELS)), swapped = F(and_greater)(by_levels, n_left, n_right);
    vint notes[] = {V(add_epi32)(V(add_epi32)(origin, origin), parent[RFP_PLACE]),
                    V(add_epi32)(origin, V(srli_epi32)(child, 1)), small->column, zero, zero};
    const vmask gaps = F(partition_small)(growth, small, starts, notes + RFP_BELOW);

    const vmask missing_right = (gaps & F(equal)(form, one)) | F(and_greater)(~gaps, n_right, n_left);
    const vint left_ranks = F(choose)(swapped, small->cuts.high, small->cuts.low), late = v_all(RFP_LATE_CODE);
    const vmask coded = F(above)(v_all(2 << RFP_CODED_RANKS), left_ranks);
    const vint mask = F(choose)(by_levels, V(slli_epi32)(~left_ranks & v_all(INT32_MAX >> 2), 2) | late,
                                F(choose)(missing_right, v_all(RFP_MISSING_RIGHT), v_all(RFP_MISSING_LEFT)));
    vint nodes[] = {F(look_up)(growth->tiles, n_columns, small->column), child, mask, F(choose)(coded, one, late)};
    vint children[] = {zero, child, F(choose)(swapped, middle, start), leaf,
                       zero, next,  F(choose)(swapped, start, middle), leaf};
    uint32_t words[3][LANES], *places = words[0], *halves = words[1], *exact = words[2];
    v_store(places, notes[RFP_NODE]), v_store(halves, notes[RFP_EXACT]), v_store(exact, left_ranks), rfp_in_memory(words);
    F(to_records)(nodes, 4), F(to_records)(children, 4), F(to_records)(children + 4, 4);
    rfp_node *all_nodes = growth->nodes;
    int64_t *all_exact = growth->exact;
    const unsigned splits = F(bits)(small->splits);
    EACH(lane, LANES) if (splits >> lane & 1) {
        const uint64_t half = halves[lane];
        F(store_record)(all_nodes + places[lane], nodes, lane, 4);
        F(store_record)(all_nodes + 2 * half + 1, children, lane, 8);
        all_exact[half] = exact[lane];
    }

    const unsigned numbers = F(bits)(small->splits & ~by_levels);
    const int64_t n_notes = growth->n_notes;
    EACH(note, RFP_N_NOTES) v_store(growth->notes[note] + n_notes, F(compress)(numbers, notes[note]));
    growth->n_notes = n_notes + __builtin_popcount(numbers);
    if (small->room == 2) return;

    vwords seeds[2];
    F(seeds_of)(parent, seeds);
    EACH(side, 2) {
        vint fields[] = {
            zero, zero, parent[RFP_TREE], side ? middle : start, side ? n_right : n_left,
            F(choose)(side ? ~swapped : swapped, next, child),
            V(add_epi32)(child, side ? V(add_epi32)(n_left, n_left) : v_all(2)),
            V(add_epi32)(parent[RFP_DEPTH], one),
        };
        EACH(half, 2) seeds[half] = F(scramble)(side ? seeds[half] + RFP_INCREMENT : seeds[half] ^ rfp_child_salt(0));
        F(unzip_fours)((vint)seeds[0], (vint)seeds[1], fields + RFP_SEED_LOW, fields + RFP_SEED_HIGH);
        F(push_pending)(growth, fields, small->splits, small->room);
    }
}
