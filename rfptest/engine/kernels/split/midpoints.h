/* Finds the ordinal of the threshold between each low and high, of which one may be missing.
 * Included once for each path, for the compiler to vectorize.
 *
 * It lies a hair past halfway, so that a value exactly between the two goes left in any
 * units, however its rounding falls. */
KERNEL void F(midpoints)(const double *lows, const double *highs, int64_t count, int64_t *ordinals) {
    for (int64_t i = 0; i < count; i++) {
        const double low = lows[i], high = highs[i], half = high / 2 - low / 2;
        const double size = fabs(high) > fabs(low) ? fabs(high) : fabs(low), hair = 1e-9 * half + 1e-15 * size;
        const double middle = low + half + (half / 4 < hair ? half / 4 : hair);
        const double fallback = high == high ? low : INFINITY;
        const int64_t ordinal = rfp_ordinal(((low <= middle) & (middle < high)) ? middle : fallback);
        ordinals[i] = low == low ? ordinal : INT64_MIN;
    }
}
