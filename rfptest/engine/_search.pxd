# The search of one node: its draw of columns, and its best cut so far.
#
# Columns come in random order. One that allows no cut does not count, and of equal
# cuts the one drawn first wins. None of this depends on who scores the columns.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from rfptest.engine._kernels cimport Cut, Sample
from rfptest.engine._random cimport quick_below

cdef enum:
    SHORT_VIEW = 16  # This many columns can be read from any view, and written to any deck.


cdef struct Search:
    Sample node
    Cut best
    int32_t column       # of the best cut
    int32_t wanted       # columns still to count
    int32_t turns        # columns drawn
    int32_t n_view
    uint64_t stream
    int32_t* deck        # the columns on offer, those drawn first
    const int32_t* view  # the order that the deck had at the start
    # For screening: each column's rival or -1, the gains of the column and its rival
    # at each turn, and the turn of the best cut.
    const int32_t* rivals
    int64_t* gains
    int32_t best_turn
    int32_t first_turn   # of the columns now in lanes


cdef inline void deal(Search* search, const int32_t* view, int32_t n_view, uint64_t key) noexcept nogil:
    # Start drawing from `view`. A deck that holds it already must have been put back.
    if n_view <= SHORT_VIEW:
        memcpy(search.deck, view, 4 * SHORT_VIEW)
    elif search.view != view:
        memcpy(search.deck, view, 4 * <size_t>n_view)
    search.view, search.n_view, search.stream, search.turns = view, n_view, key, 0


cdef inline void put_back(Search* search, uint64_t key) noexcept nogil:
    # Undo a few draws from a long view, by making them again; otherwise have it dealt afresh.
    cdef int32_t turn, pick
    if search.turns > search.n_view >> 6:
        search.view = NULL
        return
    for turn in range(search.turns):
        pick = turn + quick_below(&key, search.n_view - turn)
        search.deck[turn], search.deck[pick] = search.view[turn], search.view[pick]


cdef inline int32_t draw_from(
    int32_t* deck, size_t n_view, size_t turn, uint64_t* stream
) noexcept nogil:
    cdef size_t pick = turn + quick_below(stream, n_view - turn)
    cdef int32_t column = deck[pick]
    deck[pick] = deck[turn]
    deck[turn] = column
    return column


cdef inline int32_t draw_column(Search* search) noexcept nogil:
    search.turns += 1
    return draw_from(search.deck, search.n_view, search.turns - 1, &search.stream)


cdef inline void consider(Search* search, int32_t turn, const Cut* cut) noexcept nogil:
    # Count the cut of the column drawn at `turn`. Turns must come in order.
    search.wanted -= cut.gain >= 0
    if search.rivals != NULL:
        search.gains[2 * turn] = cut.gain
    if cut.gain > search.best.gain:
        search.best, search.column, search.best_turn = cut[0], search.deck[turn], turn


cdef inline void flag_swayed(const Search* search, uint8_t* swayed) noexcept nogil:
    # Flag each column drawn whose rival might have changed the search's outcome.
    cdef int32_t turn, column
    cdef int64_t own, rival
    for turn in range(search.turns):
        column = search.deck[turn]
        if search.rivals[column] >= 0:
            own, rival = search.gains[2 * turn], search.gains[2 * turn + 1]
            swayed[column] |= (own < 0) != (rival < 0) or rival >= 0 and (
                turn == search.best_turn or rival + (turn < search.best_turn) > search.best.gain
            )
