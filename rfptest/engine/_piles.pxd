cimport cython
from libc.stdint cimport int32_t, uint8_t

from rfptest.engine._kernels cimport LANE_ROWS, Growth, Waiting
from rfptest.engine._runtime cimport Workspace


@cython.final
cdef class Piles:
    cdef Workspace space
    cdef Waiting** tops
    cdef Waiting* bottoms[65]
    cdef int32_t ceilings[65]  # the most rows of a node in each pile
    cdef int last              # the highest pile in use

    # Lay out the piles of `growth`, for `n_rows` rows in all. Unless `graded`, one takes every size.
    cdef lay_out(self, Growth* growth, Py_ssize_t n_rows, bint graded)
    # Move up to `count` nodes to `out`, and return how many. They come from `pile`, and then
    # from lower piles that have ceilings above `floor`, and whose nodes are searched alike.
    cdef Py_ssize_t take(self, int pile, Py_ssize_t count, Waiting* out, int32_t floor) noexcept nogil


cdef inline void push(Growth* growth, Py_ssize_t pile, Waiting node) noexcept nogil:
    cdef Waiting* top = growth.tops[pile]
    growth.tops[pile] = top + (node.size > 1)
    top[0] = node


cdef inline void pile_up(Growth* growth, Waiting node) noexcept nogil:
    cdef bint splits = node.size >= growth.rules.min_split_size
    splits &= node.depth < growth.rules.max_depth
    push(growth, growth.pile_of[min(node.size, LANE_ROWS + 1) * splits], node)
