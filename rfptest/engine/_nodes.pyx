"""Writes the nodes of growing trees, in the form that prediction reads."""

cimport cython
from libc.stdlib cimport free, qsort, realloc
from libc.string cimport memcpy

from rfptest.engine.kernels._paths cimport COUNT_BITS, LISTED_LEVELS, MASK_LEVELS


@cython.final
@cython.no_gc_clear  # __dealloc__ reads the workspace.
cdef class NodeWriter:
    """Room for a tree on each of the subsamples. A split on column c is written as `labels[c]`."""

    def __cinit__(self, Subsamples samples not None, const int32_t[::1] labels):
        cdef Workspace space = Workspace()
        cdef Py_ssize_t index, start, count = samples.count, n_rows = count * samples.capacity
        self.space, self.samples, self.labels = space, samples, labels
        self.nodes = <Node*>space.allocate(2 * n_rows, sizeof(Node))
        self.exact = <int64_t*>space.allocate(n_rows, 8)
        cdef double* values = <double*>space.allocate(n_rows * samples.n_outputs, 8)
        cdef int32_t* sizes = <int32_t*>space.allocate(n_rows, 4)
        cdef Tree* trees = <Tree*>space.allocate(count, sizeof(Tree))
        self.trees = <Tree**>space.allocate(count, sizeof(Tree*))
        self.level_room = <int64_t*>space.zeros(count, 8)
        for index in range(count):
            start = index * samples.capacity
            trees[index] = Tree(
                self.nodes + 2 * start, self.exact + start, values + start * samples.n_outputs,
                sizes + start, NULL, 0, 0, NULL,
            )
            self.trees[index] = trees + index
        self.count = count

    def __dealloc__(self):
        cdef Py_ssize_t index
        for index in range(self.count):
            free(self.trees[index].levels)

    cdef void start(self, Py_ssize_t tree, int32_t size) noexcept nogil:
        self.trees[tree].nodes[0] = leaf_node(0, 0)
        self.trees[tree].n_leaves, self.trees[tree].n_levels = size, 0

    cdef int list_levels(
        self, const Pending* parent, int32_t column, const int32_t* rows, int32_t size
    ) except -1 nogil:
        cdef Tree* tree = self.trees[parent.tree]
        cdef Node* node = tree.nodes + parent.place
        cdef int64_t* exact = self.exact + exact_place(self, parent)
        cdef int32_t* levels
        cdef int64_t i, count = 1, bits = 0
        if self.samples.columns.items[column].n_levels <= MASK_LEVELS:
            for i in range(size):
                bits |= <int64_t>1 << rank_at(self.samples.ranks, column, rows[i])
            split_on_levels(node, exact, bits)
            return 0
        levels = self.more_levels(parent.tree, size)
        for i in range(size):
            levels[i] = rank_at(self.samples.ranks, column, rows[i])
        qsort(levels, size, 4, compare_ranks)
        for i in range(1, size):
            levels[count] = levels[i]
            count += levels[i] != levels[count - 1]
        node.mask, node.bound, exact[0] = LISTED_LEVELS, 0, tree.n_levels << COUNT_BITS | count
        tree.n_levels += count
        return 0

    cdef int32_t* more_levels(self, Py_ssize_t index, int64_t count) except NULL nogil:
        # Make room at the end of a tree's list of levels, and return it.
        cdef Tree* tree = self.trees[index]
        cdef int32_t* levels
        if tree.n_levels + count > self.level_room[index]:
            levels = <int32_t*>realloc(tree.levels, 8 * (tree.n_levels + count))
            if levels == NULL:
                with gil:
                    raise MemoryError("no memory left for a tree; lower subsample_size")
            tree.levels, self.level_room[index] = levels, 2 * (tree.n_levels + count)
        return tree.levels + tree.n_levels

    cdef int graft(self, const Pending* node, const Tree* part, int32_t* stack) except -1 nogil:
        # The part's places, but for its root's, are those that the node's descendants would have.
        cdef Tree* tree = self.trees[node.tree]
        cdef Py_ssize_t n_outputs = self.samples.n_outputs, n_waiting = 1, place, size = node.size
        cdef int32_t shift = node.child - 1
        cdef Node one
        memcpy(tree.values + node.start * n_outputs, part.values, 8 * size * n_outputs)
        memcpy(tree.sizes + node.start, part.sizes, 4 * size)
        memcpy(tree.exact + (shift >> 1), part.exact, 8 * (size - 1))
        stack[0] = 0
        while n_waiting:
            n_waiting -= 1
            one = part.nodes[stack[n_waiting]]
            place = stack[n_waiting] + shift if stack[n_waiting] else node.place
            if one.bound == LEAF:
                tree.nodes[place] = leaf_node(place, one.mask + node.start)
                continue
            stack[n_waiting], stack[n_waiting + 1], n_waiting = one.child + 1, one.child, n_waiting + 2
            one.child += shift
            tree.nodes[place] = one
            if one.mask == LISTED_LEVELS:
                tree.exact[one.child >> 1] += tree.n_levels << COUNT_BITS
        if part.n_levels:
            memcpy(self.more_levels(node.tree, part.n_levels), part.levels, 4 * part.n_levels)
        tree.n_levels += part.n_levels
        tree.n_leaves -= size - part.n_leaves
        return 0

    cdef int keep(self, Py_ssize_t count, Trees trees, Py_ssize_t first) except -1 nogil:
        cdef Py_ssize_t index
        cdef const Tree* tree
        trees.reserve(first, count, self.trees)
        for index in range(count):
            tree = self.trees[index]
            trees.keep(first + index, tree, tree.n_leaves == self.samples.items[index].size)
        return 0


cdef int compare_ranks(const void* first, const void* second) noexcept nogil:
    return (<const int32_t*>first)[0] - (<const int32_t*>second)[0]
