cimport cython
from libc.stdint cimport int32_t, int64_t, uint32_t

from rfptest._split cimport Splitter
from rfptest._tree cimport Search
from rfptest.engine._subsamples cimport Subsamples
from rfptest.engine.kernels._paths cimport Cut, NodeRows
from rfptest.support._runtime cimport Workspace


@cython.final
cdef class SortingSplitter:
    cdef Splitter splitter
    cdef Subsamples samples
    cdef Workspace space
    cdef int32_t* classes  # Each row's, if the outputs are of classes and there are no weights.
    cdef bint is_open      # Whether the splitter has the node's terms.
    cdef Py_ssize_t width  # the lanes in a vector
    cdef int32_t largest   # node that is sorted
    cdef uint32_t* items
    cdef uint32_t* turned  # One lane's items, with the missing ones last.
    cdef uint32_t* offsets
    cdef int32_t* copy
    cdef int32_t* tags
    # For each class, its rows in the node and to the left of a cut:
    cdef int32_t* totals
    cdef int32_t* lefts
    cdef int64_t total_squares

    # Call for each new tree's rows.
    cdef void read_classes(self, const int32_t* rows, Py_ssize_t size) noexcept nogil
    # As `Grower.try_candidates`, but the candidates' gains are not kept.
    cdef int search(self, Search* search) except -1 nogil
