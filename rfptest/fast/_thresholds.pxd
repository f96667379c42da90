# Thresholds are noted while a batch grows, and worked out at its end, so that the table's
# cells, which are seldom in cache, can be fetched ahead.
from libc.stdint cimport int32_t, int64_t

from rfptest._tree cimport threshold_between
from rfptest.engine._nodes cimport NodeWriter, exact_place, node_place, store_threshold
from rfptest.engine._subsamples cimport Subsamples, table_row
from rfptest.kernels._paths cimport (
    ABOVE, BELOW, COLUMN, EXACT, NODE, Column, Growth, Node, Pending, cell,
)
from rfptest.support._runtime cimport prefetch

cdef enum:
    AHEAD = 24


cdef inline void note_threshold(
    Growth* growth, NodeWriter writer, const Pending* node, int32_t column, const int32_t* nearest
) noexcept nogil:
    cdef int64_t index = growth.n_notes
    growth.n_notes = index + 1
    growth.notes[<int>NODE][index] = node_place(writer, node)
    growth.notes[<int>EXACT][index] = exact_place(writer, node)
    growth.notes[<int>COLUMN][index] = column
    growth.notes[<int>BELOW][index], growth.notes[<int>ABOVE][index] = nearest[0], nearest[1]


cdef inline void set_thresholds(Growth* growth, Subsamples samples) noexcept nogil:
    cdef const int32_t* columns = growth.notes[<int>COLUMN]
    cdef int32_t* below = growth.notes[<int>BELOW]
    cdef int32_t* above = growth.notes[<int>ABOVE]
    cdef const int32_t* places = growth.notes[<int>NODE]
    cdef const int32_t* halves = growth.notes[<int>EXACT]
    cdef Node* nodes = growth.nodes
    cdef int64_t* exact = growth.exact
    cdef const Column* every = samples.columns.items
    cdef const Column* column
    cdef Py_ssize_t i, count = growth.n_notes
    for i in range(count if samples.source.rows != NULL else 0):
        below[i] = table_row(samples, columns[i], below[i])
        above[i] = table_row(samples, columns[i], above[i])
    for i in range(count):
        if i + AHEAD < count:
            column = every + columns[i + AHEAD]
            prefetch(column.data + below[i + AHEAD] * column.stride)
            prefetch(column.data + above[i + AHEAD] * column.stride)
        column = every + columns[i]
        store_threshold(
            nodes + places[i], exact + halves[i],
            threshold_between(cell(column, below[i]), cell(column, above[i])),
        )
    growth.n_notes = 0
