cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from rfptest.engine._columns cimport Columns, cell_at
from rfptest.engine._ranks cimport Ranker, Ranks, RowSource, rows_for
from rfptest.engine.kernels._paths cimport Pending
from rfptest.support._runtime cimport Workspace


cdef struct Subsample:
    uint64_t seed
    int32_t size
    int32_t n_allowed
    const int32_t* allowed  # the columns that its tree may split on


@cython.final
cdef class Subsamples:
    cdef Workspace space
    cdef Columns columns
    cdef Ranks ranks
    cdef Py_ssize_t count, capacity, n_outputs
    cdef Subsample* items
    cdef int32_t* rows          # `capacity` for each tree; they index `ranks`, `y` and `weights`
    cdef const double* y        # rows by outputs
    cdef const double* weights  # NULL if all are equal

    # Where trees rank their own rows: the ranker, and where those rows lie in the table.
    cdef Ranker ranker
    cdef RowSource source

    # The plan:
    cdef const double[:, ::1] all_y
    cdef const double[::1] all_weights
    cdef const int32_t[::1] all_rows, all_donors, set_of, joined_sets
    cdef const int64_t[::1] starts, ends, set_starts
    cdef const uint64_t[::1] seeds
    cdef const uint8_t[::1] from_donors

    cdef check_range(self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t place, Py_ssize_t n_places)
    # Load the plan's subsample `index`, as number `tree` of those in hand.
    cdef const Subsample* load(self, Py_ssize_t index, Py_ssize_t tree) except NULL nogil
    # Load the rows of a node of `whole`, which has the same plan, as the one subsample in hand.
    cdef int load_node(self, Subsamples whole, const Pending* node) except -1 nogil
    cdef int copy_and_rank(
        self, const Subsample* sample, Py_ssize_t start, Py_ssize_t size
    ) except -1 nogil


cdef inline int32_t* rows_of(Subsamples samples, const Pending* node) noexcept nogil:
    return samples.rows + node.tree * samples.capacity + node.start


cdef inline int32_t table_row(Subsamples samples, int32_t column, int32_t row) noexcept nogil:
    return row if samples.source.rows == NULL else rows_for(&samples.source, column)[row]


cdef inline double value_at(Subsamples samples, int32_t column, int32_t row) noexcept nogil:
    return cell_at(samples.columns, column, table_row(samples, column, row))
