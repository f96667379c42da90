cimport cython
from libc.stdint cimport int32_t, uint8_t

from rfptest.engine._kernels cimport Lanes
from rfptest.engine._runtime cimport Workspace
from rfptest.engine._search cimport Search
from rfptest.engine._split cimport Splitter


cdef struct Pending:
    # Columns that are ordered in one way, waiting for their lanes to fill.
    Lanes* lanes
    Search* searches[16]
    int32_t tickets[16]  # twice the turn, plus one for a rival


@cython.final
cdef class LaneSplitter:
    cdef Splitter splitter
    cdef Workspace space
    cdef Pending pending[3]
    cdef uint8_t* orders  # for each column, how it is ordered, or UNFIT
    cdef int32_t* responses
    cdef double* scratch
    cdef Search** active
    cdef int room

    # Call whenever the ranks have been filled in.
    cdef void read_ranks(self) noexcept nogil
    # Run the searches of `count` plain nodes that each fit `room` rows.
    cdef int search(self, Search* searches, Py_ssize_t count, int room) except -1 nogil
