/* Copy the rows of an open node to `out`, left ones first, each side in its old order. `ranks`
 * are those of the cut's column. For numbers, `nearest` gets the nearest row on each side.
 * The node's own copy of its rows may be spoiled.
 * The portable twin of partition_vector.h. */
static void rfp_partition_plain(const rfp_node_rows *node, const uint16_t *ranks, const rfp_cut *cut,
                             int32_t *out, int32_t *nearest) {
    const uint32_t low = cut->low, high = cut->high, form = cut->form;
    int32_t left = 0, right = cut->n_left, below = 0, above = 0;
    for (int32_t i = 0; i < node->size; i++) {
        const int32_t row = node->rows[i];
        const uint32_t rank = (uint16_t)(ranks[node->offsets[i]] - (form & 1));
        const int32_t side = form == RFP_BY_LEVELS ? high >> rank & 1 : rank > low;
        out[left + ((right - left) & -side)] = row;
        right += side, left += 1 - side;
        below = rank == low ? row : below;
        above = rank == high ? row : above;
    }
    nearest[0] = below, nearest[1] = above;
}
