/* Splits up to 16 small nodes at once, one in each lane, from the draw of columns to the
 * children's stacks. Work that the other paths do for each node is here shared by all, and
 * the trees are the same. AVX-512 only; `BatchGrower.split_many` is the twin. */

/* Split the first `count` of 16 nodes, or stack them with the leaves. Either all have two rows, or
 * none has. Returns a bit for each one that is left undone, as it must draw more columns. */
KERNEL unsigned F(split_small_nodes)(const rfp_lanes *job, rfp_growth *growth, const rfp_pending *nodes, int count) {
    rfp_small_nodes small;
    const vmask active = F(first)(count);
    EACH(i, 8) small.fields[i] = v_load(nodes + 2 * i);
    rfp_to_fields(small.fields, 8);
    const vint origin = V(mullo_epi32)(small.fields[RFP_TREE], v_all(growth->capacity));
    const vint size = small.fields[RFP_SIZE] = F(choose)(active, small.fields[RFP_SIZE], v_all(0));
    small.room = F(largest)(size);
    small.own.joined = (vint *)job->items + 4 * small.room; /* past the pairs of a narrow table */
    rfp_copy_rows(growth->rows, V(maskz_add_epi32)(active, origin, small.fields[RFP_START]), size, small.room,
                  job->stride, &small.own);
    const vmask undone = rfp_search_small(job, growth, &small, active);
    for (unsigned bits = F(bits)(active & ~small.splits & ~undone); bits; bits &= bits - 1)
        *growth->tops[RFP_LEAVES]++ = nodes[__builtin_ctz(bits)];
    if (small.splits) rfp_apply_small(growth, &small, origin);
    return F(bits)(undone);
}
