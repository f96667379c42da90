/* Carries out the small nodes' cuts: partitions the rows, writes the nodes and stacks the children. */

/* As the partition kernel, in place. `nearest` get places in small->own.rows.
 * Returns the lanes that hold a missing value. */
KERNEL RFP_INLINED vmask rfp_partition_small(const rfp_small_nodes *small, int32_t *list, vint starts, vint *nearest) {
    const vint one = v_all(1), zero = v_all(0), form = V(srli_epi32)(small->count, 16), shift = form & one;
    const vmask by_levels = F(equal)(form, v_all(RFP_BY_LEVELS));
    const vint low = small->low, last_left = F(choose)(by_levels, v_all(0xffff), low),
               right_levels = F(choose)(by_levels, small->high, zero);
    const vint size = F(choose)(small->splits, small->fields[RFP_SIZE], zero);
    vint below = zero, above = zero, least = one, to_left = starts,
         to_right = V(add_epi32)(starts, small->count & v_all(0xffff));
    for (int32_t start = 0; start < small->room; start += 16) {
        const int32_t end = start + 16 < small->room ? start + 16 : small->room;
        vint right = zero,
             place = V(add_epi32)(V(slli_epi32)(F(iota)(), 4), v_all(16 * start + end - 1 - start));
        for (int32_t i = end - 1; i >= start; i--, place = V(sub_epi32)(place, one)) {
            const vint rank = V(sub_epi16)(small->ranks[i], shift);
            right = V(add_epi32)(right, right) | (V(srlv_epi32)(right_levels, rank) & one);
            right = F(add_where)(F(greater)(rank, last_left), right, one);
            below = F(choose)(F(equal)(rank, low), place, below);
            above = F(choose)(F(equal)(rank, small->high), place, above);
            least = V(min_epi32)(least, small->ranks[i]);
        }
        const vint here = V(min_epi32)(V(max_epi32)(V(sub_epi32)(size, v_all(start)), zero), v_all(16));
        const vint inside = V(sub_epi32)(V(sllv_epi32)(one, here), one),
                   n_right = rfp_count_bits(right & inside);
        const vint sides[] = {inside & ~right, inside & right},
                   counts[] = {V(sub_epi32)(here, n_right), n_right};
        uint32_t picked[2][16], stored[2][16], to[2][16];
        EACH(side, 2) {
            v_store(picked[side], sides[side]);
            v_store(stored[side], V(sub_epi32)(V(sllv_epi32)(one, counts[side]), one));
            v_store(to[side], side ? to_right : to_left);
        }
        rfp_in_memory(picked), rfp_in_memory(stored), rfp_in_memory(to);
        if (small->room <= 8) {
            EACH(node, 16) EACH(side, 2) {
                const __m256i rows = rfp_load_avx2(small->own.rows[0][node]);
                _mm256_mask_storeu_epi32(list + to[side][node], rfp_load_mask(stored[side] + node),
                                         _mm256_maskz_compress_epi32(rfp_load_mask(picked[side] + node), rows));
            }
            break;
        }
        EACH(node, 16) {
            const vint rows = v_load(small->own.rows[start / 16][node]);
            EACH(side, 2)
                V(mask_storeu_epi32)(list + to[side][node], rfp_load_mask(stored[side] + node),
                                     V(maskz_compress_epi32)(rfp_load_mask(picked[side] + node), rows));
        }
        to_left = V(add_epi32)(to_left, counts[0]), to_right = V(add_epi32)(to_right, counts[1]);
    }
    nearest[0] = below, nearest[1] = above;
    return F(equal)(least, zero);
}

/* The same for nodes of two rows, which at most change places. */
KERNEL RFP_INLINED vmask rfp_partition_pairs(const rfp_small_nodes *small, int32_t *list, vint starts, vint *nearest) {
    const vmask turned = F(and_greater)(small->splits, small->ranks[0], small->ranks[1]);
    uint32_t to[16];
    v_store(to, starts);
    rfp_in_memory(to);
    for (unsigned bits = F(bits)(turned); bits; bits &= bits - 1) {
        const uint64_t node = _tzcnt_u64(bits);
        list[to[node]] = small->own.rows[0][node][1], list[to[node] + 1] = small->own.rows[0][node][0];
    }
    nearest[0] = F(add_where)(turned, V(slli_epi32)(F(iota)(), 4), v_all(1)), nearest[1] = nearest[0] ^ v_all(1);
    return F(equal)(V(min_epi32)(small->ranks[0], small->ranks[1]), v_all(0));
}

/* Put the given children, which are fields of rfp_pending, on their stacks. */
KERNEL RFP_INLINED void rfp_push_pending(rfp_growth *growth, vint *fields, vmask lanes) {
    const vint size = fields[RFP_SIZE];
    const vmask may_split = F(and_greater)(F(greater)(v_all(growth->rules.max_depth), fields[RFP_DEPTH]), size,
                                           v_all(growth->rules.min_split_size - 1));
    const uint8_t *stack_of = growth->stack_of;
    uint32_t sizes[16];
    v_store(sizes, F(choose)(may_split, size, v_all(0)));
    rfp_to_records(fields, 8);
    rfp_in_memory(fields);
    for (unsigned bits = F(bits)(F(and_greater)(lanes, size, v_all(1))); bits; bits &= bits - 1) {
        const uint64_t lane = _tzcnt_u64(bits);
        rfp_store_avx2(growth->tops[stack_of[sizes[lane]]]++, rfp_load_avx2((const rfp_pending *)fields + lane));
    }
}

/* As BatchGrower.apply, for the lanes that split. */
KERNEL RFP_INLINED void rfp_apply_small(rfp_growth *growth, const rfp_small_nodes *small, vint origin) {
    const vint *parent = small->fields, zero = v_all(0), one = v_all(1), leaf = v_all(RFP_LEAF);
    const vint child = parent[RFP_CHILD], start = parent[RFP_START], first_node = V(add_epi32)(origin, origin);
    const vint n_left = small->count & v_all(0xffff), n_right = V(sub_epi32)(parent[RFP_SIZE], n_left);
    const vint form = V(srli_epi32)(small->count, 16), middle = V(add_epi32)(start, n_left),
               next = V(add_epi32)(child, one);
    const vmask by_levels = F(equal)(form, v_all(RFP_BY_LEVELS)),
                swapped = F(and_greater)(by_levels, n_left, n_right);
    vint nearest[2];
    const vint starts = V(add_epi32)(origin, start);
    const vmask gaps = small->room == 2 ? rfp_partition_pairs(small, growth->rows, starts, nearest)
                                        : rfp_partition_small(small, growth->rows, starts, nearest);

    const vmask missing_right = (gaps & F(equal)(form, one)) | F(and_greater)(~gaps, n_right, n_left);
    const vint left_ranks = F(choose)(swapped, small->high, small->low);
    const vmask coded = F(above)(v_all(2 << RFP_CODED_RANKS), left_ranks);
    const vint mask = F(choose)(by_levels, V(maskz_slli_epi32)(coded, left_ranks ^ v_all(INT32_MAX >> 1), 1),
                                F(choose)(missing_right, v_all(RFP_MISSING_RIGHT), v_all(RFP_MISSING_LEFT)));
    vint nodes[] = {V(mullo_epi32)(rfp_look_up(growth->labels, small->column), v_all(RFP_TILE)), child, mask,
                    F(choose)(coded, one, zero)};
    vint children[] = {zero, child, F(choose)(swapped, middle, start), leaf,
                       zero, next,  F(choose)(swapped, start, middle), leaf};
    vint notes[] = {V(add_epi32)(first_node, parent[RFP_PLACE]),
                    V(add_epi32)(origin, V(srli_epi32)(child, 1)), small->column, zero, zero};
    uint32_t places[16], halves[16], exact[16];
    int32_t at[2][16];
    v_store(places, notes[RFP_NODE]), v_store(halves, notes[RFP_EXACT]), v_store(exact, left_ranks);
    v_store(at[0], nearest[0]), v_store(at[1], nearest[1]);
    rfp_to_records(nodes, 4);
    rfp_to_records(children, 8);
    rfp_in_memory(nodes), rfp_in_memory(children), rfp_in_memory(at);
    rfp_node *all_nodes = growth->nodes;
    int64_t *all_exact = growth->exact;
    for (unsigned bits = F(bits)(small->splits); bits; bits &= bits - 1) {
        const uint64_t lane = _tzcnt_u64(bits), half = halves[lane];
        all_nodes[places[lane]] = ((const rfp_node *)nodes)[lane];
        rfp_store_avx2(all_nodes + 2 * half + 1, rfp_load_avx2((const rfp_node *)children + 2 * lane));
        all_exact[half] = exact[lane];
    }

    const vmask numbers = small->splits & ~by_levels;
    EACH(side, 2) notes[RFP_BELOW + side] = F(gather)(small->own.rows[0][0], at[side]);
    EACH(note, RFP_N_NOTES) v_store(growth->notes[note] + growth->n_notes, F(compress)(numbers, notes[note]));
    growth->n_notes += __builtin_popcount(F(bits)(numbers));
    if (small->room == 2) return;

    rfp_streams seeds[2];
    rfp_child_seeds(rfp_join_halves(parent[RFP_SEED_LOW], parent[RFP_SEED_HIGH]), seeds, seeds + 1);
    EACH(side, 2) {
        vint fields[] = {
            rfp_low_halves(seeds[side]),
            rfp_high_halves(seeds[side]),
            parent[RFP_TREE],
            side ? middle : start,
            side ? n_right : n_left,
            F(choose)(side ? ~swapped : swapped, next, child),
            V(add_epi32)(child, side ? V(add_epi32)(n_left, n_left) : v_all(2)),
            V(add_epi32)(parent[RFP_DEPTH], one),
        };
        rfp_push_pending(growth, fields, small->splits);
    }
}
