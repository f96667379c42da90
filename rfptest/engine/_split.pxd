cimport cython
from libc.stdint cimport int32_t, uint64_t

from rfptest.engine._kernels cimport Cut, Kernels, Sample
from rfptest.engine._ranks cimport Ranks
from rfptest.engine._runtime cimport Workspace
from rfptest.engine._search cimport Search


cdef struct Level:
    double mean
    int32_t bin


@cython.final
cdef class Splitter:
    cdef const Kernels* kernels
    cdef Workspace space
    cdef Ranks ranks
    cdef const double* y        # rows by n_outputs, indexed like the ranks
    cdef const double* weights  # NULL if all are equal
    cdef Py_ssize_t n_outputs
    cdef bint plain             # one output, and no weights

    cdef bint wide              # the node in hand is held in channels
    cdef Py_ssize_t width       # its channels: count, weight, then each output that varies
    cdef double* channels
    cdef double* tallies
    cdef double* totals
    cdef int32_t* copy
    cdef int32_t* response
    cdef double* scratch
    cdef uint64_t* packed
    cdef int32_t* bins
    cdef int32_t* places
    cdef Level* levels
    cdef uint64_t* seen
    cdef int32_t* before

    # Run a node's whole search. It finds no cut if the responses are all equal.
    cdef int search(self, Search* search) except -1 nogil
    # The best cut of one column of a plain node whose responses are in fixed point.
    cdef Cut score_plain(self, const Sample* node, int32_t column) noexcept nogil
    # As the `divide` kernel, for a best cut that was found here.
    cdef void divide(self, const Search* search, int32_t* out, int32_t* edge) noexcept nogil
