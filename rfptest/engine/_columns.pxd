from libc.stdint cimport int32_t, int64_t

from rfptest.engine.kernels._paths cimport Column, cell
from rfptest.support._runtime cimport Workspace


cdef class Columns:
    cdef Column* items
    cdef readonly Py_ssize_t n_rows, n_columns
    cdef Workspace space
    cdef readonly object source
    # A sparse table, row by row. Its `items` have no cells.
    cdef readonly bint is_sparse
    cdef const int64_t[::1] row_starts
    cdef const int32_t[::1] stored_columns
    cdef const double[::1] stored

    cdef read_sparse(self, matrix)


cdef int check_indices(const int32_t[::1] indices, Py_ssize_t limit, int32_t least=*) except -1


cdef inline Py_ssize_t find_sorted(
    const int32_t* items, Py_ssize_t start, Py_ssize_t end, int32_t item
) noexcept nogil:
    # The place of an item among those from `start` up to `end`, or -1.
    cdef Py_ssize_t half, count = end - start
    while count > 1:
        half = count // 2
        start += half if items[start + half] <= item else 0
        count -= half
    return start if count and items[start] == item else -1


cdef inline double cell_at(Columns columns, int32_t column, int32_t row) noexcept nogil:
    if not columns.is_sparse:
        return cell(columns.items + column, row)
    cdef Py_ssize_t place = find_sorted(
        &columns.stored_columns[0], columns.row_starts[row], columns.row_starts[row + 1], column
    )
    return 0 if place < 0 else columns.stored[place]
