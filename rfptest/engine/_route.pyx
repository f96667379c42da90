"""Predicts with grown trees, many rows at a time."""

from libc.stdint cimport int32_t, uint8_t, uint16_t, uint32_t

from rfptest.engine._columns cimport Columns, check_indices
from rfptest.engine._store cimport Trees
from rfptest.engine.kernels._paths cimport (
    FEW_LEAVES, MAX_STEPS, PAD, SWEEP_DEPTH, TILE, Batch, Column, Kernels, Prepared, Request, Step,
    Tree, active_kernels, cell, code, light_kernels,
)
from rfptest.support._runtime cimport Workspace, poll_interrupt, prefetch

cdef enum:
    CACHED_CODES = 1 << 14   # in a stretch of rows
    CACHED_LEAVES = 1 << 13  # of the trees that take turns on it
    MAX_TOGETHER = 8
    MANY_ROWS = 512  # With fewer, the top levels of a tree are most of the work.
    MAX_SWEEP_COST = 48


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
        if columns.is_sparse:
            raise ValueError("a sparse table takes a Walker")
        self.space, self.columns, self.rows, self.size = Workspace(), columns, rows, rows.shape[0]
        cdef uint32_t* codes = <uint32_t*>self.space.zeros((self.size + TILE - 1) // TILE * stride, 4)
        self.batch.columns, self.batch.rows, self.batch.size = columns.items, &rows[0], self.size
        self.batch.codes, self.batch.stride = codes, stride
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

    cdef const Kernels* prepare(self, Py_ssize_t n_leaves, Batch* batch) except NULL:
        # Choose the kernels for trees of up to `n_leaves`, and fill in the batch that they are to read.
        cdef const Kernels* kernels = active_kernels()
        cdef Py_ssize_t n_columns = self.columns.n_columns
        batch[0] = self.batch
        batch.short_codes = NULL
        if self.size < MANY_ROWS or n_leaves <= FEW_LEAVES:
            return kernels
        # A sweep's level costs a step for each column and for each few splits.
        if (
            kernels.shorten_codes == NULL
            or batch.masked
            or self.size < 2 * n_leaves
            or n_columns + n_leaves // 64 > MAX_SWEEP_COST
        ):
            return light_kernels()
        if self.batch.short_codes == NULL:  # Other threads are kept out by the GIL.
            self.batch.short_codes = <uint16_t*>self.space.zeros((self.size + 256) * n_columns + 256, 2)
            kernels.shorten_codes(&self.batch)
        batch[0] = self.batch
        return kernels

    def predict(
        self, Trees trees not None, const int32_t[::1] chosen, const int32_t[::1] slots,
        double[:, :, :] out, bint add, const uint8_t[:, ::1] skipped=None,
    ):
        """Write, or add, the predictions of tree `chosen[i]` to `out[slots[i]]`.

        `out` is slots by rows by outputs. Rows flagged in `skipped[i]` are left alone.
        """
        cdef Py_ssize_t n_outputs = trees.n_outputs, n_leaves, i
        n_leaves = trees.check_request(self.columns, self.size, chosen, slots, out, skipped)
        cdef Batch batch
        cdef const Kernels* kernels = self.prepare(n_leaves, &batch)
        # A few trees take turns on each stretch of rows, so that both stay in cache.
        cdef Py_ssize_t stretch = max(CACHED_CODES // batch.stride // 8, 1) * 8 * TILE
        cdef Py_ssize_t together = 1
        if self.size > stretch:
            together = min(MAX_TOGETHER, 1 + CACHED_LEAVES // n_leaves)
        cdef Py_ssize_t room = min(2 * n_leaves, MAX_STEPS) if batch.stride <= MAX_STEPS else 0
        cdef Py_ssize_t first = 0, count
        cdef Request request = Request(0, 0, NULL, NULL, n_outputs, add, NULL, 0)
        cdef Workspace space = Workspace()
        cdef bint skipping = skipped is not None
        cdef Prepared* prepared = make_prepared(space, together, room, batch.short_codes != NULL)
        with nogil:
            while first < chosen.shape[0]:
                count, request.last = min(together, chosen.shape[0] - first), 0
                for i in range(count):
                    kernels.prepare_tree(trees.items + chosen[first + i], &batch, room, prepared + i)
                while request.last < self.size:
                    next_stretch(&request, &batch, stretch, count)
                    if self.size <= stretch and first + 1 < chosen.shape[0]:
                        fetch_next(&request, trees.items + chosen[first + 1], self.size)
                    for i in range(count):
                        request.out = &out[slots[first + i], 0, 0]
                        request.skipped = &skipped[first + i, 0] if skipping else NULL
                        kernels.predict(prepared + i, &batch, &request)
                first += count
                poll_interrupt(space, 4 * count * self.size * n_outputs)


cdef inline void fetch_next(Request* request, const Tree* tree, Py_ssize_t n_rows) noexcept nogil:
    # Have the walk fetch the next tree, if it is small and the rows will read most of it.
    if tree.n_leaves <= min(4 * n_rows, 256):
        request.soon = <const uint32_t*>tree.nodes
        request.n_lines = (<const uint32_t*>tree.exact - request.soon) // (2 * n_rows) + 1


cdef Prepared* make_prepared(
    Workspace space, Py_ssize_t count, Py_ssize_t room, bint sweeps
) except NULL:
    cdef Prepared* prepared = <Prepared*>space.zeros(count, sizeof(Prepared))
    cdef Py_ssize_t i, n_entries = room // 2 + 32 * (SWEEP_DEPTH + 2)
    for i in range(count):
        prepared[i].route.steps = <Step*>space.allocate(room + PAD, sizeof(Step))
        prepared[i].route.masks = <uint32_t*>space.allocate(room, 4)
        if sweeps:
            prepared[i].sweep.tests = <uint16_t*>space.allocate(n_entries, 2)
            prepared[i].sweep.links = <uint16_t*>space.allocate(n_entries, 2)
    return prepared


cdef void next_stretch(
    Request* request, const Batch* batch, Py_ssize_t stretch, Py_ssize_t n_trees
) noexcept nogil:
    # Move on, and have the trees between them fetch the stretch after this one.
    request.first, request.last = request.last, min(request.last + stretch, batch.size)
    request.soon = batch.codes + request.last // TILE * batch.stride
    request.n_lines = 0
    if request.last + stretch <= batch.size and batch.stride * stretch <= 2 * TILE * CACHED_CODES:
        request.n_lines = batch.stride // (2 * TILE * n_trees)
