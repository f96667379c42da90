cimport cython
from libc.stdint cimport int32_t, uint64_t

from rfptest.engine._ranks cimport Ranks
from rfptest.engine._subsamples cimport Subsamples
from rfptest.engine.kernels._paths cimport Cut, Kernels, NodeRows
from rfptest.support._runtime cimport Workspace

cdef enum:
    PACKED_ROWS = 32767  # the most rows whose fixed-point responses sum within an int32


cdef struct Level:
    double mean
    int32_t bin


@cython.final
cdef class Splitter:
    cdef const Kernels* kernels
    cdef Workspace space
    cdef Subsamples samples
    cdef Ranks ranks
    cdef bint single_unweighted

    # For each row of the node in hand:
    cdef int32_t* copy
    cdef int32_t* bins
    cdef int32_t* response  # if it is packed
    cdef double* scratch
    cdef double* terms      # if it is not: 1, its weight, then each output that varies
    cdef Py_ssize_t width   # the terms in use
    # For each bin:
    cdef uint64_t* packed
    cdef double* tallies
    cdef int32_t* places
    cdef Level* levels

    # For a sparse table: each row's place in the node, from 1, and the stored values that it has.
    cdef int32_t* place_of
    cdef int32_t* stored_places
    cdef int32_t* stored_bins  # the last is that of zero
    cdef Py_ssize_t n_open, n_stored

    cdef double* totals
    cdef uint64_t* seen
    cdef int32_t* before

    # Put the node's responses in fixed point. False if they are all equal, so that no cut helps.
    cdef bint open(self, NodeRows* node) noexcept nogil
    cdef bint varies(self, const NodeRows* node, int32_t column) noexcept nogil
    cdef int count_orderings(self, const NodeRows* node, int32_t column) noexcept nogil
    # Fill in `bins` by one ordering of a column of an open node, and return how many there are.
    cdef int32_t order_rows(self, const NodeRows* node, int32_t column, int ordering) noexcept nogil
    # The best cut of one column of an open node. Its gain is -1 if none is allowed.
    cdef Cut best_cut(self, const NodeRows* node, int32_t column) noexcept nogil
    # Copy the rows to `out`, left ones first, each side in its old order. `nearest` gets the
    # row next to the cut on each side.
    cdef void partition(
        self, const NodeRows* node, int32_t column, const Cut* cut, int32_t* out, int32_t* nearest
    ) noexcept nogil


cdef bint open_packed(NodeRows* node, const double* y, double* scratch) noexcept nogil
cdef Cut scan_packed(
    Splitter self, const NodeRows* node, uint64_t* packed, Py_ssize_t n_bins
) noexcept nogil
cdef int32_t packed_gain(int32_t n_left, int32_t left, int32_t n_right, int32_t right) noexcept nogil
