"""A randomized CART tree, with an explicit mtry and minimum leaf fraction.

A tree starts as one node that holds its subsample. For each node, `grow_tree`

1. applies the stopping rules, and both conditions of Proposition 1 of Coleman, Peng and Mentch
   (2022): `start_search`;
2. draws candidate columns, and keeps the cut that lowers the impurity most: `try_candidates`;
3. partitions the rows and sets the threshold: `split`; or, with no cut, `make_leaf`.

`_split.pyx` has the squared error and the partition, `_criteria.pyx` the other impurities, and
`_tree.pxd` the threshold. `fast/` has quicker ways with small nodes, leaves the others to these same
steps, and must give the same bits.

A node is a `Pending`: it owns `size` rows from `start` on in its tree's list, and has a seed
of its own, so the order in which nodes are split plays no part.
"""

from libc.math cimport ceil
from libc.string cimport memcpy

from rfptest.engine._nodes cimport write_split, write_threshold
from rfptest.engine._ranks cimport Ranks
from rfptest.engine._store cimport Trees
from rfptest.engine._subsamples cimport Subsample, rows_of, value_at
from rfptest.engine.kernels._paths cimport Tree
from rfptest.support._random cimport child_seed, next_word, quick_below, shuffle_step
from rfptest.support._runtime cimport poll_interrupt


cdef class Grower:
    """One thread's means of growing the trees of a `rfptest.engine.plan.Plan`.

    `shared` holds the ranks of the whole table, or is None to rank each subsample.
    """

    def __cinit__(self, plan, Ranks shared, Py_ssize_t n_at_once=1):
        self.rules, self.space = vars(plan.rules), Workspace()
        self.samples = Subsamples(plan, shared, n_at_once)
        self.splitter = Splitter(self.samples, plan.single_unweighted)
        self.writer = NodeWriter(self.samples, plan.labels)

    cdef Search* make_searches(self, Py_ssize_t count) except NULL:
        cdef Py_ssize_t index, n_columns = self.samples.columns.n_columns
        cdef Search* searches = <Search*>self.space.zeros(count, sizeof(Search))
        cdef int32_t* drawn = <int32_t*>self.space.allocate(count * n_columns, 4)
        cdef int64_t* gains = <int64_t*>self.space.allocate(2 * count * n_columns, 8)
        for index in range(count):
            searches[index].drawn = drawn + index * n_columns
            searches[index].gains = gains + 2 * index * n_columns
        return searches

    def grow(self, Trees trees not None, Py_ssize_t first, Py_ssize_t last, Py_ssize_t place):
        """Grow the plan's trees from `first` up to `last`, into `trees` from `place` on."""
        self.samples.check_range(first, last, place, trees.n_trees)
        cdef Workspace space = Workspace()
        # Pending nodes share no rows, which bounds their number.
        cdef Pending* stack = <Pending*>space.allocate(self.samples.capacity, sizeof(Pending))
        cdef Search* search = self.make_searches(1)
        cdef Py_ssize_t index
        with nogil:
            for index in range(first, last):
                self.plant(index, 0, stack)
                self.grow_tree(stack, search)
                self.writer.keep(1, trees, place + index - first)

    cdef int plant(self, Py_ssize_t index, int32_t tree, Pending* root) except -1 nogil:
        # Load the subsample of the plan's tree `index`, and make its root.
        cdef const Subsample* sample = self.samples.load(index, tree)
        self.writer.start(tree, sample.size)
        root[0] = Pending(
            seed=sample.seed, tree=tree, start=0, size=sample.size, place=0, child=1, depth=0
        )
        return 0

    cdef int grow_tree(self, Pending* stack, Search* search) except -1 nogil:
        cdef Py_ssize_t n_pending = 1
        cdef Pending node
        while n_pending:
            n_pending -= 1
            node = stack[n_pending]
            self.start_search(&node, search)
            self.try_candidates(search)
            end_search(search, node.seed)
            if search.best.gain < 0:
                self.make_leaf(&node)
            else:
                self.split(&node, search, stack + n_pending)
                n_pending += 2
        return 0

    cdef void start_search(self, const Pending* node, Search* search) noexcept nogil:
        # Condition (i): every column has a chance, since some nodes take just one, at random.
        cdef double uniform = <int64_t>(node.seed >> 11) * 2.0 ** -53
        search.wanted = 1 if uniform < self.rules.random_split_prob else self.rules.mtry
        if not self.may_split(node.size, node.depth):
            search.wanted = 0
        search.node.rows, search.node.size = rows_of(self.samples, node), node.size
        search.node.min_leaf, search.best.gain = self.min_leaf(node.size), -1
        search.stream, search.turns = node.seed, 0
        cdef const Subsample* sample = self.samples.items + node.tree
        search.most_turns = sample.n_allowed
        if self.rules.counts_every_draw:
            search.most_turns = min(search.wanted, sample.n_allowed)
        if search.wanted and (search.allowed != sample.allowed or search.n_allowed != sample.n_allowed):
            memcpy(search.drawn, sample.allowed, 4 * <size_t>sample.n_allowed)
            search.allowed, search.n_allowed = sample.allowed, sample.n_allowed

    cdef bint may_split(self, int32_t size, int32_t depth) noexcept nogil:
        # The stopping rules, of every forest. One that stops a size must stop it at any greater depth.
        return (
            (self.min_leaf(size) <= size >> 1)
            & (size >= self.rules.min_split_size)
            & (depth < self.rules.max_depth)
        )

    cdef int32_t min_leaf(self, int32_t size) noexcept nogil:
        # Condition (ii): each child gets a share of the rows. The slack keeps 0.07 x 100 at 7.
        cdef double share = self.rules.min_leaf_fraction * size - 1e-9
        return <int32_t>ceil(share) if share > self.rules.min_leaf_size else self.rules.min_leaf_size

    cdef int try_candidates(self, Search* search) except -1 nogil:
        # Draw columns without replacement. One that allows no cut, such as a constant, is not
        # among those `wanted`, but does use up a turn. Of equal cuts, the first drawn wins.
        cdef int32_t column
        cdef Cut cut
        if not search.wanted or not self.splitter.open(&search.node):
            return 0
        while wants_more(search, self.splitter):
            column = shuffle_step(search.drawn, search.n_allowed, search.turns, &search.stream)
            cut = self.best_cut(&search.node, column)
            if cut.gain > search.best.gain:
                search.best, search.column = cut, column
            search.gains[search.turns] = cut.gain
            search.wanted -= cut.gain >= 0
            search.turns += 1
            poll_interrupt(self.space, (search.node.size + 16) * (self.samples.n_outputs + 2))
        return 0

    cdef Cut best_cut(self, const NodeRows* node, int32_t column) noexcept nogil:
        return self.splitter.best_cut(node, column)

    cdef int split(self, const Pending* node, const Search* search, Pending* children) except -1 nogil:
        cdef int32_t column = search.column
        cdef int32_t nearest[2]  # the last row on the left, and the first on the right
        cdef int32_t* rows = rows_of(self.samples, node)
        self.splitter.partition(&search.node, column, &search.best, rows, nearest)
        cdef bint swapped = write_split(self.writer, node, column, &search.best)
        if not self.samples.columns.items[column].n_levels:
            write_threshold(self.writer, node, threshold_between(
                value_at(self.samples, column, nearest[0]), value_at(self.samples, column, nearest[1])
            ))
        make_children(node, search.best.n_left, swapped, children)
        return 0

    cdef void make_leaf(self, const Pending* leaf) noexcept nogil:
        # It predicts its rows' weighted mean. Averaging differences keeps a pure leaf exact.
        cdef Py_ssize_t i, output, n_outputs = self.samples.n_outputs
        cdef const int32_t* rows = rows_of(self.samples, leaf)
        cdef const double* y = self.samples.y
        cdef Tree* tree = self.writer.trees[leaf.tree]
        cdef double first, total, weight, mass
        for output in range(n_outputs):
            first, total, mass = y[rows[0] * n_outputs + output], 0, 0
            for i in range(leaf.size):
                weight = self.samples.weights[rows[i]] if self.samples.weights != NULL else 1
                total += weight * (y[rows[i] * n_outputs + output] - first)
                mass += weight
            tree.values[leaf.start * n_outputs + output] = (
                first + total / mass if leaf.size > 1 else first
            )
        tree.sizes[leaf.start] = leaf.size
        tree.n_leaves -= leaf.size - 1


cdef bint draw_on(Search* search, Splitter splitter) noexcept nogil:
    # The turns are used up. If every column was constant, allow one more, for the next that varies.
    cdef int32_t turn, column
    cdef uint64_t stream
    for turn in reversed(range(search.turns)):
        if splitter.varies(&search.node, search.drawn[turn]):
            return False
    while search.turns < search.n_allowed:
        stream = search.stream
        column = search.drawn[search.turns + quick_below(&stream, search.n_allowed - search.turns)]
        if splitter.varies(&search.node, column):
            search.most_turns, search.wanted = search.turns + 1, 1
            return True
        shuffle_step(search.drawn, search.n_allowed, search.turns, &search.stream)
        search.turns += 1
    return False


cdef void end_search(Search* search, uint64_t seed) noexcept nogil:
    # Undo a few draws from many columns, by making them again. Otherwise have them copied afresh.
    cdef int32_t turn, pick
    if search.turns > search.n_allowed >> 6:
        search.allowed = NULL
        return
    for turn in range(search.turns):
        pick = turn + quick_below(&seed, search.n_allowed - turn)
        search.drawn[turn], search.drawn[pick] = search.allowed[turn], search.allowed[pick]


cdef void make_children(const Pending* node, int32_t n_left, bint swapped, Pending* out) noexcept nogil:
    # Each child's descendants get places enough for a leaf a row.
    cdef uint64_t seed = child_seed(node.seed, 0)
    out[0] = Pending(
        seed=seed, tree=node.tree, start=node.start, size=n_left,
        place=node.child + swapped, child=node.child + 2, depth=node.depth + 1,
    )
    out[1] = Pending(
        seed=next_word(&seed), tree=node.tree, start=node.start + n_left, size=node.size - n_left,
        place=node.child + 1 - swapped, child=node.child + 2 * n_left, depth=node.depth + 1,
    )
