/* Loads the lanes' items. A row's ranks lie together, so in a narrow table a few shuffles
 * pick those of all lanes. Each shuffle covers one piece of the row, and fills the high halves. */
#undef PIECE
#define MAX_PIECES 4

#if LANES <= 8
#define PIECE 8

/* A byte shuffle gives 0 where its control has the top bit set. */
KERNEL RFP_INLINED vint F(control)(vint columns, int piece) {
    const vint own = columns & v_all(7), bytes = V(slli_epi32)(own, 17) | V(slli_epi32)(own, 25) | v_all(0x01008080);
    return F(choose)(F(equal)(V(srli_epi32)(columns, 3), v_all(piece)), bytes, v_all(-1));
}
KERNEL RFP_INLINED vint F(pick)(const uint16_t *row, const vint *controls, int n_pieces) {
    vint ranks = v_all(0);
    RFP_UNROLLED for (int piece = 0; piece < n_pieces; piece++) ranks |= F(pick_bytes)(row + 8 * piece, controls[piece]);
    return ranks;
}

#else
#define PIECE 16

KERNEL RFP_INLINED vint F(control)(vint columns, int piece) { return (void)piece, V(slli_epi32)(columns, 16); }
KERNEL RFP_INLINED vint F(pick)(const uint16_t *row, const vint *controls, int n_pieces) {
    if (n_pieces > 2) return V(permutex2var_epi16)(v_load(row), controls[0], v_load(row + 32));
    return V(permutexvar_epi16)(controls[0], n_pieces > 1 ? v_load(row) : V(castsi256_si512)(rfp_load_avx2(row)));
}
#endif

/* Set the lanes `own` to the node's ranks, above its responses. */
KERNEL RFP_INLINED void F(fill_narrow)(vint *items, int32_t room, vmask own, const rfp_node_rows *node,
                                       const uint16_t *ranks, const vint *controls, int n_pieces) {
    const uint32_t *offsets = node->offsets;
    const int32_t *response = node->response;
    for (int64_t run = 0; run < room; run += 4)
        RFP_UNROLLED for (int64_t i = run; i < run + 4; i++) {
            const vint picked = F(pick)(ranks + offsets[i], controls, n_pieces) & v_all(LANES == 16 ? -65536 : -1);
            items[i] = F(choose)(own, picked | v_all(response[i]), items[i]);
        }
}

/* The same in a wide table, for the lanes from `first` on, by a load for each rank. */
KERNEL void F(fill_wide)(vint *items, int32_t room, int first, int end, const rfp_node_rows *node,
                         const uint16_t *ranks, const int32_t *columns) {
    const uint32_t *offsets = node->offsets;
    const int32_t *response = node->response;
#if LANES == 16 /* Gathers are built from single loads, so only the halves that are wanted are filled. */
#define NARROW(name) rfp_##name##_avx2
#else
#define NARROW F
#endif
    typedef uint32_t part __attribute__((vector_size(LANES == 4 ? 16 : 32)));
    enum { WIDTH = sizeof(part) / 4 };
    for (int lane = first & -WIDTH; lane < end; lane += WIDTH) {
        const part before = (part)NARROW(first)(first - lane);
        part *out = (part *)items + lane / WIDTH;
        uint32_t at[WIDTH];
        memcpy(at, columns + lane, sizeof at);
        for (int64_t i = 0; i < room; i++, out += LANES / WIDTH) {
            const part item = (part)NARROW(gather_ranks)(ranks + offsets[i], at) << 16 | (uint32_t)response[i];
            *out = (*out & before) | (item & ~before);
        }
    }
#undef NARROW
}
