"""Searches one node that has weights or several outputs, by sorting.

A small node's candidate columns are sorted together, one in each vector lane, and a large one's
singly, by radix. Each is then scanned row by row. The gains are those of `_split.pyx`, which still
takes the largest nodes, and levels.
"""

cimport cython
from libc.stdint cimport UINT32_MAX, uint16_t
from libc.string cimport memcpy, memset

from rfptest._tree cimport wants_more
from rfptest.engine._ranks cimport NARROW_RANKS, Ranks
from rfptest.engine.kernels._paths cimport BY_RANK, BY_SHIFTED_RANK, LANES, PAD
from rfptest.support._random cimport shuffle_step
from rfptest.support._runtime cimport poll_interrupt

cdef enum:
    CLASS_ROWS = 16384  # The squared gaps of so many rows of classes sum exactly.
    PLACES = 65536
    ROWS_A_LANE = 128  # With more for each lane in use, a radix sort is quicker than the network.

cdef double GAIN_SCALE = 2.0 ** 60  # `_split.pyx` gives a row the weight 2^30.
cdef double NEARLY_ALL = 1 - 1e-12


@cython.final
cdef class SortingSplitter:
    """An item is a 16-bit rank above 16 bits of the row's class, or else of its place in the node."""

    def __cinit__(self, Splitter splitter not None, bint by_class):
        self.splitter, self.samples, self.space = splitter, splitter.samples, Workspace()
        cdef Py_ssize_t largest = CLASS_ROWS if by_class else PLACES
        cdef Py_ssize_t room = 2 * min(self.samples.capacity, largest) + PAD
        if by_class:
            self.classes = <int32_t*>self.space.zeros(self.samples.ranks.capacity, 4)
        self.width = self.splitter.kernels.lanes or LANES
        cdef Ranks ranks = self.samples.ranks
        self.largest = 0 if ranks.capacity * ranks.stride >> 31 else largest  # for the offsets
        self.items = <uint32_t*>self.space.zeros(
            max(room, min(room, 2 * ROWS_A_LANE * LANES + PAD) * LANES), 4
        )
        self.turned = <uint32_t*>self.space.zeros(room, 4)
        self.offsets = <uint32_t*>self.space.zeros(room, 4)
        self.copy = <int32_t*>self.space.zeros(room, 4)
        self.tags = <int32_t*>self.space.zeros(room, 4)
        self.totals = <int32_t*>self.space.zeros(2 * self.samples.n_outputs, 4)
        self.lefts = self.totals + self.samples.n_outputs

    cdef void read_classes(self, const int32_t* rows, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t i, output, n_outputs = self.samples.n_outputs
        cdef const double* y
        cdef double label
        for i in range(size if self.classes != NULL else 0):
            y, label = self.samples.y + rows[i] * n_outputs, 0
            for output in range(1, n_outputs):
                label += output * y[output]
            self.classes[rows[i]] = <int32_t>label

    cdef int search(self, Search* search) except -1 nogil:
        cdef Py_ssize_t lane, n_lanes, turn, first
        cdef int32_t column
        cdef Cut cut
        cdef bint by_radix
        if not search.wanted or not open_node(self, &search.node):
            return 0
        if search.node.size == 2:  # There is one cut, so the first column that allows it wins.
            search.wanted = 1
        while wants_more(search, self.splitter):
            first, n_lanes = search.turns, 0
            search.turns = min(first + min(search.wanted, self.width), search.most_turns)
            by_radix = search.node.size > ROWS_A_LANE * (search.turns - first)
            for turn in range(first, search.turns):
                column = shuffle_step(search.drawn, search.n_allowed, turn, &search.stream)
                if fits_lane(self, column) and not by_radix:
                    fill(self, &search.node, column, n_lanes)
                    n_lanes += 1
            if n_lanes:
                sort(self, search.node.size)
            lane = 0
            for turn in range(first, search.turns):
                column = search.drawn[turn]
                if fits_lane(self, column) and by_radix:
                    sort_by_radix(self, &search.node, column)
                    cut = best_cut(self, search, self.items, 1)
                elif fits_lane(self, column):
                    cut = best_cut(self, search, self.items + lane, self.width)
                    lane += 1
                else:
                    self.is_open = self.is_open or self.splitter.open(&search.node)
                    cut = self.splitter.best_cut(&search.node, column)
                if cut.gain > search.best.gain:
                    search.best, search.column = cut, column
                search.wanted -= cut.gain >= 0
            poll_interrupt(self.space, LANES * (search.node.size + 4) * self.samples.n_outputs)
        return 0


cdef inline bint fits_lane(SortingSplitter self, int32_t column) noexcept nogil:
    return (
        not self.samples.columns.items[column].n_levels
        and self.samples.ranks.n_ranks[column] <= NARROW_RANKS
    )


cdef inline bint open_node(SortingSplitter self, NodeRows* node) noexcept nogil:
    # False if the node's responses are all equal.
    cdef Py_ssize_t i, size = node.size, n_outputs = self.samples.n_outputs
    cdef uint32_t stride = self.samples.ranks.stride
    cdef int32_t label
    for i in range(size):
        self.copy[i], self.offsets[i], self.tags[i] = node.rows[i], node.rows[i] * stride, i
    node.rows, node.offsets, self.is_open = self.copy, self.offsets, self.classes == NULL
    if self.is_open:
        return self.splitter.open(node)
    memset(self.totals, 0, 4 * n_outputs)
    self.total_squares = 0
    for i in range(size):
        self.tags[i] = label = self.classes[node.rows[i]]
        self.total_squares += 2 * self.totals[label] + 1
        self.totals[label] += 1
    return self.total_squares < size * size


cdef inline void fill(
    SortingSplitter self, const NodeRows* node, int32_t column, Py_ssize_t lane
) noexcept nogil:
    cdef const uint16_t* ranks = self.samples.ranks.narrow + column
    cdef const uint32_t* offsets = self.offsets
    cdef const int32_t* tags = self.tags
    cdef uint32_t* items = self.items + lane
    cdef Py_ssize_t i, width = self.width
    for i in range(node.size):
        items[i * width] = <uint32_t>ranks[offsets[i]] << 16 | tags[i]


cdef inline void sort(SortingSplitter self, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i, room = 4 if size <= 4 else (size + 7) & ~7
    for i in range(size * self.width, room * self.width):
        self.items[i] = UINT32_MAX
    self.splitter.kernels.sort(self.items, room)


cdef void sort_by_radix(SortingSplitter self, const NodeRows* node, int32_t column) noexcept nogil:
    # By the rank's low byte, and then by its high one.
    cdef const uint16_t* ranks = self.samples.ranks.narrow + column
    cdef const uint32_t* offsets = self.offsets
    cdef const int32_t* tags = self.tags
    cdef uint32_t* items = self.items
    cdef uint32_t* other = self.turned
    cdef uint32_t low[256]
    cdef uint32_t high[256]
    cdef uint32_t rank, item, n_low = 0, n_high = 0
    cdef Py_ssize_t i, size = node.size
    memset(low, 0, sizeof(low))
    memset(high, 0, sizeof(high))
    for i in range(size):
        rank = ranks[offsets[i]]
        items[i] = rank << 16 | tags[i]
        low[rank & 255] += 1
        high[rank >> 8] += 1
    for i in range(256):
        low[i], n_low = n_low, n_low + low[i]
        high[i], n_high = n_high, n_high + high[i]
    for i in range(size):
        item = items[i]
        other[low[item >> 16 & 255]] = item
        low[item >> 16 & 255] += 1
    for i in range(size):
        item = other[i]
        items[high[item >> 24]] = item
        high[item >> 24] += 1


cdef inline Cut best_cut(
    SortingSplitter self, const Search* search, const uint32_t* items, Py_ssize_t step
) noexcept nogil:
    # Missing values, whose rank is 0, come first, and then last.
    cdef Cut other, cut = scan(self, &search.node, items, step, search.best.gain)
    cdef Py_ssize_t i, n_missing = 0, size = search.node.size
    while n_missing < size and not items[n_missing * step] >> 16:
        n_missing += 1
    if not 0 < n_missing < size:
        return cut
    for i in range(size):
        self.turned[i - n_missing + size * (i < n_missing)] = items[i * step] - 65536U
    other = scan(self, &search.node, self.turned, 1, search.best.gain)
    other.form = BY_SHIFTED_RANK
    return other if other.gain > cut.gain else cut


cdef struct Best:
    double gain
    double floor  # just below it, by more than any rounding
    int64_t count


cdef inline Cut scan(
    SortingSplitter self, const NodeRows* node, const uint32_t* items, Py_ssize_t step, int64_t to_beat
) noexcept nogil:
    # If a cut is allowed but none gains more than `to_beat`, the result has just that gain.
    cdef Cut cut = Cut(gain=-1, n_left=0, form=BY_RANK, low=0, high=0)
    if items[(node.min_leaf - 1) * step] >> 16 == items[(node.size - node.min_leaf) * step] >> 16:
        return cut
    cdef Best best = Best(-1, -1, 0)
    cdef double scale = 1 if self.classes == NULL else GAIN_SCALE
    if to_beat >= 0:
        memcpy(&best.gain, &to_beat, 8)
        best.gain /= scale
        best.floor = best.gain * NEARLY_ALL
    if self.classes != NULL:
        best = scan_classes(self, node, items, step, best)
    elif self.splitter.width == 3:
        best = scan_one_output(self, node, items, step, best)
    else:
        best = scan_outputs(self, node, items, step, best)
    best.gain *= scale
    memcpy(&cut.gain, &best.gain, 8)
    if best.count:
        cut.n_left = best.count
        cut.low, cut.high = items[(cut.n_left - 1) * step] >> 16, items[cut.n_left * step] >> 16
    return cut


cdef inline Best scan_classes(
    SortingSplitter self, const NodeRows* node, const uint32_t* items, Py_ssize_t step, Best best
) noexcept nogil:
    # With l of a class's t rows among the k on the left, its gap is l n - t k. Two running sums
    # give the sum of the squared gaps, however many classes there are.
    cdef int64_t count, n = node.size, squares = 0, products = 0, total = self.total_squares
    cdef int32_t* lefts = self.lefts
    cdef const int32_t* totals = self.totals
    cdef uint32_t label
    memset(lefts, 0, 4 * self.samples.n_outputs)
    for count in range(1, n - node.min_leaf + 1):
        label = items[0] & 65535
        squares, products = squares + 2 * lefts[label] + 1, products + totals[label]
        lefts[label] += 1
        consider(
            &best, node, count, items, step,
            n * (n * squares - 2 * count * products) + count * count * total, count * (n - count),
        )
        items += step
    return best


cdef inline Best scan_one_output(
    SortingSplitter self, const NodeRows* node, const uint32_t* items, Py_ssize_t step, Best best
) noexcept nogil:
    cdef Py_ssize_t count, stride = self.samples.n_outputs + 2
    cdef double weight = 0, total = 0, gap
    cdef double whole_weight = self.splitter.totals[1], whole_total = self.splitter.totals[2]
    cdef const double* terms
    for count in range(1, node.size - node.min_leaf + 1):
        terms = self.splitter.terms + (items[0] & 65535) * stride
        weight, total = weight + terms[1], total + terms[2]
        gap = total * (whole_weight - weight) - (whole_total - total) * weight
        consider(&best, node, count, items, step, gap * gap, weight * (whole_weight - weight))
        items += step
    return best


cdef inline Best scan_outputs(
    SortingSplitter self, const NodeRows* node, const uint32_t* items, Py_ssize_t step, Best best
) noexcept nogil:
    cdef Py_ssize_t count, term, width = self.splitter.width, stride = self.samples.n_outputs + 2
    cdef const double* totals = self.splitter.totals
    cdef double* left = self.splitter.totals + stride
    cdef double weight = 0, right, gap, squares
    cdef const double* terms
    memset(left, 0, 8 * width)
    for count in range(1, node.size - node.min_leaf + 1):
        terms = self.splitter.terms + (items[0] & 65535) * stride
        weight += terms[1]
        right, squares = totals[1] - weight, 0
        for term in range(2, width):
            left[term] += terms[term]
            gap = left[term] * right - (totals[term] - left[term]) * weight
            squares += gap * gap
        consider(&best, node, count, items, step, squares, weight * right)
        items += step
    return best


cdef inline void consider(
    Best* best, const NodeRows* node, int64_t count, const uint32_t* items, Py_ssize_t step,
    double squares, double weights,
) noexcept nogil:
    # Keep the first cut that gains most. Few come near, and the rest are spared the division.
    if (
        squares >= best.floor * weights
        and (items[0] ^ items[step]) >= 65536
        and count >= node.min_leaf
        and squares / weights > best.gain
    ):
        best[0] = Best(squares / weights, squares / weights * NEARLY_ALL, count)
