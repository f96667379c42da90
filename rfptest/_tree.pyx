"""Grows randomized CART trees. It knows nothing of hypothesis tests."""

cimport cython
from libc.math cimport INFINITY, ceil, fabs
from libc.stdint cimport INT64_MAX, INT64_MIN, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, qsort, realloc
from libc.string cimport memcpy

from rfptest.engine._columns cimport Columns, cell, check_indices, ordinal
from rfptest.engine._kernels cimport LISTED, MASK_LEVELS, PAD, SMALL, Node, Tree, active_kernels
from rfptest.engine._lanes cimport LaneSplitter
from rfptest.engine._random cimport child_key, next_word
from rfptest.engine._ranks cimport Ranker, Ranks
from rfptest.engine._runtime cimport Workspace, spend
from rfptest.engine._search cimport Search, close_search, draw_column
from rfptest.engine._split cimport Splitter
from rfptest.engine._store cimport Trees

cdef enum:
    # Nodes wait in a queue for their size, and the queues are emptied from the largest
    # down. Like nodes then follow each other, and can be searched side by side.
    LEAVES = 0
    PAIRS = 1
    # Queue q, between these, holds the nodes that fit ROOMS[q] rows.
    LARGE = 15
    BATCH_ROWS = 2048  # trees are grown together until they have this many rows
    HEAVY_MTRY = 8
    MAX_WINDOW = 32    # nodes searched side by side

cdef int[16] ROOMS = [0, 2, 4, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 0]


cdef struct Growing:
    Tree tree
    int64_t level_room
    int32_t n_leaves
    int32_t n_view
    const int32_t* view
    uint8_t* swayed


cdef struct Waiting:
    uint64_t key
    Node* node
    Growing* owner
    uint32_t start  # of the node's rows in the row lists
    int32_t depth


cdef struct Queue:
    Waiting* ring
    size_t mask
    size_t head
    size_t tail


cdef struct Threshold:
    Node* node
    int32_t column
    int32_t below
    int32_t above


cdef struct Rules:
    int32_t mtry
    int32_t min_leaf_size
    int32_t min_split_size
    int32_t max_depth
    double min_leaf_fraction
    double random_split_prob


@cython.final
@cython.no_gc_clear  # __dealloc__ reads the workspace.
cdef class Grower:
    """One thread's means of growing the trees of a `rfptest.engine.grow.Plan`.

    With `shared` ranks a node lists rows of the table. Without, each tree ranks its own
    subsample, and a node lists places in it. The trees are the same either way.
    """

    cdef Rules rules
    cdef Columns columns
    cdef Ranks ranks
    cdef Ranker ranker
    cdef Splitter splitter
    cdef LaneSplitter lanes
    cdef Workspace space

    cdef Py_ssize_t batch, window
    cdef Growing* growing
    cdef Search* searches
    cdef Threshold* thresholds
    cdef Py_ssize_t n_thresholds
    cdef Queue queues[LARGE + 1]
    cdef uint8_t queue_of[SMALL + 2]
    # Two row lists: a node's children go to the same places in the other one.
    cdef int32_t* lists[2]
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
        self.views, self.view_starts, self.view_of = plan.views, plan.view_starts, plan.view_of
        self.donors, self.borrowed = plan.donors, plan.borrowed
        self.has_donors, self.has_weights = plan.donors is not None, plan.weights is not None
        self.rules = vars(plan.rules)
        check_indices(self.views, self.columns.n_columns)
        check_indices(self.view_of, self.view_starts.shape[0] - 1)

        cdef Py_ssize_t capacity = plan.largest_sample, n_outputs = self.y.shape[1]
        cdef Workspace space = Workspace()
        self.space = space
        self.batch = max(1, min(BATCH_ROWS // capacity, self.keys.shape[0]))
        cdef Py_ssize_t index, n_rows = self.batch * capacity
        self.ranks = shared
        if shared is None:
            self.ranks = Ranks(self.columns, n_rows)
            self.ranker = Ranker(self.ranks, capacity)
            self.own_y = <double*>space.take(n_rows * n_outputs, 8)
            self.own_weights = <double*>space.take(n_rows, 8)
            self.own_rows = <int32_t*>space.take(n_rows, 4)
            self.own_donors = <int32_t*>space.take(n_rows, 4)
        self.splitter = Splitter(self.ranks, capacity, n_outputs, self.has_weights)
        self.splitter.kernels = active_kernels(self.rules.mtry >= HEAVY_MTRY)
        self.splitter.y = self.own_y if shared is None else <double*>&self.y[0, 0]
        if self.has_weights:
            self.splitter.weights = self.own_weights if shared is None else <double*>&self.weights[0]
        self.lists[0] = <int32_t*>space.take(n_rows + PAD, 4)
        self.lists[1] = <int32_t*>space.take(n_rows + PAD, 4)
        cdef Node* nodes = <Node*>space.take(2 * n_rows, sizeof(Node))
        cdef double* values = <double*>space.take(n_rows * n_outputs, 8)
        self.growing = <Growing*>space.take(self.batch, sizeof(Growing))
        for index in range(self.batch):
            self.growing[index].tree.nodes = nodes + 2 * capacity * index
            self.growing[index].tree.values = values + capacity * n_outputs * index
        self.thresholds = <Threshold*>space.take(n_rows, sizeof(Threshold))
        self.make_queues(n_rows)
        self.make_searches()

    cdef make_queues(self, Py_ssize_t n_rows):
        cdef int size, queue = PAIRS
        cdef size_t length
        for size in range(2, SMALL + 2):
            queue += size > ROOMS[queue]
            if size >= self.rules.min_split_size:
                self.queue_of[size] = queue if self.splitter.plain else LARGE
        self.queue_of[SMALL + 1] = LARGE
        for queue in range(LARGE + 1):
            # Waiting nodes share no rows, which bounds their number.
            if self.splitter.plain:
                size = ROOMS[queue - 1] + (queue < LARGE) if queue else 1
            else:
                size = 1 if queue == LEAVES else 2 if queue == LARGE else n_rows
            length = 1
            while length < <size_t>(n_rows // size + 2 * MAX_WINDOW):
                length *= 2
            self.queues[queue].ring = <Waiting*>self.space.take(length, sizeof(Waiting))
            self.queues[queue].mask = length - 1

    cdef make_searches(self):
        cdef Py_ssize_t index, place, n_columns = self.columns.n_columns
        self.window = max(1, min(MAX_WINDOW, 256 // self.rules.mtry, 65536 // n_columns))
        self.lanes = LaneSplitter(self.splitter, self.window)
        self.searches = <Search*>self.space.take(self.window, sizeof(Search))
        cdef int32_t* orders = <int32_t*>self.space.take(2 * self.window * n_columns, 4)
        cdef int64_t* gains = <int64_t*>self.space.take(2 * self.window * n_columns, 8)
        for index in range(self.window):
            self.searches[index].order = orders + 2 * index * n_columns
            self.searches[index].picks = orders + (2 * index + 1) * n_columns
            self.searches[index].gains = gains + 2 * index * n_columns
            for place in range(n_columns):
                self.searches[index].order[place] = place

    def __dealloc__(self):
        cdef Py_ssize_t index
        if self.growing != NULL:
            for index in range(self.batch):
                free(self.growing[index].tree.levels)

    def grow(
        self, Trees trees not None, Py_ssize_t first, Py_ssize_t last, uint8_t[:, ::1] swayed=None
    ):
        """Grow the plan's trees from `first` up to `last`.

        `swayed[tree, column]` is left unset only if the tree would be the same with the
        column's rival in its place. That takes shared ranks.
        """
        cdef Py_ssize_t index, count, n_rows
        cdef bint screening = swayed is not None
        cdef int queue
        if not 0 <= first <= last <= trees.n_trees or screening and self.ranker is not None:
            raise ValueError("the plan does not fit these trees")
        for index in range(self.window):
            self.searches[index].rivals = <int32_t*>&self.rivals[0] if screening else NULL
        with nogil:
            while first < last:
                count, n_rows = min(self.batch, last - first), 0
                for index in range(count):
                    self.growing[index].swayed = &swayed[first + index, 0] if screening else NULL
                    n_rows += self.plant(first + index, self.growing + index, n_rows)
                self.lanes.read_ranks()
                self.split_large()
                for queue in range(LARGE - 1, PAIRS, -1):
                    self.split_small(queue)
                self.split_pairs()
                self.make_leaves()
                self.set_thresholds()
                for index in range(count):
                    trees.keep(first + index, &self.growing[index].tree)
                first += count
                spend(self.space, 64 * n_rows)

    cdef int32_t plant(self, Py_ssize_t index, Growing* growing, Py_ssize_t start) except -1 nogil:
        # Queue a tree's root, with its rows from `start` on; return how many they are.
        cdef Py_ssize_t i, output, n_outputs = self.y.shape[1]
        cdef int32_t size = self.ends[index] - self.starts[index]
        cdef const int32_t* rows = &self.rows[self.starts[index]]
        cdef Py_ssize_t view_start = self.view_starts[self.view_of[index]]
        growing.view = &self.views[view_start]
        growing.n_view = self.view_starts[self.view_of[index] + 1] - view_start
        growing.tree.n_nodes, growing.tree.n_levels, growing.n_leaves = 1, 0, 0
        self.enqueue(Waiting(self.keys[index], growing.tree.nodes, growing, start, 0), size)
        if self.ranker is None:
            memcpy(self.lists[0] + start, rows, 4 * <size_t>size)
            return size
        for i in range(size):
            self.lists[0][start + i] = start + i
            self.own_rows[start + i] = rows[i]
            for output in range(n_outputs):
                self.own_y[(start + i) * n_outputs + output] = self.y[rows[i], output]
            if self.has_weights:
                self.own_weights[start + i] = self.weights[rows[i]]
        if self.has_donors:
            memcpy(self.own_donors + start, &self.donors[self.starts[index]], 4 * <size_t>size)
            self.ranker.fill(
                growing.view, growing.n_view, rows, size, start, &self.borrowed[0],
                self.own_donors + start,
            )
        else:
            self.ranker.fill(growing.view, growing.n_view, rows, size, start, NULL, NULL)
        return size

    cdef inline void enqueue(self, Waiting waiting, int32_t size) noexcept nogil:
        cdef bint splits = (waiting.depth < self.rules.max_depth) & (size >= self.rules.min_split_size)
        waiting.node.size = size
        push(&self.queues[self.queue_of[min(size, SMALL + 1)] * splits], waiting)

    cdef inline void open_search(self, const Waiting* waiting, Search* search) noexcept nogil:
        # Condition (ii). The slack keeps 0.07 x 100 from rounding up to 8.
        cdef int32_t size = waiting.node.size
        cdef double share = self.rules.min_leaf_fraction * size - 1e-9
        search.node.rows, search.node.size = self.lists[waiting.depth & 1] + waiting.start, size
        search.node.min_leaf = self.rules.min_leaf_size
        if share > self.rules.min_leaf_size:
            search.node.min_leaf = <int32_t>ceil(share)
        # Condition (i).
        search.stream = waiting.key
        cdef double chance = <int64_t>(waiting.key >> 11) * 2.0 ** -53
        search.wanted = 1 if chance < self.rules.random_split_prob else self.rules.mtry
        search.wanted *= search.node.min_leaf <= size >> 1
        search.view, search.n_view = waiting.owner.view, waiting.owner.n_view
        search.swayed = waiting.owner.swayed
        search.turns, search.best.gain, search.best.turn = 0, -1, 0

    cdef int split_large(self) except -1 nogil:
        cdef Queue* queue = &self.queues[LARGE]
        while queue.head < queue.tail:
            self.open_search(&queue.ring[queue.head & queue.mask], self.searches)
            self.splitter.search(self.searches)
            self.settle(queue, self.searches)
        return 0

    cdef int split_small(self, int index) except -1 nogil:
        cdef Queue* queue = &self.queues[index]
        cdef Py_ssize_t count, i
        while queue.head < queue.tail:
            count = min(<size_t>self.window, queue.tail - queue.head)
            for i in range(count):
                self.open_search(&queue.ring[queue.head + i & queue.mask], self.searches + i)
            self.lanes.search(self.searches, count, ROOMS[index])
            for i in range(count):
                self.settle(queue, self.searches + i)
        return 0

    cdef int split_pairs(self) except -1 nogil:
        # A third of all splits. Two rows have one cut, so the first column that parts them
        # wins, and both children are leaves.
        cdef Queue* queue = &self.queues[PAIRS]
        cdef Search* search = self.searches
        cdef const double* y = self.splitter.y
        cdef const int32_t* all_keys = self.ranks.keys
        cdef Py_ssize_t capacity = self.ranks.capacity
        cdef const Waiting* parent
        cdef const int32_t* rows
        cdef const int32_t* keys
        cdef Growing* owner
        cdef int32_t column, turn, child, leaf
        cdef int32_t edge[2]
        cdef bint parted, turned
        while queue.head < queue.tail:
            parent = &queue.ring[queue.head & queue.mask]
            owner, rows = parent.owner, self.lists[parent.depth & 1] + parent.start
            search.stream, search.view, search.n_view = parent.key, owner.view, owner.n_view
            search.swayed, search.turns, parted = owner.swayed, 0, False
            if y[rows[0]] != y[rows[1]] and self.rules.min_leaf_size == 1:
                while not parted and search.turns < search.n_view:
                    turn = search.best.turn = search.turns
                    column = draw_column(search)
                    keys = all_keys + column * capacity
                    parted = keys[rows[0]] != keys[rows[1]]
                    if search.rivals != NULL and search.rivals[column] >= 0:
                        keys = all_keys + search.rivals[column] * capacity
                        search.gains[2 * turn] = parted - 1
                        search.gains[2 * turn + 1] = -(keys[rows[0]] == keys[rows[1]])
            search.best.gain = parted - 1
            column = close_search(search)
            queue.head += 1
            if not parted:
                push(&self.queues[LEAVES], parent[0])
                continue
            keys = all_keys + column * capacity
            turned = keys[rows[0]] > keys[rows[1]]
            edge[0], edge[1] = rows[turned], rows[not turned]
            child, leaf = owner.tree.n_nodes, owner.n_leaves
            owner.tree.n_nodes, owner.n_leaves = child + 2, leaf + 2
            owner.tree.nodes[child] = Node(-1, leaf, 1, 0, 0, 0)
            owner.tree.nodes[child + 1] = Node(-1, leaf + 1, 1, 0, 0, 0)
            owner.tree.values[leaf], owner.tree.values[leaf + 1] = y[edge[0]], y[edge[1]]
            parent.node[0] = Node(self.labels[column], child, 2, 0, -1, 0)
            if self.columns.items[column].n_levels:
                self.list_levels(parent.node, owner, column, edge, 1)
            else:
                self.note_threshold(parent.node, column, edge)
        return 0

    cdef int settle(self, Queue* queue, Search* search) except -1 nogil:
        # Take the queue's first node, and split it as its search found, or make it a leaf.
        cdef Waiting parent = queue.ring[queue.head & queue.mask]
        cdef int32_t column = close_search(search), size = search.node.size
        queue.head += 1
        if column < 0:
            push(&self.queues[LEAVES], parent)
            return 0
        cdef Growing* owner = parent.owner
        cdef int32_t* rows = self.lists[~parent.depth & 1] + parent.start
        cdef int32_t n_left = search.best.n_left, child = owner.tree.n_nodes
        cdef int32_t edge[2]
        cdef bint swapped = False
        self.splitter.divide(search, column, rows, edge)
        owner.tree.n_nodes = child + 2
        parent.node[0] = Node(self.labels[column], child, size, 0, -1, 0)
        if self.columns.items[column].n_levels:
            # The smaller side's levels go left, so any that the node never saw join the larger.
            swapped = 2 * n_left > size
            self.list_levels(
                parent.node, owner, column, rows + swapped * n_left, min(n_left, size - n_left)
            )
        else:
            parent.node.skip = self.missing_go_right(column, rows, n_left, size)
            self.note_threshold(parent.node, column, edge)
        cdef Node* children = owner.tree.nodes + child
        cdef uint64_t key = child_key(parent.key, 0)
        cdef int32_t depth = parent.depth + 1
        self.enqueue(Waiting(key, children + swapped, owner, parent.start, depth), n_left)
        self.enqueue(
            Waiting(next_word(&key), children + 1 - swapped, owner, parent.start + n_left, depth),
            size - n_left,
        )
        return 0

    cdef void make_leaves(self) noexcept nogil:
        cdef Queue* queue = &self.queues[LEAVES]
        cdef Py_ssize_t i, index, output, size, n_outputs = self.splitter.n_outputs
        cdef const double* y = self.splitter.y
        cdef const double* weights = self.splitter.weights
        cdef const Waiting* leaf
        cdef const int32_t* rows
        cdef double first, total, weight, mass
        for index in range(<Py_ssize_t>queue.tail):
            leaf = queue.ring + index
            rows, size = self.lists[leaf.depth & 1] + leaf.start, leaf.node.size
            for output in range(n_outputs):
                # Averaging differences keeps a pure leaf exact, whatever the offset.
                first = y[rows[0] * n_outputs + output]
                if size > 1:
                    total = mass = 0
                    for i in range(size):
                        weight = weights[rows[i]] if weights != NULL else 1
                        total += weight * (y[rows[i] * n_outputs + output] - first)
                        mass += weight
                    first += total / mass
                leaf.owner.tree.values[leaf.owner.n_leaves * n_outputs + output] = first
            leaf.node[0] = Node(-1, leaf.owner.n_leaves, size, 0, 0, 0)
            leaf.owner.n_leaves += 1
        queue.tail = 0

    cdef inline double value(self, int32_t column, int32_t row) noexcept nogil:
        if self.own_rows != NULL:
            row = (self.own_donors if self.has_donors and self.borrowed[column] else self.own_rows)[row]
        return cell(self.columns.items + column, row)

    cdef inline bint missing_go_right(
        self, int32_t column, const int32_t* rows, int32_t n_left, int32_t size
    ) noexcept nogil:
        # Missing values follow the node's own, or the larger child if it has none.
        cdef const int32_t* keys = self.ranks.keys + column * self.ranks.capacity
        cdef Py_ssize_t i
        if self.ranks.has_missing[column]:
            for i in range(size):
                if keys[rows[i]] == 0:
                    return i >= n_left
        return 2 * n_left < size

    cdef inline void note_threshold(
        self, Node* node, int32_t column, const int32_t* edge
    ) noexcept nogil:
        self.thresholds[self.n_thresholds] = Threshold(node, column, edge[0], edge[1])
        self.n_thresholds += 1

    cdef void set_thresholds(self) noexcept nogil:
        # Left to the end, so that the table's cells, seldom in cache, are fetched together.
        cdef const Threshold* noted
        cdef double low, high
        cdef Py_ssize_t i
        for i in range(self.n_thresholds):
            noted = self.thresholds + i
            low, high = self.value(noted.column, noted.below), self.value(noted.column, noted.above)
            if low != low:
                noted.node.bound = INT64_MIN
            else:
                noted.node.bound = ordinal(midpoint(low, high)) - noted.node.skip
        self.n_thresholds = 0

    cdef inline int list_levels(
        self, Node* node, Growing* owner, int32_t column, const int32_t* rows, int32_t size
    ) except -1 nogil:
        cdef const int32_t* keys = self.ranks.keys + column * self.ranks.capacity
        cdef Tree* tree = &owner.tree
        cdef int32_t* levels
        cdef int64_t i, count = 1, mask = 0
        if self.columns.items[column].n_levels <= MASK_LEVELS:
            for i in range(size):
                mask |= <int64_t>1 << keys[rows[i]]
            node.mask = INT64_MAX ^ mask
            return 0
        if tree.n_levels + size > owner.level_room:
            levels = <int32_t*>realloc(tree.levels, 8 * (tree.n_levels + size))
            if levels == NULL:
                with gil:
                    raise MemoryError("no memory left for a tree; lower subsample_size")
            tree.levels, owner.level_room = levels, 2 * (tree.n_levels + size)
        levels = tree.levels + tree.n_levels
        for i in range(size):
            levels[i] = keys[rows[i]]
        qsort(levels, size, 4, compare_keys)
        for i in range(1, size):
            levels[count] = levels[i]
            count += levels[i] != levels[count - 1]
        node.skip, node.mask, node.bound = LISTED, tree.n_levels, count
        tree.n_levels += count
        return 0


cdef inline void push(Queue* queue, Waiting waiting) noexcept nogil:
    queue.ring[queue.tail & queue.mask] = waiting
    queue.tail += 1


cdef int compare_keys(const void* first, const void* second) noexcept nogil:
    return (<const int32_t*>first)[0] - (<const int32_t*>second)[0]


cdef inline double midpoint(double low, double high) noexcept nogil:
    # A hair past halfway, so that a value exactly between the two goes left in any
    # units, however its rounding falls.
    cdef double half = high / 2 - low / 2
    cdef double hair = min(1e-9 * half + 1e-15 * max(fabs(low), fabs(high)), half / 4)
    cdef double middle = low + half + hair
    if low <= middle < high:
        return middle
    return low if high == high else INFINITY
