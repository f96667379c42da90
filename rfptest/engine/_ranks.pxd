from libc.stdint cimport int32_t, uint8_t, uint16_t, uint32_t

from rfptest.engine._columns cimport Columns
from rfptest.engine._kernels cimport Kernels, Ranking
from rfptest.engine._runtime cimport Workspace

cdef enum:
    NARROW_KEYS = 65535


cdef class Ranks:
    # A key orders as its cell does, is equal for equal cells, 0 for a missing one, and below
    # n_keys[column]. Its low half is at narrow[row * stride + column], so all that a small
    # node reads lies together.
    cdef readonly Columns columns
    cdef Py_ssize_t capacity, n_columns, stride
    cdef uint16_t* narrow
    # If there can be large nodes or many keys, all of it is at wide[column * capacity + row].
    cdef int32_t* wide
    cdef int32_t* n_keys
    cdef uint8_t* has_missing
    cdef uint32_t* levels_seen  # for each categorical column, a bit for each key, modulo 32
    cdef bint has_ties
    cdef Workspace space


cdef inline int32_t key_at(Ranks ranks, Py_ssize_t column, Py_ssize_t row) noexcept nogil:
    if ranks.wide != NULL:
        return ranks.wide[column * ranks.capacity + row]
    return ranks.narrow[row * ranks.stride + column]


cdef class Ranker:
    cdef Ranks ranks
    cdef Workspace space
    cdef const Kernels* kernels
    cdef Py_ssize_t tile
    cdef double* values
    cdef int32_t* keys
    cdef uint32_t* scratch
    cdef Ranking ranking
    # The call in hand:
    cdef const int32_t* rows
    cdef const int32_t* donors
    cdef const uint8_t* borrowed
    cdef Py_ssize_t size, offset

    # Rank the cells of `chosen` columns in `rows`, and store the keys from row `offset` on.
    # A column flagged in `borrowed` is read in `donors` instead.
    cdef int fill(
        self, const int32_t* chosen, Py_ssize_t n_chosen, const int32_t* rows, Py_ssize_t size,
        Py_ssize_t offset, const uint8_t* borrowed, const int32_t* donors,
    ) except -1 nogil
