"""Grows randomized CART trees. It knows nothing of hypothesis tests."""

cimport cython
from libc.math cimport ceil
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from rfptest.engine._columns cimport Columns, check_indices
from rfptest.engine._kernels cimport (
    BY_RANK, LANE_ROWS, LANES, LEAVES, LEVEL_ROWS, PAIRS, SQUAD_COLUMNS, SQUAD_MTRY, Cut, Growth,
    Waiting,
)
from rfptest.engine._lanes cimport LaneSplitter
from rfptest.engine._nodes cimport Growing, NodeWriter, rows_of, write_leaf, write_split
from rfptest.engine._piles cimport Piles, pile_up, push
from rfptest.engine._random cimport child_key, next_word, quick_below
from rfptest.engine._ranks cimport Ranker, Ranks, key_at
from rfptest.engine._runtime cimport Workspace, spend
from rfptest.engine._search cimport (
    SHORT_VIEW, Search, consider, deal, draw_column, flag_swayed, put_back,
)
from rfptest.engine._split cimport Splitter
from rfptest.engine._store cimport Trees

cdef enum:
    BATCH_ROWS = 4096       # Trees are grown together until they have this many rows.
    CACHED_KEYS = 1 << 18
    MAX_WINDOW = 32         # nodes searched side by side


@cython.final
cdef class Grower:
    """One thread's means of growing the trees of a `rfptest.engine.grow.Plan`.

    With `shared` ranks a node lists rows of the table. Without, each tree ranks its own
    subsample, and a node lists places in it. The trees are the same either way.
    """

    cdef Columns columns
    cdef Ranks ranks
    cdef Ranker ranker
    cdef Splitter splitter
    cdef LaneSplitter lanes
    cdef NodeWriter writer
    cdef Piles piles
    cdef Workspace space

    cdef Growth* growth
    cdef Py_ssize_t batch, window
    cdef Waiting parents[MAX_WINDOW]
    cdef Search searches[MAX_WINDOW]
    # Without shared ranks, the batch's own rows:
    cdef double* own_y
    cdef double* own_weights
    cdef int32_t* own_rows
    cdef int32_t* own_donors

    cdef const double[:, ::1] y
    cdef const double[::1] weights
    cdef const int32_t[::1] rows, donors, labels, view_of, views, rivals
    cdef const int64_t[::1] starts, ends, view_starts
    cdef const uint64_t[::1] keys
    cdef const uint8_t[::1] borrowed
    cdef bint has_donors, has_weights

    def __cinit__(self, plan, Ranks shared):
        self.columns, self.y, self.weights = plan.columns, plan.y, plan.weights
        self.rows, self.starts, self.ends = plan.rows, plan.starts, plan.ends
        self.keys, self.labels, self.rivals = plan.keys, plan.labels, plan.rivals
        self.views, self.view_starts, self.view_of = plan.padded_views, plan.view_starts, plan.view_of
        self.donors, self.borrowed = plan.donors, plan.borrowed
        self.has_donors, self.has_weights = plan.donors is not None, plan.weights is not None
        check_indices(self.views, self.columns.n_columns)
        check_indices(self.view_of, self.view_starts.shape[0] - 1)

        cdef Py_ssize_t capacity = plan.largest_sample, n_outputs = self.y.shape[1]
        cdef Workspace space = Workspace()
        self.space = space
        self.batch = self.most_trees(capacity, plan.rules.mtry, shared is None)
        cdef Py_ssize_t n_rows = self.batch * capacity
        self.ranks = Ranks(self.columns, n_rows, capacity) if shared is None else shared
        self.writer = NodeWriter(self.ranks, self.batch, capacity, n_outputs)
        self.splitter = Splitter(self.ranks, capacity, n_outputs, self.has_weights)
        self.splitter.y = <double*>&self.y[0, 0]
        self.splitter.weights = <double*>&self.weights[0] if self.has_weights else NULL
        if shared is None:
            self.ranker = Ranker(self.ranks, capacity)
            self.splitter.y = self.own_y = <double*>space.take(n_rows * n_outputs, 8)
            self.writer.rows = self.own_rows = <int32_t*>space.take(n_rows, 4)
            if self.has_weights:
                self.splitter.weights = self.own_weights = <double*>space.take(n_rows, 8)
            if self.has_donors:
                self.writer.donors = self.own_donors = <int32_t*>space.take(n_rows, 4)
                self.writer.borrowed = <uint8_t*>&self.borrowed[0]
        self.writer.labels = <int32_t*>&self.labels[0]
        self.writer.y, self.writer.weights = self.splitter.y, self.splitter.weights
        self.growth, self.piles = &self.writer.growth, Piles()
        self.growth.rules = vars(plan.rules)
        cdef bint fits_lanes = self.ranks.capacity * self.ranks.stride < 1LL << 31  # as offsets
        self.piles.lay_out(self.growth, n_rows, self.splitter.plain and fits_lanes)
        self.make_searches(capacity)

    cdef Py_ssize_t most_trees(self, Py_ssize_t capacity, Py_ssize_t mtry, bint own_keys) noexcept:
        # Enough in a batch that even their roots fill the lanes, while their keys stay in cache.
        cdef Py_ssize_t count = BATCH_ROWS // capacity
        if capacity <= LANE_ROWS and self.y.shape[1] == 1 and not self.has_weights:
            count = max(count, min(2 * LANES // mtry, 8 * BATCH_ROWS // capacity))
        if own_keys:
            count = min(count, CACHED_KEYS // (capacity * self.columns.n_columns))
        return max(1, min(count, self.keys.shape[0]))

    cdef make_searches(self, Py_ssize_t capacity):
        cdef Py_ssize_t index, n_columns = self.columns.n_columns + SHORT_VIEW
        self.window = max(1, min(MAX_WINDOW, 256 // self.growth.rules.mtry, 65536 // n_columns))
        self.lanes = LaneSplitter(self.splitter, self.window, capacity)
        cdef int32_t* decks = <int32_t*>self.space.borrow(self.window * n_columns, 4)
        cdef int64_t* gains = <int64_t*>self.space.borrow(2 * self.window * n_columns, 8)
        for index in range(self.window):
            self.searches[index].deck = decks + index * n_columns
            self.searches[index].gains = gains + 2 * index * n_columns

    def grow(
        self, Trees trees not None, Py_ssize_t first, Py_ssize_t last, uint8_t[:, ::1] swayed=None
    ):
        """Grow the plan's trees from `first` up to `last`.

        `swayed[tree, column]` is left unset only if the tree would be the same with the
        column's rival in its place. That takes shared ranks.
        """
        cdef Py_ssize_t index, count, n_leaves
        cdef bint screening = swayed is not None
        cdef Waiting* leaves = self.piles.bottoms[<int>LEAVES]
        if not 0 <= first <= last <= trees.n_trees or screening and self.ranker is not None:
            raise ValueError("the plan does not fit these trees")
        for index in range(self.window):
            self.searches[index].rivals = <int32_t*>&self.rivals[0] if screening else NULL
        with nogil:
            while first < last:
                count = self.batch_size(first, last)
                for index in range(count):
                    self.writer.growing[index].swayed = &swayed[first + index, 0] if screening else NULL
                    self.plant(first + index, index)
                self.lanes.read_ranks()
                self.split_all(not screening and self.muster(count))
                n_leaves = self.growth.tops[<int>LEAVES] - leaves
                self.growth.tops[<int>LEAVES] = leaves
                self.writer.keep(count, leaves, n_leaves, trees, first)
                first += count
                spend(self.space, 64 * count * self.growth.capacity)

    cdef Py_ssize_t batch_size(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        # Even batches, and of one view wherever many trees in a row have it.
        cdef Py_ssize_t run = 1, most = min(8 * self.batch, last - first)
        while run < most and self.view_of[first + run] == self.view_of[first]:
            run += 1
        if 4 * run < self.batch:
            return min(self.batch, last - first)
        return 1 + (run - 1) // (1 + (run - 1) // self.batch)

    cdef int plant(self, Py_ssize_t index, int32_t tree) except -1 nogil:
        # Make the plan's tree `index` one of the batch.
        cdef Py_ssize_t i, output, n_outputs = self.y.shape[1], start = tree * self.growth.capacity
        cdef int32_t size = self.ends[index] - self.starts[index]
        cdef const int32_t* rows = &self.rows[self.starts[index]]
        cdef Py_ssize_t view_start = self.view_starts[self.view_of[index]]
        cdef Growing* growing = self.writer.growing + tree
        growing.size, growing.view = size, &self.views[view_start]
        growing.n_view = self.view_starts[self.view_of[index] + 1] - view_start
        write_leaf(growing.tree.nodes, 0, 0)
        pile_up(self.growth, Waiting(self.keys[index], tree, 0, size, 0, 1, 0))
        if self.ranker is None:
            memcpy(self.growth.rows + start, rows, 4 * <size_t>size)
            return 0
        memcpy(self.own_rows + start, rows, 4 * <size_t>size)
        for i in range(size):
            self.growth.rows[start + i] = start + i
        cdef const double* y = &self.y[0, 0]
        cdef double* own_y = self.own_y + start * n_outputs
        for output in range(n_outputs):
            for i in range(size):
                own_y[i * n_outputs + output] = y[rows[i] * n_outputs + output]
        for i in range(size if self.has_weights else 0):
            self.own_weights[start + i] = self.weights[rows[i]]
        cdef int32_t* donors = NULL
        if self.has_donors:
            donors = self.own_donors + start
            memcpy(donors, &self.donors[self.starts[index]], 4 * <size_t>size)
        return self.ranker.fill(
            growing.view, growing.n_view, rows, size, start, self.writer.borrowed, donors
        )

    cdef bint muster(self, Py_ssize_t count) noexcept nogil:
        # Ready the batch to be split in squads, if it can be.
        cdef const Growing* growing = self.writer.growing
        cdef Py_ssize_t index
        if (
            self.splitter.kernels.split_squad == NULL
            or max(self.columns.n_columns, growing.n_view) > SQUAD_COLUMNS
            or self.growth.rules.mtry > SQUAD_MTRY
            or self.lanes.least_limit < LEVEL_ROWS
        ):
            return False
        for index in range(count):
            if growing[index].view != growing.view or growing[index].n_view != growing.n_view:
                return False
        self.growth.n_view = growing.n_view
        for index in range(growing.n_view):
            self.growth.view[index] = growing.view[index]
        for index in range(self.columns.n_columns):
            self.growth.labels[index] = self.labels[index]
        return True

    cdef int split_all(self, bint squads) except -1 nogil:
        cdef int pile
        for pile in range(self.piles.last, LEAVES, -1):
            while self.growth.tops[pile] > self.piles.bottoms[pile]:
                if self.piles.ceilings[pile] > self.lanes.largest:
                    self.split_one(pile)
                elif squads and self.piles.ceilings[pile] <= LEVEL_ROWS:
                    self.split_squad(pile)
                elif pile == PAIRS:
                    self.split_pairs()
                else:
                    self.split_window(pile)
        return 0

    cdef int split_one(self, int pile) except -1 nogil:
        self.piles.take(pile, 1, self.parents, 0)
        self.open_search(self.parents, self.searches)
        self.splitter.search(self.searches)
        return self.settle(self.parents, self.searches)

    cdef int split_squad(self, int pile) except -1 nogil:
        cdef Py_ssize_t index, n_undone = 0, count = self.piles.take(pile, LANES, self.parents, 0)
        cdef unsigned undone = self.splitter.kernels.split_squad(
            &self.lanes.job, self.growth, self.parents, count
        )
        for index in range(count if undone else 0):
            self.parents[n_undone] = self.parents[index]
            n_undone += undone >> index & 1
        while n_undone:
            count = min(n_undone, self.window)
            n_undone -= count
            self.split_many(self.parents + n_undone, count)
        return spend(self.space, 4 * LANES * self.piles.ceilings[pile] * (self.growth.rules.mtry + 8))

    cdef int split_window(self, int pile) except -1 nogil:
        # Nodes that need the same room go together, and smaller ones may have the lanes left over.
        cdef int32_t ceiling = self.piles.ceilings[pile], mtry = self.growth.rules.mtry
        cdef int32_t floor = 4 if 4 < ceiling <= 8 else (ceiling - 1) & ~7
        cdef Py_ssize_t count = self.piles.take(pile, self.window, self.parents, floor)
        cdef Py_ssize_t most = min(self.window, (count * mtry + LANES - 1) // LANES * LANES // mtry)
        count += self.piles.take(pile, most - count, self.parents + count, 0)
        return self.split_many(self.parents, count)

    cdef int split_many(self, const Waiting* parents, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t index
        cdef int32_t size = 0
        for index in range(count):
            self.open_search(parents + index, self.searches + index)
            size = max(size, parents[index].size)
        self.lanes.search(self.searches, count, size)
        for index in range(count):
            self.settle(parents + index, self.searches + index)
        return 0

    cdef inline void open_search(self, const Waiting* node, Search* search) noexcept nogil:
        # Condition (ii). The slack keeps 0.07 x 100 from rounding up to 8.
        cdef const Growing* owner = self.writer.growing + node.tree
        cdef int32_t min_leaf = self.growth.rules.min_leaf_size
        cdef double share = self.growth.rules.min_leaf_fraction * node.size - 1e-9
        if share > min_leaf:
            min_leaf = <int32_t>ceil(share)
        # Condition (i).
        cdef double chance = <int64_t>(node.key >> 11) * 2.0 ** -53
        search.wanted = 1 if chance < self.growth.rules.random_split_prob else self.growth.rules.mtry
        search.wanted *= min_leaf <= node.size >> 1
        search.node.rows, search.node.size = rows_of(self.growth, node), node.size
        search.node.min_leaf, search.best.gain = min_leaf, -1
        deal(search, owner.view, owner.n_view, node.key)

    cdef inline void close_search(self, const Waiting* node, Search* search) noexcept nogil:
        if search.rivals != NULL:
            flag_swayed(search, self.writer.growing[node.tree].swayed)
        put_back(search, node.key)

    cdef inline int settle(self, const Waiting* waiting, Search* search) except -1 nogil:
        # Split the node as its search found, or leave it a leaf.
        cdef Waiting parent = waiting[0]
        cdef Growth* growth = self.growth
        self.close_search(waiting, search)
        if search.best.gain < 0:
            push(growth, LEAVES, parent)
            return 0
        cdef int32_t* rows = rows_of(growth, &parent)
        cdef int32_t edge[2]
        if search.best.form == BY_RANK:
            self.splitter.divide(search, rows, edge)
        else:
            self.splitter.kernels.divide(
                &search.node, self.ranks.narrow + search.column, &search.best, rows, edge
            )
        cdef int32_t n_left = search.best.n_left, child = parent.child, depth = parent.depth + 1
        cdef bint swapped = write_split(self.writer, waiting, search.column, &search.best, edge)
        cdef uint64_t key = child_key(parent.key, 0)
        pile_up(growth, Waiting(
            key, parent.tree, parent.start, n_left, child + swapped, child + 2, depth
        ))
        pile_up(growth, Waiting(
            next_word(&key), parent.tree, parent.start + n_left, parent.size - n_left,
            child + 1 - swapped, child + 2 * n_left, depth,
        ))
        return 0

    cdef int split_pairs(self) except -1 nogil:
        # A third of all splits. Two rows have one cut, so the first column that parts them
        # wins, and both children are leaves.
        cdef const double* y = self.splitter.y
        cdef const Waiting* parent
        cdef const Growing* owner
        cdef Cut cut = Cut(0, 1, 0, 0, 0)
        cdef int32_t* rows
        cdef int32_t column, one, other
        cdef uint64_t stream
        while self.growth.tops[<int>PAIRS] > self.piles.bottoms[<int>PAIRS]:
            self.growth.tops[<int>PAIRS] -= 1
            parent = self.growth.tops[<int>PAIRS]
            rows, owner, column = rows_of(self.growth, parent), self.writer.growing + parent.tree, -1
            if y[rows[0]] != y[rows[1]] and self.growth.rules.min_leaf_size == 1 and owner.n_view:
                stream = parent.key
                column = owner.view[quick_below(&stream, owner.n_view)]
                if self.searches[0].rivals != NULL or not self.parts(column, rows):
                    column = self.search_pair(parent, rows)
            if column < 0:
                push(self.growth, LEAVES, parent[0])
                continue
            one, other = key_at(self.ranks, column, rows[0]), key_at(self.ranks, column, rows[1])
            rows[0], rows[1] = rows[one > other], rows[one < other]
            write_split(self.writer, parent, column, &cut, rows)
            spend(self.space, 32)
        return 0

    cdef inline bint parts(self, int32_t column, const int32_t* rows) noexcept nogil:
        return key_at(self.ranks, column, rows[0]) != key_at(self.ranks, column, rows[1])

    cdef int32_t search_pair(self, const Waiting* parent, const int32_t* rows) noexcept nogil:
        cdef Search* search = self.searches
        cdef const Growing* owner = self.writer.growing + parent.tree
        cdef int32_t column, turn
        cdef Cut cut = Cut(-1, 1, 0, 0, 0)
        search.best.gain, search.column = -1, -1
        deal(search, owner.view, owner.n_view, parent.key)
        while search.column < 0 and search.turns < search.n_view:
            turn = search.turns
            column = draw_column(search)
            cut.gain = self.parts(column, rows) - 1
            consider(search, turn, &cut)
            if search.rivals != NULL and search.rivals[column] >= 0:
                search.gains[2 * turn + 1] = self.parts(search.rivals[column], rows) - 1
        self.close_search(parent, search)
        return search.column
