# Counter-based random streams. A stream's seed is a hash of its parent's seed and
# an index, so no stream depends on how much of another one was used.
from libc.stdint cimport int32_t, uint32_t, uint64_t


cdef extern from "rfptest/support/random.h" nogil:
    const uint64_t INCREMENT "RFP_INCREMENT"
    uint64_t scramble "rfp_scramble"(uint64_t word) noexcept
    uint64_t child_salt "rfp_child_salt"(uint64_t index) noexcept
    uint32_t scale_word "rfp_scale_word"(uint64_t word, uint32_t bound) noexcept
    uint64_t lcg_step "RFP_LCG_STEP"(uint64_t state) noexcept


cdef inline uint64_t child_seed(uint64_t seed, uint64_t index) noexcept nogil:
    return scramble(seed ^ child_salt(index))


cdef inline uint64_t next_word(uint64_t* state) noexcept nogil:
    state[0] += INCREMENT
    return scramble(state[0])


cdef inline uint32_t next_below(uint64_t* state, uint32_t bound) noexcept nogil:
    return scale_word(next_word(state), bound)  # off uniform by less than bound / 2^64


cdef inline uint32_t quick_below(uint64_t* state, uint32_t bound) noexcept nogil:
    state[0] = lcg_step(state[0])
    return <uint32_t>((state[0] >> 32) * bound >> 32)


cdef inline int32_t shuffle_step(
    int32_t* items, size_t count, size_t turn, uint64_t* state
) noexcept nogil:
    # One step of a Fisher-Yates shuffle: move a random later item to place `turn`, and return it.
    cdef size_t pick = turn + quick_below(state, count - turn)
    cdef int32_t item = items[pick]
    items[pick] = items[turn]
    items[turn] = item
    return item
