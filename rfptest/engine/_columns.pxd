from libc.stdint cimport INT64_MAX, int32_t, int64_t
from libc.string cimport memcpy

from rfptest.engine._runtime cimport Workspace


cdef struct Column:
    const char* data
    Py_ssize_t stride
    bint single      # float32, else float64
    int32_t n_levels  # 0 for numbers; else values are 0..n_levels, the last meaning "unseen"


cdef class Columns:
    cdef Column* items
    cdef readonly Py_ssize_t n_rows, n_columns
    cdef Workspace space
    cdef list owners


cdef inline double cell(const Column* column, Py_ssize_t row) noexcept nogil:
    # memcpy, because the array may be unaligned.
    cdef double wide
    cdef float narrow
    if column.single:
        memcpy(&narrow, column.data + row * column.stride, 4)
        return narrow
    memcpy(&wide, column.data + row * column.stride, 8)
    return wide


cdef inline int32_t level_key(double value, int32_t n_levels) noexcept nogil:
    # 0 for missing, else the level plus one.
    return <int32_t>value + 1 if 0 <= value <= n_levels else 0


cdef inline int64_t ordinal(double value) noexcept nogil:
    # An integer that orders as the (non-NaN) value does.
    cdef int64_t bits
    value += 0.0
    memcpy(&bits, &value, 8)
    return bits ^ ((bits >> 63) & INT64_MAX)


cdef int check_indices(const int32_t[::1] indices, Py_ssize_t limit) except -1
