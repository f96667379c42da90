"""The loops of `screen.py`, in single precision."""

from libc.math cimport cosf, expf, M_PI, sqrt
from libc.string cimport memset

import numpy as np

from rfptest.methods.scores._combine cimport ABREAST, Combination
from rfptest.support._products cimport (
    Matrix, add_inner, add_product, doubles, floats, matrix_of, some_of, square_of,
)
from rfptest.support._runtime cimport Workspace

cdef enum:
    N_STEPS = 7
    N_WAVES = 4
    N_SHAPES = 5 + N_STEPS + N_WAVES

cdef float[N_STEPS] STEPS = [0.04, 0.2, 0.35, 0.5, 0.65, 0.8, 0.96]
# The prior weights of ranks, a line, a bowl, a bell, gaps, the steps and the waves.
WEIGHTS = [0.25, 0.2, 0.05, 0.05, 0.1, *[0.02] * N_STEPS, *[0.01] * N_WAVES]


def directions_of(ranks, lines, gaps, const float[:, ::1] partners):
    """Return columns by directions by rows: those of `WEIGHTS`, and the ranks times each partner."""
    cdef const double[:, ::1] ranked = ranks, lined = lines
    cdef const unsigned char[:, ::1] missing = gaps
    cdef Py_ssize_t n_columns = len(ranks), n_rows = partners.shape[1], column, i, j
    if not ranks.shape == lines.shape == gaps.shape == (n_columns, n_rows):
        raise ValueError("the columns and partners do not match")
    vectors = np.empty((n_columns, N_SHAPES + partners.shape[0], n_rows), np.float32)
    cdef float[:, :, ::1] out = vectors
    cdef float* rank
    cdef float* own
    cdef float edge, first, before, wave
    with nogil:
        for column in range(n_columns):
            rank = &out[column, 0, 0]
            for i in range(n_rows):
                rank[i], rank[n_rows + i] = ranked[column, i], min(max(lined[column, i], -3), 3)
                rank[2 * n_rows + i], rank[4 * n_rows + i] = rank[i] * rank[i], missing[column, i]
                rank[3 * n_rows + i] = expf(-rank[i] * rank[i])
                first = cosf(M_PI * (rank[i] / sqrt(12) + 0.5))
                before, wave = first, 2 * first * first - 1
                for j in range(N_WAVES):
                    before, wave = wave, 2 * first * wave - before
                    out[column, 5 + N_STEPS + j, i] = wave
            for j in range(N_STEPS):
                own, edge = &out[column, 5 + j, 0], (STEPS[j] - <float>0.5) * <float>sqrt(12)
                for i in range(n_rows):
                    own[i] = 1 if rank[i] > edge else 0
            for j in range(partners.shape[0]):
                own = &out[column, N_SHAPES + j, 0]
                for i in range(n_rows):
                    own[i] = rank[i] * partners[j, i]
    return vectors


def statistics_of(Combination combination not None, vectors, basis, const float[:, :, ::1] errors):
    """Return columns by draws. Each column's whitened directions are rows of `vectors`, in turn.

    `errors` are outputs by rows by draws, with the basis taken out, and of variance 1.
    """
    cdef Matrix every = matrix_of(vectors), taken = matrix_of(basis), own, drawn, inside, sums
    cdef Py_ssize_t n_parts = combination.n_parts, n_outputs = combination.n_outputs
    cdef Py_ssize_t n_draws = errors.shape[2], size = n_parts * ABREAST, column, first, output, i, lane
    if (
        not every.length == taken.length == errors.shape[1]
        or not every.single & taken.single
        or errors.shape[0] != n_outputs
        or every.count % n_parts
    ):
        raise ValueError("the directions, basis and errors do not match")
    statistics = np.empty((every.count // n_parts, n_draws, 1 + n_outputs))
    cdef double[:, :, ::1] out = statistics
    cdef Workspace space = Workspace()
    cdef float* scores = <float*>space.allocate((n_outputs + 1) * size, 4)
    cdef float* spare = scores + n_outputs * size
    cdef float* scales = <float*>space.allocate(n_parts, 4)
    cdef double whole, left
    inside = doubles(<double*>space.allocate(n_parts * taken.count, 8), n_parts, taken.count)
    with nogil:
        for column in range(out.shape[0]):
            own, first = some_of(every, column * n_parts, n_parts), 0
            memset(inside.data, 0, 8 * n_parts * taken.count)
            add_inner(own, taken, inside)
            for i in range(n_parts):
                whole = square_of(own, i)
                left = whole - square_of(inside, i)
                scales[i] = 1 / left if left > 1e-4 * whole else 0
            while first < n_draws:
                memset(scores, 0, 4 * n_outputs * size)
                for output in range(n_outputs):
                    drawn = floats(<float*>&errors[output, 0, first], every.length, n_draws)
                    drawn.length = min(n_draws - first, <int>ABREAST)
                    sums = Matrix(scores + output * size, n_parts, drawn.length, ABREAST, True)
                    add_product(own, drawn, sums)
                for i in range(n_outputs * n_parts):
                    for lane in range(ABREAST):
                        scores[i * ABREAST + lane] *= scores[i * ABREAST + lane] * scales[i % n_parts]
                combination.combine(scores, spare, drawn.length, &out[column, first, 0])
                first += ABREAST
    return statistics[:, :, 0]
