"""Holds grown trees, in blocks of just their size."""

from libc.math cimport log2
from libc.stdint cimport INT64_MAX, int32_t, int64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy

import numpy as np

from rfptest.engine._columns cimport check_indices
from rfptest.engine.kernels._paths cimport (
    COUNT_BITS, LEAF, LISTED_LEVELS, MISSING_LEFT, MISSING_RIGHT, TILE, Node, number_code,
    split_on_levels,
)

# A node as it is saved and inspected. Pickled forests hold these fields.
#
# `column` is -1 in a leaf, and `child` then its place among the values. In a split, `child`
# is the left child, and the right one is next. For numbers, `mask` is -1, ordinals up to
# `bound + skip` go left, and `skip` is 1 if missing values go right. For levels, `mask`
# has a clear bit for each rank that goes left; or `skip` is LISTED, and those ranks are
# the `bound` entries of the tree's level list from `mask` on.
NODE = np.dtype(
    [("column", "i4"), ("child", "i4"), ("size", "i4"), ("skip", "i4"),
     ("mask", "i8"), ("bound", "i8")]
)
LISTED = 2

cdef enum:
    SORTED_FROM = 128  # A tree with this many leaves is kept level by level, as sweeps need.


cdef struct Saved:
    int32_t column
    int32_t child
    int32_t size
    int32_t skip
    int64_t mask
    int64_t bound


cdef class Trees:
    """Places for `n_trees` trees that read `n_columns` columns and predict `n_outputs` values."""

    def __cinit__(self, Py_ssize_t n_trees, Py_ssize_t n_outputs, Py_ssize_t n_columns):
        self.items = <Tree*>calloc(n_trees + 1, sizeof(Tree))
        if self.items == NULL:
            raise MemoryError(f"no memory for {n_trees:,} trees; lower n_trees")
        self.n_trees, self.n_outputs, self.n_columns = n_trees, n_outputs, n_columns
        self.lenders = []

    def __dealloc__(self):
        cdef Py_ssize_t index
        for index in range(self.n_trees):
            free(self.items[index].block)
        free(self.items)

    cdef int reserve(self, Py_ssize_t first, Py_ssize_t count, Tree** trees) except -1 nogil:
        cdef size_t size = 0
        cdef Py_ssize_t index
        for index in range(count):
            size += bytes_for(trees[index], self.n_outputs)
            if self.items[first + index].nodes != NULL:
                with gil:
                    raise ValueError("a tree has been kept in that place already")
        cdef char* block = <char*>malloc(size)
        if block == NULL:
            with gil:
                raise MemoryError("no memory left for the trees; lower n_trees or subsample_size")
        self.items[first].block = block
        cdef Tree* tree
        for index in range(count):
            tree = self.items + first + index
            tree.n_leaves, tree.n_levels = trees[index].n_leaves, trees[index].n_levels
            tree.nodes = <Node*>block
            tree.values = <double*>(tree.nodes + 2 * tree.n_leaves)
            tree.exact = <int64_t*>(tree.values + tree.n_leaves * self.n_outputs)
            tree.sizes = <int32_t*>(tree.exact + tree.n_leaves)
            tree.levels = tree.sizes + tree.n_leaves
            block += bytes_for(tree, self.n_outputs)
        return 0

    cdef void keep(self, Py_ssize_t index, const Tree* tree, bint dense) noexcept nogil:
        cdef Tree* kept = self.items + index
        cdef size_t leaves = tree.n_leaves
        if tree.n_levels:
            memcpy(kept.levels, tree.levels, 4 * tree.n_levels)
        if not dense or leaves >= SORTED_FROM:
            close_up(tree, kept, self.n_outputs)
            return
        memcpy(kept.nodes, tree.nodes, (2 * leaves - 1) * sizeof(Node))
        memcpy(kept.values, tree.values, 8 * leaves * self.n_outputs)
        memcpy(kept.exact, tree.exact, 8 * (leaves - 1))
        memcpy(kept.sizes, tree.sizes, 4 * leaves)

    cdef Py_ssize_t check_request(
        self, Columns columns, Py_ssize_t n_rows, const int32_t[::1] chosen, const int32_t[::1] slots,
        double[:, :, :] out, const uint8_t[:, ::1] skipped,
    ) except -1:
        cdef Py_ssize_t i, n_leaves = 1
        check_indices(chosen, self.n_trees)
        check_indices(slots, out.shape[0])
        if (
            slots.shape[0] != chosen.shape[0]
            or (out.shape[1], out.shape[2]) != (n_rows, self.n_outputs)
            or self.n_columns > columns.n_columns
            or out.strides[1] != 8 * self.n_outputs and n_rows > 1
            or out.strides[2] != 8 and self.n_outputs > 1
            or skipped is not None and (skipped.shape[0], skipped.shape[1]) != (chosen.shape[0], n_rows)
        ):
            raise ValueError("the trees, rows and output do not match")
        for i in range(chosen.shape[0]):
            if self.items[chosen[i]].nodes == NULL:
                raise ValueError("a chosen tree has not been grown")
            n_leaves = max(n_leaves, self.items[chosen[i]].n_leaves)
        return n_leaves

    @property
    def n_steps(self):
        """The splits that a row would pass in all the trees, if they were balanced."""
        cdef Py_ssize_t index
        cdef double total = 0
        for index in range(self.n_trees):
            total += log2(max(self.items[index].n_leaves, 1))
        return total

    def export(self, Py_ssize_t index):
        """Return a tree's nodes, as `NODE`s, and copies of its leaf values and level list."""
        if not 0 <= index < self.n_trees or self.items[index].nodes == NULL:
            raise IndexError(f"there is no tree {index}")
        cdef Tree* tree = self.items + index
        cdef Py_ssize_t place, n_nodes = 2 * tree.n_leaves - 1
        cdef bytearray buffer = bytearray(n_nodes * sizeof(Saved))
        cdef Saved* saved = <Saved*><char*>buffer
        for place in reversed(range(n_nodes)):
            saved[place] = save_node(tree, tree.nodes[place], saved)
        cdef Py_ssize_t n_values = tree.n_leaves * self.n_outputs
        return (
            np.frombuffer(buffer, NODE),
            np.frombuffer((<char*>tree.values)[: 8 * n_values]).reshape(-1, self.n_outputs),
            np.frombuffer((<char*>tree.levels)[: 4 * tree.n_levels], np.int32),
        )

    def borrow(
        self, const int32_t[::1] places, Trees source not None, const int32_t[::1] chosen
    ):
        """Fill empty `places` with the `chosen` trees of another store, without copying them."""
        check_indices(places, self.n_trees)
        check_indices(chosen, source.n_trees)
        if (
            places.shape[0] != chosen.shape[0]
            or (source.n_outputs, source.n_columns) != (self.n_outputs, self.n_columns)
            or self.owns(places)
        ):
            raise ValueError("those trees do not fit these places")
        self.lenders.append(source)
        cdef Py_ssize_t i
        for i in range(places.shape[0]):
            self.items[places[i]] = source.items[chosen[i]]
            self.items[places[i]].block = NULL

    cdef bint owns(self, const int32_t[::1] places) noexcept:
        cdef Py_ssize_t i
        for i in range(places.shape[0]):
            if self.items[places[i]].block != NULL:
                return True
        return False

    def node_counts(self):
        return np.array([2 * self.items[index].n_leaves - 1 for index in range(self.n_trees)], np.int64)

    def numbered(self, Py_ssize_t first, Py_ssize_t last):
        """Return copies of some trees that predict the place of a row's leaf among their nodes."""
        if not 0 <= first <= last <= self.n_trees:
            raise IndexError(f"there are no trees from {first} to {last}")
        cdef Trees copies = Trees(last - first, 1, self.n_columns)
        cdef Tree* tree
        cdef Tree* copy
        cdef Py_ssize_t index, place
        for index in range(last - first):
            tree, copy = self.items + first + index, copies.items + index
            if tree.nodes == NULL:
                raise IndexError(f"there is no tree {first + index}")
            copies.reserve(index, 1, &tree)
            memcpy(copy.nodes, tree.nodes, (2 * tree.n_leaves - 1) * sizeof(Node))
            memcpy(copy.exact, tree.exact, 8 * (tree.n_leaves - 1))
            memcpy(copy.sizes, tree.sizes, 4 * tree.n_leaves)
            memcpy(copy.levels, tree.levels, 4 * tree.n_levels)
            for place in range(2 * tree.n_leaves - 1):
                if tree.nodes[place].bound == LEAF:
                    copy.values[tree.nodes[place].mask] = place
        return copies

    def restore(self, Py_ssize_t index, nodes, values, levels):
        """Take back what `export` gave, after checking that it is safe to walk."""
        nodes = np.array(nodes, NODE)
        splits = nodes["column"] >= 0
        children, leaves = nodes["child"][splits], nodes["child"][~splits]
        listed = nodes[splits & (nodes["skip"] == LISTED)]
        if not (
            0 <= index < self.n_trees
            and np.shape(values) == (len(children) + 1, self.n_outputs)
            and (nodes["column"] < self.n_columns).all()
            and (children > np.flatnonzero(splits)).all()
            and np.array_equal(np.sort(children), np.arange(1, len(nodes), 2))
            and np.array_equal(np.sort(leaves), np.arange(len(values)))
            and ((listed["mask"] >= 0) & (listed["bound"] > 0)).all()
            and (listed["bound"] <= np.minimum(len(levels) - listed["mask"], 2**COUNT_BITS - 1)).all()
            and (nodes["bound"] <= np.float64(np.inf).view(np.int64)).all()
        ):
            raise ValueError("the saved forest is damaged; fit it again")
        cdef bytes node_bytes = nodes.tobytes()
        cdef bytes value_bytes = np.asarray(values, np.float64).tobytes()
        cdef bytes level_bytes = np.asarray(levels, np.int32).tobytes()
        cdef Tree sized = Tree(NULL, NULL, NULL, NULL, NULL, len(level_bytes) // 4, len(values), NULL)
        cdef Tree* tree = &sized
        self.reserve(index, 1, &tree)
        tree = self.items + index
        memcpy(tree.values, <char*>value_bytes, len(value_bytes))
        memcpy(tree.levels, <char*>level_bytes, len(level_bytes))
        cdef Py_ssize_t place
        for place in range(len(nodes)):
            load_node(tree, place, (<Saved*><char*>node_bytes)[place])


cdef inline size_t bytes_for(const Tree* tree, size_t n_outputs) noexcept nogil:
    return (tree.n_leaves * (2 * sizeof(Node) + 12 + 8 * n_outputs) + 4 * tree.n_levels + 15) & ~15


cdef void close_up(const Tree* tree, Tree* kept, Py_ssize_t n_outputs) noexcept nogil:
    # Copy the nodes level by level. The copy is its own queue.
    cdef int32_t place, n_nodes = 1, n_leaves = 0
    cdef Py_ssize_t output
    cdef Node* node
    kept.nodes[0] = tree.nodes[0]
    for place in range(2 * tree.n_leaves - 1):
        node = kept.nodes + place
        if node.bound == LEAF:
            for output in range(n_outputs):
                kept.values[n_leaves * n_outputs + output] = tree.values[node.mask * n_outputs + output]
            kept.sizes[n_leaves] = tree.sizes[node.mask]
            node.child, node.mask = place, n_leaves
            n_leaves += 1
        else:
            memcpy(kept.nodes + n_nodes, tree.nodes + node.child, 2 * sizeof(Node))
            kept.exact[n_nodes >> 1] = tree.exact[node.child >> 1]
            node.child = n_nodes
            n_nodes += 2


cdef Saved save_node(const Tree* tree, Node node, const Saved* later) noexcept:
    if node.bound == LEAF:
        return Saved(-1, node.mask, tree.sizes[node.mask], 0, 0, 0)
    cdef int64_t exact = tree.exact[node.child >> 1]
    cdef int32_t size = later[node.child].size + later[node.child + 1].size
    cdef Saved saved = Saved(node.column // TILE, node.child, size, 0, INT64_MAX ^ exact, 0)
    if node.mask & 1:
        saved.skip, saved.mask = node.mask == MISSING_RIGHT, -1
        saved.bound = exact - saved.skip
    elif node.mask == LISTED_LEVELS:
        saved.skip, saved.mask, saved.bound = LISTED, exact >> COUNT_BITS, exact & (1 << COUNT_BITS) - 1
    return saved


cdef void load_node(Tree* tree, int32_t place, Saved saved) noexcept:
    cdef Node* node = tree.nodes + place
    if saved.column < 0:
        node[0] = Node(0, place, saved.child, LEAF)
        tree.sizes[saved.child] = saved.size
        return
    cdef int64_t* exact = tree.exact + (saved.child >> 1)
    node[0] = Node(saved.column * TILE, saved.child, LISTED_LEVELS, 0)
    if saved.skip == LISTED:
        exact[0] = saved.mask << COUNT_BITS | saved.bound
    elif saved.mask < 0:
        exact[0] = saved.bound + (saved.skip != 0)
        node.mask, node.bound = MISSING_RIGHT if saved.skip else MISSING_LEFT, number_code(exact[0])
    else:
        split_on_levels(node, exact, INT64_MAX ^ saved.mask)
