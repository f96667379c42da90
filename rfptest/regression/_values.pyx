"""The loops that NumPy is slow at: a variable's scales, the values of terms, and a few sums."""

cimport cython
from libc.math cimport INFINITY, isfinite, isnan, sqrt
from libc.stdint cimport int32_t, uint8_t

import numpy as np


def scales_of(const double[::1] values):
    """Return `below`, `distinct`, `places`, `line` and `rank`, as `terms.Variable` has them."""
    cdef const Py_ssize_t[::1] order = np.argsort(values)
    cdef Py_ssize_t n_rows = values.shape[0], n_known = 0, count = 0, i
    by_value, by_row = np.empty((4, n_rows)), np.zeros((2, n_rows))
    numbered = np.empty(n_rows, np.int32)
    cdef double[:, ::1] each = by_value, out = by_row
    cdef int32_t[::1] places = numbered
    cdef double value
    cdef double* sizes = &each[0, 0]
    cdef double* below = &each[1, 0]
    cdef double* lines = &each[2, 0]
    cdef double* ranks = &each[3, 0]
    with nogil:
        for i in range(n_rows):
            value, places[order[i]] = values[order[i]], -1
            if isnan(value):
                continue
            if not count or value != lines[count - 1]:
                lines[count], sizes[count] = value, 0
                count += 1
            n_known += 1
            sizes[count - 1] += 1
            below[count - 1], places[order[i]] = n_known, count - 1
        for i in range(count):
            ranks[i], below[i] = below[i] - sizes[i] / 2, below[i] / n_known
        standardize(lines, sizes, count, n_known)
        standardize(ranks, sizes, count, n_known)
        for i in range(n_rows):
            if places[i] >= 0:
                out[0, i], out[1, i] = lines[places[i]], ranks[places[i]]
    kept = by_value[1:3, :count].copy()
    return kept[0], kept[1], numbered, by_row[0], by_row[1]


cdef void standardize(
    double* values, const double* sizes, Py_ssize_t count, double total
) noexcept nogil:
    # As `data.design.standardized`, for rising values that each stand for some rows.
    cdef double low = INFINITY, high = -INFINITY, mean = 0, squares = 0
    cdef Py_ssize_t i
    for i in range(count):
        if isfinite(values[i]):
            low, high = min(low, values[i]), max(high, values[i])
    cdef double middle = low / 2 + high / 2, half = high / 2 - low / 2
    for i in range(count):
        values[i] = (min(max(values[i], low), high) - middle) / half if half > 0 else 0
        mean += values[i] * sizes[i] / total
    for i in range(count):
        squares += (values[i] - mean) * (values[i] - mean) * sizes[i]
    cdef double scale = sqrt(total / squares) if squares > 0 else 0
    for i in range(count):
        values[i] = (values[i] - mean) * scale


def fill_terms(terms, out):
    """Write each term's values, the product of its factors', to a row of `out`."""
    if len(terms) != len(out):
        raise ValueError("there is not a row for each term")
    if out.itemsize == 4:
        fill_rows[float](terms, out)
    else:
        fill_rows[double](terms, out)


cdef fill_rows(terms, cython.floating[:, ::1] out):
    cdef Py_ssize_t n_rows = out.shape[1], row, i
    cdef const int32_t[::1] places = None
    cdef const double[::1] values
    cdef cython.floating* own
    cdef int32_t at
    cdef bint first, upper
    cdef double side, knot
    for row, term in enumerate(terms):
        own, first = &out[row, 0], True
        for factor in term:
            variable, kind, at, upper = <tuple>factor[:]
            if kind == "step" or kind == "hinge":
                places = variable.places
                check_length(places.shape[0], n_rows)
            if kind == "step":
                with nogil:
                    fill_step(own, &places[0], n_rows, at, upper, first)
            elif kind == "hinge" and first:
                values, (side, knot) = variable.line, factor.hinge()
                check_length(values.shape[0], n_rows)
                with nogil:
                    for i in range(n_rows):
                        own[i] = <cython.floating>max(side * (values[i] - knot), 0)
                    fill_step(own, &places[0], n_rows, -1, True, False)  # A gap is 0.
            else:
                values = factor.values()
                check_length(values.shape[0], n_rows)
                with nogil:
                    for i in range(n_rows):
                        own[i] = <cython.floating>values[i] * (1 if first else own[i])
            first = False


cdef inline void fill_step(
    cython.floating* out, const int32_t* places, Py_ssize_t size, int32_t at, bint upper, bint first
) noexcept nogil:
    # Arithmetic, and not a choice, so that compilers use vectors.
    cdef Py_ssize_t i
    cdef int32_t base = 1 - upper, rise = 2 * upper - 1
    if first:
        for i in range(size):
            out[i] = base + (rise & -<int32_t>(places[i] > at))
    else:
        for i in range(size):
            out[i] *= base + (rise & -<int32_t>(places[i] > at))


cdef inline int check_length(Py_ssize_t size, Py_ssize_t n_rows) except -1:
    if size != n_rows:
        raise ValueError("a factor is for other rows")
    return 0


def sum_by_bin(const uint8_t[::1] bins, const double[:] values, Py_ssize_t n_bins):
    """Do as `np.bincount` does, several times sooner."""
    check_length(values.shape[0], bins.shape[0])
    sums = np.zeros((4, 256))  # Neighbouring rows never wait for each other's sums.
    cdef double[:, ::1] out = sums
    cdef Py_ssize_t i
    with nogil:
        for i in range(bins.shape[0]):
            out[i & 3, bins[i]] += values[i]
    return sums[:, :n_bins].sum(axis=0)


def independent_rows(double[:, ::1] gram):
    """List the vectors that those before them do not span. Their inner products are spoiled."""
    cdef Py_ssize_t count = gram.shape[0], at, i, j
    cdef double share
    check_length(gram.shape[1], count)
    least, kept = [1e-8 * gram[at, at] + 1e-16 for at in range(count)], []
    for at in range(count):
        if gram[at, at] > least[at]:
            kept.append(at)
            for i in range(at + 1, count):
                share = gram[at, i] / gram[at, at]
                for j in range(i, count):
                    gram[i, j] -= share * gram[at, j]
    return kept
