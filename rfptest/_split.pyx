"""The best cut of one column in one node, and the partition that it makes.

A column gives one or more orderings of the node's rows: by value, with the missing first and
then last, or by the mean response of each level. Rows that tie share a bin. The bins are
tallied, and every cut between two of them is scored.

The impurity is the weighted squared error, summed over outputs; for classes, that is the Gini
index. With weights W and weighted sums S on each side, a cut lowers it by

    (S_left W_right - S_right W_left)^2 / (W_left W_right W)

and the gain is that, less the constant W. Responses are rescaled to integers in each node, so
sums are exact, equal partitions tie exactly, and units play no part. A node with one output
and no weights is *packed*: a bin's count and sum share one integer. In a sparse table, only the
stored values are read, and each row is in a sample at most once.
"""

cimport cython
from libc.math cimport INFINITY, ceil, exp2, log2
from libc.stdint cimport INT32_MAX, int64_t, uint16_t, uint32_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from rfptest.engine._ranks cimport rank_at, stored_place
from rfptest.engine.kernels._paths cimport (
    BINS_PER_ROW, BY_BIN, LANE_RANKS, LEVEL_ROWS, MIN_RANGE, PAD, ROUNDING, SCALE, active_kernels,
)

cdef enum:
    FEW_LEVELS = 64
    SEARCH_STEPS = 12    # Looking a row up in a sparse column costs as much as reading so many values.
    MAX_ORDERINGS = 16   # outputs by which the levels of a column are ordered in turn

cdef double WEIGHT_SCALE = 2.0 ** 30


@cython.final
cdef class Splitter:
    """One thread's buffers for splitting nodes, one at a time."""

    def __cinit__(self, Subsamples samples not None, bint single_unweighted):
        cdef Workspace space = Workspace()
        cdef Py_ssize_t i, room = samples.capacity + PAD, n_ranks = samples.ranks.capacity
        for i in range(samples.columns.n_columns):
            n_ranks = max(n_ranks, samples.columns.items[i].n_levels)
        cdef Py_ssize_t n_bins = min(BINS_PER_ROW * room, n_ranks + PAD), width = samples.n_outputs + 2
        self.space, self.samples, self.ranks = space, samples, samples.ranks
        self.kernels, self.single_unweighted = active_kernels(), single_unweighted
        self.copy = <int32_t*>space.zeros(room, 4)
        self.response = <int32_t*>space.zeros(room, 4)
        self.scratch = <double*>space.zeros(room, 8)
        self.bins = <int32_t*>space.zeros(room, 4)
        self.levels = <Level*>space.zeros(room, sizeof(Level))
        self.packed = <uint64_t*>space.zeros(n_bins, 8)
        self.places = <int32_t*>space.zeros(n_bins, 4)
        self.seen = <uint64_t*>space.zeros(n_ranks // 64 + 128, 8)
        self.before = <int32_t*>space.zeros(n_ranks // 64 + 128, 4)
        if samples.columns.is_sparse:
            self.single_unweighted = False
            self.place_of = <int32_t*>space.zeros(samples.ranks.capacity, 4)
            self.stored_places = <int32_t*>space.zeros(room, 4)
            self.stored_bins = <int32_t*>space.zeros(room, 4)
        if not self.single_unweighted or samples.capacity > PACKED_ROWS:
            self.terms = <double*>space.zeros(room * width, 8)
            self.tallies = <double*>space.zeros(n_bins * width, 8)
            self.totals = <double*>space.zeros(2 * width, 8)

    cdef bint open(self, NodeRows* node) noexcept nogil:
        cdef Py_ssize_t i
        if self.place_of != NULL:
            for i in range(self.n_open):
                self.place_of[self.copy[i]] = 0
            for i in range(node.size):
                self.place_of[node.rows[i]] = i + 1
            self.n_open = node.size
        node.response = self.response
        node.rows = <int32_t*>memcpy(self.copy, node.rows, 4 * <size_t>node.size)
        if is_packed(self, node):
            return open_packed(node, self.samples.y, self.scratch)
        return open_unpacked(self, node)

    cdef bint varies(self, const NodeRows* node, int32_t column) noexcept nogil:
        if self.place_of != NULL:
            return bin_stored(self, node, column) > 1
        cdef int32_t i, first = rank_at(self.ranks, column, node.rows[0])
        for i in range(1, node.size):
            if rank_at(self.ranks, column, node.rows[i]) != first:
                return True
        return False

    cdef int count_orderings(self, const NodeRows* node, int32_t column) noexcept nogil:
        if self.ranks.columns.items[column].n_levels and not is_packed(self, node):
            return min(self.width - 2, MAX_ORDERINGS)
        return 1 + self.ranks.has_missing[column]

    cdef int32_t order_rows(self, const NodeRows* node, int32_t column, int ordering) noexcept nogil:
        return bin_rows(self, node, column, ordering)

    cdef Cut best_cut(self, const NodeRows* node, int32_t column) noexcept nogil:
        cdef int ordering
        cdef int32_t n_bins
        cdef Cut cut, best = Cut(gain=-1, n_left=0, form=BY_BIN, low=0, high=0)
        if self.place_of != NULL:
            n_bins = bin_stored(self, node, column)
            if n_bins > 1:
                tally_stored(self, n_bins)
                best = scan(self, node, n_bins)
            return best
        for ordering in range(self.count_orderings(node, column)):
            n_bins = bin_rows(self, node, column, ordering)
            tally(self, node, n_bins)
            if is_packed(self, node):
                cut = scan_packed(self, node, self.packed, n_bins)
            else:
                cut = scan(self, node, n_bins)
            if cut.gain > best.gain:
                best = cut
                best.high = ordering
        return best

    cdef void partition(
        self, const NodeRows* node, int32_t column, const Cut* cut, int32_t* out, int32_t* nearest
    ) noexcept nogil:
        # Bins up to `cut.low`, in ordering number `cut.high`, go left.
        cdef const int32_t* rows = node.rows
        cdef const int32_t* bins = self.bins
        cdef Py_ssize_t i, goes_right, left = 0, right = cut.n_left, size = node.size
        cdef uint32_t low = cut.low, n_empty = INT32_MAX, own
        cdef int32_t below = 0, above = 0
        bin_rows(self, node, column, cut.high)
        for i in range(size):
            n_empty = min(n_empty, <uint32_t>bins[i] - low - 1)
        for i in range(size):
            own = bins[i]
            below = rows[i] if own == low else below
            above = rows[i] if own == low + 1 + n_empty else above
            goes_right = own > low
            out[left + (right - left & -goes_right)] = rows[i]  # A branch would be mispredicted.
            left, right = left + 1 - goes_right, right + goes_right
        nearest[0], nearest[1] = below, above


cdef inline bint is_packed(Splitter self, const NodeRows* node) noexcept nogil:
    return self.single_unweighted and node.size <= PACKED_ROWS


# Responses, in fixed point.

cdef bint open_packed(NodeRows* node, const double* y, double* scratch) noexcept nogil:
    cdef Py_ssize_t i, size = node.size
    cdef double low = INFINITY, high = -INFINITY
    cdef int32_t total = 0
    cdef int32_t* response = node.response
    for i in range(size):
        scratch[i] = y[node.rows[i]]
        low, high = min(low, scratch[i]), max(high, scratch[i])
    cdef double scale = <double>SCALE / max(high - low, MIN_RANGE)
    for i in range(size):
        response[i] = <int32_t>((scratch[i] - low) * scale + ROUNDING)
        total += response[i]
    node.total = total
    return low < high


cdef bint open_unpacked(Splitter self, const NodeRows* node) noexcept nogil:
    cdef Py_ssize_t i, output, size = node.size, n_outputs = self.samples.n_outputs
    cdef Py_ssize_t stride = n_outputs + 2, width = 2
    cdef int64_t total = 0
    cdef int32_t term
    cdef const int32_t* rows = node.rows
    cdef const double* y = self.samples.y
    cdef const double* weights = self.samples.weights
    cdef double* terms = self.terms
    cdef double low, high, value, heaviest = 0
    for i in range(size if weights != NULL else 0):
        heaviest = max(heaviest, weights[rows[i]])
    # A sparse table's weights are counts, if over 1. Kept exact, they tie as repeated rows do.
    if self.place_of != NULL and heaviest > 1:
        heaviest = exp2(ceil(log2(heaviest)))
    for i in range(size):
        value = weights[rows[i]] / heaviest if heaviest > 0 else 1
        terms[i * stride] = 1
        terms[i * stride + 1] = value = max(1, <int32_t>(value * WEIGHT_SCALE + 0.5))
        total += <int64_t>value
    self.totals[0], self.totals[1] = size, total
    # Outputs keep their relative sizes: all are divided by the widest range.
    cdef double* lows = self.totals + stride
    cdef double widest = MIN_RANGE
    for output in range(n_outputs):
        low, high = INFINITY, -INFINITY
        for i in range(size):
            value = y[rows[i] * n_outputs + output]
            low, high = min(low, value), max(high, value)
        lows[output] = low if low < high else INFINITY
        widest = max(widest, high - low)
    for output in range(n_outputs):
        if lows[output] < INFINITY:
            low, total = lows[output], 0
            for i in range(size):
                value = (y[rows[i] * n_outputs + output] - low) / widest
                terms[i * stride + width] = term = <int32_t>(value * terms[i * stride + 1] + 0.5)
                total += term
            self.totals[width] = total
            width += 1
    self.width = width
    return self.width > 2


# Orderings.

cdef inline int32_t bin_rows(
    Splitter self, const NodeRows* node, int32_t column, int ordering
) noexcept nogil:
    # Put each row in a bin, by one ordering of the column; return the number of bins.
    cdef int32_t n_levels = self.ranks.columns.items[column].n_levels
    cdef Py_ssize_t i, size = node.size, stride = self.ranks.stride
    cdef int32_t n_bins = self.ranks.n_ranks[column]
    cdef const int32_t* rows = node.rows
    cdef const int32_t* wide = self.ranks.wide
    cdef const uint16_t* narrow = self.ranks.narrow
    cdef int32_t* bins = self.bins
    if self.place_of != NULL:
        n_bins = bin_stored(self, node, column)
        for i in range(size):
            bins[i] = self.stored_bins[self.n_stored]
        for i in range(self.n_stored):
            bins[self.stored_places[i]] = self.stored_bins[i]
        return n_bins
    if wide != NULL:
        wide += column * self.ranks.capacity
        for i in range(size):
            bins[i] = wide[rows[i]]
    else:
        for i in range(size):
            bins[i] = narrow[rows[i] * stride + column]
    if ordering and not n_levels:  # The missing values, whose rank is 0, come last.
        for i in range(size):
            bins[i] = bins[i] or n_bins
        n_bins += 1
    # Drop empty bins, where they may be many. Those of a packed node cost far less.
    if n_bins >= (BINS_PER_ROW * size if is_packed(self, node) else size // 4):
        n_bins = self.kernels.compact(bins, size, n_bins, self.seen, self.before)
    return order_levels(self, node, n_bins, n_levels, ordering) if n_levels else n_bins


cdef int32_t bin_stored(Splitter self, const NodeRows* node, int32_t column) noexcept nogil:
    # Put the node's stored values of a sparse column in bins, and its zeros; return the bins in use.
    cdef Py_ssize_t i, at, count = 0, end = self.ranks.starts[column + 1]
    cdef const int32_t* rows = &self.ranks.stored_rows[0]
    cdef const int32_t* ranks = &self.ranks.stored[0]
    cdef const int32_t* place_of = self.place_of
    cdef int32_t* places = self.stored_places
    cdef int32_t* bins = self.stored_bins
    if end - self.ranks.starts[column] > SEARCH_STEPS * <Py_ssize_t>node.size:
        for i in range(node.size):
            at = stored_place(self.ranks, column, node.rows[i])
            places[count], bins[count] = i, ranks[max(at, 0)]
            count += at >= 0
    else:
        for i in range(self.ranks.starts[column], end):
            places[count], bins[count] = place_of[rows[i]] - 1, ranks[i]
            count += place_of[rows[i]] > 0
    self.n_stored, bins[count] = count, self.ranks.zero[column] if count else 0
    if not count:
        return 1
    if count == node.size:  # There are no zeros.
        bins[count] = bins[0]
    return self.kernels.compact(bins, count + 1, self.ranks.n_ranks[column], self.seen, self.before)


cdef int32_t order_levels(
    Splitter self, const NodeRows* node, Py_ssize_t n_bins, int32_t n_levels, Py_ssize_t output
) noexcept nogil:
    # Renumber the bins by their mean response in this node; return how many are in use.
    cdef int32_t* bins = self.bins
    cdef int32_t n_used = 0
    cdef Py_ssize_t i
    cdef double weight, total
    cdef Level* levels = self.levels
    cdef Level* level
    cdef bint packed = is_packed(self, node)
    tally(self, node, n_bins)
    for i in range(n_bins):
        levels[n_used].bin = i  # A branch would be mispredicted.
        n_used += self.packed[i] != 0 if packed else self.tallies[i * self.width] != 0
    for i in range(n_used):
        level = levels + i
        if packed:
            weight, total = <int32_t>self.packed[level.bin], self.packed[level.bin] >> 32
            self.packed[level.bin] = 0
        else:
            weight = self.tallies[level.bin * self.width + 1]
            total = self.tallies[level.bin * self.width + 2 + output]
        level.mean = level_mean(self, node, n_levels, total, weight)
    place_levels(self.levels, n_used, self.places)
    for i in range(node.size):
        bins[i] = self.places[bins[i]]
    return n_used


cdef inline double level_mean(
    Splitter self, const NodeRows* node, int32_t n_levels, double total, double weight
) noexcept nogil:
    # Small packed nodes are ordered as the vector kernels can order them. Two rows have one
    # cut, whatever their order. A few levels are compared to 1/1,920 of the node's range.
    if is_packed(self, node) and node.size == 2:
        return 0
    if is_packed(self, node) and node.size <= LEVEL_ROWS and n_levels + 2 <= LANE_RANKS:
        return <int32_t>(<float>total / <float>weight) // LANE_RANKS
    return total / weight


cdef inline void place_levels(Level* levels, Py_ssize_t count, int32_t* places) noexcept nogil:
    # They come in the order of their bins, which breaks ties. A few are placed by counting.
    cdef double means[FEW_LEVELS]
    cdef double lower[FEW_LEVELS]
    cdef int32_t tied[FEW_LEVELS]
    cdef Py_ssize_t i, j, place
    if count > FEW_LEVELS:
        qsort(levels, count, sizeof(Level), compare_levels)
        for i in range(count):
            places[levels[i].bin] = i
        return
    for i in range(count):
        means[i], lower[i], tied[i] = levels[i].mean, 0, 0
    for j in range(count):
        for i in range(count):
            lower[i] += 1.0 if means[j] < means[i] else 0.0
    for i in range(count):
        place = <Py_ssize_t>lower[i]
        places[levels[i].bin] = place + tied[place]
        tied[place] += 1


cdef int compare_levels(const void* first, const void* second) noexcept nogil:
    cdef const Level* a = <const Level*>first
    cdef const Level* b = <const Level*>second
    return (a.mean > b.mean) - (a.mean < b.mean) or a.bin - b.bin


# Impurity. A gain is kept as the bits of its float, which order as non-negative floats do.

cdef inline void tally(Splitter self, const NodeRows* node, Py_ssize_t n_bins) noexcept nogil:
    cdef Py_ssize_t i, term, width = self.width, stride = self.samples.n_outputs + 2
    cdef const int32_t* bins = self.bins
    cdef const int32_t* response = node.response
    cdef const double* terms = self.terms
    cdef uint64_t* packed = self.packed
    cdef double* tallies = self.tallies
    if is_packed(self, node):  # Whoever reads these leaves them zero.
        for i in range(node.size):
            packed[bins[i]] += (<uint64_t>response[i] << 32) + 1
    else:
        memset(tallies, 0, 8 * n_bins * width)
        for i in range(node.size):
            for term in range(width):
                tallies[bins[i] * width + term] += terms[i * stride + term]


cdef inline void tally_stored(Splitter self, Py_ssize_t n_bins) noexcept nogil:
    # The zeros have what the stored values leave of the node's totals.
    cdef Py_ssize_t i, term, width = self.width, stride = self.samples.n_outputs + 2
    cdef double* tallies = <double*>memset(self.tallies, 0, 8 * n_bins * width)
    cdef double* zeros = tallies + self.stored_bins[self.n_stored] * width
    cdef const double* terms
    memcpy(zeros, self.totals, 8 * width)
    for i in range(self.n_stored):
        terms = self.terms + self.stored_places[i] * stride
        for term in range(width):
            tallies[self.stored_bins[i] * width + term] += terms[term]
            zeros[term] -= terms[term]


cdef inline cython.floating squared_gap(
    cython.floating w_left, cython.floating s_left, cython.floating w_right, cython.floating s_right
) noexcept nogil:
    cdef cython.floating gap = s_left * w_right - s_right * w_left
    return gap * gap


cdef Cut scan(Splitter self, const NodeRows* node, Py_ssize_t n_bins) noexcept nogil:
    # The first cut that gains most, among those that leave `min_leaf` rows on each side.
    cdef Py_ssize_t i, term, width = self.width
    cdef const double* totals = self.totals
    cdef double* left = self.totals + self.samples.n_outputs + 2
    cdef double gain, w_right, best = -1
    cdef Cut cut = Cut(gain=-1, n_left=0, form=BY_BIN, low=0, high=0)
    memset(left, 0, 8 * width)
    for i in range(n_bins):
        if self.tallies[i * width] == 0:
            continue
        for term in range(width):
            left[term] += self.tallies[i * width + term]
        if min(left[0], totals[0] - left[0]) < node.min_leaf:
            continue
        gain, w_right = 0, totals[1] - left[1]
        for term in range(2, width):
            gain += squared_gap[double](left[1], left[term], w_right, totals[term] - left[term])
        gain /= left[1] * w_right
        if gain > best:
            best, cut.low, cut.n_left = gain, i, <int32_t>left[0]
    if best >= 0:
        memcpy(&cut.gain, &best, 8)
    return cut


cdef Cut scan_packed(
    Splitter self, const NodeRows* node, uint64_t* packed, Py_ssize_t n_bins
) noexcept nogil:
    # The same, in single precision.
    cdef Cut cut = Cut(gain=-1, n_left=0, form=BY_BIN, low=0, high=0)
    cdef uint64_t running = 0
    cdef int32_t n_left, left, gain
    cdef Py_ssize_t i
    if self.kernels.scan != NULL:
        self.kernels.scan(node, packed, n_bins, &cut)  # The vector twin of the loop below.
        return cut
    for i in range(n_bins):
        if packed[i] == 0:
            continue
        running += packed[i]
        packed[i] = 0
        n_left, left = <int32_t>running, <int32_t>(running >> 32)
        if min(n_left, node.size - n_left) >= node.min_leaf:
            gain = packed_gain(n_left, left, node.size - n_left, node.total - left)
            if gain > cut.gain:
                cut.gain, cut.n_left, cut.low = gain, n_left, i
    return cut


cdef int32_t packed_gain(int32_t n_left, int32_t left, int32_t n_right, int32_t right) noexcept nogil:
    cdef float gain = squared_gap[float](n_left, left, n_right, right)
    gain /= <float>n_left * <float>n_right
    cdef int32_t bits
    memcpy(&bits, &gain, 4)
    return bits
