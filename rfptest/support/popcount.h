/* The set bits of a word, on any processor and compiler. */
#ifndef RFP_POPCOUNT_H
#define RFP_POPCOUNT_H

#include <stdint.h>

static inline int rfp_popcount(uint64_t word) {
    word -= word >> 1 & 0x5555555555555555;
    word = (word & 0x3333333333333333) + (word >> 2 & 0x3333333333333333);
    return (int)(((word + (word >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56);
}

#endif
