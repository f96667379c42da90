"""A quick way with levels that are small whole numbers, as most numeric codes are."""

from libc.math cimport NAN

import numpy as np

cdef enum:
    N_CODES = 256


cdef inline Py_ssize_t code_of(double value) noexcept nogil:
    # N_CODES for any other number, and one more for NaN.
    if 0 <= value < N_CODES and <int>value == value:
        return <int>value
    return N_CODES + (value != value)


def small_codes(array):
    """Return the distinct values, sorted and without NaN, or None if some are not small codes."""
    cdef const double[::1] values = np.array(array, np.float64)
    cdef char seen[N_CODES + 2]
    cdef Py_ssize_t i
    for i in range(N_CODES + 2):
        seen[i] = False
    for i in range(values.shape[0]):
        seen[code_of(values[i])] = True
    return None if seen[N_CODES] else [i for i in range(N_CODES) if seen[i]]


def place_codes(array, tuple levels, float unseen):
    """Return each value's place among `levels`, or None if some of those are not small codes."""
    cdef float places[N_CODES + 2]
    cdef Py_ssize_t i
    for i in range(N_CODES + 1):
        places[i] = unseen
    places[N_CODES + 1] = NAN
    for i, level in enumerate(levels):
        if type(level) not in (int, float, bool) or not 0 <= level < N_CODES or level % 1:
            return None
        places[code_of(level)] = i
    cdef const double[::1] values = np.array(array, np.float64)
    placed = np.empty(values.shape[0], np.float32)
    cdef float[::1] out = placed
    for i in range(values.shape[0]):
        out[i] = places[code_of(values[i])]
    return placed
