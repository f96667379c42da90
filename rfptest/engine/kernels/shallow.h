/* Adds a shallow tree's predictions to `out` by putting every row to every node, from the
 * leaves up. With few nodes that beats routing, as it reads cells in order and has no
 * branch. Included once for each path, for the compiler to vectorize. */
KERNEL void F(add_shallow)(const rfp_tree *tree, const rfp_batch *batch, double *out) {
    enum { STEP = 128 };
    int64_t found[RFP_SHALLOW_NODES][STEP];
    for (int32_t index = 0; index < tree->n_nodes; index++)
        if (tree->nodes[index].column < 0) {
            int64_t value;
            memcpy(&value, tree->values + tree->nodes[index].child, sizeof value);
            for (int i = 0; i < STEP; i++) found[index][i] = value;
        }
    for (int32_t start = 0; start < batch->size; start += STEP) {
        const int count = batch->size - start < STEP ? batch->size - start : STEP;
        const int whole = (count + 7) & ~7; /* A column's cells are padded to eight. */
        for (int32_t index = tree->n_nodes - 1; index >= 0; index--) {
            const rfp_node node = tree->nodes[index];
            if (node.column < 0) continue;
            const int64_t *__restrict cells = batch->cells + node.column * batch->stride + start;
            const int64_t *__restrict left = found[node.child], *__restrict right = found[node.child + 1];
            int64_t *__restrict own = found[index];
            for (int i = 0; i < whole; i++) {
                const int64_t if_left = left[i], if_right = right[i];
                own[i] = ((int64_t)((uint64_t)cells[i] - node.skip) & node.mask) <= node.bound ? if_left : if_right;
            }
        }
        for (int i = 0; i < count; i++) {
            double value;
            memcpy(&value, &found[0][i], sizeof value);
            out[start + i] += value;
        }
    }
}
