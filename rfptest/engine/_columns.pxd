from libc.stdint cimport int32_t, int64_t

from rfptest.engine._runtime cimport Workspace


cdef extern from "kernels/cells.h" nogil:
    ctypedef struct Column "rfp_column":
        const char* data
        Py_ssize_t stride
        bint single
        int32_t n_levels

    double cell "rfp_cell"(const Column* column, Py_ssize_t row) noexcept
    int32_t level_key "rfp_level_key"(double value, int32_t n_levels) noexcept
    int64_t ordinal "rfp_ordinal"(double value) noexcept


cdef class Columns:
    cdef Column* items
    cdef readonly Py_ssize_t n_rows, n_columns
    cdef Workspace space
    cdef list owners


cdef int check_indices(const int32_t[::1] indices, Py_ssize_t limit) except -1
