/* Splits up to 16 small nodes at once, one in each lane, from the draw of columns to the
 * children's piles. Work that the other paths do for each node is here shared by all, and
 * the trees are the same. AVX-512 only; `Grower.split_many` is the twin. */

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
#define SHARE(half) V(cvt_roundpd_epi32)(V(cvtepi32_pd)(V(extracti32x8_epi32)(size, half)) * rules->min_leaf_fraction - 1e-9, \
                                         _MM_FROUND_TO_POS_INF | _MM_FROUND_NO_EXC)
    *min_leaf = V(max_epi32)(F(join)(SHARE(0), SHARE(1)), v_all(rules->min_leaf_size));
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
    const vint low = V(min_epi32)(squad->keys[0], squad->keys[1]), high = V(max_epi32)(squad->keys[0], squad->keys[1]);
    const vmask has_levels = F(above)(rfp_traits_of(job, squad->column), one);
    squad->count = F(choose)(has_levels, v_all(RFP_BY_LEVELS << 16 | 1), one);
    squad->low = V(mask_sllv_epi32)(low, has_levels, one, low);
    squad->high = V(mask_sllv_epi32)(high, has_levels, one, high);
}

/* Find the best cuts of the `active` lanes. Returns those that drew a column with no allowed cut. */
KERNEL RFP_INLINED vmask rfp_search_squad(const rfp_lanes *job, const rfp_growth *growth, rfp_squad *squad, vmask active) {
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
            for (int64_t i = 0; i < room; i++) items[i] = (V(sllv_epi32)(pair[i * n_pairs], shift) & ~low_half) | response[i];
            F(score_items)(items, room, sorted, rfp_traits_of(job, column), &cuts);
            const vmask drawn = F(greater)(taken, v_all(first + slot)), better = F(and_greater)(drawn, cuts.gain, gain);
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
            const vmask won = F(equal)(V(srai_epi32)(winner, 2), v_all(j / 2)), upper = V(test_epi32_mask)(winner, v_all(2));
            for (int64_t i = 0; i < room; i++) {
                const vint pair = F(choose)(upper, pairs[i * n_pairs + j + 1], pairs[i * n_pairs + j]);
                squad->keys[i] = F(choose)(won, V(srlv_epi32)(pair, shift) & low_half, squad->keys[i]);
            }
        }
    }
    squad->splits &= ~refused;
    return refused;
}

/* As the divide kernel, in place. `edges` get places in squad->own.rows.
 * Returns the lanes that hold a missing value. */
KERNEL RFP_INLINED vmask rfp_divide_squad(const rfp_squad *squad, int32_t *list, vint starts, vint *edges) {
    const vint one = v_all(1), zero = v_all(0), form = V(srli_epi32)(squad->count, 16), shift = form & one;
    const vmask by_levels = F(equal)(form, v_all(RFP_BY_LEVELS));
    const vint low = squad->low, last_left = F(choose)(by_levels, v_all(0xffff), low), right_levels = F(choose)(by_levels, squad->high, zero);
    const vint size = F(choose)(squad->splits, squad->fields[RFP_SIZE], zero);
    vint below = zero, above = zero, least = one, to_left = starts, to_right = V(add_epi32)(starts, squad->count & v_all(0xffff));
    for (int32_t start = 0; start < squad->room; start += 16) {
        const int32_t end = start + 16 < squad->room ? start + 16 : squad->room;
        vint right = zero, place = V(add_epi32)(V(slli_epi32)(F(iota)(), 4), v_all(16 * start + end - 1 - start));
        for (int32_t i = end - 1; i >= start; i--, place = V(sub_epi32)(place, one)) {
            const vint key = V(sub_epi16)(squad->keys[i], shift);
            right = V(add_epi32)(right, right) | (V(srlv_epi32)(right_levels, key) & one);
            right = F(add_where)(F(greater)(key, last_left), right, one);
            below = F(choose)(F(equal)(key, low), place, below);
            above = F(choose)(F(equal)(key, squad->high), place, above);
            least = V(min_epi32)(least, squad->keys[i]);
        }
        const vint here = V(min_epi32)(V(max_epi32)(V(sub_epi32)(size, v_all(start)), zero), v_all(16));
        const vint inside = V(sub_epi32)(V(sllv_epi32)(one, here), one), n_right = rfp_count_bits(right & inside);
        const vint sides[] = {inside & ~right, inside & right}, counts[] = {V(sub_epi32)(here, n_right), n_right};
        uint32_t picked[2][16], stored[2][16], to[2][16];
        EACH(side, 2) {
            v_store(picked[side], sides[side]);
            v_store(stored[side], V(sub_epi32)(V(sllv_epi32)(one, counts[side]), one));
            v_store(to[side], side ? to_right : to_left);
        }
        rfp_in_memory(picked), rfp_in_memory(stored), rfp_in_memory(to);
        EACH(node, 16) {
            const vint rows = v_load(squad->own.rows[start / 16][node]);
            EACH(side, 2) V(mask_storeu_epi32)(list + to[side][node], rfp_load_mask(stored[side] + node),
                                               V(maskz_compress_epi32)(rfp_load_mask(picked[side] + node), rows));
        }
        to_left = V(add_epi32)(to_left, counts[0]), to_right = V(add_epi32)(to_right, counts[1]);
    }
    edges[0] = below, edges[1] = above;
    return F(equal)(least, zero);
}

/* The same for nodes of two rows, which at most change places. */
KERNEL RFP_INLINED vmask rfp_divide_pairs(const rfp_squad *squad, int32_t *list, vint starts, vint *edges) {
    const vmask turned = F(and_greater)(squad->splits, squad->keys[0], squad->keys[1]);
    uint32_t to[16];
    v_store(to, starts);
    rfp_in_memory(to);
    for (unsigned bits = F(bits)(turned); bits; bits &= bits - 1) {
        const uint64_t node = _tzcnt_u64(bits);
        list[to[node]] = squad->own.rows[0][node][1], list[to[node] + 1] = squad->own.rows[0][node][0];
    }
    edges[0] = F(add_where)(turned, V(slli_epi32)(F(iota)(), 4), v_all(1)), edges[1] = edges[0] ^ v_all(1);
    return F(equal)(V(min_epi32)(squad->keys[0], squad->keys[1]), v_all(0));
}

/* Put the given children, which are fields of rfp_waiting, on their piles. */
KERNEL RFP_INLINED void rfp_pile_up(rfp_growth *growth, vint *fields, vmask lanes) {
    const vint size = fields[RFP_SIZE];
    const vmask may_split = F(and_greater)(F(greater)(v_all(growth->rules.max_depth), fields[RFP_DEPTH]), size,
                                           v_all(growth->rules.min_split_size - 1));
    const uint8_t *pile_of = growth->pile_of;
    uint32_t sizes[16];
    v_store(sizes, F(choose)(may_split, size, v_all(0)));
    rfp_to_records(fields, 8);
    rfp_in_memory(fields);
    for (unsigned bits = F(bits)(F(and_greater)(lanes, size, v_all(1))); bits; bits &= bits - 1) {
        const uint64_t lane = _tzcnt_u64(bits);
        rfp_store_avx2(growth->tops[pile_of[sizes[lane]]]++, rfp_load_avx2((const rfp_waiting *)fields + lane));
    }
}

/* As Grower.settle, for the lanes that split. */
KERNEL RFP_INLINED void rfp_settle_squad(rfp_growth *growth, const rfp_squad *squad, vint origin) {
    const vint *parent = squad->fields, zero = v_all(0), one = v_all(1), leaf = v_all(RFP_LEAF);
    const vint child = parent[RFP_CHILD], start = parent[RFP_START], first_node = V(add_epi32)(origin, origin);
    const vint n_left = squad->count & v_all(0xffff), n_right = V(sub_epi32)(parent[RFP_SIZE], n_left);
    const vint form = V(srli_epi32)(squad->count, 16), middle = V(add_epi32)(start, n_left), next = V(add_epi32)(child, one);
    const vmask by_levels = F(equal)(form, v_all(RFP_BY_LEVELS)), swapped = F(and_greater)(by_levels, n_left, n_right);
    vint edges[2];
    const vint starts = V(add_epi32)(origin, start);
    const vmask gaps = squad->room == 2 ? rfp_divide_pairs(squad, growth->rows, starts, edges)
                                        : rfp_divide_squad(squad, growth->rows, starts, edges);

    const vmask missing_right = (gaps & F(equal)(form, one)) | F(and_greater)(~gaps, n_right, n_left);
    const vint left_keys = F(choose)(swapped, squad->high, squad->low);
    const vmask coded = F(above)(v_all(2 << RFP_CODED_KEYS), left_keys);
    const vint mask = F(choose)(by_levels, V(maskz_slli_epi32)(coded, left_keys ^ v_all(INT32_MAX >> 1), 1),
                                F(choose)(missing_right, v_all(RFP_MISSING_RIGHT), v_all(RFP_MISSING_LEFT)));
    vint nodes[] = {V(mullo_epi32)(rfp_look_up(growth->labels, squad->column), v_all(RFP_TILE)), child, mask, F(choose)(coded, one, zero)};
    vint children[] = {zero, child, F(choose)(swapped, middle, start), leaf, zero, next, F(choose)(swapped, start, middle), leaf};
    vint notes[] = {V(add_epi32)(first_node, parent[RFP_PLACE]), V(add_epi32)(origin, V(srli_epi32)(child, 1)), squad->column, zero, zero};
    uint32_t places[16], halves[16], exact[16];
    int32_t at[2][16];
    v_store(places, notes[RFP_NODE]), v_store(halves, notes[RFP_EXACT]), v_store(exact, left_keys);
    v_store(at[0], edges[0]), v_store(at[1], edges[1]);
    rfp_to_records(nodes, 4);
    rfp_to_records(children, 8);
    rfp_in_memory(nodes), rfp_in_memory(children), rfp_in_memory(at);
    rfp_node *all_nodes = growth->nodes;
    int64_t *all_exact = growth->exact;
    for (unsigned bits = F(bits)(squad->splits); bits; bits &= bits - 1) {
        const uint64_t lane = _tzcnt_u64(bits), half = halves[lane];
        all_nodes[places[lane]] = ((const rfp_node *)nodes)[lane];
        rfp_store_avx2(all_nodes + 2 * half + 1, rfp_load_avx2((const rfp_node *)children + 2 * lane));
        all_exact[half] = exact[lane];
    }

    const vmask numbers = squad->splits & ~by_levels;
    EACH(side, 2) notes[RFP_BELOW + side] = F(gather)(squad->own.rows[0][0], at[side]);
    EACH(note, RFP_N_NOTES) v_store(growth->notes[note] + growth->n_notes, F(compress)(numbers, notes[note]));
    growth->n_notes += __builtin_popcount(F(bits)(numbers));
    if (squad->room == 2) return;

    rfp_streams keys[2];
    rfp_child_keys(rfp_join_halves(parent[RFP_KEY_LOW], parent[RFP_KEY_HIGH]), keys, keys + 1);
    EACH(side, 2) {
        vint fields[] = {
            rfp_low_halves(keys[side]), rfp_high_halves(keys[side]), parent[RFP_TREE], side ? middle : start,
            side ? n_right : n_left, F(choose)(side ? ~swapped : swapped, next, child),
            V(add_epi32)(child, side ? V(add_epi32)(n_left, n_left) : v_all(2)), V(add_epi32)(parent[RFP_DEPTH], one),
        };
        rfp_pile_up(growth, fields, squad->splits);
    }
}

/* Split the first `count` of 16 nodes, or pile them with the leaves. Either all have two rows, or
 * none has. Returns a bit for each one that is left undone, as it must draw more columns. */
KERNEL unsigned F(split_squad)(const rfp_lanes *job, rfp_growth *growth, const rfp_waiting *nodes, int count) {
    rfp_squad squad;
    const vmask active = F(first)(count);
    EACH(i, 8) squad.fields[i] = v_load(nodes + 2 * i);
    rfp_to_fields(squad.fields, 8);
    const vint origin = V(mullo_epi32)(squad.fields[RFP_TREE], v_all(growth->capacity));
    const vint size = squad.fields[RFP_SIZE] = F(choose)(active, squad.fields[RFP_SIZE], v_all(0));
    squad.room = F(largest)(size);
    squad.own.joined = (vint *)job->items + 4 * squad.room; /* past the pairs of a narrow table */
    rfp_copy_rows(growth->rows, V(maskz_add_epi32)(active, origin, squad.fields[RFP_START]), size, squad.room, job->stride, &squad.own);
    const vmask undone = rfp_search_squad(job, growth, &squad, active);
    for (unsigned bits = F(bits)(active & ~squad.splits & ~undone); bits; bits &= bits - 1)
        *growth->tops[RFP_LEAVES]++ = nodes[__builtin_ctz(bits)];
    if (squad.splits) rfp_settle_squad(growth, &squad, origin);
    return F(bits)(undone);
}
