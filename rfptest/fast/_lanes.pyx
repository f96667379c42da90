"""Searches many nodes at once, with one column of one node in each vector lane.

Nearly all nodes are small, and alone none of them fills a vector. The orderings and
gains are those of `_split.pyx`, which also scores the columns that do not fit a lane.
"""

cimport cython
from libc.stdint cimport UINT64_MAX, int64_t, uint64_t

from rfptest._split cimport open_packed, packed_gain
from rfptest._tree cimport wants_more
from rfptest.engine._ranks cimport NARROW_RANKS
from rfptest.fast._screen cimport substitute_gains
from rfptest.engine.kernels._paths cimport (
    LANE_RANKS, LANE_ROWS, LANES, LEVEL_ROWS, PAD, SCALE, SMALL_COLUMNS, Cut, NodeRows,
)
from rfptest.support._random cimport shuffle_step
from rfptest.support._runtime cimport poll_interrupt

cdef enum:
    ROUND = 32  # the most columns that a node draws before its results are looked at


@cython.final
cdef class LaneSplitter:
    """One thread's buffers for searching `window` nodes side by side."""

    def __cinit__(self, Splitter splitter not None, Py_ssize_t window):
        cdef Workspace space = Workspace()
        cdef Py_ssize_t room = min(splitter.samples.capacity, <Py_ssize_t>LANE_ROWS) + 8
        cdef Py_ssize_t n_lanes = 2 * ROUND * window + PAD, n_columns = splitter.ranks.n_columns
        self.splitter, self.kernels, self.space = splitter, splitter.kernels, space
        self.job.ranks, self.job.stride = splitter.ranks.narrow, splitter.ranks.stride
        self.job.n_columns, self.job.y = n_columns, splitter.samples.y
        self.job.traits = self.traits = <int32_t*>space.zeros(n_columns + SMALL_COLUMNS, 4)
        self.job.scratch = <double*>space.allocate(room + PAD, 8)
        self.job.items = <uint32_t*>space.allocate(2 * room * LANES, 4)
        self.job.columns = <int32_t*>space.zeros(n_lanes, 4)
        self.job.gains = <int32_t*>space.allocate(n_lanes, 4)
        self.job.counts = <int32_t*>space.allocate(n_lanes, 4)
        self.job.lows = <int32_t*>space.allocate(n_lanes, 4)
        self.job.highs = <int32_t*>space.allocate(n_lanes, 4)
        self.limits = <int32_t*>space.zeros(n_columns, 4)
        self.copies = <int32_t*>space.allocate(window * (room + LANES) + PAD, 4)
        self.responses = <int32_t*>space.allocate(window * room + PAD, 4)
        self.offsets = <uint32_t*>space.zeros(window * room + PAD, 4)
        self.active = <Search**>space.zeros(window, sizeof(Search*))
        self.first_turns = <int32_t*>space.zeros(window, 4)

    cdef void read_ranks(self) noexcept nogil:
        cdef Py_ssize_t column, n_limited = 0
        cdef int32_t n_ranks, limit, trait
        self.least_limit, self.job.has_levels_or_gaps, self.any_fits = LANE_ROWS, False, False
        self.job.has_ties = self.splitter.ranks.has_ties
        for column in range(self.job.n_columns):
            n_ranks = self.splitter.ranks.n_ranks[column]
            if self.splitter.ranks.columns.items[column].n_levels:
                limit = LEVEL_ROWS if n_ranks <= LANE_RANKS else 0
                trait = self.splitter.ranks.levels_seen[column]
            else:
                limit = LANE_ROWS if n_ranks <= NARROW_RANKS else 0
                trait = self.splitter.ranks.has_missing[column]
            self.limits[column], self.traits[column] = limit, trait if limit else 0
            self.least_limit = min(self.least_limit, limit)
            self.job.has_levels_or_gaps |= self.traits[column] != 0
            self.job.has_ties &= n_ranks <= NARROW_RANKS  # Low halves can agree where ranks do not.
            n_limited += limit < LANE_ROWS
            self.any_fits |= limit > 0
        # Without vectors, or with most lanes idle, tallying a large node beats sorting it.
        self.largest = LEVEL_ROWS
        if self.kernels.lanes and 2 * n_limited <= self.job.n_columns:
            self.largest = LANE_ROWS
        self.largest *= self.splitter.single_unweighted

    cdef int search(self, Search* searches, Py_ssize_t count, int32_t size) except -1 nogil:
        cdef Search** active = self.active
        cdef Search* search
        cdef Py_ssize_t i, n_active = 0, room = 4 if size <= 4 else (size + 7) & ~7
        cdef int32_t lane
        cdef bint simple = size <= self.least_limit and self.substitutes == NULL
        self.job.room = room
        for i in range(count):
            search = active[n_active] = searches + i
            search.node.copy = self.copies + i * ((room + LANES - 1) & -LANES)  # whole vectors
            search.node.response = self.responses + i * room
            search.node.offsets = self.offsets + i * room
            if search.wanted:
                n_active += open_node(self, &search.node)
        # Draw as many columns as are still wanted; those that allow no cut call for more.
        while n_active:
            count, n_active, lane = n_active, 0, 0
            for i in range(count):
                search = active[n_active] = active[i]
                if simple:
                    search.node.end_lane = draw_varying(search, self.job.columns, lane)
                    if search.node.end_lane == lane and wants_more(search, self.splitter):
                        search.node.end_lane = draw_varying(search, self.job.columns, lane)
                else:
                    self.first_turns[n_active] = search.turns
                    search.node.end_lane = draw_with_substitutes(self, search, lane)
                n_active += search.node.end_lane > lane
                lane = search.node.end_lane
            self.job.n_lanes = lane
            if self.any_fits:
                self.kernels.score_lanes(&self.job, <NodeRows**>active)  # Each starts with its node.
            poll_interrupt(self.space, lane * room)
            count, n_active, lane = n_active, 0, 0
            for i in range(count):
                search = active[n_active] = active[i]
                if simple:
                    take_best(search, &self.job, lane)
                else:
                    take_each(self, search, self.first_turns[i], lane)
                lane = search.node.end_lane
                if wants_more(search, self.splitter):
                    n_active += search.wanted < ROUND or not is_perfect(search)
        return 0


cdef inline bint open_node(LaneSplitter self, NodeRows* node) noexcept nogil:
    # As `open_packed`, and fill in all that `rfp_node_rows` says of a node's room.
    cdef int32_t i
    if self.kernels.open_node != NULL:
        return self.kernels.open_node(node, &self.job)
    for i in range(self.job.room):
        node.copy[i], node.response[i] = node.rows[i if i < node.size else 0], -1
        node.offsets[i] = <uint32_t>node.copy[i] * self.job.stride
    node.rows, node.varies = node.copy, UINT64_MAX
    return open_packed(node, self.job.y, self.job.scratch)


cdef inline int32_t draw_varying(Search* search, int32_t* columns, size_t lane) noexcept nogil:
    # Fill lanes from `lane` on, passing over columns known to be constant; return their end.
    cdef size_t turn = search.turns, n_allowed = search.n_allowed, most_turns = search.most_turns
    cdef size_t end = lane + min(search.wanted, ROUND)
    cdef uint64_t stream = search.stream, varies = search.node.varies
    cdef int32_t* drawn = search.drawn
    cdef int32_t column
    while lane < end and turn < most_turns:
        columns[lane] = column = shuffle_step(drawn, n_allowed, turn, &stream)
        lane += varies >> (column & 63) & 1
        turn += 1
    search.stream, search.turns = stream, turn
    return lane


cdef inline void take_best(Search* search, const Lanes* job, int32_t first) noexcept nogil:
    cdef int64_t best = -1
    cdef int32_t lane, refused = 0
    for lane in range(first, search.node.end_lane):
        best = max(best, job.gains[lane] * <int64_t>65536 + 65535 - lane)
        refused += job.gains[lane] < 0
    search.wanted -= search.node.end_lane - first - refused
    if best >> 16 > search.best.gain:
        lane = ~best & 65535
        search.best, search.column = cut_in(job, lane), job.columns[lane]


cdef inline Cut cut_in(const Lanes* job, Py_ssize_t lane) noexcept nogil:
    cdef int32_t count = job.counts[lane]
    return Cut(job.gains[lane], count & 65535, count >> 16, job.lows[lane], job.highs[lane])


cdef inline int32_t draw_with_substitutes(
    LaneSplitter self, Search* search, int32_t lane
) noexcept nogil:
    # Give each column drawn a lane, and its substitute the next.
    cdef int32_t* columns = self.job.columns
    cdef int32_t column, turn, end = search.turns + min(search.wanted, ROUND)
    for turn in range(search.turns, min(end, search.most_turns)):
        columns[lane] = column = shuffle_step(search.drawn, search.n_allowed, turn, &search.stream)
        lane += 1
        if self.substitutes != NULL and self.substitutes[column] >= 0:
            columns[lane] = self.substitutes[column]
            lane += 1
    search.turns = min(end, search.most_turns)
    return lane


cdef void take_each(LaneSplitter self, Search* search, int32_t first, int32_t lane) noexcept nogil:
    cdef int32_t turn
    cdef Cut cut
    for turn in range(first, search.turns):
        cut = scored(self, search, lane)
        if cut.gain > search.best.gain:
            search.best, search.column = cut, search.drawn[turn]
        search.gains[turn] = cut.gain
        search.wanted -= cut.gain >= 0
        lane += 1
        if self.substitutes != NULL and self.substitutes[search.drawn[turn]] >= 0:
            substitute_gains(search)[turn] = scored(self, search, lane).gain
            lane += 1


cdef inline Cut scored(LaneSplitter self, const Search* search, int32_t lane) noexcept nogil:
    if search.node.size > self.limits[self.job.columns[lane]]:
        return self.splitter.best_cut(&search.node, self.job.columns[lane])
    return cut_in(&self.job, lane)


cdef inline bint is_perfect(const Search* search) noexcept nogil:
    # Whether the best cut parts a node's only two responses, so that no column can beat it.
    if search.node.size > LEVEL_ROWS:  # Rounding could let a near miss score as high.
        return False
    cdef int32_t total = search.node.total, n_high = total // SCALE
    return (
        n_high * SCALE == total
        and search.best.gain == packed_gain(search.node.size - n_high, 0, n_high, total)
    )
