# The search of one node: its draw of columns, and its best cut so far.
#
# Columns come in random order. One that allows no cut does not count, and of equal
# cuts the one drawn first wins. None of this depends on who scores the columns.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t

from rfptest.engine._kernels cimport Sample
from rfptest.engine._random cimport quick_below


cdef enum:
    # How a cut is written.
    BY_KEY = 0     # keys up to `low` go left, and `high` is the next key
    # BY_KEY + 1: the same, with 1 taken off every key, so that missing ones wrap to the top
    BY_LEVELS = 2  # `low` has a bit for each key that goes left
    BY_RANK = 3    # rows ranked up to `low` by ordering number `high` go left


cdef struct Cut:
    int64_t gain  # comparable within one node; -1 if no cut is allowed
    int32_t turn
    int32_t n_left
    int32_t form
    uint32_t low
    uint32_t high


cdef struct Search:
    Sample node
    Cut best
    uint64_t stream
    const int32_t* view  # the columns on offer
    int32_t n_view
    int32_t wanted       # columns still to count
    int32_t turns        # columns drawn
    int32_t* order       # a shuffle of the view's places; the identity between searches
    int32_t* picks
    # For screening: each column's rival or -1, the gains of the column and its rival
    # at each turn, and a flag for each column whose rival might change the tree.
    const int32_t* rivals
    int64_t* gains
    uint8_t* swayed


cdef inline int32_t draw_column(Search* search) noexcept nogil:
    cdef int32_t* order = search.order
    cdef Py_ssize_t turn = search.turns
    cdef Py_ssize_t pick = turn + quick_below(&search.stream, search.n_view - turn)
    cdef int32_t place = order[pick]
    order[pick] = order[turn]
    order[turn] = place
    search.picks[turn] = pick
    search.turns = turn + 1
    return search.view[place]


cdef inline int32_t close_search(Search* search) noexcept nogil:
    # Return the winning column, or -1, and put the order back.
    cdef int32_t* order = search.order
    cdef const int32_t* picks = search.picks
    cdef int32_t turn, column, winner = -1
    if search.best.gain >= 0:
        winner = search.view[order[search.best.turn]]
    if search.rivals != NULL:
        for turn in range(search.turns):
            column = search.view[order[turn]]
            if search.rivals[column] >= 0:
                search.swayed[column] |= (
                    column == winner
                    or (search.gains[2 * turn] < 0) != (search.gains[2 * turn + 1] < 0)
                    or search.gains[2 * turn + 1] >= 0
                    and search.gains[2 * turn + 1] + (turn < search.best.turn) > search.best.gain
                )
    for turn in range(search.turns):
        order[turn] = turn
        order[picks[turn]] = picks[turn]
    return winner
