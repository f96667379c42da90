/* The places that a shuffle of `n` cards swaps with its first `size`: next_below of _random.pxd,
 * with bounds n, n - 1 and so on. Included once for each path, for the compiler to vectorize. */
KERNEL void F(pick_places)(uint64_t stream, uint32_t n, uint32_t size, int32_t *picks) {
    for (uint32_t i = 0; i < size; i++) {
        uint64_t word = stream += 0x9E3779B97F4A7C15;
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9;
        word = (word ^ word >> 27) * 0x94D049BB133111EB;
        word ^= word >> 31;
        picks[i] = (int32_t)(i + (((word >> 32) * (n - i) + ((word & 0xFFFFFFFF) * (n - i) >> 32)) >> 32));
    }
}
