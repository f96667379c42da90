/* Brings the rows of some small nodes into lanes: vector i gets row i of each node.
 * A node's first row stands in for those it lacks. */

#define small_nodes F(small_nodes)
typedef struct {
    vint fields[8]; /* of rfp_pending */
    vint rows[RFP_SMALL_ROOM], offsets[RFP_SMALL_ROOM];
    vint tags[RFP_SMALL_ROOM]; /* the low half of each row's item, or all ones past the node's end */
    vint drawn[4][RFP_SMALL_ROOM]; /* each row's ranks in eight candidates, two to a vector */
    vint column, slot, ranks[RFP_SMALL_ROOM]; /* of the best cut; the ranks are a pair from `drawn` */
    best_cuts cuts;
    exact_terms terms;
    vmask splits;
    int32_t room;
} small_nodes;

KERNEL RFP_INLINED void F(load_rows)(small_nodes *small, const int32_t *list, vint starts, int32_t stride) {
    rfp_in_memory(&starts);
    const vint first = F(gather)(list, (int32_t *)&starts);
    for (int32_t i = 0; i < small->room; i++) {
        const vint rows = i ? F(gather)(list + i, (int32_t *)&starts) : first;
        small->rows[i] = F(choose)(F(greater)(small->cuts.size, v_all(i)), rows, first);
        small->offsets[i] = V(slli_epi32)(small->rows[i], __builtin_ctz(stride)); /* a power of two */
    }
    rfp_in_memory(small);
}

/* Load each row's number, and the least and greatest in each node. Returns the lanes where those differ. */
KERNEL RFP_INLINED vmask F(load_numbers)(const small_nodes *small, const double *numbers, vdouble (*values)[2],
                                         vdouble *low, vdouble *high) {
    EACH(half, 2) low[half] = V(set1_pd)(INFINITY), high[half] = -low[half];
    for (int32_t i = 0; i < small->room; i++) EACH(half, 2) {
        const vdouble value = F(gather_doubles)(numbers, (const int32_t *)(small->rows + i) + half * LANES / 2);
        values[i][half] = value;
        low[half] = V(min_pd)(low[half], value), high[half] = V(max_pd)(high[half], value);
    }
    vint flags, same;
    F(unzip)((vint)(low[0] < high[0]), (vint)(low[1] < high[1]), &flags, &same);
    return F(greater)(v_all(0), flags);
}

/* As `open_packed` or, with weights, `open_unpacked` in _split.pyx. Returns the lanes whose responses vary. */
KERNEL RFP_INLINED vmask F(open_numbers)(small_nodes *small, const double *y, const double *weights) {
    vdouble values[RFP_SMALL_ROOM][2], loads[RFP_SMALL_ROOM][2], low[2], high[2], range[2], scale[2], heaviest[2];
    const vmask differ = F(load_numbers)(small, y, values, low, high);
    if (small->room == 2) return differ; /* There is one cut, so no gain to work out. */
    EACH(half, 2) range[half] = V(max_pd)(high[half] - low[half], V(set1_pd)(RFP_MIN_RANGE));
    if (weights) F(load_numbers)(small, weights, loads, scale, heaviest);
    else EACH(half, 2) scale[half] = (double)RFP_SCALE / range[half];
    exact_terms *terms = &small->terms;
    EACH(half, 2) terms->whole_weight[half] = terms->whole_sum[half] = V(set1_pd)(0);
    for (int32_t i = 0; i < small->room; i++) {
        const vmask inside = F(greater)(small->cuts.size, v_all(i));
        vint tag = V(add_epi32)(F(iota)(), v_all(i * LANES));
        if (weights) {
            const vint share = HALVES(V(min_pd)(loads[i][half] / heaviest[half], V(set1_pd)(1)) * 0x1p30 + 0.5);
            const vint weight = terms->weights[i] = F(choose)(inside, V(max_epi32)(share, v_all(1)), v_all(0));
            terms->sums[i] = HALVES((values[i][half] - low[half]) / range[half] * F(to_doubles)(weight, half) + 0.5);
            EACH(half, 2) terms->whole_weight[half] += F(to_doubles)(weight, half);
            EACH(half, 2) terms->whole_sum[half] += F(to_doubles)(terms->sums[i], half);
        } else {
            tag = HALVES((values[i][half] - low[half]) * scale[half] + RFP_ROUNDING);
            small->cuts.total = F(add_where)(inside, small->cuts.total, tag);
        }
        small->tags[i] = F(choose)(inside, tag, v_all(-1));
    }
    return differ;
}

/* The same for classes. A row's tag is the place of its class's byte, in bits. */
KERNEL RFP_INLINED vmask F(open_classes)(small_nodes *small, const int32_t *classes) {
    vint counts[RFP_CLASS_WORDS] = {0}, squares = v_all(0);
    for (int32_t i = 0; i < small->room; i++) {
        const vmask inside = F(greater)(small->cuts.size, v_all(i));
        const vint tag = V(slli_epi32)(F(gather)(classes, (int32_t *)(small->rows + i)), 3);
        small->tags[i] = F(choose)(inside, tag, v_all(-1));
        squares = F(add_where)(inside, squares, F(count_in)(counts, small->tags[i]));
    }
    EACH(word, RFP_CLASS_WORDS) small->terms.counts[word] = counts[word];
    small->cuts.total = squares;
    return F(greater)(V(mullo_epi32)(small->cuts.size, small->cuts.size), squares);
}

/* For each node, set a bit for each column that is not constant, in two words. */
KERNEL RFP_INLINED void F(find_varying)(const small_nodes *small, const rfp_lanes *job, vint *words) {
    uint16_t bits[LANES][4] = {{0}};
    for (int piece = 0; 16 * piece < job->n_columns; piece++)
        for (int lane = 0; lane < LANES; lane += 4) {
            const uint16_t *ranks = job->ranks + 16 * piece;
            const uint32_t *offsets = (const uint32_t *)small->offsets + lane;
            rfp_ranks first[4], changes[4] = {0};
            EACH(j, 4) first[j] = *(const rfp_ranks *)(ranks + offsets[j]);
            for (int32_t i = 1; i < small->room; i++)
                EACH(j, 4) changes[j] |= first[j] ^ *(const rfp_ranks *)(ranks + offsets[i * LANES + j]);
            EACH(j, 4) bits[lane + j][piece] = F(nonzero_ranks)(changes[j]);
        }
    F(unzip)(v_load(bits), v_load(bits + LANES / 2), words, words + 1);
}

/* A shuffle picks a node's ranks into a record of `width` lanes, and records are then turned into fields. */
KERNEL RFP_INLINED void F(pick_ranks)(small_nodes *small, const uint16_t *ranks, const vint *slots, int width,
                                      int n_pieces) {
    vint highs[4], lows[4], controls[4][MAX_PIECES], found[4];
    EACH(j, width) highs[j] = slots[2 * j], lows[j] = slots[2 * j + 1];
    F(to_records)(highs, width), F(to_records)(lows, width);
    EACH(j, width) EACH(piece, n_pieces)
        controls[j][piece] = (F(control)(highs[j], piece) & v_all(-65536)) | V(srli_epi32)(F(control)(lows[j], piece), 16);
    for (int32_t i = 0; i < small->room; i++) {
        const uint32_t *offsets = (const uint32_t *)(small->offsets + i);
        EACH(j, width) EACH(node, LANES / width) {
            const int lane = width == 4 ? 4 * node + j : node / 2 * 4 + 2 * j + node % 2;
            const vint own = F(pick)(ranks + offsets[lane], controls[j], n_pieces);
            found[j] = node ? F(choose)(F(first)(width * node), found[j], own) : own;
        }
        F(to_fields)(found, width);
        EACH(j, width) small->drawn[j][i] = found[j];
    }
}

/* Fill in `drawn`, for the first `count` slots, or for eight. */
KERNEL void F(load_ranks)(small_nodes *small, const rfp_lanes *job, const vint *slots, int count) {
#define PICK(n_pieces) \
    (count > 4 ? F(pick_ranks)(small, job->ranks, slots, 4, n_pieces) : F(pick_ranks)(small, job->ranks, slots, 2, n_pieces))
    if (count == 1 || job->n_columns > MAX_PIECES * PIECE)
        for (int32_t i = 0; i < small->room; i++)
            for (int j = 0; j < count && j < 8; j++) {
                const vint at = V(add_epi32)(small->offsets[i], slots[j]);
                rfp_in_memory(&at);
                const vint ranks = V(slli_epi32)(F(gather_ranks)(job->ranks, (uint32_t *)&at), 16);
                small->drawn[j / 2][i] = j & 1 ? V(add_epi32)(small->drawn[j / 2][i], V(srli_epi32)(ranks, 16)) : ranks;
            }
    else if (job->n_columns > 2 * PIECE) PICK(MAX_PIECES);
    else if (job->n_columns > PIECE) PICK(2);
    else PICK(1);
#undef PICK
}
