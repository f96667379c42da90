/* The vector twin of `scan_packed` in _split.pyx. */

KERNEL vint F(gain)(vfloat n, vint sum, vfloat other_n, vint other_sum) {
    const vfloat left = V(cvtepi32_ps)(sum), right = V(cvtepi32_ps)(other_sum);
    return (vint)RFP_GAIN(n, left, other_n, right);
}

/* Bins past the end are empty, so they only repeat the last cut, which is refused. */
KERNEL void F(scan)(const rfp_node_rows *node, uint64_t *tallies, int32_t n_bins, rfp_cut *cut) {
    const vint zero = v_all(0), end = v_all(LANES - 1);
    const vint size = v_all(node->size), total = v_all(node->total);
    const vint spare = v_all(node->min_leaf - 1);
    vint best = v_all(-1), where = zero, left = zero, bin = F(iota)(), counts = zero, sums = zero;
    for (int32_t i = 0; i < n_bins; i += LANES) {
        int32_t *pairs = (int32_t *)(tallies + i);
        vint count, sum;
        F(unzip)(v_load(pairs), v_load(pairs + LANES), &count, &sum);
        v_store(pairs, zero);
        v_store(pairs + LANES, zero);
        count = V(add_epi32)(counts, F(running)(count));
        sum = V(add_epi32)(sums, F(running)(sum));
        counts = F(permute)(count, end);
        sums = F(permute)(sum, end);
        const vint other = V(sub_epi32)(size, count);
        const vint here = F(gain)(V(cvtepi32_ps)(count), sum, V(cvtepi32_ps)(other), V(sub_epi32)(total, sum));
        const vmask better = F(and_greater)(F(greater)(V(min_epi32)(count, other), spare), here, best);
        where = F(choose)(better, bin, where);
        left = F(choose)(better, count, left);
        best = F(choose)(better, here, best);
        bin = V(add_epi32)(bin, v_all(LANES));
    }
    cut->gain = F(largest)(best);
    if (cut->gain < 0) return;
    const vint top = v_all((int32_t)cut->gain), far = v_all(INT32_MAX);
    cut->n_left = ~F(largest)(~F(choose)(F(greater)(top, best), far, left));
    cut->low = ~F(largest)(~F(choose)(F(greater)(top, best), far, where));
}
