"""The best cut of a leaf that has a mean on each side, and the leaves that any cut makes.

A leaf lists its rows in the order of each input.
"""

import numpy as np


def best_step_cut(const float[:, ::1] inputs, const float[::1] target, const Py_ssize_t[:, ::1] leaf):
    """Return the fall in the sum of squares, the input that is cut, and the rows below the cut."""
    cdef Py_ssize_t n_rows = leaf.shape[1], column, i, best_column = 0, best_cut = 0
    if leaf.shape[0] != inputs.shape[0] or inputs.shape[1] != target.shape[0]:
        raise ValueError("the inputs, the target and the leaf do not match")
    cdef double mean = 0, total, sizes, best = 0
    with nogil:
        for i in range(n_rows):
            mean += target[leaf[0, i]]
        mean /= n_rows
        for column in range(leaf.shape[0]):
            total = 0
            for i in range(1, n_rows):
                total, sizes = total + (target[leaf[column, i - 1]] - mean), <double>i * (n_rows - i)
                if (
                    total * total > best * sizes
                    and inputs[column, leaf[column, i - 1]] < inputs[column, leaf[column, i]]
                ):
                    best, best_column, best_cut = total * total / sizes, column, i
    return best * n_rows, best_column, best_cut


def sides_of(const Py_ssize_t[:, ::1] leaf, Py_ssize_t column, Py_ssize_t cut, Py_ssize_t n_rows):
    """Part a leaf after the first `cut` rows of one input. The table has `n_rows`."""
    cdef Py_ssize_t n_inputs = leaf.shape[0], size = leaf.shape[1], i, j, low, high, row
    if not (0 <= column < n_inputs and 0 < cut < size <= n_rows):
        raise ValueError("the cut is not inside the leaf")
    parted = np.empty(n_inputs * size, np.intp)
    cdef Py_ssize_t[::1] places = parted
    cdef unsigned char[::1] is_low = np.zeros(n_rows, np.uint8)
    with nogil:
        for i in range(cut):
            is_low[leaf[column, i]] = 1
        low, high = 0, n_inputs * cut
        for j in range(n_inputs):
            for i in range(size):
                row = leaf[j, i]
                places[high + (low - high) * is_low[row]] = row  # A branch would be mispredicted.
                low, high = low + is_low[row], high + 1 - is_low[row]
    return parted[:low].reshape(n_inputs, -1), parted[low:].reshape(n_inputs, -1)
