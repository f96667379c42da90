from libc.stdint cimport int32_t

from rfptest.engine.kernels._paths cimport Tree


cdef class Trees:
    cdef Tree* items
    cdef readonly Py_ssize_t n_trees, n_outputs, n_columns
    cdef list lenders  # the stores whose trees it has borrowed

    cdef bint owns(self, const int32_t[::1] places) noexcept
    # Make room for `count` trees, from place `first` on, the size of those given. They share one
    # block. Threads may use different places at once.
    cdef int reserve(self, Py_ssize_t first, Py_ssize_t count, Tree** trees) except -1 nogil
    # Copy `tree` to its place. Unless it is `dense`, its arrays have unused stretches.
    cdef void keep(self, Py_ssize_t index, const Tree* tree, bint dense) noexcept nogil
