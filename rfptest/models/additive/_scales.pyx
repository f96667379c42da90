"""Ranks and standardizes a column in one pass, since a wide table has very many."""

from libc.math cimport INFINITY, isfinite, isnan, sqrt
from libc.stdint cimport int32_t

import numpy as np


def scales_of(const double[::1] values):
    """Return codes, counts, standardized values and standardized mid-ranks.

    A row's code is its place among the distinct numbers, from 1, and the counts are those of the
    numbers. A missing value has 0 for its code, value and rank.
    """
    cdef const Py_ssize_t[::1] order = np.argsort(values)
    cdef Py_ssize_t n_rows = values.shape[0], n_known = 0, count = 0, i
    codes, lines, ranks = np.zeros(n_rows, np.int32), np.zeros(n_rows), np.zeros(n_rows, np.float32)
    cdef int32_t[::1] code = codes
    cdef double[::1] line = lines
    cdef float[::1] rank = ranks
    by_code = np.zeros((3, n_rows + 1))
    cdef double[:, ::1] each = by_code
    cdef double* sizes = &each[0, 0]
    cdef double* numbers = &each[1, 0]
    cdef double* middles = &each[2, 0]
    with nogil:
        for i in range(n_rows):
            if isnan(values[order[i]]):
                break
            if not count or values[order[i]] != numbers[count]:
                count += 1
                numbers[count], middles[count] = values[order[i]], n_known
            n_known += 1
            sizes[count] += 1
            middles[count] += 0.5
            code[order[i]] = count
        standardize(numbers + 1, sizes + 1, count, n_known)
        standardize(middles + 1, sizes + 1, count, n_known)
        for i in range(n_rows):
            line[i], rank[i] = numbers[code[i]], middles[code[i]]
    return codes, by_code[0, 1 : count + 1].astype(np.int32), lines, ranks


cdef void standardize(
    double* values, const double* sizes, Py_ssize_t count, double total
) noexcept nogil:
    # As `data.design.standardized`, for values that each stand for some rows.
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
