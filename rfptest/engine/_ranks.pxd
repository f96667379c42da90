from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t

from rfptest.engine._columns cimport Columns, find_sorted
from rfptest.engine.kernels._paths cimport Kernels, Ranking
from rfptest.support._runtime cimport Workspace

cdef enum:
    NARROW_RANKS = 65535


cdef class Ranks:
    # A rank orders as its cell does, is equal for equal cells, 0 for a missing one, and below
    # n_ranks[column]. Its low half is at narrow[row * stride + column], so all that a small
    # node reads lies together.
    cdef readonly Columns columns
    cdef Py_ssize_t capacity, sample, n_columns, stride
    cdef uint16_t* narrow
    # If there can be large nodes or many ranks, all of it is at wide[column * capacity + row].
    cdef int32_t* wide
    cdef int32_t* n_ranks
    cdef uint8_t* has_missing
    cdef uint32_t* levels_seen  # for each categorical column, a bit for each rank, modulo 32
    cdef bint has_ties
    cdef Workspace space
    # A sparse table has neither `narrow` nor `wide`, but the ranks of its stored values, by column.
    cdef const int64_t[::1] starts
    cdef const int32_t[::1] stored_rows, stored, zero


cdef inline int32_t rank_at(Ranks ranks, Py_ssize_t column, Py_ssize_t row) noexcept nogil:
    if ranks.wide != NULL:
        return ranks.wide[column * ranks.capacity + row]
    return ranks.narrow[row * ranks.stride + column]


cdef inline Py_ssize_t stored_place(Ranks ranks, Py_ssize_t column, int32_t row) noexcept nogil:
    return find_sorted(&ranks.stored_rows[0], ranks.starts[column], ranks.starts[column + 1], row)


# Rows of a table. If there are `donors`, the columns flagged in `from_donors` are read there.
cdef struct RowSource:
    const int32_t* rows
    const int32_t* donors
    const uint8_t* from_donors


cdef inline const int32_t* rows_for(const RowSource* source, int32_t column) noexcept nogil:
    return source.donors if source.donors != NULL and source.from_donors[column] else source.rows


cdef class Ranker:
    cdef Ranks ranks
    cdef Workspace space
    cdef const Kernels* kernels
    cdef Py_ssize_t tile
    cdef double* values
    cdef int32_t* found
    cdef uint32_t* scratch
    cdef Ranking ranking
    # The call in hand:
    cdef RowSource source
    cdef Py_ssize_t size, offset

    # Rank the cells of `chosen` columns in `size` rows, and store the ranks from row `offset` on.
    cdef int fill(
        self, const int32_t* chosen, Py_ssize_t n_chosen, RowSource source, Py_ssize_t size,
        Py_ssize_t offset,
    ) except -1 nogil
