from libc.stdint cimport int32_t, uint8_t

from rfptest.engine._columns cimport Columns
from rfptest.engine.kernels._paths cimport (
    MISSING_RIGHT, Node, Tree, level_goes_right, level_rank, ordinal,
)


cdef class Trees:
    cdef Tree* items
    cdef readonly Py_ssize_t n_trees, n_outputs, n_columns
    cdef list lenders  # the stores whose trees it has borrowed

    # Check the arguments of a prediction, and return the most leaves of a chosen tree.
    cdef Py_ssize_t check_request(
        self, Columns columns, Py_ssize_t n_rows, const int32_t[::1] chosen, const int32_t[::1] slots,
        double[:, :, :] out, const uint8_t[:, ::1] skipped,
    ) except -1
    cdef bint owns(self, const int32_t[::1] places) noexcept
    # Make room for `count` trees, from place `first` on, the size of those given. They share one
    # block. Threads may use different places at once.
    cdef int reserve(self, Py_ssize_t first, Py_ssize_t count, Tree** trees) except -1 nogil
    # Copy `tree` to its place. Unless it is `dense`, its arrays have unused stretches.
    cdef void keep(self, Py_ssize_t index, const Tree* tree, bint dense) noexcept nogil


cdef inline int32_t child_for(
    const Tree* tree, const Node* node, double value, int32_t n_levels
) noexcept nogil:
    if not node.mask & 1:
        return node.child + level_goes_right(tree, node, level_rank(value, n_levels))
    if value != value:
        return node.child + (node.mask == MISSING_RIGHT)
    return node.child + (ordinal(value) > tree.exact[node.child >> 1])
