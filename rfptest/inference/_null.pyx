"""Sets an observed statistic against its permuted copies, in a few passes."""

from libc.math cimport fabs, sqrt

import numpy as np


def compare(const double[::1] statistics, double slack):
    """Return the null, how much of it reaches the observed statistic, and the z-score.

    The observed one comes first. Values within `slack` of it, and 1e-11 of the largest, are
    made equal to it. Returns None if any value is not finite.
    """
    cdef Py_ssize_t i, size = statistics.shape[0] - 1, n_reaching = 0
    if size < 1:
        raise ValueError("there are no permuted statistics")
    null = np.empty(size)
    cdef double[::1] out = null
    cdef double observed = statistics[0], largest = 0, value, total = 0, squares = 0
    cdef bint finite = True
    for i in range(size + 1):
        largest = max(largest, fabs(statistics[i]))
        finite &= statistics[i] - statistics[i] == 0
    if not finite:
        return None
    cdef double rounding = 1e-11 * largest + slack, low = largest, high = -largest
    cdef double unit = largest if largest else 1  # Squares of the values themselves could overflow.
    for i in range(size):
        value = statistics[i + 1]
        out[i] = value = observed if fabs(value - observed) <= rounding else value
        n_reaching += value >= observed
        low, high, total = min(low, value), max(high, value), total + value / unit
    if high - low <= rounding:
        return null, n_reaching, 0.0
    cdef double mean = total / size
    for i in range(size):
        value = out[i] / unit - mean
        squares += value * value
    return null, n_reaching, (observed / unit - mean) / sqrt(squares / (size - 1))
