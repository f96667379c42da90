"""Sends rows down trees by their own cells, where a table is wide or sparse.

`_route.pyx` first codes every cell, which is wasted if the trees read only a few of a row's.
"""

from libc.stdint cimport int32_t, uint8_t

import numpy as np

from rfptest.engine._columns cimport Columns, check_indices
from rfptest.engine._store cimport Trees, child_for
from rfptest.engine.kernels._paths cimport LEAF, TILE, Column, Node, Tree, cell
from rfptest.support._runtime cimport Workspace, poll_interrupt

cdef enum:
    BLOCK = 64  # rows that take each step together, so that none waits for its loads
    SPREAD_CELLS = 1 << 22


cdef class Walker:
    """Some rows of a table. It predicts as a `Router` does."""

    cdef Columns columns
    cdef const int32_t[::1] rows
    cdef readonly Py_ssize_t size

    def __cinit__(self, Columns columns not None, const int32_t[::1] rows):
        check_indices(rows, columns.n_rows)
        self.columns, self.rows, self.size = columns, rows, rows.shape[0]

    def predict(
        self, Trees trees not None, const int32_t[::1] chosen, const int32_t[::1] slots,
        double[:, :, :] out, bint add, const uint8_t[:, ::1] skipped=None,
    ):
        trees.check_request(self.columns, self.size, chosen, slots, out, skipped)
        cdef Py_ssize_t block = BLOCK, start = 0, count, i, tree, output, n_outputs = trees.n_outputs
        cdef Columns columns = self.columns
        cdef bint is_sparse = columns.is_sparse, skipping = skipped is not None
        cdef double[:, ::1] cells = None
        if is_sparse:  # A block of rows is spread over a table of zeros.
            block = min(max(SPREAD_CELLS // columns.n_columns, 1), <int>BLOCK)
            cells = np.zeros((columns.n_columns, block))
            columns = Columns(np.asarray(cells))
        cdef Workspace space = Workspace()
        cdef int32_t rows[BLOCK]
        cdef int32_t places[BLOCK]
        cdef const Tree* own
        cdef const double* values
        cdef double* sums
        with nogil:
            while start < self.size:
                count = min(block, self.size - start)
                for i in range(count):
                    rows[i] = i if is_sparse else self.rows[start + i]
                    if is_sparse:
                        self.spread(self.rows[start + i], &cells[0, i], block, True)
                for tree in range(chosen.shape[0]):
                    own = trees.items + chosen[tree]
                    walk(own, columns.items, rows, count, places)
                    for i in range(count):
                        if skipping and skipped[tree, start + i]:
                            continue
                        values = own.values + own.nodes[places[i]].mask * n_outputs
                        sums = &out[slots[tree], start + i, 0]
                        for output in range(n_outputs):
                            sums[output] = values[output] + (sums[output] if add else 0)
                for i in range(count if is_sparse else 0):
                    self.spread(self.rows[start + i], &cells[0, i], block, False)
                start += count
                poll_interrupt(space, 16 * count * chosen.shape[0])

    cdef void spread(self, int32_t row, double* cells, Py_ssize_t stride, bint on) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.columns.row_starts[row], self.columns.row_starts[row + 1]):
            cells[self.columns.stored_columns[i] * stride] = self.columns.stored[i] if on else 0


cdef struct Going:
    const Node* node
    int32_t row, slot


cdef inline void walk(
    const Tree* tree, const Column* columns, const int32_t* rows, Py_ssize_t count, int32_t* places
) noexcept nogil:
    cdef Going going[BLOCK]
    cdef Going own
    cdef Py_ssize_t i, n_going
    cdef Tree local = tree[0]  # The compiler then knows that no store changes it.
    cdef int32_t place
    cdef const Column* column
    for i in range(count):
        going[i], places[i] = Going(tree.nodes, rows[i], i), 0
    count *= tree.n_leaves > 1
    while count:
        n_going = 0
        for i in range(count):
            own = going[i]
            column = columns + <unsigned>own.node.column // TILE
            place = child_for(&local, own.node, cell(column, own.row), column.n_levels)
            places[own.slot], own.node = place, local.nodes + place
            going[n_going] = own  # A branch would be mispredicted.
            n_going += own.node.bound != LEAF
        count = n_going
