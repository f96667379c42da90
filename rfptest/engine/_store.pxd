from rfptest.engine._kernels cimport Tree


cdef class Trees:
    cdef Tree* items
    cdef readonly Py_ssize_t n_trees, n_outputs, n_columns

    # Keep a copy of `tree`. Threads may fill different places at once.
    cdef int keep(self, Py_ssize_t index, const Tree* tree) except -1 nogil
