# Screening: would a tree be the same with a substitute in place of one of its columns?
#
# Beside each candidate that has a substitute, a search scores that too, and keeps its gain.
from libc.stdint cimport int32_t, int64_t, uint8_t

from rfptest._tree cimport Search


cdef inline int64_t* substitute_gains(const Search* search) noexcept nogil:
    return search.gains + search.n_allowed


cdef inline void flag_changes(
    const Search* search, const int32_t* substitutes, uint8_t* needs_regrow
) noexcept nogil:
    # Flag each candidate whose substitute might have changed the search's outcome.
    cdef int32_t turn, column
    cdef int64_t own, other
    cdef bint won, before_winner = search.best.gain >= 0
    for turn in range(search.turns):
        column = search.drawn[turn]
        won = before_winner and column == search.column
        before_winner &= not won
        if substitutes[column] >= 0:
            own, other = search.gains[turn], substitute_gains(search)[turn]
            needs_regrow[column] |= (own < 0) != (other < 0) or other >= 0 and (
                won or other + before_winner > search.best.gain
            )
