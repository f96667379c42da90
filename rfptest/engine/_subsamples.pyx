"""The subsamples of the trees that are being grown.

With shared ranks, a tree lists rows of the table. Without, it ranks its own subsample, and
lists places in a copy of that, so that no tree does O(n) work. The trees are the same.
"""

cimport cython
from libc.string cimport memcpy

from rfptest.engine._columns cimport check_indices
from rfptest.engine.kernels._paths cimport LANE_ROWS, PAD


@cython.final
cdef class Subsamples:
    """Room for `count` subsamples of a `rfptest.engine.plan.Plan`."""

    def __cinit__(self, plan, Ranks shared, Py_ssize_t count):
        self.columns, self.all_y, self.all_weights = plan.columns, plan.y, plan.weights
        self.all_rows, self.seeds = plan.samples.rows, plan.samples.seeds
        self.starts, self.ends = plan.samples.starts, plan.samples.ends
        self.joined_sets, self.set_starts, self.set_of = plan.joined_sets, plan.set_starts, plan.set_of
        self.all_donors, self.from_donors = plan.donors, plan.from_donors
        check_indices(self.joined_sets, self.columns.n_columns)
        check_indices(self.set_of, self.set_starts.shape[0] - 1)

        cdef Workspace space = Workspace()
        cdef Py_ssize_t capacity = plan.samples.largest, n_rows = count * capacity
        self.space, self.count, self.capacity = space, count, capacity
        self.n_outputs = self.all_y.shape[1]
        self.items = <Subsample*>space.zeros(count, sizeof(Subsample))
        # Vector kernels read past a node's end.
        self.rows = <int32_t*>space.zeros(n_rows + min(capacity, <int>LANE_ROWS) + PAD, 4)
        if shared is not None:
            self.ranks, self.y = shared, &self.all_y[0, 0]
            if plan.weights is not None:
                self.weights = &self.all_weights[0]
            return
        self.ranks = Ranks(self.columns, n_rows, capacity)
        self.ranker = Ranker(self.ranks, capacity)
        self.y = <double*>space.zeros(n_rows * self.n_outputs, 8)
        self.source.rows = <int32_t*>space.zeros(n_rows, 4)
        if plan.weights is not None:
            self.weights = <double*>space.zeros(n_rows, 8)
        if plan.donors is not None:
            self.source.donors = <int32_t*>space.zeros(n_rows, 4)
            self.source.from_donors = &self.from_donors[0]

    cdef check_range(self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t place, Py_ssize_t n_places):
        if not (0 <= first <= last <= self.seeds.shape[0] and 0 <= place <= n_places - last + first):
            raise ValueError("the plan does not fit these trees")

    cdef const Subsample* load(self, Py_ssize_t index, Py_ssize_t tree) except NULL nogil:
        cdef Py_ssize_t i, start = tree * self.capacity
        cdef Py_ssize_t size = self.ends[index] - self.starts[index], own = self.set_of[index]
        cdef const int32_t* rows = &self.all_rows[self.starts[index]]
        cdef Subsample* sample = self.items + tree
        sample[0] = Subsample(
            self.seeds[index], size, self.set_starts[own + 1] - self.set_starts[own],
            &self.joined_sets[self.set_starts[own]],
        )
        if self.source.rows == NULL:
            memcpy(self.rows + start, rows, 4 * size)
            return sample

        memcpy(<int32_t*>self.source.rows + start, rows, 4 * size)
        if self.source.donors != NULL:
            memcpy(<int32_t*>self.source.donors + start, &self.all_donors[self.starts[index]], 4 * size)
        for i in range(size):
            self.rows[start + i] = start + i
        self.copy_and_rank(sample, start, size)
        return sample

    cdef int load_node(self, Subsamples whole, const Pending* node) except -1 nogil:
        cdef const int32_t* rows = rows_of(whole, node)
        cdef int32_t* own = <int32_t*>self.source.rows
        cdef Py_ssize_t i, last = 0
        self.items[0] = whole.items[node.tree]
        self.items.size, self.rows[0], own[0] = node.size, 0, rows[0]
        for i in range(1, node.size):  # A row that a bootstrap repeats is ranked once.
            last += rows[i] != rows[i - 1]
            self.rows[i], own[last] = last, rows[i]
        for i in range(last + 1 if whole.source.rows != NULL else 0):
            if self.source.donors != NULL:
                (<int32_t*>self.source.donors)[i] = whole.source.donors[own[i]]
            own[i] = whole.source.rows[own[i]]
        return self.copy_and_rank(self.items, 0, last + 1)

    cdef int copy_and_rank(
        self, const Subsample* sample, Py_ssize_t start, Py_ssize_t size
    ) except -1 nogil:
        # Read the rows of the table that `source` lists from `start` on.
        cdef Py_ssize_t i, output, n_outputs = self.n_outputs
        cdef RowSource source = RowSource(self.source.rows + start, NULL, self.source.from_donors)
        cdef const double* y = &self.all_y[0, 0]
        cdef double* own_y = <double*>self.y + start * n_outputs
        for output in range(n_outputs):
            for i in range(size):
                own_y[i * n_outputs + output] = y[source.rows[i] * n_outputs + output]
        for i in range(size if self.weights != NULL else 0):
            (<double*>self.weights)[start + i] = self.all_weights[source.rows[i]]
        if self.source.donors != NULL:
            source.donors = self.source.donors + start
        return self.ranker.fill(sample.allowed, sample.n_allowed, source, size, start)
