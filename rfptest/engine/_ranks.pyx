"""Turns columns into integer ranks, so that splits depend on order alone."""

from libc.stdint cimport int64_t

import numpy as np

from rfptest.engine.sparse import stored_ranks

from rfptest.engine._order cimport rank_subset, rank_values
from rfptest.engine.kernels._paths cimport (
    LANE_ROWS, LANES, PAD, Column, active_kernels, cell, level_rank, light_kernels,
)
from rfptest.support._runtime cimport poll_interrupt, prefetch

cdef enum:
    TILE_CELLS = 131072
    MAX_TILE = 8


cdef class Ranks:
    """Room for the ranks of `capacity` rows of a table, ranked up to `sample` at a time.

    A sparse table is ranked whole, and at once.
    """

    def __cinit__(self, Columns columns not None, Py_ssize_t capacity, Py_ssize_t sample):
        cdef Py_ssize_t index, n_columns = columns.n_columns
        # A short row is padded, so that it straddles no cache line.
        self.stride = n_columns if n_columns > 64 else 1 << (<object>n_columns - 1).bit_length()
        cdef bint wide = sample > LANE_ROWS or sample * self.stride >> 31
        for index in range(n_columns):
            wide |= columns.items[index].n_levels + 2 > NARROW_RANKS
        self.columns, self.capacity, self.n_columns = columns, capacity, n_columns
        self.space, self.sample = Workspace(), sample
        self.n_ranks = <int32_t*>self.space.zeros(n_columns, 4)
        self.has_missing = <uint8_t*>self.space.zeros(n_columns, 1)
        self.levels_seen = <uint32_t*>self.space.zeros(n_columns, 4)
        cdef const int32_t[::1] counts
        if columns.is_sparse:
            self.starts, self.stored_rows, self.stored, self.zero, counts = stored_ranks(columns.source)
            for index in range(n_columns):
                self.n_ranks[index] = counts[index]
            return
        self.narrow = <uint16_t*>self.space.zeros(self.stride * capacity + 2 * PAD, 2)
        if wide:
            self.wide = <int32_t*>self.space.zeros(n_columns * capacity, 4)

    @property
    def columns_at_once(self):
        """Short columns are ranked many at a time, so a thread should take whole sets of them."""
        return LANES if self.wide == NULL else 1

    def rank(self, int first, int last, const int64_t[::1] starts=None):
        """Rank the columns from `first` up to `last`: every row, or a sample from each of `starts`.

        Ranks of different samples cannot be compared, so a tree must keep to one.
        """
        if starts is None:
            starts = np.zeros(1, np.int64)
        cdef Py_ssize_t index, size = self.sample
        if self.capacity != self.columns.n_rows or not 0 <= first < last <= self.n_columns or any(
            [not 0 <= start <= self.capacity - size for start in starts]
        ):
            raise IndexError("these ranks do not cover those cells")
        cdef int32_t[::1] chosen = np.arange(first, last, dtype=np.int32)
        cdef int32_t[::1] rows = np.arange(self.capacity, dtype=np.int32)
        cdef Ranker ranker = Ranker(self, size)
        cdef RowSource source = RowSource(NULL, NULL, NULL)
        with nogil:
            for index in range(starts.shape[0]):
                source.rows = &rows[starts[index]]
                ranker.fill(&chosen[0], last - first, source, size, starts[index])


cdef class Ranker:
    """One thread's buffers for filling in ranks."""

    def __cinit__(self, Ranks ranks not None, Py_ssize_t capacity):
        cdef Py_ssize_t index, n_numbers = 0
        for index in range(ranks.n_columns):
            n_numbers += ranks.columns.items[index].n_levels == 0
        self.ranks, self.space = ranks, Workspace()
        self.kernels = active_kernels() if n_numbers > light_kernels().lanes else light_kernels()
        self.tile = max(1, min(TILE_CELLS // capacity, ranks.n_columns, MAX_TILE))
        self.values = <double*>self.space.allocate(self.tile * capacity, 8)
        self.found = <int32_t*>self.space.allocate(capacity, 4)
        self.scratch = <uint32_t*>self.space.allocate(2 * (capacity + PAD), 4)
        if self.kernels.lanes and ranks.wide == NULL:
            self.ranking.items = <int32_t*>self.space.zeros(2 * (capacity + 16) * self.kernels.lanes, 4)
            self.ranking.ties = <uint16_t*>self.space.zeros(capacity + 1, 2)

    cdef int fill(
        self, const int32_t* chosen, Py_ssize_t n_chosen, RowSource source, Py_ssize_t size,
        Py_ssize_t offset,
    ) except -1 nogil:
        cdef int32_t others[MAX_TILE]
        cdef int32_t* numbers = self.ranking.columns
        cdef int n_numbers = 0, n_others = 0
        cdef Py_ssize_t place
        self.source, self.size, self.offset, self.ranking.size = source, size, offset, size
        for place in range(n_chosen):
            if self.ranking.items != NULL and not self.ranks.columns.items[chosen[place]].n_levels:
                numbers[n_numbers] = chosen[place]
                n_numbers += 1
                if n_numbers == self.kernels.lanes:
                    rank_in_lanes(self, n_numbers)
                    n_numbers = 0
            else:
                others[n_others] = chosen[place]
                n_others += 1
                if n_others == self.tile:
                    rank_singly(self, others, n_others)
                    n_others = 0
        if n_others:
            rank_singly(self, others, n_others)
        if n_numbers > 2:
            return rank_in_lanes(self, n_numbers)
        return rank_singly(self, numbers, n_numbers)


cdef inline int count_ranks(Ranker self, int32_t column, int32_t n_ranks) except -1 nogil:
    if n_ranks < 0:
        with gil:
            raise MemoryError("no memory left to sort a column; lower subsample_size")
    self.ranks.n_ranks[column] = max(n_ranks, self.ranks.n_ranks[column])
    if n_ranks <= self.size or self.ranks.columns.items[column].n_levels:
        self.ranks.has_ties = True
    return poll_interrupt(self.space, 8 * self.size)


cdef int rank_singly(Ranker self, const int32_t* chosen, Py_ssize_t n_chosen) except -1 nogil:
    cdef Py_ssize_t first = 0, size = self.size, width, place, start, end, i
    cdef Column column
    cdef const int32_t* rows
    cdef double* values
    while first < n_chosen:
        # Neighbouring columns often share cache lines, so read a few together.
        width = min(self.tile, n_chosen - first)
        for start in range(0, size, 64):
            end = min(start + 64, size)
            for place in range(width):
                column = self.ranks.columns.items[chosen[first + place]]
                rows, values = rows_for(&self.source, chosen[first + place]), self.values + place * size
                for i in range(start, end):
                    values[i] = cell(&column, rows[i])
                if place == 0 or place == width - 1:
                    for i in range(end, min(end + 64, size)):
                        prefetch(column.data + rows[i] * column.stride)
        for place in range(width):
            rank_column(self, chosen[first + place], self.values + place * size)
        first += width
    return 0


cdef int rank_column(Ranker self, int32_t index, const double* values) except -1 nogil:
    cdef int32_t* ranks = self.found
    cdef int32_t n_levels = self.ranks.columns.items[index].n_levels, n_ranks = n_levels + 2
    cdef uint32_t* scratch = self.scratch
    cdef uint32_t seen = self.ranks.levels_seen[index]
    cdef Py_ssize_t i, size = self.size, present = 0
    cdef double extremes[2]
    if self.ranks.wide != NULL:
        ranks = self.ranks.wide + index * self.ranks.capacity + self.offset
    if n_levels:
        for i in range(size):
            ranks[i] = level_rank(values[i], n_levels)
    elif self.kernels.extremes(values, size, extremes) == size:
        n_ranks = rank_values(self.kernels, values, size, extremes, ranks, 1, scratch, 0)
    else:
        self.ranks.has_missing[index] = True
        for i in range(size):
            ranks[i] = 0
            scratch[present] = i
            present += values[i] == values[i]
        n_ranks = rank_subset(self.kernels, values, scratch, 0xFFFFFFFFU, present, ranks, 1, 0)
    cdef Py_ssize_t stride = self.ranks.stride
    cdef uint16_t* narrow = self.ranks.narrow + self.offset * stride + index
    for i in range(size):
        narrow[i * stride] = ranks[i]
        seen |= 1U << (ranks[i] & 31)
    self.ranks.levels_seen[index] = seen
    return count_ranks(self, index, n_ranks)


cdef int rank_in_lanes(Ranker self, int count) except -1 nogil:
    cdef const int32_t* chosen = self.ranking.columns
    cdef const uint16_t* ties = self.ranking.ties
    cdef int lane, first = 0
    cdef Py_ssize_t i, stride = self.ranks.stride
    for lane in range(1, count + 1):
        if lane == count or not side_by_side(self, chosen[lane - 1], chosen[lane]):
            self.kernels.read_lanes(
                &self.ranking, first, lane - first, self.ranks.columns.items + chosen[first],
                rows_for(&self.source, chosen[first]),
            )
            first = lane
    cdef unsigned begun, missing = self.kernels.order_lanes(&self.ranking)
    for i in range(1, self.size):
        begun = ties[i] & ~ties[i - 1] & (1 << count) - 1
        if begun:
            for lane in range(count):
                if begun >> lane & 1 and not untie(self, lane, i - 1):
                    return count_ranks(self, chosen[lane], -1)
    self.kernels.store_ranks(&self.ranking, count, self.ranks.narrow + self.offset * stride, stride)
    for lane in range(count):
        if missing >> lane & 1:
            self.ranks.has_missing[chosen[lane]] = True
        count_ranks(self, chosen[lane], self.ranking.n_ranks[lane])
    return 0


cdef inline bint side_by_side(Ranker self, int32_t first, int32_t second) noexcept nogil:
    cdef const Column* one = self.ranks.columns.items + first
    cdef const Column* other = self.ranks.columns.items + second
    return (
        other.data == one.data + (4 if one.single else 8)
        and other.stride == one.stride
        and other.single == one.single
        and rows_for(&self.source, first) == rows_for(&self.source, second)
    )


cdef bint untie(Ranker self, int lane, Py_ssize_t start) noexcept nogil:
    # Correct the steps of the items that share a bucket with item `start`. False if out of memory.
    cdef Py_ssize_t i, size = 0, width = self.kernels.lanes
    cdef int32_t* items = self.ranking.items + start * width + lane
    cdef const uint16_t* ties = self.ranking.ties + start
    cdef Column column = self.ranks.columns.items[self.ranking.columns[lane]]
    cdef const int32_t* rows = rows_for(&self.source, self.ranking.columns[lane])
    cdef double* values = self.values
    cdef bint tied = True
    while size == 0 or ties[size] >> lane & 1:
        values[size] = cell(&column, rows[items[size * width] & 0xFFFF])
        tied &= values[size] == values[0]
        size += 1
    if tied:
        return True
    for i in range(size):
        self.scratch[i] = i
    cdef int32_t* ranks = self.found
    cdef int32_t last = 0
    cdef int32_t n_ranks = rank_subset(self.kernels, values, self.scratch, 0xFFFF, size, ranks, 0, 1)
    if n_ranks < 0:
        return False
    for i in range(size):
        items[i * width] += (ranks[i] - last) * 65536
        last = ranks[i]
    items[size * width] += (n_ranks - 1 - last) * 65536
    return True
