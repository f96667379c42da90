"""Passes over the nodes of one grown tree. A node's children come after it."""

from libc.stdint cimport int32_t, int64_t, uint64_t

import numpy as np

from rfptest.engine._columns cimport Columns, cell_at, check_indices
from rfptest.engine._store cimport Trees, child_for
from rfptest.engine.kernels._paths cimport LEAF, TILE, Node, Tree, number_code, ordinal
from rfptest.support._random cimport child_seed
from rfptest.support._runtime cimport Workspace, poll_interrupt

cdef enum:
    SPARE_BITS = 29  # that a double's mantissa has beyond a float's


cdef Tree* tree_of(Trees trees, Py_ssize_t index) except NULL:
    if not 0 <= index < trees.n_trees or trees.items[index].nodes == NULL:
        raise IndexError(f"there is no tree {index}")
    return trees.items + index


def fit_to_floats(Trees trees not None, const unsigned char[::1] columns):
    """Move each threshold on the flagged columns to where rounding to float32 changes its value.

    No float32 changes sides, and any double now goes the way that it would as a float32.
    """
    if columns.shape[0] != trees.n_columns:
        raise ValueError("the flags do not match the trees")
    cdef int64_t bound, largest = ordinal(3e38)
    cdef Py_ssize_t index, place
    cdef Tree* tree
    cdef Node* node
    for index in range(trees.n_trees):
        tree = tree_of(trees, index)
        for place in range(2 * tree.n_leaves - 1):
            node = tree.nodes + place
            if node.bound == LEAF or not node.mask & 1 or not columns[node.column // TILE]:
                continue
            bound = tree.exact[node.child >> 1]
            if -largest < bound < largest:
                # Go down to a float32, then up by half a step. A tie rounds to the even one.
                bound = (bound + (bound < 0)) >> SPARE_BITS
                bound = bound * (1 << SPARE_BITS) + (1 << SPARE_BITS - 1) - (bound & 1)
                tree.exact[node.child >> 1] = bound = bound - (bound < 0)
                node.bound = number_code(bound)


def node_sums(
    Trees trees not None, Py_ssize_t index, const int32_t[::1] leaves, const double[::1] weights,
    const double[:, ::1] terms,
):
    """Return for each node its rows of positive weight, their weight, and their weighted terms."""
    cdef Tree* tree = tree_of(trees, index)
    cdef Py_ssize_t row, i, width = terms.shape[1]
    check_indices(leaves, 2 * tree.n_leaves - 1)
    if not leaves.shape[0] == weights.shape[0] == terms.shape[0]:
        raise ValueError("the leaves, weights and terms do not match")
    sums = np.zeros((2 * tree.n_leaves - 1, width + 2))
    cdef double[:, ::1] out = sums
    with nogil:
        for row in range(leaves.shape[0]):
            out[leaves[row], 0] += weights[row] > 0
            out[leaves[row], 1] += weights[row]
            for i in range(width):
                out[leaves[row], 2 + i] += weights[row] * terms[row, i]
    add_up(trees, index, sums)
    return sums


def add_up(Trees trees not None, Py_ssize_t index, double[:, ::1] sums not None):
    """Given a row of `sums` for each leaf of a tree, at its place, fill in those of its splits."""
    cdef Tree* tree = tree_of(trees, index)
    cdef Py_ssize_t place, child, i
    if sums.shape[0] != 2 * tree.n_leaves - 1:
        raise ValueError("the sums do not match the tree")
    with nogil:
        for place in reversed(range(sums.shape[0])):
            child = tree.nodes[place].child
            for i in range(sums.shape[1] if tree.nodes[place].bound != LEAF else 0):
                sums[place, i] = sums[child, i] + sums[child + 1, i]


def depths_within(const int32_t[::1] children):
    """Return each node's depth, or -1 if it is cut off. `children` is -1 where a node is a leaf."""
    check_indices(children, children.shape[0] - 1, -1)
    depths = np.full(children.shape[0], -1, np.int32)
    cdef int32_t[::1] out = depths
    cdef Py_ssize_t place
    out[0] = 0
    for place in range(children.shape[0]):
        if children[place] >= 0 and out[place] >= 0:
            out[children[place]] = out[children[place] + 1] = out[place] + 1
    return depths


def keep_cheapest(int32_t[::1] children, double[::1] costs):
    """Make a leaf of each node that costs no more as one than its best subtree does."""
    check_indices(children, costs.shape[0] - 1, -1)
    cdef Py_ssize_t place, child
    for place in reversed(range(min(children.shape[0], costs.shape[0]))):
        child = children[place]
        if child >= 0 and costs[child] + costs[child + 1] < costs[place]:
            costs[place] = costs[child] + costs[child + 1]
        else:
            children[place] = -1


cdef inline int32_t next_node(
    const Tree* tree, Columns columns, int32_t place, int32_t row
) noexcept nogil:
    cdef int32_t column = tree.nodes[place].column // TILE
    cdef double value = cell_at(columns, column, row)
    return child_for(tree, tree.nodes + place, value, columns.items[column].n_levels)


cdef inline double error_at(
    const Tree* tree, int32_t leaf, const double* y, Py_ssize_t n_outputs
) noexcept nogil:
    cdef const double* values = tree.values + tree.nodes[leaf].mask * n_outputs
    cdef double total = 0
    cdef Py_ssize_t output
    for output in range(n_outputs):
        total += (values[output] - y[output]) * (values[output] - y[output])
    return total


def shuffled_errors(
    Trees trees not None, Py_ssize_t index, Columns columns not None, const int32_t[::1] owners,
    const int32_t[::1] rows, const double[:, ::1] y, const double[::1] weights, uint64_t seed,
):
    """Return the rise in a tree's weighted squared error on `rows`, as each column is shuffled.

    The rows come in random order, and each column is rotated among them. A row is sent down again
    only from a split on that column, so a column that its path does not read costs nothing.
    Columns of one owner are shuffled together, and the rise is the owner's.
    """
    cdef Tree* tree = tree_of(trees, index)
    cdef Py_ssize_t count = rows.shape[0], n_outputs = trees.n_outputs, i, step, depth
    check_indices(rows, columns.n_rows)
    check_indices(owners, columns.n_columns)
    if trees.n_columns > min(columns.n_columns, owners.shape[0]) or (
        y.shape[0], y.shape[1], weights.shape[0]
    ) != (columns.n_rows, n_outputs, columns.n_rows):
        raise ValueError("the tree, columns and response do not match")
    rises = np.zeros(columns.n_columns)
    cdef double[::1] out = rises
    cdef Workspace space = Workspace()
    cdef int32_t* path = <int32_t*>space.allocate(tree.n_leaves, 4)
    cdef int32_t* last_left = <int32_t*>space.zeros(columns.n_columns, 4)  # by a row, from 1
    cdef int32_t row, donor, place, column
    cdef double error
    with nogil:
        for i in range(count if count > 1 else 0):
            row, depth, path[0] = rows[i], 0, 0
            while tree.nodes[path[depth]].bound != LEAF:
                path[depth + 1] = next_node(tree, columns, path[depth], row)
                depth += 1
            error = error_at(tree, path[depth], &y[row, 0], n_outputs)
            for step in range(depth):
                column = owners[tree.nodes[path[step]].column // TILE]
                if last_left[column] == i + 1:
                    continue
                donor = rows[(i + 1 + child_seed(seed, column) % (count - 1)) % count]
                place = next_node(tree, columns, path[step], donor)
                if place == path[step + 1]:
                    continue
                last_left[column] = i + 1
                while tree.nodes[place].bound != LEAF:
                    place = next_node(
                        tree, columns, place,
                        donor if owners[tree.nodes[place].column // TILE] == column else row,
                    )
                out[column] += weights[row] * (error_at(tree, place, &y[row, 0], n_outputs) - error)
            poll_interrupt(space, 4 * depth * depth)
    return rises
