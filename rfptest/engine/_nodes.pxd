cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t

from rfptest.engine._columns cimport Columns
from rfptest.engine._kernels cimport ABOVE, BELOW, COLUMN, EXACT, NODE, Growth, Waiting
from rfptest.engine._ranks cimport Ranks
from rfptest.engine._runtime cimport Workspace
from rfptest.engine._store cimport LEAF, Node, Tree, Trees


cdef struct Growing:
    Tree tree  # Its leaves start as many as its rows.
    int64_t level_room
    int32_t size
    int32_t n_view
    const int32_t* view
    uint8_t* swayed


@cython.final
cdef class NodeWriter:
    cdef Workspace space
    cdef Columns columns
    cdef Ranks ranks
    cdef Py_ssize_t batch, n_outputs
    cdef Growth growth
    cdef Growing* growing
    cdef const double* y
    cdef const double* weights
    # If trees rank their own rows: where those lie in the table, and in its `borrowed` columns.
    cdef const int32_t* rows
    cdef const int32_t* donors
    cdef const uint8_t* borrowed

    # Send to the left the levels that these rows have.
    cdef int list_levels(
        self, const Waiting* parent, int32_t column, const int32_t* rows, int32_t size
    ) except -1 nogil
    # Finish the first `count` trees, given their `leaves` of more than one row, and keep them
    # from place `first` on.
    cdef int keep(
        self, Py_ssize_t count, const Waiting* leaves, Py_ssize_t n_leaves, Trees trees,
        Py_ssize_t first,
    ) except -1 nogil


cdef inline int32_t* rows_of(const Growth* growth, const Waiting* node) noexcept nogil:
    return growth.rows + node.tree * growth.capacity + node.start


cdef inline Node* nodes_of(const Growth* growth, const Waiting* node) noexcept nogil:
    return growth.nodes + 2 * node.tree * growth.capacity


cdef inline int64_t* exact_of(const Growth* growth, const Waiting* node) noexcept nogil:
    return growth.exact + node.tree * growth.capacity + (node.child >> 1)


cdef inline void write_leaf(Node* nodes, int32_t place, int32_t start) noexcept nogil:
    # Every node begins as a leaf.
    nodes[place] = Node(0, place, start, LEAF)


cdef inline void note_threshold(
    Growth* growth, const Waiting* parent, int32_t column, const int32_t* edge
) noexcept nogil:
    cdef int64_t index = growth.n_notes, origin = parent.tree * growth.capacity
    growth.n_notes = index + 1
    growth.notes[<int>NODE][index] = 2 * origin + parent.place
    growth.notes[<int>EXACT][index] = origin + (parent.child >> 1)
    growth.notes[<int>COLUMN][index] = column
    growth.notes[<int>BELOW][index], growth.notes[<int>ABOVE][index] = edge[0], edge[1]
