from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t, uint64_t

from rfptest._split cimport Splitter
from rfptest.engine._nodes cimport NodeWriter
from rfptest.engine._subsamples cimport Subsamples
from rfptest.engine.kernels._paths cimport Cut, NodeRows, Pending
from rfptest.support._runtime cimport Workspace


# As `rfptest.engine.plan.Rules`.
cdef struct Rules:
    int32_t mtry
    double min_leaf_fraction
    double random_split_prob
    int32_t min_leaf_size
    int32_t min_split_size
    int32_t max_depth
    bint counts_every_draw


# The search of one node for its split.
cdef struct Search:
    NodeRows node
    Cut best                # its gain is -1 until a cut is found
    int32_t column          # of the best cut
    int32_t wanted          # candidates still to count
    int32_t turns           # candidates drawn
    int32_t most_turns
    uint64_t stream
    const int32_t* allowed  # the columns that the tree may split on
    int32_t n_allowed
    int32_t* drawn          # the same, shuffled: the candidates so far come first
    int64_t* gains          # of each candidate; it has room for twice as many


cdef class Grower:
    cdef Rules rules
    cdef Subsamples samples
    cdef Splitter splitter
    cdef NodeWriter writer
    cdef Workspace space

    cdef Search* make_searches(self, Py_ssize_t count) except NULL
    cdef int grow_tree(self, Pending* stack, Search* search) except -1 nogil
    cdef int plant(self, Py_ssize_t index, int32_t tree, Pending* root) except -1 nogil
    cdef void start_search(self, const Pending* node, Search* search) noexcept nogil
    cdef bint may_split(self, int32_t size, int32_t depth) noexcept nogil
    cdef int32_t min_leaf(self, int32_t size) noexcept nogil
    cdef int try_candidates(self, Search* search) except -1 nogil
    cdef Cut best_cut(self, const NodeRows* node, int32_t column) noexcept nogil
    cdef int split(self, const Pending* node, const Search* search, Pending* children) except -1 nogil
    cdef void make_leaf(self, const Pending* leaf) noexcept nogil


cdef bint draw_on(Search* search, Splitter splitter) noexcept nogil
cdef void end_search(Search* search, uint64_t seed) noexcept nogil
cdef void make_children(const Pending* node, int32_t n_left, bint swapped, Pending* out) noexcept nogil


cdef inline bint wants_more(Search* search, Splitter splitter) noexcept nogil:
    if search.turns < search.most_turns:
        return search.wanted
    return search.best.gain < 0 and search.turns < search.n_allowed and draw_on(search, splitter)


cdef inline double threshold_between(double low, double high) noexcept nogil:
    # The largest value that goes left. It lies a hair past halfway, so that a value exactly between
    # the two goes left in any units. It is NaN if only the missing values go left.
    cdef double half = high / 2 - low / 2
    cdef double hair = 1e-9 * half + 1e-15 * max(fabs(low), fabs(high))
    cdef double middle = low + half + min(half / 4, hair)
    middle = middle if (low <= middle) & (middle < high) else low
    return INFINITY if (high != high) & (low == low) else middle
