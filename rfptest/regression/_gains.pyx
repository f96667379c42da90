"""The arithmetic of a stepwise search, which repeats it too often for NumPy."""

from libc.math cimport log, log1p, sqrt
from libc.stdint cimport uint8_t
from libc.string cimport memset

import numpy as np

from rfptest.support._products cimport (
    Matrix, add_inner, doubles, floats, matrix_of, some_of, square_of, stretch_of,
)
from rfptest.support._runtime cimport Workspace

cdef enum:
    STRETCH = 1024  # rows, which stay in cache
    BAND = 12       # factors, whose products with all earlier ones are taken together


def gains_of(vectors, basis, errors, double least):
    """Return how far each vector, beside a basis, would lower squared errors: vectors by outputs.

    One with no more than the share `least` of its square outside the basis gains nothing.
    """
    cdef Matrix own = matrix_of(vectors), others = matrix_of(basis), outputs = matrix_of(errors)
    if not own.length == others.length == outputs.length or own.single | others.single | outputs.single:
        raise ValueError("the vectors, basis and errors do not match")
    gains = np.zeros((own.count, outputs.count))
    cdef Workspace space = Workspace()
    cdef double* coordinates = <double*>space.zeros(own.count * others.count, 8)
    cdef Matrix inside = doubles(coordinates, own.count, others.count)
    cdef Matrix out = doubles(<double*>matrix_of(gains).data, own.count, outputs.count)
    cdef Py_ssize_t row
    cdef double size
    with nogil:
        add_inner(own, others, inside)
        add_inner(own, outputs, out)
        for row in range(own.count):
            size = square_of(own, row)
            to_gains(some_of(out, row, 1), size - square_of(inside, row), least * size)
    return gains


def gains_from(coordinates, products, double least):
    """The same for vectors of length 1, given their coordinates and their products with errors."""
    gains = np.array(products, np.float64, order="C")
    cdef Matrix inside = matrix_of(coordinates), out = matrix_of(gains)
    cdef Py_ssize_t row
    if inside.count != out.count:
        raise ValueError("the coordinates and products do not match")
    for row in range(out.count):
        to_gains(some_of(out, row, 1), 1 - square_of(inside, row), least)
    return gains


cdef inline void to_gains(Matrix products, double room, double least) noexcept nogil:
    cdef double* each = <double*>products.data
    cdef Py_ssize_t i
    for i in range(products.length):
        each[i] = each[i] * each[i] / room if room > least else 0


def evidence_of(gains, squares, double n_free):
    """Turn the outputs' falls from their squares into one likelihood ratio, as if of one output.

    `gains` are terms by outputs, and `squares` has a row for each term, or one for all.
    """
    cdef Matrix falls = matrix_of(gains), wholes = matrix_of(squares)
    cdef Py_ssize_t row, i, count = falls.length
    if wholes.length != count or wholes.count not in (1, falls.count) or falls.single | wholes.single:
        raise ValueError("the gains and squares do not match")
    evidence = np.empty(falls.count)
    cdef double* out = <double*>matrix_of(evidence).data
    cdef double ratio, total, most, share
    for row in range(falls.count):
        total = most = 0
        for i in range(count):
            share = (<double*>falls.data)[row * falls.stride + i]
            share /= (<double*>wholes.data)[row % wholes.count * wholes.stride + i]
            ratio = -n_free * log1p(-min(share, 1 - 1e-15))
            total, most = total + ratio, max(most, ratio)
        ratio = max(sqrt(total) - sqrt(count) + 1, 0)
        out[row] = total if count == 1 else max(ratio * ratio, most - 2 * log(count))
    return evidence


def first_best(values):
    """Return the place of the largest value. Among those that tie but for rounding, the first."""
    cdef Matrix row = matrix_of(values)
    cdef const double* each = <double*>row.data
    cdef Py_ssize_t i, best = 0
    if row.single or row.count != 1:
        raise ValueError("the values must be one row of doubles")
    for i in range(row.length):
        best = i if each[i] > each[best] else best
    for i in range(best):
        if each[i] >= each[best] * (1 - 1e-9):
            return i
    return best


def squared_products(values, errors):
    """Return, below the diagonal, each two rows' product's squared inner products with errors.

    They are summed over the errors' rows. All are in single precision.
    """
    cdef Matrix factors = matrix_of(values), outputs = matrix_of(errors)
    cdef Py_ssize_t count = factors.count, output, start, i, j
    if factors.length != outputs.length or not factors.single & outputs.single:
        raise ValueError("the values and errors do not match")
    squares = np.zeros((count, count))
    cdef double* out = <double*>matrix_of(squares).data
    cdef Workspace space = Workspace()
    cdef double* sums = <double*>space.allocate(count * count, 8)
    cdef float* scaled = <float*>space.allocate(BAND * STRETCH, 4)
    with nogil:
        for output in range(outputs.count):
            memset(sums, 0, 8 * count * count)
            start = 0
            while start < factors.length:
                add_triples(
                    stretch_of(factors, start, STRETCH),
                    <float*>some_of(outputs, output, 1).data + start, scaled, sums,
                )
                start += STRETCH
            for i in range(count):
                for j in range(i * count, i * count + i):
                    out[j] += sums[j] * sums[j]
    return squares


cdef void add_triples(Matrix factors, const float* errors, float* scaled, double* sums) noexcept nogil:
    cdef Py_ssize_t first = 0, size, i, j, length = factors.length
    cdef const float* factor
    while first < factors.count:
        size = min(factors.count - first, <Py_ssize_t>BAND)
        for i in range(size):
            factor = <float*>some_of(factors, first + i, 1).data
            for j in range(length):
                scaled[i * length + j] = factor[j] * errors[j]
        add_inner(
            floats(scaled, size, length), some_of(factors, 0, first + size),
            doubles(sums + first * factors.count, size, factors.count),
        )
        first += size


def best_pairs(const double[:, ::1] scores, const uint8_t[::1] among, Py_ssize_t count):
    """Return, in order of place, the pairs among some that score most below the diagonal."""
    cdef Py_ssize_t i, j, size = among.shape[0]
    cdef double least = 0
    if not scores.shape[0] == scores.shape[1] == size:
        raise ValueError("there is not a score for each pair")
    best = []
    for i in range(size):
        for j in range(i * among[i]):
            if scores[i, j] > least and among[j]:
                best = sorted([*best, (-scores[i, j], i, j)])[:count]
                least = -best[count - 1][0] if len(best) == count else 0
    return sorted([pair[1:] for pair in best])


def owned_by(const Py_ssize_t[::1] owners, columns):
    """Do as `np.isin` does, for columns, several times sooner."""
    cdef Py_ssize_t i, column, last = 0
    for i in range(owners.shape[0]):
        last = max(last, owners[i])
    cdef Workspace space = Workspace()
    cdef uint8_t* wanted = <uint8_t*>space.zeros(last + 1, 1)
    for column in columns:
        if 0 <= column <= last:
            wanted[column] = True
    cdef bytearray flags = bytearray(owners.shape[0])
    for i in range(owners.shape[0]):
        (<char*>flags)[i] = owners[i] >= 0 and wanted[owners[i]]
    return np.frombuffer(flags, np.bool_)
