# Thresholds are noted while a batch grows, and worked out at its end. The table's cells, which
# are seldom in cache, are then fetched many at a time, and the arithmetic takes vectors.
from libc.stdint cimport int32_t, int64_t

from rfptest._tree cimport threshold_between
from rfptest.engine._nodes cimport NodeWriter, exact_place, node_place, store_threshold
from rfptest.engine._subsamples cimport Subsamples, table_row
from rfptest.engine.kernels._paths cimport (
    ABOVE, BELOW, COLUMN, EXACT, NODE, Column, Growth, Node, Pending, cell,
)
from rfptest.support._runtime cimport prefetch

cdef enum:
    AT_ONCE = 64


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
    cdef double lows[AT_ONCE]
    cdef double highs[AT_ONCE]
    cdef Py_ssize_t i, start = 0, size, count = growth.n_notes
    for i in range(count if samples.source.rows != NULL else 0):
        below[i] = table_row(samples, columns[i], below[i])
        above[i] = table_row(samples, columns[i], above[i])
    while start < count:
        size = min(<Py_ssize_t>AT_ONCE, count - start)
        for i in range(size):
            column = every + columns[start + i]
            lows[i], highs[i] = cell(column, below[start + i]), cell(column, above[start + i])
        for i in range(size):
            lows[i] = threshold_between(lows[i], highs[i])
        for i in range(size):
            store_threshold(nodes + places[start + i], exact + halves[start + i], lows[i])
            if start + i + AT_ONCE < count:
                column = every + columns[start + i + AT_ONCE]
                prefetch(column.data + below[start + i + AT_ONCE] * column.stride)
                prefetch(column.data + above[start + i + AT_ONCE] * column.stride)
        start += size
    growth.n_notes = 0
