#include <stdint.h>
#include <string.h>

/* Sort items whose lowest `shift` bits already ascend, by two passes of a radix sort on
 * the `bits` (at most 22) above them. Both arrays have RFP_PAD spare slots. */
static inline void rfp_radix_sort(uint32_t *items, int32_t size, int shift, int bits, uint32_t *spare) {
    const int digit = (bits + 1) / 2;
    const uint32_t mask = (1u << digit) - 1;
    uint32_t low[1 << 11], high[1 << 11], low_sum = 0, high_sum = 0;
    memset(low, 0, sizeof *low << digit);
    memset(high, 0, sizeof *high << digit);
    for (int32_t i = 0; i < size; i++) {
        low[items[i] >> shift & mask]++;
        high[items[i] >> shift >> digit]++;
    }
    for (uint32_t i = 0; i <= mask; i++) {
        uint32_t low_count = low[i], high_count = high[i];
        low[i] = low_sum, high[i] = high_sum;
        low_sum += low_count, high_sum += high_count;
    }
    for (int32_t i = 0; i < size; i++) spare[low[items[i] >> shift & mask]++] = items[i];
    for (int32_t i = 0; i < size; i++) items[high[spare[i] >> shift >> digit]++] = spare[i];
}
