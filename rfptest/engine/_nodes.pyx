"""Writes the leaves, thresholds and levels of a batch of growing trees."""

cimport cython
from libc.stdlib cimport free, qsort, realloc

from rfptest.engine._columns cimport Column, cell
from rfptest.engine._kernels cimport LANE_ROWS, N_NOTES, PAD, Kernels, active_kernels, prefetch
from rfptest.engine._runtime cimport spend
from rfptest.engine._store cimport COUNT_BITS, LISTED_LEVELS, MASK_LEVELS, number_code

cdef enum:
    STEP = 128  # thresholds worked out together


@cython.final
@cython.no_gc_clear  # __dealloc__ reads the workspace.
cdef class NodeWriter:
    """Room for `batch` trees of up to `capacity` rows each, laid out as kernels/growth.h says."""

    def __cinit__(
        self, Ranks ranks not None, Py_ssize_t batch, Py_ssize_t capacity, Py_ssize_t n_outputs
    ):
        cdef Workspace space = Workspace()
        cdef Py_ssize_t index, start, n_rows = batch * capacity
        self.space, self.ranks, self.columns, self.n_outputs = space, ranks, ranks.columns, n_outputs
        self.growth.capacity = capacity
        self.growth.rows = <int32_t*>space.take(n_rows + min(capacity, <int>LANE_ROWS) + PAD, 4)
        self.growth.nodes = <Node*>space.borrow(2 * n_rows, sizeof(Node))
        self.growth.exact = <int64_t*>space.borrow(n_rows, 8)
        for index in range(N_NOTES):
            self.growth.notes[index] = <int32_t*>space.borrow(n_rows + PAD, 4)
        cdef double* values = <double*>space.borrow(n_rows * n_outputs, 8)
        cdef int32_t* sizes = <int32_t*>space.borrow(n_rows, 4)
        self.growing = <Growing*>space.take(batch, sizeof(Growing))
        self.trees = <Tree**>space.borrow(batch, sizeof(Tree*))
        self.batch = batch
        for index in range(batch):
            start = index * capacity
            self.growing[index].tree = Tree(
                self.growth.nodes + 2 * start, self.growth.exact + start,
                values + start * n_outputs, sizes + start, NULL, 0, 0, NULL,
            )
            self.trees[index] = &self.growing[index].tree

    def __dealloc__(self):
        cdef Py_ssize_t index
        for index in range(self.batch):
            free(self.growing[index].tree.levels)

    cdef int list_levels(
        self, const Waiting* parent, int32_t column, const int32_t* rows, int32_t size
    ) except -1 nogil:
        cdef Growing* owner = self.growing + parent.tree
        cdef Tree* tree = &owner.tree
        cdef Node* node = tree.nodes + parent.place
        cdef int64_t* exact = tree.exact + (parent.child >> 1)
        cdef int32_t* levels
        cdef int64_t i, count = 1, keys = 0
        if self.columns.items[column].n_levels <= MASK_LEVELS:
            for i in range(size):
                keys |= <int64_t>1 << key_at(self.ranks, column, rows[i])
            split_on_levels(node, exact, keys)
            return 0
        if tree.n_levels + size > owner.level_room:
            levels = <int32_t*>realloc(tree.levels, 8 * (tree.n_levels + size))
            if levels == NULL:
                with gil:
                    raise MemoryError("no memory left for a tree; lower subsample_size")
            tree.levels, owner.level_room = levels, 2 * (tree.n_levels + size)
        levels = tree.levels + tree.n_levels
        for i in range(size):
            levels[i] = key_at(self.ranks, column, rows[i])
        qsort(levels, size, 4, compare_keys)
        for i in range(1, size):
            levels[count] = levels[i]
            count += levels[i] != levels[count - 1]
        node.mask, node.bound, exact[0] = LISTED_LEVELS, 0, tree.n_levels << COUNT_BITS | count
        tree.n_levels += count
        return 0

    cdef int keep(
        self, Py_ssize_t count, const Waiting* leaves, Py_ssize_t n_leaves, Trees trees,
        Py_ssize_t first,
    ) except -1 nogil:
        cdef Growing* growing
        cdef Py_ssize_t index
        set_thresholds(self)
        for index in range(count):
            value_each_row(self, index)
        for index in range(n_leaves):
            value_leaf(self, leaves + index)
        trees.reserve(first, count, self.trees)
        for index in range(count):
            growing = self.growing + index
            trees.keep(first + index, &growing.tree, growing.tree.n_leaves == growing.size)
            growing.tree.n_levels = 0
        return 0


cdef void value_each_row(NodeWriter self, Py_ssize_t index) noexcept nogil:
    # As if each had a leaf of its own, as most do.
    cdef Tree tree = self.growing[index].tree
    cdef Py_ssize_t i, output, size = self.growing[index].size, n_outputs = self.n_outputs
    cdef const int32_t* rows = self.growth.rows + index * self.growth.capacity
    cdef const double* y = self.y
    self.growing[index].tree.n_leaves = size
    for i in range(size):
        tree.sizes[i] = 1
    if n_outputs == 1:
        for i in range(size):
            tree.values[i] = y[rows[i]]
        return
    for i in range(size):
        for output in range(n_outputs):
            tree.values[i * n_outputs + output] = y[rows[i] * n_outputs + output]


cdef void value_leaf(NodeWriter self, const Waiting* leaf) noexcept nogil:
    cdef Tree* tree = &self.growing[leaf.tree].tree
    cdef Py_ssize_t i, output, size = leaf.size, n_outputs = self.n_outputs
    cdef const int32_t* rows = rows_of(&self.growth, leaf)
    cdef double* values = tree.values + leaf.start * n_outputs
    cdef double total, weight, mass
    for output in range(n_outputs):
        # Averaging differences keeps a pure leaf exact, whatever the offset.
        total = mass = 0
        for i in range(size):
            weight = self.weights[rows[i]] if self.weights != NULL else 1
            total += weight * (values[i * n_outputs + output] - values[output])
            mass += weight
        values[output] += total / mass
    tree.sizes[leaf.start] = size
    tree.n_leaves -= size - 1


cdef int set_thresholds(NodeWriter self) except -1 nogil:
    # Left to the end, so that the table's cells, seldom in cache, are fetched together.
    cdef const Kernels* kernels = active_kernels()
    cdef Growth growth = self.growth
    cdef double lows[STEP]
    cdef double highs[STEP]
    cdef int64_t ordinals[STEP]
    cdef Py_ssize_t i, count, start = 0
    while start < growth.n_notes:
        count = min(<Py_ssize_t>STEP, growth.n_notes - start)
        read_edges(self, start, count, lows, highs)
        kernels.midpoints(lows, highs, count, ordinals)
        for i in range(count):
            growth.exact[growth.notes[<int>EXACT][start + i]] = ordinals[i]
            growth.nodes[growth.notes[<int>NODE][start + i]].bound = number_code(ordinals[i])
        start += count
        spend(self.space, 32 * count)
    self.growth.n_notes = 0
    return 0


cdef inline void read_edges(
    NodeWriter self, Py_ssize_t start, Py_ssize_t count, double* lows, double* highs
) noexcept nogil:
    cdef const int32_t* indices = self.growth.notes[<int>COLUMN] + start
    cdef int32_t* below = self.growth.notes[<int>BELOW] + start
    cdef int32_t* above = self.growth.notes[<int>ABOVE] + start
    cdef const Column* columns = self.columns.items
    cdef const int32_t* rows
    cdef Column column
    cdef Py_ssize_t i
    for i in range(count if self.rows != NULL else 0):
        rows = self.donors if self.donors != NULL and self.borrowed[indices[i]] else self.rows
        below[i], above[i] = rows[below[i]], rows[above[i]]
    for i in range(count if self.rows != NULL else 0):
        column = columns[indices[i]]
        prefetch(column.data + below[i] * column.stride)
        prefetch(column.data + above[i] * column.stride)
    for i in range(count):
        column = columns[indices[i]]
        lows[i], highs[i] = cell(&column, below[i]), cell(&column, above[i])


cdef int compare_keys(const void* first, const void* second) noexcept nogil:
    return (<const int32_t*>first)[0] - (<const int32_t*>second)[0]
