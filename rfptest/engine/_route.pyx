"""Predicts with grown trees, many rows at a time."""

from libc.stdint cimport int32_t, uint8_t, uint32_t

from rfptest.engine._columns cimport Column, Columns, cell, check_indices
from rfptest.engine._kernels cimport Kernels, active_kernels, prefetch
from rfptest.engine._runtime cimport Workspace, spend
from rfptest.engine._store cimport MAX_STEPS, TILE, Batch, Step, Trees, code


cdef class Router:
    """Some rows of a table, laid out to be sent down any number of trees."""

    cdef Workspace space
    cdef Columns columns
    cdef const int32_t[::1] rows
    cdef Batch batch
    cdef readonly Py_ssize_t size

    def __cinit__(self, Columns columns not None, const int32_t[::1] rows):
        cdef Py_ssize_t start = 0, index, i, count, stride = TILE * columns.n_columns
        cdef Column column
        cdef uint32_t signs = 0
        check_indices(rows, columns.n_rows)
        self.space, self.columns, self.rows, self.size = Workspace(), columns, rows, rows.shape[0]
        cdef uint32_t* codes = <uint32_t*>self.space.take((self.size + TILE - 1) // TILE * stride, 4)
        self.batch = Batch(columns.items, &rows[0], codes, stride, self.size, False, NULL, NULL, 0)
        with nogil:
            while start < self.size:
                count = min(<Py_ssize_t>TILE, self.size - start)
                for index in range(columns.n_columns):
                    column = columns.items[index]
                    if index % 8 == 0 and start + 2 * TILE <= self.size:
                        for i in range(TILE):
                            prefetch(column.data + rows[start + TILE + i] * column.stride)
                    for i in range(count):
                        codes[i] = code(cell(&column, rows[start + i]), column.n_levels)
                        signs |= codes[i]
                    signs |= -column.n_levels
                    codes += TILE
                start += TILE
        self.batch.masked = signs >> 31

    def predict(
        self, Trees trees not None, const int32_t[::1] chosen, const int32_t[::1] slots,
        double[:, :, :] out, bint add, const uint8_t[:, ::1] skipped=None,
    ):
        """Write, or add, the predictions of tree `chosen[i]` to `out[slots[i]]`.

        `out` is slots by rows by outputs. Rows flagged in `skipped[i]` are left alone.
        """
        cdef Py_ssize_t n_outputs = trees.n_outputs, i, n_leaves = 1
        check_indices(chosen, trees.n_trees)
        check_indices(slots, out.shape[0])
        if (
            slots.shape[0] != chosen.shape[0]
            or (out.shape[1], out.shape[2]) != (self.size, n_outputs)
            or trees.n_columns > self.columns.n_columns
            or out.strides[1] != 8 * n_outputs and self.size > 1
            or out.strides[2] != 8 and n_outputs > 1
            or skipped is not None
            and (skipped.shape[0], skipped.shape[1]) != (chosen.shape[0], self.size)
        ):
            raise ValueError("the trees, rows and output do not match")
        for i in range(chosen.shape[0]):
            if trees.items[chosen[i]].nodes == NULL:
                raise ValueError("a chosen tree has not been grown")
            n_leaves = max(n_leaves, trees.items[chosen[i]].n_leaves)

        cdef Workspace space = Workspace()
        cdef const Kernels* kernels = active_kernels()
        cdef bint skipping = skipped is not None
        cdef Batch batch = self.batch
        if batch.stride <= MAX_STEPS:
            batch.step_room = min(2 * n_leaves, <Py_ssize_t>MAX_STEPS)
            batch.steps = <Step*>space.borrow(batch.step_room, sizeof(Step))
            batch.masks = <uint32_t*>space.borrow(batch.step_room, 4)
        with nogil:
            for i in range(chosen.shape[0]):
                kernels.predict(
                    trees.items + chosen[i], &batch, &skipped[i, 0] if skipping else NULL,
                    n_outputs, add, &out[slots[i], 0, 0],
                )
                spend(space, 4 * self.size * n_outputs)
