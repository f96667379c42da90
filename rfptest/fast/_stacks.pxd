cimport cython
from libc.stdint cimport int32_t

from rfptest.engine.kernels._paths cimport N_STACKS, Growth, Pending
from rfptest.support._runtime cimport Workspace

cdef enum:
    OWN_STACKS = 16  # Each size up to this has a stack to itself.


@cython.final
cdef class Stacks:
    cdef Workspace space
    cdef Pending** tops
    cdef Pending* bottoms[N_STACKS]
    cdef int32_t ceilings[N_STACKS]  # the most rows of a node in each stack
    cdef int last              # the highest stack in use

    # Lay out the stacks of `growth`, for `n_rows` rows in all. Unless `by_size`, one takes every size.
    cdef lay_out(self, Growth* growth, Py_ssize_t n_rows, bint by_size)
    # Move up to `count` nodes to `out`, and return how many. They come from `stack`, and then
    # from lower stacks that have ceilings above `floor`, and whose nodes are searched alike.
    cdef Py_ssize_t pop(self, int stack, Py_ssize_t count, Pending* out, int32_t floor) noexcept nogil


cdef inline void push(Growth* growth, Py_ssize_t stack, Pending node) noexcept nogil:
    cdef Pending* top = growth.tops[stack]
    growth.tops[stack] = top + (node.size > 1)
    top[0] = node
