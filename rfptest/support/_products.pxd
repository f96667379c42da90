cdef extern from "rfptest/support/matrix.h" nogil:
    ctypedef struct Matrix "rfp_matrix":
        void* data
        Py_ssize_t count
        Py_ssize_t length
        Py_ssize_t stride
        bint single


# A view of one or more rows. The caller keeps the array alive.
cdef Matrix matrix_of(array, bint writable=*) except *
# out += a @ b.T. `out` is in double precision, whatever the other two are in.
cdef void add_inner(Matrix a, Matrix b, Matrix out) noexcept nogil
# out += slopes @ rows, all in one precision.
cdef void add_product(Matrix slopes, Matrix rows, Matrix out) noexcept nogil
cdef double square_of(Matrix rows, Py_ssize_t row) noexcept nogil


cdef inline Matrix some_of(Matrix rows, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    rows.data, rows.count = <char*>rows.data + first * rows.stride * (4 if rows.single else 8), count
    return rows


cdef inline Matrix stretch_of(Matrix rows, Py_ssize_t start, Py_ssize_t most) noexcept nogil:
    rows.data = <char*>rows.data + start * (4 if rows.single else 8)
    rows.length = min(rows.length - start, most)
    return rows


cdef inline Matrix floats(float* data, Py_ssize_t count, Py_ssize_t length) noexcept nogil:
    return Matrix(data, count, length, length, True)


cdef inline Matrix doubles(double* data, Py_ssize_t count, Py_ssize_t length) noexcept nogil:
    return Matrix(data, count, length, length, False)
