cimport cython
from libc.stdint cimport int32_t, uint32_t

from rfptest._split cimport Splitter
from rfptest._tree cimport Search
from rfptest.engine.kernels._paths cimport Kernels, Lanes
from rfptest.support._runtime cimport Workspace


@cython.final
cdef class LaneSplitter:
    cdef Splitter splitter
    cdef const Kernels* kernels
    cdef Workspace space
    cdef Lanes job
    cdef int32_t* traits
    cdef int32_t* limits  # for each column, the largest node in which a lane can score it
    cdef int32_t least_limit
    cdef bint any_fits
    cdef int32_t largest  # the largest node that is worth bringing here
    cdef int32_t* copies
    cdef int32_t* responses
    cdef uint32_t* offsets
    cdef Search** active
    cdef int32_t* first_turns        # of each active search's columns that are now in lanes
    cdef const int32_t* substitutes  # for screening: each column's, or -1; else NULL

    # Call whenever the ranks have been filled in.
    cdef void read_ranks(self) noexcept nogil
    # Run the searches of `count` packed nodes, the largest of `size` rows. Either all of them
    # have more than LEVEL_ROWS rows, or none has.
    cdef int search(self, Search* searches, Py_ssize_t count, int32_t size) except -1 nogil
