"""Searches many small nodes at once, with one column of one node in each vector lane.

Nearly all nodes are small, and alone none of them fills a vector. The orderings and
gains are those of `_split.pyx`, which also scores the columns that do not fit a lane.
"""

cimport cython
from libc.stdint cimport int64_t, uint16_t, uint32_t
from libc.string cimport memcpy, memset

from rfptest.engine._kernels cimport (
    BY_LEVEL_MEAN, LANE_KEYS, LANES, MISSING_HIGH, MISSING_LOW, SCALE, SMALL,
)
from rfptest.engine._runtime cimport spend
from rfptest.engine._search cimport BY_KEY, BY_LEVELS, Cut, draw_column

cdef enum:
    UNFIT = 3
    ROUND = 32  # the most columns that a node draws before its results are looked at
    NARROW_KEYS = 65535


@cython.final
cdef class LaneSplitter:
    """One thread's buffers for searching `window` nodes side by side."""

    def __cinit__(self, Splitter splitter not None, Py_ssize_t window):
        cdef int order
        self.splitter, self.space = splitter, Workspace()
        for order in range(UNFIT):
            self.pending[order].lanes = <Lanes*>self.space.take(sizeof(Lanes), 1)
        self.orders = <uint8_t*>self.space.take(splitter.ranks.columns.n_columns, 1)
        self.responses = <int32_t*>self.space.take(window * (SMALL + 1), 4)
        self.scratch = <double*>self.space.take(SMALL + 1, 8)
        self.active = <Search**>self.space.take(window, sizeof(Search*))

    cdef void read_ranks(self) noexcept nogil:
        cdef Py_ssize_t column
        cdef int32_t n_keys
        for column in range(self.splitter.ranks.columns.n_columns):
            n_keys = self.splitter.ranks.n_keys[column]
            if self.splitter.ranks.columns.items[column].n_levels:
                self.orders[column] = BY_LEVEL_MEAN if n_keys <= LANE_KEYS else <int>UNFIT
            elif n_keys > NARROW_KEYS:
                self.orders[column] = UNFIT
            elif self.splitter.ranks.has_missing[column]:
                self.orders[column] = MISSING_HIGH
            else:
                self.orders[column] = MISSING_LOW

    cdef int search(self, Search* searches, Py_ssize_t count, int room) except -1 nogil:
        cdef Search** active = self.active
        cdef Search* search
        cdef Py_ssize_t i, n_active = 0, drawn = 0
        cdef int order
        self.room = room
        for i in range(count):
            search = active[n_active] = searches + i
            search.node.response = self.responses + i * room
            if search.wanted:
                n_active += self.splitter.kernels.quantize(
                    &search.node, self.splitter.y, room, self.scratch
                )
        # Draw as many columns as are still wanted; those that allow no cut call for more.
        while n_active:
            for i in range(n_active):
                search = active[i]
                drawn += min(search.wanted, ROUND)
                if search.wanted >= 4:
                    submit_many(self, search)
                elif room == 4:
                    submit_few(self, search, 4)
                elif room == 8:
                    submit_few(self, search, 8)
                else:
                    submit_few(self, search, room)
            for order in range(UNFIT):
                if self.pending[order].lanes.used:
                    flush(self, order)
            count, n_active = n_active, 0
            for i in range(count):
                search = active[n_active] = active[i]
                n_active += (search.wanted > 0) & (search.turns < search.n_view)
                if search.wanted >= ROUND and is_perfect(search):
                    n_active -= search.turns < search.n_view
        return spend(self.space, drawn * room)


cdef inline bint is_perfect(const Search* search) noexcept nogil:
    # Whether the best cut parts a node's only two responses, so that no column can beat it.
    cdef int32_t n_high = search.node.total // SCALE, bits
    cdef float n_low = search.node.size - n_high, gain = <float>search.node.total * n_low
    gain = gain * gain / (n_low * <float>n_high)
    memcpy(&bits, &gain, 4)
    return n_high * SCALE == search.node.total and search.best.gain == bits


cdef inline void find_rows(
    LaneSplitter self, const Search* search, Py_ssize_t room, const uint16_t** rows
) noexcept nogil:
    cdef const uint16_t* narrow = self.splitter.ranks.narrow
    cdef const int32_t* places = search.node.rows
    cdef Py_ssize_t i, stride = self.splitter.ranks.columns.n_columns
    for i in range(room):
        rows[i] = narrow + places[i] * stride


cdef inline void submit_few(LaneSplitter self, Search* search, Py_ssize_t room) noexcept nogil:
    cdef const uint16_t* rows[SMALL + 1]
    cdef int32_t column, turn
    find_rows(self, search, room, rows)
    for turn in range(search.turns, min(search.turns + search.wanted, search.n_view)):
        column = draw_column(search)
        submit(self, search, rows, room, column, 2 * turn)
        if search.rivals != NULL and search.rivals[column] >= 0:
            submit_apart(self, search, rows, search.rivals[column], 2 * turn + 1)


cdef void submit_many(LaneSplitter self, Search* search) noexcept nogil:
    # The same, but plain numeric columns are loaded eight at a time.
    cdef const uint16_t* rows[SMALL + 1]
    cdef int32_t columns[2 * ROUND + 8]
    cdef int32_t tickets[2 * ROUND + 8]
    cdef Pending* pending = &self.pending[MISSING_LOW]
    cdef Lanes* lanes = pending.lanes
    cdef const uint8_t* orders = self.orders
    cdef const int32_t* rivals = search.rivals
    cdef Py_ssize_t i, lane, count, n_listed = 0, done = 0
    cdef int32_t column, turn
    find_rows(self, search, self.room, rows)
    for turn in range(search.turns, min(search.turns + min(search.wanted, ROUND), search.n_view)):
        columns[n_listed] = column = draw_column(search)
        tickets[n_listed] = 2 * turn
        if orders[column] == MISSING_LOW:
            n_listed += 1
        else:
            submit_apart(self, search, rows, column, 2 * turn)
        if rivals != NULL and rivals[column] >= 0:
            columns[n_listed], tickets[n_listed] = rivals[column], 2 * turn + 1
            if orders[rivals[column]] == MISSING_LOW:
                n_listed += 1
            else:
                submit_apart(self, search, rows, rivals[column], 2 * turn + 1)
    for i in range(8):
        columns[n_listed + i] = 0
    while done < n_listed:
        lane, count = lanes.used, min(n_listed - done, 8)
        if count < 3 or lane > LANES - 8:
            submit_apart(self, search, rows, columns[done], tickets[done])
            done += 1
            continue
        self.splitter.kernels.fill_lanes(
            lanes, lane, self.room, rows, search.node.response, columns + done
        )
        for i in range(count):
            occupy(pending, lane + i, search, tickets[done + i])
        lanes.used, done = lane + count, done + count
        if lanes.used == LANES:
            flush(self, MISSING_LOW)


cdef inline void occupy(
    Pending* pending, Py_ssize_t lane, Search* search, int32_t ticket
) noexcept nogil:
    cdef Lanes* lanes = pending.lanes
    lanes.sizes[lane], lanes.totals[lane] = search.node.size, search.node.total
    lanes.min_leaves[lane] = search.node.min_leaf
    pending.searches[lane], pending.tickets[lane] = search, ticket


cdef inline void submit(
    LaneSplitter self, Search* search, const uint16_t** rows, Py_ssize_t room, Py_ssize_t column,
    int32_t ticket,
) noexcept nogil:
    cdef int order = self.orders[column]
    if order == UNFIT:
        score_alone(self, search, column, ticket)
        return
    cdef const int32_t* response = search.node.response
    cdef Pending* pending = &self.pending[order]
    cdef Lanes* lanes = pending.lanes
    cdef Py_ssize_t i, lane = lanes.used
    for i in range(0, room, 4):
        lanes.items[i][lane] = <uint32_t>rows[i][column] << 16 | response[i]
        lanes.items[i + 1][lane] = <uint32_t>rows[i + 1][column] << 16 | response[i + 1]
        lanes.items[i + 2][lane] = <uint32_t>rows[i + 2][column] << 16 | response[i + 2]
        lanes.items[i + 3][lane] = <uint32_t>rows[i + 3][column] << 16 | response[i + 3]
    occupy(pending, lane, search, ticket)
    lanes.used = lane + 1
    if lane + 1 == LANES:
        flush(self, order)


cdef void submit_apart(
    LaneSplitter self, Search* search, const uint16_t** rows, Py_ssize_t column, int32_t ticket
) noexcept nogil:
    # One copy of `submit` for its rarer callers.
    submit(self, search, rows, self.room, column, ticket)


cdef void score_alone(LaneSplitter self, Search* search, int32_t column, int32_t ticket) noexcept nogil:
    cdef Cut cut = self.splitter.score_plain(&search.node, column)
    if record(search, ticket, cut.gain):
        search.best = cut
        search.best.turn = ticket >> 1


cdef inline bint record(Search* search, int32_t ticket, int64_t gain) noexcept nogil:
    # Count a scored column. True if it is the best so far, whatever order results come in.
    if search.rivals != NULL:
        search.gains[ticket] = gain
        if ticket & 1:
            return False
    search.wanted -= gain >= 0
    return gain + (ticket >> 1 < search.best.turn) > search.best.gain


cdef void flush(LaneSplitter self, int order) noexcept nogil:
    cdef Pending* pending = &self.pending[order]
    cdef Lanes* lanes = pending.lanes
    cdef Py_ssize_t lane
    cdef uint32_t edges, low_bits = 0xFFFFFFFFU if order == BY_LEVEL_MEAN else 0xFFFFU
    cdef int32_t form = BY_LEVELS if order == BY_LEVEL_MEAN else BY_KEY
    cdef Cut loser
    cdef Cut* places[2]
    cdef Cut* cut
    cdef Search* search
    self.splitter.kernels.score_lanes(lanes, self.room, order)
    for lane in range(lanes.used):
        search, edges = pending.searches[lane], lanes.edges[lane]
        if search.turns > 8 and search.rivals == NULL and lanes.gains[lane] < search.best.gain:
            search.wanted -= lanes.gains[lane] >= 0  # Of many columns, few are a new best.
            continue
        places[0], places[1] = &loser, &search.best  # Indexing spares a branch that no one can predict.
        cut = places[record(search, pending.tickets[lane], lanes.gains[lane])]
        cut[0] = Cut(
            lanes.gains[lane], pending.tickets[lane] >> 1, lanes.counts[lane] & 255,
            form + (lanes.counts[lane] >> 8), edges & low_bits, edges >> 16,
        )
    memset(lanes.sizes, 0, sizeof(lanes.sizes))
    lanes.used = 0
