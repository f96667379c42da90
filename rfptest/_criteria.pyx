"""The CART of `_tree.pyx` with other criteria, a least weight in a leaf, and monotone columns.

A criterion gives a set of rows a *centre*, which a leaf predicts, and a *score*, which is minus
their loss about it, up to a sum over the rows. A cut gains its two sides' scores, less the whole's.
`sweep` finds the score of every run of rows from one end of a column's order.

A cut on a monotone column must have its sides' centres in order, and within the node's bounds. Its
children then share those bounds at the midpoint, and a leaf is clipped to its own.
"""

from libc.math cimport INFINITY, log
from libc.stdint cimport int8_t, int32_t, uint8_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from rfptest._tree cimport Grower, Search
from rfptest.engine._ranks cimport Ranks
from rfptest.engine._subsamples cimport rows_of
from rfptest.engine.kernels._paths cimport BINS_PER_ROW, BY_BIN, PAD, Cut, NodeRows, Pending


# What a sweep finds of the rows on one side of a cut.
cdef struct Side:
    double score, weight, centre

cdef struct Bounds:
    double low, high

cdef struct Ranked:
    double value
    int32_t place


cdef class SquaredError(Grower):
    """The centre is the mean. With weight W and weighted sum S, an output scores S^2 / W."""

    cdef double min_weight
    cdef const int8_t[::1] directions
    cdef Bounds* bounds  # of each pending node, at its `start`
    cdef Bounds own      # of the node in hand
    cdef int32_t* order  # its rows' places, by a column
    cdef int32_t* ends   # of the bins, in that order
    cdef uint8_t* is_cut  # whether a bin ends before each of those places
    cdef Side* left      # of each such cut
    cdef Side* right
    cdef double* sums    # two for each output

    def __cinit__(self, plan, Ranks shared):
        cdef Py_ssize_t room = self.samples.capacity + PAD
        self.min_weight, self.directions = plan.min_leaf_weight, plan.directions
        if self.directions is not None and self.directions.shape[0] != self.samples.columns.n_columns:
            raise ValueError("the directions do not match the columns")
        self.bounds = <Bounds*>self.space.allocate(room, sizeof(Bounds))
        self.order = <int32_t*>self.space.allocate(room, 4)
        self.ends = <int32_t*>self.space.allocate(BINS_PER_ROW * room + 1, 4)
        self.is_cut = <uint8_t*>self.space.allocate(room, 1)
        self.left = <Side*>self.space.allocate(room, sizeof(Side))
        self.right = <Side*>self.space.allocate(room, sizeof(Side))
        self.sums = <double*>self.space.allocate(2 * self.samples.n_outputs, 8)

    cdef inline double weight_of(self, int32_t row) noexcept nogil:
        return 1 if self.samples.weights == NULL else self.samples.weights[row]

    cdef inline const double* y_of(self, int32_t row) noexcept nogil:
        return self.samples.y + row * self.samples.n_outputs

    cdef inline int direction_of(self, int32_t column) noexcept nogil:
        return 0 if self.directions is None else self.directions[column]

    cdef int plant(self, Py_ssize_t index, int32_t tree, Pending* root) except -1 nogil:
        self.bounds[0] = Bounds(-INFINITY, INFINITY)
        return Grower.plant(self, index, tree, root)

    cdef void start_search(self, const Pending* node, Search* search) noexcept nogil:
        self.own = self.bounds[node.start]
        Grower.start_search(self, node, search)

    cdef Cut best_cut(self, const NodeRows* node, int32_t column) noexcept nogil:
        cdef Cut cut = Cut(gain=-1, n_left=0, form=BY_BIN, low=0, high=0)
        cdef Py_ssize_t count, size = node.size
        cdef int ordering, direction = self.direction_of(column)
        cdef double gain, best = -1
        cdef Side left, right
        for ordering in range(self.splitter.count_orderings(node, column)):
            if not self.sort_rows(node, self.splitter.order_rows(node, column, ordering)):
                continue
            self.sweep(node, 0, 1, self.left + 1)
            self.sweep(node, size - 1, -1, self.right)
            for count in range(node.min_leaf, size - node.min_leaf + 1):
                left, right = self.left[count], self.right[count]
                if not self.is_cut[count] or min(left.weight, right.weight) < self.min_weight:
                    continue
                gain = left.score + right.score - self.left[size].score
                if gain == -INFINITY or max(gain, 0) <= best:
                    continue
                if direction and not (
                    direction * (right.centre - left.centre) >= 0
                    and self.own.low <= min(left.centre, right.centre)
                    and max(left.centre, right.centre) <= self.own.high
                ):
                    continue
                best, cut.n_left, cut.high = max(gain, 0), count, ordering
                cut.low = self.splitter.bins[self.order[count - 1]]
        if best >= 0:
            memcpy(&cut.gain, &best, 8)
        return cut

    cdef bint sort_rows(self, const NodeRows* node, Py_ssize_t n_bins) noexcept nogil:
        # Fill in `order` and `is_cut`. False if the rows are all in one bin.
        cdef const int32_t* bins = self.splitter.bins
        cdef int32_t* ends = self.ends
        cdef Py_ssize_t i
        memset(ends, 0, 4 * (n_bins + 1))
        memset(self.is_cut, 0, node.size + 1)
        for i in range(node.size):
            ends[bins[i] + 1] += 1
        if ends[bins[0] + 1] == node.size:
            return False
        self.is_cut[0] = True
        for i in range(n_bins):
            ends[i + 1] += ends[i]
            self.is_cut[ends[i + 1]] = True
        for i in range(node.size):
            self.order[ends[bins[i]]] = i
            ends[bins[i]] += 1
        return True

    cdef void sweep(self, const NodeRows* node, Py_ssize_t at, int step, Side* out) noexcept nogil:
        # Take the rows from place `at` of the order, by `step`. Where one completes a bin, write
        # what has been taken to `out[at]`.
        cdef Py_ssize_t _, output, n_outputs = self.samples.n_outputs
        cdef const double* origin = self.y_of(node.rows[0])  # It keeps an offset from costing digits.
        cdef const double* y
        cdef double weight, total = 0, squares
        memset(self.sums, 0, 8 * n_outputs)
        for _ in range(node.size):
            y, weight = self.y_of(node.rows[self.order[at]]), self.weight_of(node.rows[self.order[at]])
            total, squares = total + weight, 0
            for output in range(n_outputs):
                self.sums[output] += weight * (y[output] - origin[output])
                squares += self.sums[output] * self.sums[output]
            out[at] = Side(squares / total, total, origin[0] + self.sums[0] / total)
            at += step

    cdef double centre(self, const int32_t* rows, Py_ssize_t size, Py_ssize_t output) noexcept nogil:
        cdef double first = self.y_of(rows[0])[output], total = 0, weight = 0
        cdef Py_ssize_t i
        for i in range(size):
            total += self.weight_of(rows[i]) * (self.y_of(rows[i])[output] - first)
            weight += self.weight_of(rows[i])
        return first + total / weight

    cdef int split(self, const Pending* node, const Search* search, Pending* children) except -1 nogil:
        Grower.split(self, node, search, children)
        cdef const int32_t* rows = rows_of(self.samples, node)
        cdef Py_ssize_t n_left = search.best.n_left
        cdef Bounds* left = self.bounds + node.start
        cdef Bounds* right = left + n_left
        cdef double middle
        left[0] = right[0] = self.own
        if not self.direction_of(search.column):
            return 0
        middle = (self.centre(rows, n_left, 0) + self.centre(rows + n_left, node.size - n_left, 0)) / 2
        middle = min(max(middle, self.own.low), self.own.high)
        if self.direction_of(search.column) > 0:
            left.high = right.low = middle
        else:
            left.low = right.high = middle
        return 0

    cdef void make_leaf(self, const Pending* leaf) noexcept nogil:
        Grower.make_leaf(self, leaf)
        cdef Py_ssize_t output, n_outputs = self.samples.n_outputs
        cdef double* values = self.writer.trees[leaf.tree].values + leaf.start * n_outputs
        for output in range(n_outputs):
            values[output] = self.centre(rows_of(self.samples, leaf), leaf.size, output)
        if self.directions is not None:  # A second output is the other of two classes.
            values[0] = min(max(values[0], self.own.low), self.own.high)
            for output in range(1, n_outputs):
                values[output] = 1 - values[0]


cdef class Entropy(SquaredError):
    """An output scores S log(S / W). With a 0 or 1 for each class, that is the log loss."""

    cdef bint needs_positive

    cdef void sweep(self, const NodeRows* node, Py_ssize_t at, int step, Side* out) noexcept nogil:
        cdef Py_ssize_t _, output, n_outputs = self.samples.n_outputs
        cdef double* sums = self.sums
        cdef double* terms = sums + n_outputs  # S log S, or infinity if S has changed since
        cdef const double* y
        cdef double weight, total = 0, score, mass
        memset(sums, 0, 16 * n_outputs)
        for _ in range(node.size):
            y, weight = self.y_of(node.rows[self.order[at]]), self.weight_of(node.rows[self.order[at]])
            total += weight
            for output in range(n_outputs):
                sums[output] += weight * y[output]
                terms[output] = INFINITY if y[output] else terms[output]
            if self.is_cut[at + (step > 0)]:
                score = mass = 0
                for output in range(n_outputs):
                    if terms[output] == INFINITY:
                        terms[output] = sums[output] * log(sums[output]) if sums[output] else 0
                    score, mass = score + terms[output], mass + sums[output]
                    score = -INFINITY if self.needs_positive and not sums[output] else score
                out[at] = Side(score - mass * log(total), total, sums[0] / total)
            at += step


cdef class Poisson(Entropy):
    """The same score is the Poisson deviance of counts. No side may have a mean of 0."""

    def __cinit__(self, plan, Ranks shared):
        self.needs_positive = True


cdef class AbsoluteError(SquaredError):
    """The centre is the weighted median, which a sweep follows in a Fenwick tree over y's ranks."""

    cdef Ranked* ranked  # for each output, the node's rows in order
    cdef int32_t* ranks  # for each output, those of its places
    cdef double* tree    # a weight and a weighted sum for each rank
    cdef bint is_ranked

    def __cinit__(self, plan, Ranks shared):
        cdef Py_ssize_t room = self.samples.capacity + 1
        self.ranked = <Ranked*>self.space.allocate(room * self.samples.n_outputs, sizeof(Ranked))
        self.ranks = <int32_t*>self.space.allocate(room * self.samples.n_outputs, 4)
        self.tree = <double*>self.space.allocate(2 * room, 8)

    cdef void start_search(self, const Pending* node, Search* search) noexcept nogil:
        self.is_ranked = False
        SquaredError.start_search(self, node, search)

    cdef void rank(
        self, const int32_t* rows, Py_ssize_t size, Py_ssize_t output, Ranked* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(size):
            out[i] = Ranked(self.y_of(rows[i])[output], i)
        qsort(out, size, sizeof(Ranked), compare_values)

    cdef void sweep(self, const NodeRows* node, Py_ssize_t at, int step, Side* out) noexcept nogil:
        cdef Py_ssize_t i, output, size = node.size
        for output in range(0 if self.is_ranked else self.samples.n_outputs):
            self.rank(node.rows, size, output, self.ranked + output * size)
            for i in range(size):
                self.ranks[output * size + self.ranked[output * size + i].place] = i
        self.is_ranked = True
        memset(out, 0, size * sizeof(Side))
        for output in range(self.samples.n_outputs):
            self.sweep_output(
                node, self.ranked + output * size, self.ranks + output * size, at, step, out
            )

    cdef void sweep_output(
        self, const NodeRows* node, const Ranked* ranked, const int32_t* ranks, Py_ssize_t at,
        int step, Side* out,
    ) noexcept nogil:
        cdef Py_ssize_t _, rank, stride, size = node.size, top = 1
        cdef double* tree = self.tree
        cdef double origin = ranked[size // 2].value, total = 0, whole = 0
        cdef double weight, value, below, below_sum
        cdef bint passes
        while 2 * top <= size:
            top *= 2
        memset(tree, 0, 16 * (size + 1))
        for _ in range(size):
            rank, weight = ranks[self.order[at]] + 1, self.weight_of(node.rows[self.order[at]])
            value = weight * (ranked[rank - 1].value - origin)
            total, whole = total + weight, whole + value
            while rank <= size:
                tree[2 * rank] += weight
                tree[2 * rank + 1] += value
                rank += rank & -rank
            if self.is_cut[at + (step > 0)]:
                # Find the most ranks that hold under half of the weight. The next is the median.
                rank, stride, below, below_sum = 0, top, 0, 0
                while stride:
                    if rank + stride < size:
                        passes = 2 * (below + tree[2 * (rank + stride)]) < total
                        below += passes * tree[2 * (rank + stride)]
                        below_sum += passes * tree[2 * (rank + stride) + 1]
                        rank += passes * stride
                    stride >>= 1
                value = ranked[rank].value - origin
                out[at].score -= whole - 2 * below_sum - value * (total - 2 * below)
                out[at].weight, out[at].centre = total, ranked[rank].value
            at += step

    cdef double centre(self, const int32_t* rows, Py_ssize_t size, Py_ssize_t output) noexcept nogil:
        # Where just half of the weight lies on each side of a gap, its middle.
        cdef double total = 0, below = 0
        cdef Py_ssize_t i
        self.rank(rows, size, output, self.ranked)
        for i in range(size):
            total += self.weight_of(rows[i])
        for i in range(size - 1):
            below += self.weight_of(rows[self.ranked[i].place])
            if 2 * below > total * (1 + 1e-12):
                return self.ranked[i].value
            if 2 * below >= total * (1 - 1e-12):
                return (self.ranked[i].value + self.ranked[i + 1].value) / 2
        return self.ranked[size - 1].value


cdef int compare_values(const void* first, const void* second) noexcept nogil:
    cdef const Ranked* a = <const Ranked*>first
    cdef const Ranked* b = <const Ranked*>second
    return (a.value > b.value) - (a.value < b.value) or a.place - b.place


CRITERIA = {
    "squared_error": SquaredError, "entropy": Entropy, "poisson": Poisson,
    "absolute_error": AbsoluteError,
}
