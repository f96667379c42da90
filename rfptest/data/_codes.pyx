"""Quick ways to number a column's levels. Most numeric codes are small whole numbers."""

from cpython.buffer cimport PyBUF_STRIDED_RO, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport NAN
from libc.stdint cimport int32_t, uint16_t
from libc.string cimport memcpy, memset

import numpy as np

cdef enum:
    N_CODES = 256
    OTHER = N_CODES
    MISSING = N_CODES + 1

cdef object DOUBLE = np.dtype(np.float64), SINGLE = np.dtype(np.float32)
cdef dict LEVEL_TYPES = {"f": float, "i": int, "u": int, "b": bool}


cdef bytearray read_codes(array, char* seen):
    # Each value's code, as a uint16. A cast keeps small whole numbers apart from all other values.
    cdef Py_buffer view
    cdef Py_ssize_t i, size = len(array)
    cdef bytearray buffer = bytearray(2 * size)
    cdef uint16_t* codes = <uint16_t*><char*>buffer
    cdef double value
    cdef int code
    memset(seen, 0, MISSING + 1)
    doubles = array if array.dtype is DOUBLE else array.astype(DOUBLE)
    PyObject_GetBuffer(doubles, &view, PyBUF_STRIDED_RO)
    cdef const char* cells = <const char*>view.buf
    cdef Py_ssize_t stride = view.strides[0]
    for i in range(size):
        memcpy(&value, cells + i * stride, 8)
        code = <int>value if 0 <= value < N_CODES else <int>OTHER
        if code != value:
            code = OTHER if value == value else MISSING
        codes[i], seen[code] = code, True
    PyBuffer_Release(&view)
    return buffer


cdef look_up(bytearray buffer, const float* places):
    cdef const uint16_t* codes = <const uint16_t*><char*>buffer
    cdef Py_ssize_t i, size = len(buffer) // 2
    cdef Py_buffer view
    placed = np.empty(size, SINGLE)
    PyObject_GetBuffer(placed, &view, PyBUF_WRITABLE)
    cdef float* out = <float*>view.buf
    for i in range(size):
        out[i] = places[codes[i]]
    PyBuffer_Release(&view)
    return placed


cdef level_type(array):
    # What the array's values are in Python, or None if this module cannot take them.
    if array.ndim != 1 or array.itemsize > 8:
        return None
    return LEVEL_TYPES.get(array.dtype.kind)


def find_levels(array):
    """Return the sorted levels and each value's place among them, or None if not all are small."""
    cdef char seen[MISSING + 1]
    cdef float places[MISSING + 1]
    cdef list levels = []
    cdef int code
    kind = level_type(array)
    if kind is None:
        return None
    codes = read_codes(array, seen)
    if seen[OTHER]:
        return None
    for code in range(N_CODES):
        if seen[code]:
            places[code] = len(levels)
            levels.append(kind(code))
    places[MISSING] = NAN
    return tuple(levels), look_up(codes, places)


def place_among(array, tuple levels, float unseen):
    """Return each value's place among `levels`, or None if not all of those are small."""
    cdef char seen[MISSING + 1]
    cdef float places[MISSING + 1]
    cdef Py_ssize_t place
    cdef double value
    if level_type(array) is None:
        return None
    for place in range(MISSING):
        places[place] = unseen
    places[MISSING] = NAN
    for place, level in enumerate(levels):
        if type(level) not in (int, float, bool) or not 0 <= level < N_CODES:
            return None
        value = level
        if <int>value != value:
            return None
        places[<int>value] = place
    return look_up(read_codes(array, seen), places)


def number_cells(cells):
    """Return the distinct cells, in order of appearance, and each cell's place among them."""
    cdef list listed = list(cells)
    cdef dict seen = {}
    codes = np.empty(len(listed), np.int32)
    cdef int32_t[::1] out = codes
    cdef Py_ssize_t i
    for i, cell in enumerate(listed):
        out[i] = seen.setdefault(cell, len(seen))
    return list(seen), codes
