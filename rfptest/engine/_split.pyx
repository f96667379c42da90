"""The split search.

Every candidate column becomes one or more orderings of the node's rows: by value,
with the missing first and then last, or by the mean response of each level. The best
cut of an ordering is the one that lowers the squared error most, summed over outputs;
for classes, that is the Gini index. Responses are rescaled to integers in each node,
so sums are exact, equal partitions tie exactly, and units play no part.
"""

cimport cython
from libc.math cimport INFINITY, floor
from libc.stdint cimport INT32_MAX, uint16_t, uint32_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from rfptest.engine._kernels cimport BINS_PER_ROW, BY_RANK, MIN_RANGE, PAD, active_kernels
from rfptest.engine._runtime cimport spend
from rfptest.engine._search cimport consider, draw_column

cdef enum:
    PLAIN_ROWS = 32767  # the most rows whose fixed-point responses sum within an int32
    MAX_ORDERINGS = 16  # outputs by which the levels of a column are ordered in turn

cdef double WIDE_SCALE = 2.0 ** 30


@cython.final
cdef class Splitter:
    """One thread's buffers for splitting nodes of up to `capacity` rows, one at a time."""

    def __cinit__(
        self, Ranks ranks not None, Py_ssize_t capacity, Py_ssize_t n_outputs, bint weighted
    ):
        cdef Workspace space = Workspace()
        cdef Py_ssize_t i, room = capacity + PAD, n_keys = ranks.capacity
        for i in range(ranks.columns.n_columns):
            n_keys = max(n_keys, ranks.columns.items[i].n_levels)
        cdef Py_ssize_t n_bins = min(BINS_PER_ROW * room, n_keys + PAD)
        self.space, self.ranks, self.n_outputs, self.kernels = space, ranks, n_outputs, active_kernels()
        self.plain = n_outputs == 1 and not weighted
        self.copy = <int32_t*>space.take(room, 4)
        self.response = <int32_t*>space.take(room, 4)
        self.scratch = <double*>space.take(room, 8)
        self.bins = <int32_t*>space.take(room, 4)
        self.levels = <Level*>space.take(room, sizeof(Level))
        self.packed = <uint64_t*>space.take(n_bins, 8)
        self.places = <int32_t*>space.take(n_bins, 4)
        self.seen = <uint64_t*>space.take(n_keys // 64 + 128, 8)
        self.before = <int32_t*>space.take(n_keys // 64 + 128, 4)
        if not self.plain or capacity > PLAIN_ROWS:
            self.channels = <double*>space.take(room * (n_outputs + 2), 8)
            self.tallies = <double*>space.take(n_bins * (n_outputs + 2), 8)
            self.totals = <double*>space.take(2 * (n_outputs + 2), 8)

    cdef int search(self, Search* search) except -1 nogil:
        cdef Sample* node = &search.node
        cdef int32_t column, turn
        cdef Cut cut
        self.wide = not self.plain or node.size > PLAIN_ROWS
        node.response = self.response
        node.rows = <int32_t*>memcpy(self.copy, node.rows, 4 * <size_t>node.size)
        if self.wide:
            search.wanted *= open_wide_node(self, node)
        else:
            search.wanted *= self.kernels.quantize(node, self.y, (node.size + 3) & ~3, self.scratch)
        while search.wanted and search.turns < search.n_view:
            turn = search.turns
            column = draw_column(search)
            cut = score(self, node, column)
            consider(search, turn, &cut)
            if search.rivals != NULL and search.rivals[column] >= 0:
                search.gains[2 * turn + 1] = score(self, node, search.rivals[column]).gain
            spend(self.space, (node.size + 16) * (self.n_outputs + 2))
        return 0

    cdef Cut score_plain(self, const Sample* node, int32_t column) noexcept nogil:
        self.wide = False
        return score(self, node, column)

    cdef void divide(self, const Search* search, int32_t* out, int32_t* edge) noexcept nogil:
        cdef const int32_t* rows = search.node.rows
        cdef const int32_t* bins = self.bins
        cdef Py_ssize_t i, side, left = 0, right = search.best.n_left, size = search.node.size
        cdef uint32_t low = search.best.low, gap = INT32_MAX, key
        cdef int32_t row, below = 0, above = 0
        self.wide = not self.plain or size > PLAIN_ROWS
        rank_rows(self, &search.node, search.column, search.best.high)
        for i in range(size):
            gap = min(gap, <uint32_t>bins[i] - low - 1)
        for i in range(size):
            row, key = rows[i], bins[i]
            below = row if key == low else below
            above = row if key == low + 1 + gap else above
            side = key > low
            out[left + (right - left & -side)] = row
            left, right = left + 1 - side, right + side
        edge[0], edge[1] = below, above


cdef bint open_wide_node(Splitter self, const Sample* node) noexcept nogil:
    cdef Py_ssize_t i, output, size = node.size, stride = self.n_outputs + 2
    cdef const int32_t* rows = node.rows
    cdef double* channels = self.channels
    cdef double low, high, value, heaviest = 0
    if self.weights != NULL:
        for i in range(size):
            heaviest = max(heaviest, self.weights[rows[i]])
    for i in range(size):
        value = self.weights[rows[i]] / heaviest if heaviest > 0 else 1
        channels[i * stride] = 1
        channels[i * stride + 1] = max(1.0, floor(value * WIDE_SCALE + 0.5))
    # Outputs keep their relative sizes: all are divided by the widest range.
    cdef double* lows = self.totals + stride
    cdef double widest = MIN_RANGE
    for output in range(self.n_outputs):
        low, high = INFINITY, -INFINITY
        for i in range(size):
            value = self.y[rows[i] * self.n_outputs + output]
            low, high = min(low, value), max(high, value)
        lows[output] = low if low < high else INFINITY
        widest = max(widest, high - low)
    self.width = 2
    for output in range(self.n_outputs):
        if lows[output] < INFINITY:
            for i in range(size):
                value = (self.y[rows[i] * self.n_outputs + output] - lows[output]) / widest
                channels[i * stride + self.width] = floor(value * channels[i * stride + 1] + 0.5)
            self.width += 1
    memset(self.totals, 0, 8 * self.width)
    for i in range(size):
        for output in range(self.width):
            self.totals[output] += channels[i * stride + output]
    return self.width > 2


cdef Cut score(Splitter self, const Sample* node, int32_t column) noexcept nogil:
    # The column's best cut, over all of its orderings.
    cdef int ordering, n_orderings = 1 + self.ranks.has_missing[column]
    cdef int32_t found[2]
    cdef int32_t n_bins
    cdef Cut best = Cut(-1, 0, BY_RANK, 0, 0), cut = best
    if self.wide and self.ranks.columns.items[column].n_levels:
        n_orderings = min(self.width - 2, MAX_ORDERINGS)
    for ordering in range(n_orderings):
        n_bins = rank_rows(self, node, column, ordering)
        tally(self, node, n_bins)
        if self.wide:
            scan_wide(self, node, n_bins, &cut)
        else:
            cut.low = self.kernels.scan(node, self.packed, n_bins, found)
            cut.gain, cut.n_left = found[0], found[1]
        if cut.gain > best.gain:
            best = cut
            best.high = ordering
    return best


cdef inline int32_t rank_rows(
    Splitter self, const Sample* node, int32_t column, int ordering
) noexcept nogil:
    # Put each row in a bin, by one ordering of the column; return the number of bins.
    cdef bint categorical = self.ranks.columns.items[column].n_levels > 0
    cdef Py_ssize_t i, size = node.size, stride = self.ranks.stride
    cdef int32_t n_bins = self.ranks.n_keys[column]
    cdef const int32_t* rows = node.rows
    cdef const int32_t* wide = self.ranks.wide
    cdef const uint16_t* narrow = self.ranks.narrow + column
    cdef int32_t* bins = self.bins
    if wide != NULL:
        wide += column * self.ranks.capacity
        for i in range(size):
            bins[i] = wide[rows[i]]
    else:
        for i in range(size):
            bins[i] = narrow[rows[i] * stride]
    if ordering and not categorical:  # The missing values come last.
        for i in range(size):
            bins[i] = bins[i] or n_bins
        n_bins += 1
    n_bins = self.kernels.compact(bins, size, n_bins, self.seen, self.before)
    return order_levels(self, node, n_bins, ordering) if categorical else n_bins


cdef inline void tally(Splitter self, const Sample* node, Py_ssize_t n_bins) noexcept nogil:
    cdef Py_ssize_t i, channel, width = self.width, stride = self.n_outputs + 2
    cdef const int32_t* bins = self.bins
    cdef const int32_t* response = node.response
    cdef const double* channels = self.channels
    cdef uint64_t* packed = self.packed
    cdef double* tallies = self.tallies
    if self.wide:
        memset(tallies, 0, 8 * n_bins * width)
        for i in range(node.size):
            for channel in range(width):
                tallies[bins[i] * width + channel] += channels[i * stride + channel]
    else:
        for i in range(node.size):
            packed[bins[i]] += (<uint64_t>response[i] << 32) + 1


cdef void scan_wide(Splitter self, const Sample* node, Py_ssize_t n_bins, Cut* cut) noexcept nogil:
    cdef Py_ssize_t i, channel, width = self.width
    cdef const double* totals = self.totals
    cdef double* left = self.totals + self.n_outputs + 2
    cdef double gain, gap, right_weight
    memset(left, 0, 8 * width)
    cdef double best = -1
    for i in range(n_bins):
        if self.tallies[i * width] == 0:
            continue
        for channel in range(width):
            left[channel] += self.tallies[i * width + channel]
        if min(left[0], totals[0] - left[0]) < node.min_leaf:
            continue
        gain, right_weight = 0, totals[1] - left[1]
        for channel in range(2, width):
            gap = left[channel] * right_weight - (totals[channel] - left[channel]) * left[1]
            gain += gap * gap
        gain /= left[1] * right_weight
        if gain > best:
            best, cut.low, cut.n_left = gain, i, <int32_t>left[0]
    memcpy(&cut.gain, &best, 8)  # Non-negative floats order as their bits do.
    cut.gain = max(cut.gain, -1)


cdef int compare_levels(const void* first, const void* second) noexcept nogil:
    cdef const Level* a = <const Level*>first
    cdef const Level* b = <const Level*>second
    return (a.mean > b.mean) - (a.mean < b.mean) or a.bin - b.bin


cdef int32_t order_levels(
    Splitter self, const Sample* node, Py_ssize_t n_bins, Py_ssize_t output
) noexcept nogil:
    # Renumber the bins by their mean response in this node; return how many are in use.
    cdef int32_t* bins = self.bins
    cdef int32_t n_levels = 0
    cdef Py_ssize_t i
    cdef double weight, total
    tally(self, node, n_bins)
    for i in range(n_bins):
        if not self.wide:
            weight, total = <int32_t>self.packed[i], self.packed[i] >> 32
            self.packed[i] = 0
        else:
            weight = self.tallies[i * self.width + 1]
            total = self.tallies[i * self.width + 2 + output]
        if weight > 0:
            self.levels[n_levels] = Level(total / weight, i)
            n_levels += 1
    qsort(self.levels, n_levels, sizeof(Level), compare_levels)
    for i in range(n_levels):
        self.places[self.levels[i].bin] = i
    for i in range(node.size):
        bins[i] = self.places[bins[i]]
    return n_levels
