/* Splits as many small nodes at once as there are lanes, from the draw of columns to the
 * children's stacks. Work that the other paths do for each node is here shared by all, and
 * the trees are the same. `BatchGrower.split_many` is the twin. */

/* Split the first `count` of LANES nodes, or stack them with the leaves. Either all have two rows, or
 * none has. Returns a bit for each one that is left undone. */
KERNEL unsigned F(split_small_nodes)(const rfp_lanes *job, rfp_growth *growth, const rfp_pending *nodes, int count) {
    small_nodes small;
    const vmask active = F(first)(count);
    const vint zero = v_all(0);
    EACH(i, 8) small.fields[i] = F(load_fours)((const char *)(nodes + i % 4) + i / 4 * 16);
    F(to_fields)(small.fields, 4), F(to_fields)(small.fields + 4, 4);
    const vint origin = V(mullo_epi32)(small.fields[RFP_TREE], v_all(growth->capacity));
    const vint starts = F(choose)(active, V(add_epi32)(origin, small.fields[RFP_START]), zero);
    small.cuts = (best_cuts){.size = F(choose)(active, small.fields[RFP_SIZE], zero), .gain = v_all(-1)};
    small.room = F(largest)(small.cuts.size), small.column = small.slot = zero;
    F(load_rows)(&small, growth->rows, starts, job->stride);
    const vmask undone = growth->classes   ? F(search_small)(job, growth, &small, active, RFP_CLASSES)
                         : growth->weights ? F(search_small)(job, growth, &small, active, RFP_WEIGHTED)
                                           : F(search_small)(job, growth, &small, active, RFP_PACKED_SUMS);
    for (unsigned bits = F(bits)(active & ~small.splits & ~undone); bits; bits &= bits - 1)
        *growth->tops[RFP_LEAVES]++ = nodes[__builtin_ctz(bits)];
    if (F(bits)(small.splits)) F(apply_small)(growth, &small, origin, starts, job->n_columns);
    return F(bits)(undone);
}
