/* The first steps of ranking a column. Included once for each path. */

/* Find the smallest and largest value; return how many are not NaN. */
KERNEL int64_t F(extremes)(const double *values, int64_t size, double *range) {
    double low = INFINITY, high = -INFINITY;
    int64_t present = 0, i = 0;
#if LANES >= 8
    __m256d lows[2] = {_mm256_set1_pd(low), _mm256_set1_pd(low)}, highs[2] = {-lows[0], -lows[0]};
    __m256i counts = _mm256_setzero_si256();
    for (; i + 8 <= size; i += 8)
        for (int half = 0; half < 2; half++) {
            __m256d four = _mm256_loadu_pd(values + i + 4 * half);
            lows[half] = _mm256_min_pd(four, lows[half]);
            highs[half] = _mm256_max_pd(four, highs[half]);
            counts -= (__m256i)(four == four);
        }
    lows[0] = _mm256_min_pd(lows[0], lows[1]);
    highs[0] = _mm256_max_pd(highs[0], highs[1]);
    for (int lane = 0; lane < 4; lane++) {
        low = lows[0][lane] < low ? lows[0][lane] : low;
        high = highs[0][lane] > high ? highs[0][lane] : high;
        present += counts[lane];
    }
#endif
    for (; i < size; i++) {
        low = values[i] < low ? values[i] : low;
        high = values[i] > high ? values[i] : high;
        present += values[i] == values[i];
    }
    range[0] = low, range[1] = high;
    return present;
}

/* Make each item its value's bucket, above `shift` bits of its index. */
KERNEL void F(bucket)(const double *values, int32_t size, double low, double scale, int shift,
                      uint32_t *items) {
    for (int32_t i = 0; i < size; i++) items[i] = (uint32_t)(int32_t)((values[i] - low) * scale) << shift | i;
}
