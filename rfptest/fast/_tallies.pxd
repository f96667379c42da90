cimport cython
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from rfptest._split cimport Splitter
from rfptest._tree cimport Search
from rfptest.engine._ranks cimport Ranks
from rfptest.support._runtime cimport Workspace


# A row of the table, however often the node lists it.
cdef struct Entry:
    uint64_t term    # what it adds to its tally
    uint32_t offset  # of its ranks
    uint32_t slot    # the word of its class, within a bin


@cython.final
cdef class TallySplitter:
    cdef Splitter splitter
    cdef Ranks ranks
    cdef Workspace space
    cdef const int32_t* classes  # each row's, or NULL for one output
    cdef int32_t smallest        # node that is worth bringing here
    cdef int32_t largest
    cdef int32_t most_sorted     # rows that `_sorted.pyx` can take
    cdef Py_ssize_t room         # for one column's tallies
    cdef uint64_t* tallies       # all zero between searches
    cdef uint64_t* turned        # one column's, with the missing values last

    # The node in hand:
    cdef bint is_open            # whether `splitter` has its responses too
    cdef int32_t* copy
    cdef uint32_t* offsets
    cdef Py_ssize_t n_entries
    cdef Entry* entries
    cdef int32_t* distinct       # each entry's row
    cdef int32_t* ends           # each entry's last place in the node, plus 1
    cdef Py_ssize_t width        # the words in a bin
    cdef int32_t* slots          # of each class
    cdef uint64_t* totals        # laid out as a bin
    cdef uint64_t* lefts
    cdef int64_t total_squares

    # Call whenever the ranks have been filled in.
    cdef void read_ranks(self) noexcept nogil
    # As `Grower.try_candidates`, but the candidates' gains are not kept.
    cdef int search(self, Search* search) except -1 nogil
