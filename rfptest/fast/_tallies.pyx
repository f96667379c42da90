"""Searches one node without weights, where it has many rows for each rank, by tallying them.

One pass over the rows tallies several columns, and a row that a bootstrap repeats is read once.
The gains are those of `_split.pyx`, which still takes levels, and columns with too many ranks.
"""

cimport cython
from libc.stdint cimport INT32_MAX, int16_t, int64_t, uint16_t
from libc.string cimport memcpy, memset

from rfptest._split cimport PACKED_ROWS, open_packed, scan_packed
from rfptest._tree cimport wants_more
from rfptest.engine._ranks cimport NARROW_RANKS
from rfptest.fast._sorted cimport SortingSplitter
from rfptest.engine.kernels._paths cimport (
    BINS_PER_ROW, BY_RANK, BY_SHIFTED_RANK, LEVEL_ROWS, PAD, Cut, NodeRows,
)
from rfptest.support._random cimport shuffle_step
from rfptest.support._runtime cimport poll_interrupt

cdef enum:
    AT_ONCE = 4  # columns in a pass
    # Up to so many rows, four classes share a word, and their squared gaps sum exactly.
    SHORT_ROWS = 16384


@cython.final
cdef class TallySplitter:
    """One thread's buffers. `sorter` is None for one output, and else knows any classes."""

    def __cinit__(self, Splitter splitter not None, SortingSplitter sorter):
        cdef Workspace space = Workspace()
        cdef Py_ssize_t n_outputs = splitter.samples.n_outputs
        self.splitter, self.ranks, self.space = splitter, splitter.ranks, space
        if sorter is not None:
            self.classes, self.most_sorted = sorter.classes, sorter.largest
        self.largest = splitter.samples.capacity
        if self.classes == NULL:
            self.largest = min(self.largest, <int>PACKED_ROWS)
        cdef Py_ssize_t n_rows = self.largest + PAD
        cdef Py_ssize_t n_ranks = min(self.ranks.sample + 1, <int>NARROW_RANKS)
        self.room = min(BINS_PER_ROW * n_rows, n_ranks * n_outputs) + PAD
        self.tallies = <uint64_t*>space.zeros((AT_ONCE + 1) * self.room, 8)
        self.turned = self.tallies + AT_ONCE * self.room
        self.copy = <int32_t*>space.zeros(n_rows, 4)
        self.offsets = <uint32_t*>space.zeros(n_rows, 4)
        self.entries = <Entry*>space.allocate(n_rows, sizeof(Entry))
        self.distinct = <int32_t*>space.allocate(n_rows, 4)
        self.ends = <int32_t*>space.allocate(n_rows, 4)
        self.slots = <int32_t*>space.allocate(n_outputs, 4)
        self.totals = <uint64_t*>space.allocate(2 * n_outputs, 8)
        self.lefts = self.totals + n_outputs

    cdef void read_ranks(self) noexcept nogil:
        cdef Py_ssize_t column, n_columns = self.ranks.n_columns
        # Tallying is quicker than sorting once a node has a row for each rank of the average column.
        cdef double even = 0
        for column in range(n_columns):
            even += self.ranks.n_ranks[column] / <double>n_columns
        if self.ranks.capacity * self.ranks.stride >> 31:  # too many for the offsets
            self.smallest = INT32_MAX
        elif self.classes != NULL:
            even *= (self.splitter.samples.n_outputs + 7) // 8
            self.smallest = <int32_t>min(even, self.most_sorted + 1)
        elif self.splitter.single_unweighted:
            self.smallest = <int32_t>max(even, LEVEL_ROWS + 1)
        else:
            self.smallest = INT32_MAX

    cdef int search(self, Search* search) except -1 nogil:
        cdef int32_t columns[AT_ONCE]
        cdef Py_ssize_t turn, first, count
        cdef int32_t column
        cdef Cut cut
        if not search.wanted or not open_node(self, &search.node):
            return 0
        while wants_more(search, self.splitter):
            first, count = search.turns, 0
            search.turns = min(first + min(search.wanted, <int>AT_ONCE), search.most_turns)
            for turn in range(first, search.turns):
                columns[count] = shuffle_step(search.drawn, search.n_allowed, turn, &search.stream)
                count += fits(self, columns[count], search.node.size)
            tally(self, columns, count)
            count = 0
            for turn in range(first, search.turns):
                column = search.drawn[turn]
                if fits(self, column, search.node.size):
                    cut = best_cut(self, &search.node, column, self.tallies + count * self.room)
                    count += 1
                else:
                    self.is_open = self.is_open or self.splitter.open(&search.node)
                    cut = self.splitter.best_cut(&search.node, column)
                if cut.gain > search.best.gain:
                    search.best, search.column = cut, column
                search.wanted -= cut.gain >= 0
            poll_interrupt(self.space, AT_ONCE * (search.node.size + 16) * self.width)
        if search.best.gain >= 0 and fits(self, search.column, search.node.size):
            search.best.high = next_rank(self, search.column, &search.best)
        return 0


cdef inline bint fits(TallySplitter self, int32_t column, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t n_ranks = self.ranks.n_ranks[column]
    return (
        not self.ranks.columns.items[column].n_levels
        and n_ranks <= min(BINS_PER_ROW * (size + PAD), NARROW_RANKS)
        and n_ranks * self.width <= self.room - PAD
    )


cdef bint open_node(TallySplitter self, NodeRows* node) noexcept nogil:
    # Make an entry of each run of one row. False if the node's responses are all equal.
    cdef Py_ssize_t i, count = 0, size = node.size
    cdef uint32_t stride = self.ranks.stride
    cdef int32_t* rows = <int32_t*>memcpy(self.copy, node.rows, 4 * size)
    cdef uint32_t* offsets = self.offsets
    cdef int32_t* distinct = self.distinct
    cdef int32_t* ends = self.ends
    for i in range(size):
        offsets[i] = rows[i] * stride
    for i in range(size - 1):
        distinct[count], ends[count] = rows[i], i + 1
        count += rows[i] != rows[i + 1]
    distinct[count], ends[count] = rows[size - 1], size
    node.rows, node.offsets, self.n_entries, self.is_open = rows, offsets, count + 1, False
    return open_numbers(self, node) if self.classes == NULL else open_classes(self, size)


cdef inline bint open_numbers(TallySplitter self, NodeRows* node) noexcept nogil:
    cdef NodeRows distinct
    distinct.rows, distinct.size = self.distinct, self.n_entries
    distinct.response = self.splitter.response
    if not open_packed(&distinct, self.splitter.samples.y, self.splitter.scratch):
        return False
    cdef Py_ssize_t i
    cdef uint32_t start = 0, stride = self.ranks.stride
    cdef uint64_t term, total = 0
    cdef const int32_t* ends = self.ends
    cdef Entry* entries = self.entries
    for i in range(distinct.size):
        term = (ends[i] - start) * ((<uint64_t>distinct.response[i] << 32) + 1)
        entries[i] = Entry(term, distinct.rows[i] * stride, 0)
        start, total = ends[i], total + term
    node.total, self.width = total >> 32, 1
    return True


cdef inline bint open_classes(TallySplitter self, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i, label, slot, n_present = 0, n_entries = self.n_entries
    cdef Py_ssize_t n_classes = self.splitter.samples.n_outputs
    cdef uint32_t start = 0, stride = self.ranks.stride
    cdef int shift = 2 * (size <= SHORT_ROWS), part = (1 << shift) - 1
    cdef int32_t* slots = <int32_t*>memset(self.slots, 0, 4 * n_classes)
    cdef uint64_t* totals = <uint64_t*>memset(self.totals, 0, 8 * n_classes)
    cdef const int32_t* classes = self.classes
    cdef const int32_t* rows = self.distinct
    cdef const int32_t* ends = self.ends
    cdef Entry* entries = self.entries
    cdef int64_t count, squares = 0
    for i in range(n_entries):
        label = classes[rows[i]]
        entries[i] = Entry(ends[i] - start, rows[i] * stride, label)
        slots[label] += ends[i] - start
        start = ends[i]
    # `slots` now has the classes' sizes. Only those that are present get a slot.
    for label in range(n_classes):
        count, slots[label] = slots[label], n_present
        totals[n_present >> shift] += count << 16 * (n_present & part)
        n_present, squares = n_present + (count > 0), squares + count * count
    for i in range(n_entries if n_present > 1 else 0):
        slot = slots[entries[i].slot]
        entries[i].term, entries[i].slot = entries[i].term << 16 * (slot & part), slot >> shift
    self.width, self.total_squares = (n_present + 7) // 8 * 2 if shift else n_present, squares
    return n_present > 1


cdef void tally(TallySplitter self, const int32_t* columns, Py_ssize_t count) noexcept nogil:
    # With constant arguments, the compiler unrolls the loop over columns and drops the product.
    if self.width == 1 and count == AT_ONCE:
        tally_each(self, columns, AT_ONCE, 1)
    elif count == AT_ONCE:
        tally_each(self, columns, AT_ONCE, self.width)
    elif count == 3:
        tally_each(self, columns, 3, self.width)
    elif count == 2:
        tally_each(self, columns, 2, self.width)
    elif count:
        tally_each(self, columns, 1, self.width)


cdef inline void tally_each(
    TallySplitter self, const int32_t* columns, Py_ssize_t count, size_t width
) noexcept nogil:
    cdef const uint16_t* ranks[AT_ONCE]
    cdef uint64_t* tallies[AT_ONCE]
    cdef const Entry* entries = self.entries
    cdef Py_ssize_t i, j
    cdef Entry entry
    for j in range(count):
        ranks[j], tallies[j] = self.ranks.narrow + columns[j], self.tallies + j * self.room
    for i in range(self.n_entries):
        entry = entries[i]
        for j in range(count):
            tallies[j][ranks[j][entry.offset] * width + entry.slot] += entry.term


cdef inline Cut best_cut(
    TallySplitter self, const NodeRows* node, int32_t column, uint64_t* tallies
) noexcept nogil:
    # Missing values, whose rank is 0, come first, and then last.
    cdef Py_ssize_t n_bins = self.ranks.n_ranks[column], rest = (n_bins - 1) * self.width
    if not self.ranks.has_missing[column]:
        return scan(self, node, tallies, n_bins, BY_RANK)
    memcpy(self.turned, tallies + self.width, 8 * rest)
    memcpy(self.turned + rest, tallies, 8 * self.width)
    cdef Cut first = scan(self, node, tallies, n_bins, BY_RANK)
    cdef Cut last = scan(self, node, self.turned, n_bins, BY_SHIFTED_RANK)
    return last if last.gain > first.gain else first


cdef inline Cut scan(
    TallySplitter self, const NodeRows* node, uint64_t* tallies, Py_ssize_t n_bins, int form
) noexcept nogil:
    # This leaves the tallies zero.
    cdef Cut cut
    if self.classes == NULL:
        cut = scan_packed(self.splitter, node, tallies, n_bins)
    elif node.size > SHORT_ROWS:
        cut = scan_classes(self, node, tallies, n_bins)
    else:
        cut = scan_short_classes(self, node, tallies, n_bins)
    cut.form = form
    return cut


cdef Cut scan_classes(
    TallySplitter self, const NodeRows* node, uint64_t* tallies, Py_ssize_t n_bins
) noexcept nogil:
    # With l of a class's t rows among the k on the left, its gap is l n - t k.
    cdef Py_ssize_t i, slot, width = self.width
    cdef int64_t count, n_left = 0, size = node.size
    cdef int64_t* lefts = <int64_t*>memset(self.lefts, 0, 8 * width)
    cdef const int64_t* totals = <int64_t*>self.totals
    cdef double gap, gain, best = -1
    cdef Cut cut = Cut(gain=-1, n_left=0, form=BY_RANK, low=0, high=0)
    for i in range(n_bins):
        count = 0
        for slot in range(width):
            count += tallies[i * width + slot]
        if not count:
            continue
        n_left, gain = n_left + count, 0
        if size - n_left < node.min_leaf:
            break
        for slot in range(width):
            lefts[slot] += tallies[i * width + slot]
            gap = lefts[slot] * size - totals[slot] * n_left
            gain += gap * gap
        gain /= n_left * (size - n_left)
        if gain > best and n_left >= node.min_leaf:
            best, cut.low, cut.n_left = gain, i, n_left
    memset(tallies, 0, 8 * n_bins * width)
    return with_gain(cut, best)


cdef Cut scan_short_classes(
    TallySplitter self, const NodeRows* node, uint64_t* tallies, Py_ssize_t n_bins
) noexcept nogil:
    # The same from three sums over the classes, which compile to vector instructions.
    cdef Py_ssize_t i, slot, width = 8 * (self.width >> 1), where = 0
    cdef int16_t* lefts = <int16_t*>memset(self.lefts, 0, 2 * width)
    cdef int16_t* counts = <int16_t*>tallies
    cdef const int16_t* totals = <int16_t*>self.totals
    cdef int32_t squares, products
    cdef int16_t n_left
    cdef int64_t k, n = node.size, bits, best = -1, best_left = 0, better
    cdef double gain
    for i in range(n_bins):
        n_left, squares, products = 0, 0, 0
        for slot in range(width):
            lefts[slot] += counts[slot]
            n_left += lefts[slot]
            squares += lefts[slot] * lefts[slot]
            products += lefts[slot] * totals[slot]
        k, counts = n_left, counts + width
        if n - k < node.min_leaf:
            break
        gain = n * (n * squares - 2 * k * products) + k * k * self.total_squares
        gain /= max(k * (n - k), 1)
        memcpy(&bits, &gain, 8)
        better = -<int64_t>((bits > best) & (k >= node.min_leaf))  # A branch would be mispredicted.
        best, where = best ^ (best ^ bits) & better, where ^ (where ^ i) & better
        best_left ^= (best_left ^ k) & better
    memset(tallies, 0, 2 * n_bins * width)
    memcpy(&gain, &best, 8)
    return with_gain(Cut(-1, best_left, BY_RANK, where, 0), gain if best >= 0 else -1)


cdef inline Cut with_gain(Cut cut, double gain) noexcept nogil:
    if gain >= 0:
        gain *= 2.0 ** 60  # `_split.pyx` gives a row the weight 2^30.
        memcpy(&cut.gain, &gain, 8)
    return cut


cdef inline uint16_t next_rank(TallySplitter self, int32_t column, const Cut* cut) noexcept nogil:
    # The first rank to the right of a cut. Those to its left wrap round to large differences.
    cdef const uint16_t* ranks = self.ranks.narrow + column
    cdef const Entry* entries = self.entries
    cdef uint16_t least = 65535, first = cut.low + 1 + (cut.form == BY_SHIFTED_RANK)
    cdef Py_ssize_t i
    for i in range(self.n_entries):
        least = min(least, <uint16_t>(ranks[entries[i].offset] - first))
    return cut.low + 1 + least
