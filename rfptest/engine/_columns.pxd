from libc.stdint cimport int32_t

from rfptest.engine.kernels._paths cimport Column
from rfptest.support._runtime cimport Workspace


cdef class Columns:
    cdef Column* items
    cdef readonly Py_ssize_t n_rows, n_columns
    cdef Workspace space
    cdef list owners


cdef int check_indices(const int32_t[::1] indices, Py_ssize_t limit, int32_t least=*) except -1
