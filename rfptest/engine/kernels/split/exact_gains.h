/* The gains of fast/_sorted.pyx, with weights or for classes, for a node in each lane. Each is a
 * double, which is compared as two words: `gain`, and then `fine`. */

#define exact_terms F(exact_terms)
typedef struct {
    vint weights[RFP_SMALL_ROOM], sums[RFP_SMALL_ROOM]; /* of each row, at its tag */
    vdouble whole_weight[2], whole_sum[2];
    vint counts[RFP_CLASS_WORDS]; /* a byte for each class */
} exact_terms;

/* The count of each lane's class, whose byte begins at bit `tag`. */
KERNEL RFP_INLINED vint F(count_of)(const vint *counts, vint tag) {
    vint count = v_all(0);
    EACH(word, RFP_CLASS_WORDS) count |= V(srlv_epi32)(counts[word], tag ^ v_all(32 * word));
    return count & v_all(255);
}

/* Count a row in, and return the rise in the sum of the squared counts. */
KERNEL RFP_INLINED vint F(count_in)(vint *counts, vint tag) {
    const vint before = F(count_of)(counts, tag);
    EACH(word, RFP_CLASS_WORDS) counts[word] = V(add_epi32)(counts[word], V(sllv_epi32)(v_all(1), tag ^ v_all(32 * word)));
    return V(slli_epi32)(before, 1) | v_all(1);
}

/* Move a row to the left of the cut, whose running sums are `left`, and work out the gain there. */
KERNEL RFP_INLINED void F(weighted_gain)(const exact_terms *terms, vint tag, vdouble (*left)[2], vint *gain, vint *fine) {
    vint at = V(min_epi32)(tag, v_all(RFP_LEVEL_ROWS * LANES)), gains[2];
    rfp_in_memory(&at);
    const vint weights = F(gather)((int32_t *)terms->weights, (int32_t *)&at);
    const vint sums = F(gather)((int32_t *)terms->sums, (int32_t *)&at);
    EACH(half, 2) {
        const vdouble weight = left[0][half] += F(to_doubles)(weights, half);
        const vdouble sum = left[1][half] += F(to_doubles)(sums, half);
        gains[half] = (vint)RFP_GAIN(weight, sum, terms->whole_weight[half] - weight, terms->whole_sum[half] - sum);
    }
    F(unzip)(gains[0], gains[1], fine, gain);
}

/* The same for classes. `left` has the counts, the sum of their squares, and that of their products
 * with the node's. `total` is the sum of the squares of the node's counts. */
KERNEL RFP_INLINED void F(class_gain)(const exact_terms *terms, vint tag, vint size, vint total, int32_t count,
                                      vint *left, vint *gain, vint *fine) {
    vint *sums = left + RFP_CLASS_WORDS, gains[2];
    sums[0] = V(add_epi32)(sums[0], V(mullo_epi32)(F(count_in)(left, tag), size));
    sums[1] = V(add_epi32)(sums[1], F(count_of)(terms->counts, tag));
    const vint inner = V(sub_epi32)(sums[0], V(mullo_epi32)(sums[1], v_all(2 * count)));
    const vint gaps = V(add_epi32)(V(mullo_epi32)(inner, size), V(mullo_epi32)(total, v_all(count * count)));
    EACH(half, 2) gains[half] = (vint)(F(to_doubles)(gaps, half) / ((F(to_doubles)(size, half) - count) * count));
    F(unzip)(gains[0], gains[1], fine, gain);
}
