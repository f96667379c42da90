"""Predicts with grown trees, many rows at a time."""

from libc.stdint cimport INT64_MIN, int32_t, int64_t, uint8_t

from rfptest.engine._columns cimport Column, Columns, cell, check_indices, level_key, ordinal
from rfptest.engine._kernels cimport (
    MASK_LEVELS, PAD, SHALLOW_NODES, Batch, Kernels, Tree, Visit, active_kernels,
)
from rfptest.engine._runtime cimport Workspace, spend
from rfptest.engine._store cimport Trees


cdef inline int64_t encode(const Column* column, Py_ssize_t row) noexcept nogil:
    # The form that rfp_node's test reads.
    cdef double value = cell(column, row)
    if column.n_levels == 0:
        return ordinal(value) if value == value else INT64_MIN
    if column.n_levels <= MASK_LEVELS:
        return <int64_t>1 << level_key(value, column.n_levels)
    return level_key(value, column.n_levels)


cdef class Router:
    """Some rows of a table, laid out to be sent down any number of trees."""

    cdef Workspace space
    cdef int64_t* cells
    cdef Py_ssize_t n_columns, stride
    cdef readonly Py_ssize_t size

    def __cinit__(self, Columns columns not None, const int32_t[::1] rows):
        cdef Py_ssize_t start, index, i
        cdef Column column
        check_indices(rows, columns.n_rows)
        self.space = Workspace()
        self.size, self.n_columns = rows.shape[0], columns.n_columns
        self.stride = self.size + 7 & ~7 | 8  # never a multiple of the cache's way size
        self.cells = <int64_t*>self.space.take(self.stride * self.n_columns, 8)
        with nogil:
            for start in range(0, self.size, 32):
                for index in range(self.n_columns):
                    column = columns.items[index]
                    for i in range(start, min(start + 32, self.size)):
                        self.cells[index * self.stride + i] = encode(&column, rows[i])

    def predict(
        self, Trees trees not None, const int32_t[::1] chosen, const int32_t[::1] slots,
        double[:, :, :] out, bint add, const uint8_t[:, ::1] skipped=None,
    ):
        """Write, or add, the predictions of tree `chosen[i]` to `out[slots[i]]`.

        `out` is slots by rows by outputs. Rows flagged in `skipped[i]` are left alone.
        """
        cdef Py_ssize_t n_outputs = trees.n_outputs, room = self.size + PAD, i, j
        check_indices(chosen, trees.n_trees)
        check_indices(slots, out.shape[0])
        if (
            slots.shape[0] != chosen.shape[0]
            or (out.shape[1], out.shape[2]) != (self.size, n_outputs)
            or trees.n_columns > self.n_columns
            or out.strides[1] != 8 * n_outputs and self.size > 1
            or out.strides[2] != 8 and n_outputs > 1
            or skipped is not None
            and (skipped.shape[0], skipped.shape[1]) != (chosen.shape[0], self.size)
        ):
            raise ValueError("the trees, rows and output do not match")
        for i in range(chosen.shape[0]):
            if trees.items[chosen[i]].nodes == NULL:
                raise ValueError("a chosen tree has not been grown")

        cdef Workspace space = Workspace()
        cdef const Kernels* kernels = active_kernels(True)
        cdef Batch batch = Batch(
            self.cells, self.stride, self.size, <int32_t*>space.take(6 * room, 4),
            <Visit*>space.take(3 * room, sizeof(Visit)),
            <int32_t*>space.take(room, 4), <int32_t*>space.take(room, 4),
        )
        cdef int32_t* start = <int32_t*>space.take(room, 4)
        cdef int32_t size = self.size
        cdef bint skipping = skipped is not None, sweeping = add and n_outputs == 1 and not skipping
        cdef const Tree* tree
        with nogil:
            for j in range(self.size):
                start[j] = j
            for i in range(chosen.shape[0]):
                if skipping:
                    size = 0
                    for j in range(self.size):
                        start[size] = j
                        size += not skipped[i, j]
                tree = trees.items + chosen[i]
                if sweeping and tree.n_nodes <= SHALLOW_NODES and tree.n_levels == 0:
                    kernels.add_shallow(tree, &batch, &out[slots[i], 0, 0])
                elif size:
                    kernels.route(tree, &batch, start, size)
                    emit(tree, &batch, size, n_outputs, &out[slots[i], 0, 0], add)
                spend(space, 4 * size * n_outputs)


cdef inline void emit(
    const Tree* tree, const Batch* batch, Py_ssize_t size, Py_ssize_t n_outputs, double* out,
    bint add,
) noexcept nogil:
    cdef const double* values = tree.values
    cdef const int32_t* rows = batch.rows
    cdef const int32_t* leaves = batch.leaves
    cdef Py_ssize_t i, output
    if n_outputs > 1:
        for i in range(size):
            for output in range(n_outputs):
                out[rows[i] * n_outputs + output] = values[leaves[i] * n_outputs + output] + (
                    out[rows[i] * n_outputs + output] if add else 0.0
                )
    elif add:
        for i in range(size):
            out[rows[i]] += values[leaves[i]]
    else:
        for i in range(size):
            out[rows[i]] = values[leaves[i]]
