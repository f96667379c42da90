"""The loops that score every direction against resampled errors, in single precision.

Draws come as a list of arrays, with a row for each. Each loop returns a row for each draw: its
statistic, and then each output's own.
"""

cimport cython
from libc.stdint cimport int32_t, uint16_t
from libc.string cimport memset

import numpy as np

from rfptest.methods.scores._combine cimport ABREAST, Combination
from rfptest.support._products cimport (
    Matrix, add_inner, add_product, doubles, floats, matrix_of, some_of, stretch_of,
)
from rfptest.support._runtime cimport Workspace, poll_interrupt

cdef enum:
    CACHED_ROWS = 256

# A score's variance is mostly its own, so that uneven noise does no harm. The rest, and a
# floor, come from all rows, for a direction in which the errors happen to be alike.
FLOOR = 0.7
cdef float OWN = 0.8, LEAST = FLOOR


cdef const int32_t** orders_of(list draws, Py_ssize_t n_rows, Workspace space) except NULL:
    # Point at each draw. The last few lanes repeat the last draw.
    cdef Py_ssize_t i, count = 0, room = sum(map(len, draws)) + ABREAST
    cdef const int32_t** orders = <const int32_t**>space.zeros(room, sizeof(void*))
    cdef const int32_t[:, ::1] some
    for some in draws:
        if some.shape[1] != n_rows:
            raise ValueError("the draws are for other rows")
        for i in range(some.shape[0]):
            orders[count + i] = &some[i, 0]
        count += some.shape[0]
    for i in range(ABREAST if count else 0):
        orders[count + i] = orders[count - 1]
    return orders


cdef Matrix singles(array, Py_ssize_t count, Py_ssize_t length) except *:
    cdef Matrix rows = matrix_of(array)
    if not rows.single or (rows.count, rows.length) != (count, length):
        raise ValueError("the directions and errors do not match")
    return rows


cdef inline void multiply(Matrix vectors, float* lanes, float* out) noexcept nogil:
    cdef Py_ssize_t start = 0
    cdef Matrix some, sums = floats(out, vectors.count, ABREAST)
    memset(out, 0, 4 * vectors.count * ABREAST)
    while start < vectors.length:
        some = stretch_of(vectors, start, CACHED_ROWS)
        add_product(some, floats(lanes + start * ABREAST, some.length, ABREAST), sums)
        start += some.length


def multiplied(Combination combination not None, sums, list draws):
    """Multiply the `sums` of each set of rows, outputs and parts by sets, by the set's draw."""
    cdef Py_ssize_t n_sets = sums.shape[1], done = 0, first, i
    cdef Matrix vectors = singles(sums, combination.n_outputs * combination.n_parts, n_sets)
    cdef Matrix every, some
    cdef Py_ssize_t size = vectors.count * ABREAST
    cdef Workspace space = Workspace()
    cdef double* scores = <double*>space.allocate(size, 8)
    cdef float* squares = <float*>space.allocate(2 * size, 4)
    statistics = np.empty((sum(map(len, draws)), 1 + combination.n_outputs))
    cdef double[:, ::1] out = statistics
    for multipliers in draws:
        every, first = singles(multipliers, len(multipliers), n_sets), 0
        with nogil:
            while first < every.count:
                some = some_of(every, first, min(every.count - first, <int>ABREAST))
                memset(scores, 0, 8 * size)
                add_inner(vectors, some, doubles(scores, vectors.count, ABREAST))
                for i in range(size):
                    squares[i] = scores[i] * scores[i]
                combination.combine(squares, squares + size, some.count, &out[done, 0])
                first, done = first + some.count, done + some.count
                poll_interrupt(space, n_sets * vectors.count // 4)
    return statistics


def record(const double[:, ::1] drawn, double[::1] null, Py_ssize_t start, double reach):
    """Copy some draws' statistics into a null, and list the places of those that reach a value.

    NumPy would give up the GIL at each step, and wait longer for it than the work takes.
    """
    cdef Py_ssize_t i
    if not 0 <= start <= null.shape[0] - drawn.shape[0] or not drawn.shape[1]:
        raise ValueError("the null has no room for these draws")
    for i in range(drawn.shape[0]):
        null[start + i] = drawn[i, 0]
    return [i for i in range(start, start + drawn.shape[0]) if null[i] >= reach]


def looked_up(const float[::1] table, const uint16_t[::1] places):
    """Do as `table.take` does, several times sooner."""
    if table.shape[0] != 1 << 16:
        raise ValueError("the table lacks some places")
    values = np.empty(places.shape[0], np.float32)
    cdef float[::1] out = values
    cdef Py_ssize_t i
    with nogil:
        for i in range(places.shape[0]):
            out[i] = table[places[i]]
    return values


def permuted(
    Combination combination not None, errors, basis, vectors, squares, double n_free, list draws
):
    """Put the errors in each order, take a basis out of them, and score the directions' `vectors`.

    `squares` turn squared errors into each score's own variance.
    """
    cdef Py_ssize_t n_rows = errors.shape[1], size = combination.n_parts * ABREAST
    cdef Py_ssize_t count = sum(map(len, draws)), first = 0, output, i, lane
    cdef Matrix outputs = singles(errors, combination.n_outputs, n_rows)
    cdef Matrix directions = singles(vectors, combination.n_parts, n_rows)
    cdef Matrix weights = singles(squares, combination.n_parts, n_rows)
    cdef Workspace space = Workspace()
    cdef Matrix taken = singles(basis, len(basis), n_rows)
    cdef Matrix back = floats(<float*>space.allocate(n_rows * taken.count, 4), n_rows, taken.count)
    cdef const int32_t** orders = orders_of(draws, n_rows, space)
    cdef float* lanes = <float*>space.allocate(n_rows * ABREAST, 4)
    cdef Matrix slopes = floats(<float*>space.allocate(taken.count * ABREAST, 4), taken.count, ABREAST)
    cdef float* scores = <float*>space.allocate((outputs.count + 1) * size, 4)
    cdef float* spare = scores + outputs.count * size
    cdef const float* own
    statistics = np.empty((count, 1 + outputs.count))
    cdef double[:, ::1] out = statistics
    with nogil:
        for lane in range(taken.count):
            own = <float*>some_of(taken, lane, 1).data
            for i in range(n_rows):
                (<float*>back.data)[i * taken.count + lane] = -own[i]
        while first < count:
            for output in range(outputs.count):
                own = <float*>some_of(outputs, output, 1).data
                for i in range(n_rows):
                    for lane in range(ABREAST):
                        lanes[i * ABREAST + lane] = own[orders[first + lane][i]]
                if taken.count:
                    multiply(taken, lanes, <float*>slopes.data)
                    add_product(back, slopes, floats(lanes, n_rows, ABREAST))
                score(directions, weights, n_free, lanes, scores + output * size, spare)
            combination.combine(scores, spare, min(count - first, <int>ABREAST), &out[first, 0])
            first += ABREAST
            poll_interrupt(space, n_rows * outputs.count * (directions.count + taken.count))
    return statistics


cdef void score(
    Matrix directions, Matrix weights, double n_free, float* errors, float* scores, float* variances
) noexcept nogil:
    cdef float pooled[ABREAST]
    cdef float variance
    cdef Py_ssize_t i, lane, _
    multiply(directions, errors, scores)
    memset(pooled, 0, sizeof(pooled))
    for i in range(directions.length):
        for lane in range(ABREAST):
            errors[i * ABREAST + lane] *= errors[i * ABREAST + lane]
            pooled[lane] += errors[i * ABREAST + lane]
    for lane in range(ABREAST):
        pooled[lane] = pooled[lane] / n_free + 1e-30
    multiply(weights, errors, variances)
    for _ in range(directions.count):
        for lane in range(ABREAST):
            variance = OWN * variances[lane] + (<float>1 - OWN) * pooled[lane]
            scores[lane] *= scores[lane] / max(variance, LEAST * pooled[lane])
        scores, variances = scores + ABREAST, variances + ABREAST


def sums_by_set(vectors, const double[:, ::1] rows, const int32_t[::1] sets, Py_ssize_t n_sets):
    """Return each row's products with each vector, summed by set: rows by vectors by sets.

    If `sets` is None, the table's rows are dealt out to them in turn.
    """
    cdef Matrix every = matrix_of(vectors), one
    cdef Py_ssize_t row, vector, i, length = every.length
    cdef bint fits = rows.shape[1] == length and (sets is None or sets.shape[0] == length)
    for i in range(length if fits and sets is not None else 0):
        fits &= 0 <= sets[i] < n_sets
    if not fits or n_sets < 1:
        raise ValueError("the vectors, rows and sets do not match")
    sums = np.zeros((rows.shape[0], every.count, n_sets))
    cdef double[:, :, ::1] out = sums
    cdef double* total
    cdef const int32_t* own = NULL
    if sets is not None:
        own = &sets[0]
    with nogil:
        for row in range(rows.shape[0]):
            for vector in range(every.count):
                one, total = some_of(every, vector, 1), &out[row, vector, 0]
                if one.single:
                    add_by_set(<float*>one.data, &rows[row, 0], length, own, n_sets, total)
                else:
                    add_by_set(<double*>one.data, &rows[row, 0], length, own, n_sets, total)
    return sums


cdef inline void add_by_set(
    const cython.floating* vector, const double* row, Py_ssize_t length, const int32_t* sets,
    Py_ssize_t n_sets, double* out,
) noexcept nogil:
    cdef Py_ssize_t i
    if sets != NULL:
        for i in range(length):
            out[sets[i]] += vector[i] * row[i]
        return
    while length > 0:
        for i in range(min(n_sets, length)):
            out[i] += vector[i] * row[i]
        vector, row, length = vector + n_sets, row + n_sets, length - n_sets
