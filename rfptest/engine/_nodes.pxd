cimport cython
from libc.stdint cimport INT64_MIN, int32_t, int64_t

from rfptest.engine._ranks cimport rank_at
from rfptest.engine._store cimport Trees
from rfptest.engine._subsamples cimport Subsamples, rows_of
from rfptest.engine.kernels._paths cimport (
    BY_LEVELS, LEAF, MISSING_LEFT, MISSING_RIGHT, TILE, Cut, Node, Pending, Tree, number_code,
    ordinal, split_on_levels,
)
from rfptest.support._runtime cimport Workspace


@cython.final
cdef class NodeWriter:
    cdef Workspace space
    cdef Subsamples samples
    cdef const int32_t[::1] labels
    cdef Py_ssize_t count
    cdef Tree** trees  # Each starts with as many leaves as rows.
    cdef int64_t* level_room
    # Those of all the trees, laid out as kernels/growth.h says:
    cdef Node* nodes
    cdef int64_t* exact

    cdef void start(self, Py_ssize_t tree, int32_t size) noexcept nogil
    # Send to the left the levels that these rows have.
    cdef int list_levels(
        self, const Pending* parent, int32_t column, const int32_t* rows, int32_t size
    ) except -1 nogil
    cdef int32_t* more_levels(self, Py_ssize_t index, int64_t count) except NULL nogil
    # Copy a finished tree, which was grown on the rows of `node`, to that node's place.
    cdef int graft(self, const Pending* node, const Tree* part, int32_t* stack) except -1 nogil
    # Copy the first `count` trees, which are finished, to their places from `first` on.
    cdef int keep(self, Py_ssize_t count, Trees trees, Py_ssize_t first) except -1 nogil


cdef inline Py_ssize_t node_place(NodeWriter writer, const Pending* node) noexcept nogil:
    return 2 * node.tree * writer.samples.capacity + node.place


cdef inline Py_ssize_t exact_place(NodeWriter writer, const Pending* node) noexcept nogil:
    return node.tree * writer.samples.capacity + (node.child >> 1)


cdef inline Node leaf_node(int32_t place, int32_t start) noexcept nogil:
    # Every node begins as a leaf.
    return Node(0, place, start, LEAF)


cdef inline void store_threshold(Node* node, int64_t* exact, double threshold) noexcept nogil:
    cdef int64_t bound = ordinal(threshold) if threshold == threshold else INT64_MIN
    node.bound, exact[0] = number_code(bound), bound


cdef inline void write_threshold(NodeWriter writer, const Pending* node, double value) noexcept nogil:
    store_threshold(
        writer.nodes + node_place(writer, node), writer.exact + exact_place(writer, node), value
    )


cdef inline int write_split(
    NodeWriter writer, const Pending* parent, int32_t column, const Cut* cut
) except -1 nogil:
    # Write a node whose rows are partitioned, and its children. Returns 1 if the sides change
    # places: the smaller one's levels go left, so that any the node never saw join the larger.
    cdef Node* node = writer.nodes + node_place(writer, parent)
    cdef Node* nodes = node - parent.place
    cdef const int32_t* rows = rows_of(writer.samples, parent)
    cdef int32_t i, n_left = cut.n_left, size = parent.size, child = parent.child
    cdef bint categorical = writer.samples.columns.items[column].n_levels > 0
    cdef bint swapped = categorical & (2 * n_left > size)
    nodes[child + swapped] = leaf_node(child + swapped, parent.start)
    nodes[child + 1 - swapped] = leaf_node(child + 1 - swapped, parent.start + n_left)
    node.column, node.child = writer.labels[column] * TILE, child
    if cut.form == BY_LEVELS:
        split_on_levels(
            node, writer.exact + exact_place(writer, parent), cut.high if swapped else cut.low
        )
    elif categorical:
        writer.list_levels(parent, column, rows + swapped * n_left, min(n_left, size - n_left))
    else:
        # Missing values follow the node's own, or the larger child if it has none.
        node.mask = MISSING_RIGHT if 2 * n_left < size else MISSING_LEFT
        for i in range(size if writer.samples.ranks.has_missing[column] else 0):
            if rank_at(writer.samples.ranks, column, rows[i]) == 0:
                node.mask = MISSING_RIGHT if i >= n_left else MISSING_LEFT
                break
    return swapped
