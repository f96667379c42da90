/* What all vector paths share. The look-up tables are filled once, at import. */

/* A row's ranks in 16 columns, at any address. */
typedef uint16_t rfp_ranks __attribute__((vector_size(32), aligned(2)));

/* Left alone, the compiler picks an array's entries out of vectors, which is slower. */
#define rfp_in_memory(array) ({ __asm__ volatile("" : : "r"(array) : "memory"); })

#define RFP_MAX_RUNS 16

/* Entry b lists the set bits of b. */
static int32_t rfp_set_bits[256][8];

/* Entry n is a network that sorts n items, given sorted pairs of them. It is listed as pairs,
 * ended by (0, 0). */
static uint8_t rfp_networks[RFP_MAX_RUNS + 1][128];

static void rfp_fill_tables(void) {
    for (int bits = 0; bits < 256; bits++)
        for (int lane = 0, count = 0; lane < 8; lane++)
            if (bits >> lane & 1) rfp_set_bits[bits][count++] = lane;

    /* Batcher's odd-even merge sort, without the pairs that reach past the end. */
    for (int n = 2; n <= RFP_MAX_RUNS; n++) {
        uint8_t *pair = rfp_networks[n];
        for (int run = 2; run < n; run *= 2)
            for (int step = run; step; step /= 2)
                for (int low = step % run; low + step < n; low++)
                    if ((low - step % run) / step % 2 == 0 && low / (2 * run) == (low + step) / (2 * run))
                        *pair++ = low, *pair++ = low + step;
    }
}
