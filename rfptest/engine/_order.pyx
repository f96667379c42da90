"""Ranks one list of numbers, exactly, however they are spread."""

from libc.math cimport isfinite
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc

from rfptest.engine.kernels._paths cimport PAD, ordinal


cdef extern from "rfptest/engine/kernels/rank/radix.h" nogil:
    void radix_sort "rfp_radix_sort"(uint32_t*, int32_t, int, int, uint32_t*) noexcept

cdef enum:
    FEW = 12       # this many values are ranked by counting
    MAX_BITS = 22  # bits of a bucket's number


cdef inline int32_t rank_few(
    const double* values, Py_ssize_t size, int32_t* ranks, int32_t base
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef int32_t below, top = 0
    for i in range(size):
        below = 0
        for j in range(size):
            below += values[j] < values[i]
        ranks[i] = base + below
        top = max(top, below)
    return base + top + 1


cdef int32_t rank_values(
    const Kernels* kernels, const double* values, Py_ssize_t size, const double* extremes,
    int32_t* ranks, int32_t base, uint32_t* items, int depth,
) noexcept nogil:
    # Values are sorted by bucket, and those that share one are ranked again among themselves.
    # Even buckets suit most data; buckets of the bit pattern bound the depth on the rest.
    cdef int shift = 1, drop = 0
    cdef Py_ssize_t start = 0, end, i
    cdef uint64_t origin
    cdef bint tied
    while (size - 1) >> shift:
        shift += 1
    cdef int bits = min(shift + 8, 32 - shift, MAX_BITS)
    cdef uint32_t last = (1 << bits) - 1, index = (1U << shift) - 1
    cdef double scale = last / (extremes[1] - extremes[0])
    if depth < 2 and scale > 0 and isfinite(scale):
        kernels.bucket(values, size, extremes[0], scale, shift, items)
    else:
        origin = ordinal(extremes[0])
        while (<uint64_t>ordinal(extremes[1]) - origin) >> drop > last:
            drop += 1
        for i in range(size):
            items[i] = (<uint64_t>ordinal(values[i]) - origin) >> drop << shift | i
    radix_sort(items, size, shift, bits, items + size + PAD)
    items[size] = ~items[size - 1]
    items[size + 1] = items[size]
    while True:
        while items[start] ^ items[start + 1] > index:
            ranks[items[start] & index] = base
            base += 1
            start += 1
        if start == size:
            return base
        end, tied = start, True
        while items[start] ^ items[end] <= index:
            tied &= values[items[end] & index] == values[items[start] & index]
            ranks[items[end] & index] = base
            end += 1
        if tied:
            base += 1
        else:
            base = rank_subset(
                kernels, values, items + start, index, end - start, ranks, base, depth + 1
            )
            if base < 0:
                return -1
        start = end


cdef int32_t rank_subset(
    const Kernels* kernels, const double* values, const uint32_t* items, uint32_t index,
    Py_ssize_t size, int32_t* ranks, int32_t base, int depth,
) noexcept nogil:
    cdef double few[2 * FEW]
    cdef double extremes[2]
    cdef double* subset = &few[0] if size <= FEW else <double*>malloc(20 * (size + PAD))
    cdef Py_ssize_t i
    if subset == NULL:
        return -1
    cdef int32_t* found = <int32_t*>(subset + size)
    for i in range(size):
        subset[i] = values[items[i] & index]
    if size <= FEW:
        base = rank_few(subset, size, found, base)
    else:
        kernels.extremes(subset, size, extremes)
        base = rank_values(kernels, subset, size, extremes, found, base, <uint32_t*>found + size, depth)
    if base >= 0:
        for i in range(size):
            ranks[items[i] & index] = found[i]
    if size > FEW:
        free(subset)
    return base
