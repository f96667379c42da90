"""Grows the trees of `_tree.pyx` in batches, so that nodes of like size can be split together."""

cimport cython
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memcpy

from rfptest._tree cimport Grower, Search, end_search, make_children
from rfptest.engine._columns cimport check_indices
from rfptest.engine._nodes cimport write_split
from rfptest.engine._ranks cimport NARROW_RANKS, Ranks, rank_at
from rfptest.engine._store cimport Trees
from rfptest.engine._subsamples cimport Subsample, rows_of
from rfptest.fast._lanes cimport LaneSplitter
from rfptest.fast._screen cimport flag_changes, substitute_gains
from rfptest.fast._sorted cimport SortingSplitter
from rfptest.fast._stacks cimport OWN_STACKS, Stacks, push
from rfptest.fast._tallies cimport TallySplitter
from rfptest.fast._thresholds cimport note_threshold, set_thresholds
from rfptest.engine.kernels._paths cimport (
    BY_BIN, CLASS_WORDS, LANE_ROWS, LANES, LEAVES, LEVEL_ROWS, N_NOTES, PAD, PAIRS, SMALL_COLUMNS,
    SMALL_MTRY, TILE, Cut, Growth, Pending, Tree,
)
from rfptest.support._random cimport quick_below, shuffle_step
from rfptest.support._runtime cimport poll_interrupt

cdef enum:
    BATCH_ROWS = 4096  # Trees are grown together until they have this many rows.
    CACHED_RANKS = 1 << 18
    MAX_WINDOW = 32    # nodes searched side by side
    DEEPEST = 1 << 29  # No tree has so many rows.
    LOOK_AHEAD_FROM = 16  # rows


def batch_grower(plan, Ranks shared):
    """Take so many trees at once that even their roots fill the lanes, if their ranks stay in cache."""
    cdef Py_ssize_t capacity = plan.samples.largest, count = BATCH_ROWS // capacity
    if capacity <= LANE_ROWS and plan.single_unweighted:
        count = max(count, min(2 * LANES // plan.rules.mtry, 4 * LANE_ROWS // capacity))
    if shared is None:
        count = min(count, CACHED_RANKS // (capacity * plan.columns.n_columns))
    return BatchGrower(plan, shared, max(1, min(count, len(plan.samples))))


@cython.final
cdef class BatchGrower(Grower):
    """A grower of `n_at_once` trees at a time."""

    cdef LaneSplitter lanes
    cdef SortingSplitter sorter  # None for one output and no weights
    cdef TallySplitter tallier
    cdef BatchGrower subtrees    # None unless the trees are long
    cdef Stacks stacks
    cdef Growth growth
    cdef Py_ssize_t window, first_tree
    cdef Pending parents[MAX_WINDOW]
    cdef Search* searches
    cdef const int32_t[::1] substitutes
    cdef uint8_t[:, ::1] needs_regrow

    def __cinit__(self, plan, Ranks shared, Py_ssize_t n_at_once):
        cdef Ranks ranks = self.samples.ranks
        cdef Py_ssize_t index, n_rows = n_at_once * self.samples.capacity
        self.growth.mtry, self.growth.random_split_prob = self.rules.mtry, self.rules.random_split_prob
        self.growth.counts_every_draw = self.rules.counts_every_draw
        self.growth.capacity = self.samples.capacity
        self.growth.rows, self.growth.n_rows = self.samples.rows, n_rows
        self.growth.nodes, self.growth.exact = self.writer.nodes, self.writer.exact
        for index in range(N_NOTES):
            self.growth.notes[index] = <int32_t*>self.space.allocate(n_rows + PAD, 4)
        cdef bint fits_lanes = ranks.capacity * ranks.stride < 1LL << 31  # as offsets
        self.stacks = Stacks()
        self.stacks.lay_out(&self.growth, n_rows, fits_lanes)
        self.window = max(1, min(MAX_WINDOW, 256 // self.rules.mtry, 65536 // ranks.n_columns))
        self.searches = self.make_searches(self.window)
        self.lanes = LaneSplitter(self.splitter, self.window)
        if self.samples.capacity > LANE_ROWS and (shared is None or ranks.capacity > NARROW_RANKS):
            self.subtrees = BatchGrower(plan.of_size(LANE_ROWS), None, 1)
        if not plan.single_unweighted:
            self.sorter = SortingSplitter(self.splitter, plan.weights is None and plan.has_classes)
            self.growth.weights, self.growth.classes = self.samples.weights, self.sorter.classes
        self.tallier = TallySplitter(self.splitter, self.sorter)
        for index in range(min(self.samples.capacity, <int>LEVEL_ROWS) + 1):
            self.growth.min_leaves[index] = self.min_leaf(index)
            self.growth.last_depths[index] = self.last_depth(index)

    cdef int32_t last_depth(self, int32_t size) noexcept:
        # Tabulate the stopping rules for the kernel: the least depth at which a size is not split.
        cdef int32_t low = 0, high = DEEPEST, middle
        if self.may_split(size, high - 1):
            return high
        while low < high:
            middle = low + (high - low) // 2
            if self.may_split(size, middle):
                low = middle + 1
            else:
                high = middle
        return low

    cdef inline void push_pending(self, Pending node) noexcept nogil:
        cdef bint splits = (
            node.depth < self.growth.last_depths[node.size] if node.size <= LEVEL_ROWS
            else self.may_split(node.size, node.depth)
        )
        push(&self.growth, self.growth.stack_of[min(node.size, LANE_ROWS + 1) * splits], node)

    def screen(self, const int32_t[::1] substitutes not None, uint8_t[:, ::1] needs_regrow not None):
        """From now on, flag `needs_regrow[tree, column]` as trees grow. That takes shared ranks.

        It stays unset only if the tree would be the same with `substitutes[column]` in its place.
        """
        cdef Py_ssize_t n_columns = self.samples.columns.n_columns
        if (
            self.samples.ranker is not None
            or not substitutes.shape[0] == needs_regrow.shape[1] == n_columns
            or needs_regrow.shape[0] != self.samples.seeds.shape[0]
        ):
            raise ValueError("the plan cannot be screened like this")
        check_indices(substitutes, n_columns, -1)
        self.substitutes, self.needs_regrow = substitutes, needs_regrow
        self.lanes.substitutes, self.subtrees = &substitutes[0], None

    def grow(self, Trees trees not None, Py_ssize_t first, Py_ssize_t last, Py_ssize_t place):
        """Grow the plan's trees from `first` up to `last`, into `trees` from `place` on."""
        cdef Py_ssize_t index, count
        self.samples.check_range(first, last, place, trees.n_trees)
        with nogil:
            while first < last:
                count, self.first_tree = self.batch_size(first, last), first
                for index in range(count):
                    self.plant(first + index, index, self.parents)
                    self.push_root(self.parents)
                self.grow_batch(count)
                self.writer.keep(count, trees, place)
                first, place = first + count, place + count
                poll_interrupt(self.space, 64 * count * self.growth.capacity)

    cdef inline void push_root(self, const Pending* root) noexcept nogil:
        self.push_pending(root[0])
        if self.sorter is not None:
            self.sorter.read_classes(rows_of(self.samples, root), root.size)

    cdef int grow_batch(self, Py_ssize_t count) except -1 nogil:
        self.lanes.read_ranks()
        self.tallier.read_ranks()
        self.split_all(self.fits_small_node_kernel(count))
        set_thresholds(&self.growth, self.samples)
        self.make_leaves(count)
        return self.grow_subtrees()

    cdef int grow_subtrees(self) except -1 nogil:
        # A long tree's nodes of middling size are ranked afresh, and grown as trees of their own.
        # Their ranks then fit in 16 bits and stay in cache.
        cdef Pending node, root
        cdef int stack
        for stack in range(LEAVES + 1, self.stacks.last + 1):
            while self.stacks.pop(stack, 1, &node, self.stacks.ceilings[stack]):
                root = Pending(node.seed, 0, 0, node.size, place=0, child=1, depth=node.depth)
                self.subtrees.samples.load_node(self.samples, &node)
                self.subtrees.writer.start(0, node.size)
                self.subtrees.push_root(&root)
                self.subtrees.grow_batch(1)
                self.writer.graft(&node, self.subtrees.writer.trees[0], self.splitter.bins)
        return 0

    cdef Py_ssize_t batch_size(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        # Even batches, and of one column set wherever many trees in a row have it.
        cdef Py_ssize_t batch = self.samples.count, run = 1, most = min(8 * batch, last - first)
        while run < most and self.samples.set_of[first + run] == self.samples.set_of[first]:
            run += 1
        if 4 * run < batch:
            return min(batch, last - first)
        return 1 + (run - 1) // (1 + (run - 1) // batch)

    cdef bint fits_small_node_kernel(self, Py_ssize_t count) noexcept nogil:
        # If the batch does, this also tells the kernel of its columns.
        cdef const Subsample* samples = self.samples.items
        cdef Py_ssize_t index, n_unfit = 0, n_columns = self.samples.columns.n_columns
        cdef int32_t column
        if (
            self.splitter.kernels.split_small_nodes == NULL
            or self.lanes.substitutes != NULL
            or max(n_columns, samples.n_allowed) > SMALL_COLUMNS
            or self.rules.mtry > SMALL_MTRY
            or self.samples.n_outputs > (1 if self.growth.classes == NULL else 4 * CLASS_WORDS)
        ):
            return False
        for index in range(count):
            if samples[index].allowed != samples.allowed:
                return False
            if samples[index].n_allowed != samples.n_allowed:
                return False
        self.growth.n_allowed, self.growth.unfit = samples.n_allowed, 0
        for index in range(samples.n_allowed):
            self.growth.allowed[index] = column = samples.allowed[index]
            self.growth.tiles[column] = self.writer.labels[column] * TILE
            if self.lanes.limits[column] < (LEVEL_ROWS if self.sorter is None else LANE_ROWS):
                self.growth.unfit |= <uint64_t>1 << column
                n_unfit += 1
        return n_unfit * self.rules.mtry <= samples.n_allowed  # Else most nodes would be left undone.

    cdef int split_all(self, bint small_node_kernel) except -1 nogil:
        cdef int stack
        cdef int32_t largest_in_lanes = self.lanes.largest
        if self.lanes.substitutes == NULL:
            largest_in_lanes = min(largest_in_lanes, self.tallier.smallest)
        for stack in range(self.stacks.last, LEAVES, -1):
            if self.subtrees is not None and self.stacks.ceilings[stack] <= LANE_ROWS:
                break
            while self.growth.tops[stack] > self.stacks.bottoms[stack]:
                if small_node_kernel and self.stacks.ceilings[stack] <= LEVEL_ROWS:
                    self.split_small_nodes(stack)
                elif self.stacks.ceilings[stack] > largest_in_lanes:
                    self.stacks.pop(stack, 1, self.parents, 0)
                    self.split_one(self.parents)
                elif stack == PAIRS:
                    self.split_pairs()
                else:
                    self.split_window(stack)
        return 0

    cdef int split_one(self, const Pending* node) except -1 nogil:
        cdef Search* search = self.searches
        cdef int32_t turn, substitute
        self.start_search(node, search)
        if self.lanes.substitutes != NULL:
            self.try_candidates(search)
        elif self.tallier.smallest <= node.size <= self.tallier.largest:
            self.tallier.search(search)
        elif self.sorter is not None and node.size <= self.sorter.largest:
            self.sorter.search(search)
        else:
            self.try_candidates(search)
        for turn in range(search.turns if self.lanes.substitutes != NULL else 0):
            substitute = self.substitutes[search.drawn[turn]]
            if substitute >= 0:
                substitute_gains(search)[turn] = self.splitter.best_cut(&search.node, substitute).gain
                poll_interrupt(self.space, search.node.size * (self.samples.n_outputs + 2))
        return self.apply(node, search)

    cdef int split_small_nodes(self, int stack) except -1 nogil:
        cdef Pending* parents = self.parents
        cdef Pending undone[MAX_WINDOW + 2 * LANES]
        cdef Py_ssize_t index, count = 0, n_undone = 0, n_popped, lanes = self.splitter.kernels.lanes
        cdef bint looks_ahead = self.growth.unfit and self.stacks.ceilings[stack] >= LOOK_AHEAD_FROM
        cdef bint unfit
        if (  # Where a stack has one size, no child can overwrite its nodes.
            self.stacks.ceilings[stack] <= OWN_STACKS
            and not looks_ahead
            and self.growth.tops[stack] - self.stacks.bottoms[stack] >= lanes
        ):
            self.growth.tops[stack] -= lanes
            parents, count = self.growth.tops[stack], lanes
        while count < lanes and n_undone < MAX_WINDOW:
            n_popped = self.stacks.pop(stack, lanes - count, parents + count, 0)
            if not (n_popped and looks_ahead):
                count += n_popped
                break
            for index in range(count, count + n_popped):
                unfit = self.draws_unfit(parents[index].seed)
                undone[n_undone] = parents[count] = parents[index]
                count, n_undone = count + 1 - unfit, n_undone + unfit
        cdef unsigned refused = count and self.splitter.kernels.split_small_nodes(
            &self.lanes.job, &self.growth, parents, count
        )
        for index in range(count if refused else 0):
            undone[n_undone] = parents[index]
            n_undone += refused >> index & 1
        while n_undone:
            count = min(n_undone, self.window if self.sorter is None else 1)
            n_undone -= count
            if self.sorter is None:
                self.split_many(undone + n_undone, count)
            else:
                self.split_one(undone + n_undone)
        count = LANES * self.stacks.ceilings[stack]
        return poll_interrupt(self.space, 4 * count * (self.rules.mtry + 8))

    cdef bint draws_unfit(self, uint64_t seed) noexcept nogil:
        # Tell whether a node's first draws have a column that the kernel would refuse, after its work.
        cdef int32_t drawn[SMALL_COLUMNS]
        cdef uint64_t flags = 0
        cdef Py_ssize_t turn, n_allowed = self.growth.n_allowed
        memcpy(drawn, self.growth.allowed, sizeof(drawn))
        for turn in range(min(self.rules.mtry, n_allowed)):
            flags |= self.growth.unfit >> shuffle_step(drawn, n_allowed, turn, &seed)
        return flags & 1

    cdef int split_window(self, int stack) except -1 nogil:
        # Nodes that need the same room go together, and smaller ones may have the lanes left over.
        cdef int32_t ceiling = self.stacks.ceilings[stack], mtry = self.rules.mtry
        cdef int32_t floor = 4 if 4 < ceiling <= 8 else (ceiling - 1) & ~7
        cdef Py_ssize_t count = self.stacks.pop(stack, self.window, self.parents, floor)
        cdef Py_ssize_t most = min(self.window, (count * mtry + LANES - 1) // LANES * LANES // mtry)
        count += self.stacks.pop(stack, most - count, self.parents + count, 0)
        return self.split_many(self.parents, count)

    cdef int split_many(self, const Pending* parents, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t index
        cdef int32_t size = 0
        for index in range(count):
            self.start_search(parents + index, self.searches + index)
            size = max(size, parents[index].size)
        self.lanes.search(self.searches, count, size)
        for index in range(count):
            self.apply(parents + index, self.searches + index)
        return 0

    cdef inline void close_search(self, const Pending* node, Search* search) noexcept nogil:
        if self.lanes.substitutes != NULL:
            flag_changes(
                search, self.lanes.substitutes, &self.needs_regrow[self.first_tree + node.tree, 0]
            )
        end_search(search, node.seed)

    cdef inline int apply(self, const Pending* node, Search* search) except -1 nogil:
        # Split the node as its search found, or leave it a leaf.
        cdef Pending children[2]
        cdef int32_t nearest[2]
        cdef bint swapped
        self.close_search(node, search)
        if search.best.gain < 0:
            push(&self.growth, LEAVES, node[0])
            return 0
        if search.best.form == BY_BIN:
            self.split(node, search, children)
        else:
            self.splitter.kernels.partition(
                &search.node, self.samples.ranks.narrow + search.column, &search.best,
                rows_of(self.samples, node), nearest,
            )
            swapped = self.write(node, search.column, &search.best, nearest)
            make_children(node, search.best.n_left, swapped, children)
        self.push_pending(children[0])
        self.push_pending(children[1])
        return 0

    cdef inline int write(
        self, const Pending* node, int32_t column, const Cut* cut, const int32_t* nearest
    ) except -1 nogil:
        if not self.samples.columns.items[column].n_levels:
            note_threshold(&self.growth, self.writer, node, column, nearest)
        return write_split(self.writer, node, column, cut)

    cdef int split_pairs(self) except -1 nogil:
        # A third of all splits. Two rows have one cut, so the first column that parts them
        # wins, and both children are leaves.
        cdef const double* y = self.samples.y
        cdef const Pending* node
        cdef const Subsample* sample
        cdef Cut cut = Cut(0, 1, 0, 0, 0)
        cdef int32_t* rows
        cdef int32_t column, one, other
        cdef uint64_t stream
        while self.growth.tops[<int>PAIRS] > self.stacks.bottoms[<int>PAIRS]:
            self.growth.tops[<int>PAIRS] -= 1
            node = self.growth.tops[<int>PAIRS]
            rows, sample, column = rows_of(self.samples, node), self.samples.items + node.tree, -1
            if y[rows[0]] != y[rows[1]] and sample.n_allowed:
                stream = node.seed
                column = sample.allowed[quick_below(&stream, sample.n_allowed)]
                if self.lanes.substitutes != NULL or not self.parts(column, rows):
                    column = self.search_pair(node, rows)
            if column < 0:
                push(&self.growth, LEAVES, node[0])
                continue
            one = rank_at(self.samples.ranks, column, rows[0])
            other = rank_at(self.samples.ranks, column, rows[1])
            rows[0], rows[1] = rows[one > other], rows[one < other]
            self.write(node, column, &cut, rows)
            poll_interrupt(self.space, 32)
        return 0

    cdef inline bint parts(self, int32_t column, const int32_t* rows) noexcept nogil:
        cdef int32_t first = rank_at(self.samples.ranks, column, rows[0])
        return first != rank_at(self.samples.ranks, column, rows[1])

    cdef int32_t search_pair(self, const Pending* node, const int32_t* rows) noexcept nogil:
        cdef Search* search = self.searches
        cdef int32_t column, turn
        self.start_search(node, search)
        while search.best.gain < 0 and search.turns < search.n_allowed:
            turn = search.turns
            search.column = column = shuffle_step(search.drawn, search.n_allowed, turn, &search.stream)
            search.best.gain = search.gains[turn] = self.parts(column, rows) - 1
            if self.lanes.substitutes != NULL and self.substitutes[column] >= 0:
                substitute_gains(search)[turn] = self.parts(self.substitutes[column], rows) - 1
            search.turns += 1
        self.close_search(node, search)
        return search.column if search.best.gain >= 0 else -1

    cdef void make_leaves(self, Py_ssize_t count) noexcept nogil:
        # First as if each row had a leaf of its own, as most do. Only larger ones were stacked.
        cdef Py_ssize_t index, i, size, n_outputs = self.samples.n_outputs
        cdef const double* y = self.samples.y
        cdef const int32_t* rows
        cdef Tree tree
        for index in range(count):
            tree, size = self.writer.trees[index][0], self.samples.items[index].size
            rows = self.samples.rows + index * self.samples.capacity
            for i in range(size):
                tree.sizes[i] = 1
            if n_outputs == 1:
                for i in range(size):
                    tree.values[i] = y[rows[i]]
            else:
                for i in range(size):
                    memcpy(tree.values + i * n_outputs, y + rows[i] * n_outputs, 8 * n_outputs)
        while self.growth.tops[<int>LEAVES] > self.stacks.bottoms[<int>LEAVES]:
            self.growth.tops[<int>LEAVES] -= 1
            self.make_leaf(self.growth.tops[<int>LEAVES])
