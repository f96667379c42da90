"""Draws with replacement, for a bootstrap."""

from libc.stdint cimport int32_t, int64_t, uint64_t

import numpy as np

from rfptest.support._random cimport child_seed

cdef enum:
    USUAL_REPEATS = 4


def count_draws(uint64_t seed, Py_ssize_t n_rows, Py_ssize_t n_draws):
    """Return how often each row comes up, if all have the same chance."""
    if n_rows < 1:
        raise ValueError("there are no rows to draw")
    counts = np.zeros(n_rows, np.int64)
    cdef int64_t[::1] out = counts
    cdef Py_ssize_t i
    with nogil:
        for i in range(n_draws):
            out[<Py_ssize_t>(<int64_t>(child_seed(seed, i) >> 11) * 2.0 ** -53 * n_rows)] += 1
    return counts


def repeated(const int64_t[::1] counts not None):
    """Return the rows in order, each as often as it is counted."""
    cdef Py_ssize_t row, i, end = 0
    for row in range(counts.shape[0]):
        end += max(counts[row], 0)
    rows = np.empty(end + USUAL_REPEATS, np.int32)
    cdef int32_t[::1] out = rows
    end = 0
    with nogil:
        for row in range(counts.shape[0]):
            # Later rows overwrite any that are too many. A branch would be mispredicted.
            for i in range(USUAL_REPEATS):
                out[end + i] = row
            for i in range(USUAL_REPEATS, counts[row]):
                out[end + i] = row
            end += max(counts[row], 0)
    return rows[:end]
