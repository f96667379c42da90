# Counter-based random streams. A stream's key is a hash of its parent's key and
# an index, so no stream depends on how much of another one was used.
from libc.stdint cimport uint32_t, uint64_t


cdef inline uint64_t scramble(uint64_t word) noexcept nogil:
    # The SplitMix64 finalizer (Steele, Lea and Flood, 2014).
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9ULL
    word = (word ^ (word >> 27)) * 0x94D049BB133111EBULL
    return word ^ (word >> 31)


cdef inline uint64_t child_key(uint64_t key, uint64_t index) noexcept nogil:
    return scramble(key ^ scramble(index + 0xD1B54A32D192ED03ULL))


cdef inline uint64_t next_word(uint64_t* state) noexcept nogil:
    state[0] += 0x9E3779B97F4A7C15ULL
    return scramble(state[0])


cdef inline uint32_t quick_below(uint64_t* state, uint32_t bound) noexcept nogil:
    # One congruential step (Knuth's constants), for the short runs of draws within a node.
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return <uint32_t>((state[0] >> 32) * bound >> 32)


cdef inline uint32_t next_below(uint64_t* state, uint32_t bound) noexcept nogil:
    # The high word of a 64 x 32 bit product: off uniform by less than bound / 2^64.
    cdef uint64_t word = next_word(state)
    return <uint32_t>(((word >> 32) * bound + (((word & 0xFFFFFFFFULL) * bound) >> 32)) >> 32)
