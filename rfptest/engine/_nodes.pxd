cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t

from rfptest.engine._columns cimport Columns
from rfptest.engine._kernels cimport ABOVE, BELOW, BY_LEVELS, COLUMN, EXACT, NODE, Cut, Growth, Waiting
from rfptest.engine._ranks cimport Ranks, key_at
from rfptest.engine._runtime cimport Workspace
from rfptest.engine._store cimport (
    LEAF, MISSING_LEFT, MISSING_RIGHT, TILE, Node, Tree, Trees, split_on_levels,
)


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
    cdef Tree** trees
    cdef const int32_t* labels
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


cdef inline int write_split(
    NodeWriter writer, const Waiting* parent, int32_t column, const Cut* cut, const int32_t* edge
) except -1 nogil:
    # Write a node whose rows are divided, and its children. Returns 1 if the sides change places:
    # the smaller one's levels go left, so that any the node never saw join the larger.
    cdef Growth* growth = &writer.growth
    cdef Py_ssize_t origin = parent.tree * growth.capacity
    cdef Node* nodes = growth.nodes + 2 * origin
    cdef Node* node = nodes + parent.place
    cdef const int32_t* rows = rows_of(growth, parent)
    cdef int32_t i, n_left = cut.n_left, size = parent.size, child = parent.child
    cdef bint categorical = writer.columns.items[column].n_levels > 0
    cdef bint swapped = categorical & (2 * n_left > size)
    write_leaf(nodes, child + swapped, parent.start)
    write_leaf(nodes, child + 1 - swapped, parent.start + n_left)
    node.column, node.child = writer.labels[column] * TILE, child
    if cut.form == BY_LEVELS:
        split_on_levels(node, growth.exact + origin + (child >> 1), cut.high if swapped else cut.low)
    elif categorical:
        writer.list_levels(parent, column, rows + swapped * n_left, min(n_left, size - n_left))
    else:
        # Missing values follow the node's own, or the larger child if it has none.
        node.mask = MISSING_RIGHT if 2 * n_left < size else MISSING_LEFT
        for i in range(size if writer.ranks.has_missing[column] else 0):
            if key_at(writer.ranks, column, rows[i]) == 0:
                node.mask = MISSING_RIGHT if i >= n_left else MISSING_LEFT
                break
        note_threshold(growth, parent, column, edge)
    return swapped
