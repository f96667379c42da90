"""Products of a few long rows.

BLAS spends as long on packing such matrices as on multiplying them, and NumPy holds the GIL
wherever the result is small. Compiled loops can also call these.
"""

from cpython.buffer cimport PyBUF_RECORDS, PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer

import numpy as np


cdef extern from "rfptest/support/products.h" nogil:
    void rfp_add_inner(Matrix a, Matrix b, Matrix out) noexcept
    void rfp_add_product(Matrix slopes, Matrix rows, Matrix out) noexcept

cdef enum:
    MANY = 64  # With so many rows on both sides, BLAS is the quicker.
    TOGETHER = 4
    STRETCH = 1024

cdef object zeros = np.zeros


cdef Matrix matrix_of(array, bint writable=False) except *:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_RECORDS if writable else PyBUF_RECORDS_RO)
    cdef int last = view.ndim - 1
    cdef Matrix rows = Matrix(NULL, 1, 0, 0, view.format[0] == b"f")
    cdef bint fits = 0 <= last <= 1 and (rows.single or view.format[0] == b"d")
    if fits:
        rows.data, rows.length = view.buf, view.shape[last]
        if last:
            rows.count, rows.stride = view.shape[0], view.strides[0] // view.itemsize
        fits = view.strides[last] == view.itemsize or rows.length < 2 or not rows.count
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError("the rows must be contiguous, and of floats")
    return rows


cdef void add_inner(Matrix a, Matrix b, Matrix out) noexcept nogil:
    if a.count == 1 and b.count > 1:  # The same sums, with more of them at once.
        a, b, out.stride = b, a, 1
    rfp_add_inner(a, b, out)


cdef void add_product(Matrix slopes, Matrix rows, Matrix out) noexcept nogil:
    rfp_add_product(slopes, rows, out)


cdef double square_of(Matrix rows, Py_ssize_t row) noexcept nogil:
    cdef double total = 0
    rfp_add_inner(some_of(rows, row, 1), some_of(rows, row, 1), doubles(&total, 1, 1))
    return total


cdef object laid_out(array, dtype):
    if array.dtype == dtype and array.strides[array.ndim - 1] == array.itemsize:
        return array
    return np.ascontiguousarray(array, dtype)


def inner(first, second):
    """Do as `np.inner` does, in the precision of `first`. The result is in double precision."""
    first, second = laid_out(first, first.dtype), laid_out(second, first.dtype)
    cdef Matrix a = matrix_of(first), b = matrix_of(second)
    if a.length != b.length:
        raise ValueError("the rows are of different lengths")
    if min(a.count, b.count) >= MANY:
        return np.inner(first, second).astype(np.float64, copy=False)
    sums = zeros((a.count,) * (first.ndim - 1) + (b.count,) * (second.ndim - 1) or 1)
    cdef Matrix out = doubles(<double*>matrix_of(sums).data, a.count, b.count)
    with nogil:
        add_inner(a, b, out)
    return sums if first.ndim + second.ndim > 2 else sums[0]


def squares(vectors):
    """Return each row's sum of squares."""
    vectors = laid_out(vectors, vectors.dtype)
    cdef Matrix rows = matrix_of(vectors)
    cdef Py_ssize_t row
    sums = zeros(rows.count)
    cdef double* out = <double*>matrix_of(sums).data
    with nogil:
        for row in range(rows.count):
            out[row] = square_of(rows, row)
    return sums


def weighted_squares(vectors, weights):
    """Do as `inner(vectors**2, weights)` does, in one pass. Both are rows, in one precision."""
    cdef Matrix rows = matrix_of(vectors), each = matrix_of(weights), own
    if rows.length != each.length or rows.single != each.single:
        raise ValueError("the vectors and weights do not match")
    sums = zeros((rows.count, each.count))
    cdef Matrix out = doubles(<double*>matrix_of(sums).data, rows.count, each.count)
    cdef double spare[TOGETHER * STRETCH]
    cdef Matrix squared = Matrix(&spare[0], 0, 0, STRETCH, rows.single)
    cdef Py_ssize_t start = 0, first
    with nogil:
        while start < rows.length:
            first = 0
            while first < rows.count:
                own = some_of(rows, first, min(rows.count - first, <Py_ssize_t>TOGETHER))
                square(stretch_of(own, start, STRETCH), &squared)
                add_inner(squared, stretch_of(each, start, STRETCH), some_of(out, first, own.count))
                first += TOGETHER
            start += STRETCH
    return sums


cdef void square(Matrix rows, Matrix* out) noexcept nogil:
    cdef Py_ssize_t row, i
    cdef void* old
    cdef void* new
    out.count, out.length = rows.count, rows.length
    for row in range(rows.count):
        old, new = some_of(rows, row, 1).data, some_of(out[0], row, 1).data
        for i in range(rows.length):
            if rows.single:
                (<float*>new)[i] = (<float*>old)[i] * (<float*>old)[i]
            else:
                (<double*>new)[i] = (<double*>old)[i] * (<double*>old)[i]


def subtract_product(vectors, slopes, basis):
    """Take `slopes @ basis` from some vectors, in place, and return them."""
    cdef Matrix out = matrix_of(vectors, True)
    slopes, basis = laid_out(-slopes, vectors.dtype), laid_out(basis, vectors.dtype)
    cdef Matrix weights = matrix_of(slopes), rows = matrix_of(basis)
    if (weights.count, weights.length, rows.length) != (out.count, rows.count, out.length):
        raise ValueError("the vectors, slopes and basis do not match")
    if min(out.count, rows.count) >= MANY:
        vectors += slopes @ basis
        return vectors
    with nogil:
        add_product(weights, rows, out)
    return vectors
