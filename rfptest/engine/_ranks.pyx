"""Turns columns into integer keys, so that splits depend on order alone."""

from libc.math cimport isfinite
from libc.stdint cimport uint32_t, uint64_t
from libc.stdlib cimport free, malloc

import numpy as np

from rfptest.engine._columns cimport Column, cell, level_key, ordinal
from rfptest.engine._kernels cimport PAD, active_kernels, prefetch
from rfptest.engine._runtime cimport spend

cdef enum:
    FEW = 12           # this many values are ranked by counting
    MAX_BITS = 22      # bits of a bucket's number
    HEAVY_CELLS = 32768
    TILE_CELLS = 131072


cdef inline int32_t rank_few(
    const double* values, Py_ssize_t size, int32_t* keys, int32_t base
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef int32_t below, top = 0
    for i in range(size):
        below = 0
        for j in range(size):
            below += values[j] < values[i]
        keys[i] = base + below
        top = max(top, below)
    return base + top + 1


cdef int32_t rank_values(
    const Kernels* kernels, const double* values, Py_ssize_t size, const double* extremes,
    int32_t* keys, int32_t base, uint32_t* items, int depth,
) noexcept nogil:
    # Key NaN-free values from `base` up. Returns the next free key, or -1 if out of memory.
    #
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
    kernels.sort(items, size, shift, bits, items + size + PAD)
    items[size] = ~items[size - 1]
    items[size + 1] = items[size]
    while True:
        while items[start] ^ items[start + 1] > index:
            keys[items[start] & index] = base
            base += 1
            start += 1
        if start == size:
            return base
        end, tied = start, True
        while items[start] ^ items[end] <= index:
            tied &= values[items[end] & index] == values[items[start] & index]
            keys[items[end] & index] = base
            end += 1
        if tied:
            base += 1
        else:
            base = rank_subset(
                kernels, values, items + start, index, end - start, keys, base, depth + 1
            )
            if base < 0:
                return -1
        start = end


cdef int32_t rank_subset(
    const Kernels* kernels, const double* values, const uint32_t* items, uint32_t index,
    Py_ssize_t size, int32_t* keys, int32_t base, int depth,
) noexcept nogil:
    # Rank the values at `items & index`.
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
            keys[items[i] & index] = found[i]
    if size > FEW:
        free(subset)
    return base


cdef class Ranks:
    """Room for the keys of `capacity` rows of a table."""

    def __cinit__(self, Columns columns not None, Py_ssize_t capacity):
        self.columns = columns
        self.capacity = capacity
        self.space = Workspace()
        self.keys = <int32_t*>self.space.take(columns.n_columns * capacity, 4)
        self.n_keys = <int32_t*>self.space.take(columns.n_columns, 4)
        self.has_missing = <uint8_t*>self.space.take(columns.n_columns, 1)
        self.narrow = <uint16_t*>self.space.take(columns.n_columns * capacity + 1, 2)

    def rank(self, int first, int last):
        """Key every row of the columns from `first` up to `last`."""
        if self.capacity != self.columns.n_rows or not 0 <= first < last <= self.columns.n_columns:
            raise IndexError("these ranks do not cover those cells")
        cdef int32_t[::1] chosen = np.arange(first, last, dtype=np.int32)
        cdef int32_t[::1] rows = np.arange(self.capacity, dtype=np.int32)
        cdef Ranker ranker = Ranker(self, self.capacity)
        with nogil:
            ranker.fill(&chosen[0], last - first, &rows[0], self.capacity, 0, NULL, NULL)


cdef class Ranker:
    """One thread's buffers for filling in ranks."""

    def __cinit__(self, Ranks ranks not None, Py_ssize_t capacity):
        self.ranks = ranks
        self.kernels = active_kernels(ranks.columns.n_columns * capacity >= HEAVY_CELLS)
        self.space = Workspace()
        self.tile = max(1, min(TILE_CELLS // capacity, ranks.columns.n_columns, 8))
        self.values = <double*>self.space.take(self.tile * capacity, 8)
        self.scratch = <uint32_t*>self.space.take(2 * (capacity + PAD), 4)

    cdef int fill(
        self, const int32_t* chosen, Py_ssize_t n_chosen, const int32_t* rows, Py_ssize_t size,
        Py_ssize_t offset, const uint8_t* borrowed, const int32_t* donors,
    ) except -1 nogil:
        cdef Py_ssize_t first = 0, width, place, start, count, i
        cdef const Column* column
        cdef const int32_t* source
        while first < n_chosen:
            # Neighbouring columns often share cache lines, so read a few together.
            width = min(self.tile, n_chosen - first)
            for start in range(0, size, 64):
                count = min(64, size - start)
                for place in range(width):
                    column = self.ranks.columns.items + chosen[first + place]
                    source = donors if donors != NULL and borrowed[chosen[first + place]] else rows
                    read_cells(column, source + start, count, self.values + place * size + start)
                    if place == 0 or place == width - 1:
                        for i in range(start + 64, min(start + 128, size)):
                            prefetch(column.data + source[i] * column.stride)
            for place in range(width):
                if key_column(self, chosen[first + place], self.values + place * size, size, offset):
                    with gil:
                        raise MemoryError("no memory left to sort a column; lower subsample_size")
            first += width
            spend(self.space, 8 * width * size)
        return 0


cdef inline void read_cells(
    const Column* source, const int32_t* rows, Py_ssize_t count, double* values
) noexcept nogil:
    cdef Column column = source[0]
    cdef Py_ssize_t i
    for i in range(count):
        values[i] = cell(&column, rows[i])


cdef bint key_column(
    Ranker ranker, int32_t index, const double* values, Py_ssize_t size, Py_ssize_t offset
) noexcept nogil:
    # True if memory ran out.
    cdef int32_t* keys = ranker.ranks.keys + index * ranker.ranks.capacity + offset
    cdef int32_t n_levels = ranker.ranks.columns.items[index].n_levels, n_keys = n_levels + 2
    cdef uint32_t* scratch = ranker.scratch
    cdef Py_ssize_t i, present = 0
    cdef double extremes[2]
    if n_levels:
        for i in range(size):
            keys[i] = level_key(values[i], n_levels)
    elif ranker.kernels.extremes(values, size, extremes) == size:
        n_keys = rank_values(ranker.kernels, values, size, extremes, keys, 1, scratch, 0)
    else:
        ranker.ranks.has_missing[index] = True
        for i in range(size):
            keys[i] = 0
            scratch[present] = i
            present += values[i] == values[i]
        n_keys = rank_subset(ranker.kernels, values, scratch, 0xFFFFFFFFU, present, keys, 1, 0)
    cdef Py_ssize_t stride = ranker.ranks.columns.n_columns
    cdef uint16_t* narrow = ranker.ranks.narrow + offset * stride + index
    for i in range(0, size - 3, 4):
        narrow[0], narrow[stride] = keys[i], keys[i + 1]
        narrow[2 * stride], narrow[3 * stride] = keys[i + 2], keys[i + 3]
        narrow += 4 * stride
    for i in range(size & 3):
        narrow[i * stride] = keys[(size & ~3) + i]
    ranker.ranks.n_keys[index] = max(n_keys, ranker.ranks.n_keys[index])
    return n_keys < 0
