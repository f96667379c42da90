/* What is done to a node before and after its search: the portable twins of nodes_vector.h. */

/* Put the node's responses in fixed point, and fill the rest of `room` slots, a multiple
 * of four, with -1. Returns 0, storing nothing, if the responses are all equal. */
static int rfp_quantize_plain(rfp_sample *node, const double *y, int32_t room, double *scratch) {
    double low = y[node->rows[0]], high = low;
    for (int32_t i = 0; i < node->size; i++) {
        double value = scratch[i] = y[node->rows[i]];
        low = value < low ? value : low;
        high = value > high ? value : high;
    }
    if (low == high) return 0;
    double scale = RFP_SCALE / (high - low > RFP_MIN_RANGE ? high - low : RFP_MIN_RANGE);
    int32_t total = 0;
    for (int32_t i = 0; i < node->size; i++)
        total += node->response[i] = (int32_t)((scratch[i] - low) * scale + RFP_ROUNDING);
    for (int32_t i = node->size; i < room; i++) node->response[i] = -1;
    node->total = total;
    return 1;
}

/* Ready a node for the lanes: quantize it, and set its `copy`, `offsets` and `varies`. */
static int rfp_open_node_plain(rfp_sample *node, const rfp_lanes *job) {
    for (int32_t i = 0; i < job->room; i++) {
        node->copy[i] = node->rows[i < node->size ? i : 0];
        node->offsets[i] = (uint32_t)node->copy[i] * job->stride;
    }
    node->rows = node->copy;
    node->varies = UINT64_MAX;
    return rfp_quantize_plain(node, job->y, job->room, job->scratch);
}

/* Copy the rows of an open node to `out`, left ones first, each side in its old order. `keys`
 * are those of the cut's column. For numbers, `edge` gets the nearest row on each side. */
static void rfp_divide_plain(const rfp_sample *node, const uint16_t *keys, const rfp_cut *cut,
                             int32_t *out, int32_t *edge) {
    const uint32_t low = cut->low, high = cut->high, form = cut->form;
    int32_t left = 0, right = cut->n_left, below = 0, above = 0;
    for (int32_t i = 0; i < node->size; i++) {
        const int32_t row = node->rows[i];
        const uint32_t key = (uint16_t)(keys[node->offsets[i]] - (form & 1));
        const int32_t side = form == RFP_BY_LEVELS ? high >> key & 1 : key > low;
        out[left + ((right - left) & -side)] = row;
        right += side, left += 1 - side;
        below = key == low ? row : below;
        above = key == high ? row : above;
    }
    edge[0] = below, edge[1] = above;
}
