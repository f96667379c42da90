from libc.stdint cimport int32_t, uint8_t, uint16_t, uint32_t

from rfptest.engine._columns cimport Columns
from rfptest.engine._kernels cimport Kernels
from rfptest.engine._runtime cimport Workspace


cdef class Ranks:
    # keys[column * capacity + row] orders as the cell does, equal for equal cells,
    # 0 for a missing one, and below n_keys[column].
    cdef readonly Columns columns
    cdef Py_ssize_t capacity
    cdef int32_t* keys
    cdef int32_t* n_keys
    cdef uint8_t* has_missing
    # The keys' low halves again, row by row: all that a small node reads lies together.
    cdef uint16_t* narrow
    cdef Workspace space


cdef class Ranker:
    cdef Ranks ranks
    cdef Workspace space
    cdef const Kernels* kernels
    cdef Py_ssize_t tile
    cdef double* values
    cdef uint32_t* scratch

    # Rank the cells of `chosen` columns in `rows`, and store the keys from row `offset` on.
    # A column flagged in `borrowed` is read in `donors` instead.
    cdef int fill(
        self, const int32_t* chosen, Py_ssize_t n_chosen, const int32_t* rows, Py_ssize_t size,
        Py_ssize_t offset, const uint8_t* borrowed, const int32_t* donors,
    ) except -1 nogil
