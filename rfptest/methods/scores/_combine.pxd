cimport cython

from rfptest.support._runtime cimport Workspace

cdef enum:
    ABREAST = 24  # draws that are worked on together, one in each vector lane


@cython.final
cdef class Combination:
    cdef Workspace space
    cdef Py_ssize_t n_outputs, n_directions, n_parts
    cdef Py_ssize_t* sizes
    # For each direction, its log Bayes factor as a line in its squared score: for one output,
    # and then for all of them at once.
    cdef float* slopes
    cdef float* offsets

    # `squares` are outputs by parts by ABREAST, and are spoiled. `spare` has room for one
    # output's. Each of `count` rows of `out` gets the statistic, and then each output's own.
    cdef void combine(self, float* squares, float* spare, Py_ssize_t count, double* out) noexcept nogil
