"""The loops that score every direction against resampled errors, in single precision."""

cimport cython
from cpython.object cimport PyObject
from libc.stdint cimport int32_t, uint8_t, uint16_t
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


cdef class Resampler:
    """Works out a statistic under some draws, each a row of `size` values of `dtype`."""

    cdef Combination combination
    cdef Workspace space
    cdef Py_ssize_t size, work  # The second is roughly the nanoseconds that `score` takes.
    cdef object dtype, in_use

    cdef void score(self, const void** draws, Py_ssize_t count, double* out) noexcept nogil:
        # There are ABREAST draws, of which the first `count` each get a row of `out`.
        pass


cdef struct Run:
    PyObject* resampler
    double* out
    double reach
    Py_ssize_t n_wanted, n_drawn


def resampled(list resamplers, list draws, reaches, wanted):
    """Return, for each resampler, a row for each draw: the statistic, and then each output's own.

    `draws` are arrays with a row for each. A resampler may stop once its `wanted` number have
    come to its reach. One call serves many, since a thread may wait milliseconds for the GIL.
    """
    cdef Workspace space = Workspace()
    cdef Py_ssize_t i, count = sum(map(len, draws)), n_runs = len(resamplers)
    cdef const void** rows = rows_of(draws, space)
    cdef Run* runs = <Run*>space.zeros(n_runs, sizeof(Run))
    cdef Resampler one
    statistics = []
    for i in range(n_runs):
        one = <Resampler?>resamplers[i]
        for some in draws:
            if one.combination is None or some.shape[1] != one.size or some.dtype != one.dtype:
                raise ValueError("the draws are for other rows")
        statistics.append(np.empty((count, 1 + one.combination.n_outputs)))
        runs[i] = Run(<PyObject*>one, <double*>matrix_of(statistics[i]).data, reaches[i], wanted[i], 0)
    with nogil:
        for i in range(n_runs):
            go_through(<Resampler>runs[i].resampler, rows, count, runs + i, space)
    return [statistics[i][: runs[i].n_drawn] for i in range(n_runs)]


cdef const void** rows_of(list draws, Workspace space) except NULL:
    # Point at each draw. The last few lanes repeat the last draw.
    cdef Py_ssize_t i, count = 0
    cdef const void** rows = <const void**>space.zeros(sum(map(len, draws)) + ABREAST, sizeof(void*))
    cdef const uint8_t[:, ::1] cells
    for some in draws:
        cells = some.view(np.uint8)
        for i in range(cells.shape[0]):
            rows[count + i] = &cells[i, 0]
        count += cells.shape[0]
    for i in range(ABREAST if count else 0):
        rows[count + i] = rows[count - 1]
    return rows


cdef int go_through(
    Resampler one, const void** draws, Py_ssize_t count, Run* run, Workspace space
) except -1 nogil:
    cdef Py_ssize_t i, size, width = 1 + one.combination.n_outputs
    while run.n_drawn < count and run.n_wanted > 0:
        size = min(count - run.n_drawn, <int>ABREAST)
        one.score(draws + run.n_drawn, size, run.out + run.n_drawn * width)
        for i in range(run.n_drawn, run.n_drawn + size):
            run.n_wanted -= run.out[i * width] >= run.reach
        run.n_drawn += size
        poll_interrupt(space, one.work // 16)
    return 0


@cython.final
cdef class Multipliers(Resampler):
    """Multiplies the `sums` of each set of rows, outputs and parts by sets, by the set's draw."""

    cdef Matrix sums
    cdef double* scores
    cdef float* squares

    def __cinit__(self, Combination combination not None, sums):
        self.space, self.size, self.dtype, self.in_use = Workspace(), sums.shape[1], np.float32, sums
        self.sums = singles(sums, combination.n_outputs * combination.n_parts, self.size)
        self.scores = <double*>self.space.allocate(self.sums.count * ABREAST, 8)
        self.squares = <float*>self.space.allocate(2 * self.sums.count * ABREAST, 4)
        self.combination, self.work = combination, self.size * self.sums.count

    cdef void score(self, const void** draws, Py_ssize_t count, double* out) noexcept nogil:
        cdef Py_ssize_t i, first = 0, size = self.sums.count * ABREAST
        cdef Matrix some
        memset(self.scores, 0, 8 * size)
        for i in range(1, count + 1):  # Draws that lie end to end are taken together.
            if i == count or draws[i] != <float*>draws[i - 1] + self.size:
                some = floats(<float*>draws[first], i - first, self.size)
                add_inner(self.sums, some, doubles(self.scores + first, self.sums.count, ABREAST))
                first = i
        for i in range(size):
            self.squares[i] = self.scores[i] * self.scores[i]
        self.combination.combine(self.squares, self.squares + size, count, out)


@cython.final
cdef class Permutations(Resampler):
    """Puts the errors in each order, takes a basis out of them, and scores the directions' `vectors`.

    `squares` turn squared errors into each score's own variance.
    """

    cdef Matrix errors, basis, back, slopes, vectors, squares
    cdef double n_free
    cdef float* lanes
    cdef float* scores

    def __cinit__(self, Combination combination not None, errors, basis, vectors, squares, n_free):
        cdef Py_ssize_t n_rows = errors.shape[1], count = len(basis), n_parts = combination.n_parts
        self.space, self.size, self.dtype, self.n_free = Workspace(), n_rows, np.int32, n_free
        back = np.negative(basis.T, order="C")
        self.in_use = errors, basis, back, vectors, squares
        self.errors = singles(errors, combination.n_outputs, n_rows)
        self.basis, self.back = singles(basis, count, n_rows), singles(back, n_rows, count)
        self.vectors = singles(vectors, n_parts, n_rows)
        self.squares = singles(squares, n_parts, n_rows)
        self.slopes = floats(<float*>self.space.allocate(count * ABREAST, 4), count, ABREAST)
        self.lanes = <float*>self.space.allocate(n_rows * ABREAST, 4)
        self.scores = <float*>self.space.allocate((self.errors.count + 1) * n_parts * ABREAST, 4)
        self.combination, self.work = combination, 2 * n_rows * self.errors.count * (n_parts + count)

    cdef void score(self, const void** draws, Py_ssize_t count, double* out) noexcept nogil:
        cdef Py_ssize_t output, i, lane, size = self.vectors.count * ABREAST
        cdef float* spare = self.scores + self.errors.count * size
        cdef float* lanes = self.lanes
        cdef float* scores
        cdef const float* own
        for output in range(self.errors.count):
            own = <float*>some_of(self.errors, output, 1).data
            for i in range(self.size):
                for lane in range(ABREAST):
                    lanes[i * ABREAST + lane] = own[(<int32_t*>draws[lane])[i]]
            if self.basis.count:
                multiply(self.basis, lanes, <float*>self.slopes.data)
                add_product(self.back, self.slopes, floats(lanes, self.size, ABREAST))
            scores = self.scores + output * size
            studentize(self.vectors, self.squares, self.n_free, lanes, scores, spare)
        self.combination.combine(self.scores, spare, count, out)


cdef void studentize(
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
