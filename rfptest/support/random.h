/* The arithmetic of the random streams. The macros take one 64-bit word, or a vector of them. */
#ifndef RFP_RANDOM_H
#define RFP_RANDOM_H

#include <stdint.h>

/* SplitMix64 (Steele, Lea and Flood, 2014): its increment and its finalizer, which changes `word`. */
#define RFP_INCREMENT 0x9E3779B97F4A7C15ULL
#define RFP_SCRAMBLE(word) \
    (word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9ULL, word = (word ^ word >> 27) * 0x94D049BB133111EBULL, word ^ word >> 31)

/* One congruential step, with Knuth's constants, for the short runs of draws within a node. */
#define RFP_LCG_STEP(state) ((state) * 6364136223846793005ULL + 1442695040888963407ULL)

static inline uint64_t rfp_scramble(uint64_t word) { return RFP_SCRAMBLE(word); }

/* The high word of a 64 x 32 bit product. */
static inline uint32_t rfp_scale_word(uint64_t word, uint32_t bound) {
#ifdef __SIZEOF_INT128__
    return (uint32_t)((unsigned __int128)word * bound >> 64);
#else
    return (uint32_t)(((word >> 32) * bound + ((word & UINT32_MAX) * bound >> 32)) >> 32);
#endif
}

/* What a parent's seed is mixed with, to give its child number `index`. */
static inline uint64_t rfp_child_salt(uint64_t index) { return rfp_scramble(index + 0xD1B54A32D192ED03ULL); }

#endif
