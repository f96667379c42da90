/* Splits up to 16 small nodes at once, one in each lane, from the draw of columns to the
 * children's piles. Work that the other paths do for each node is here shared by all, and
 * the trees are the same. AVX-512 only; `Grower.split_many` is the twin. */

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
    rfp_copy_rows(growth->rows, V(maskz_add_epi32)(active, origin, squad.fields[RFP_START]), size, squad.room,
                  job->stride, &squad.own);
    const vmask undone = rfp_search_squad(job, growth, &squad, active);
    for (unsigned bits = F(bits)(active & ~squad.splits & ~undone); bits; bits &= bits - 1)
        *growth->tops[RFP_LEAVES]++ = nodes[__builtin_ctz(bits)];
    if (squad.splits) rfp_settle_squad(growth, &squad, origin);
    return F(bits)(undone);
}
