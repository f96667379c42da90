"""The loops that NumPy is slow at: a variable's scales, the values of terms, and a few sums."""

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, isfinite, isnan, sqrt
from libc.stdint cimport int32_t, uint8_t

import numpy as np

from rfptest.support._products cimport Matrix, matrix_of
from rfptest.support._runtime cimport Workspace


cdef extern from "rfptest/regression/factors.h" nogil:
    ctypedef struct Piece "rfp_piece":
        Py_ssize_t row
        const double* values
        double knot
        double side
        const int32_t* places
        int32_t at
        bint upper

    void rfp_fill(const Piece* pieces, Py_ssize_t count, Matrix out) noexcept

cdef enum:
    N_RECENT = 61


def scales_of(const double[:, ::1] values):
    """List, for each row of numbers, what `terms.Variable` has of them.

    That is `gaps`, `below`, `distinct`, `places`, `line` and `rank`.
    """
    cdef const Py_ssize_t[:, ::1] order = np.argsort(values)
    cdef Py_ssize_t count = values.shape[0], n_rows = values.shape[1], i
    numbers, places = np.empty((4, count, n_rows)), np.empty((count, n_rows), np.int32)
    cdef double[:, :, ::1] out = numbers
    cdef int32_t[:, ::1] numbered = places
    cdef Workspace space = Workspace()
    cdef double* spare = <double*>space.allocate(2 * n_rows, 8)
    cdef Py_ssize_t* sizes = <Py_ssize_t*>space.allocate(count, sizeof(Py_ssize_t))
    with nogil:
        for i in range(count):
            sizes[i] = find_scales(
                &values[i, 0], &order[i, 0], n_rows, &numbered[i, 0], &out[0, i, 0], count * n_rows,
                spare,
            )
    gaps, (below, distinct, lines, ranks) = places < 0, numbers
    return [
        (gaps[i], below[i, : sizes[i]], distinct[i, : sizes[i]], places[i], lines[i], ranks[i])
        for i in range(count)
    ]


cdef Py_ssize_t find_scales(
    const double* values, const Py_ssize_t* order, Py_ssize_t n_rows, int32_t* places, double* below,
    Py_ssize_t stride, double* sizes,
) noexcept nogil:
    # The other three scales follow `below`, each a stride on. Returns the count of distinct values.
    cdef Py_ssize_t n_known = 0, count = 0, i
    cdef double* lines = below + stride
    cdef double* ranks = sizes + n_rows
    cdef double value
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
        below[2 * stride + i] = lines[places[i]] if places[i] >= 0 else 0
        below[3 * stride + i] = ranks[places[i]] if places[i] >= 0 else 0
    return count


def cuts_at(const double[::1] below, const double[::1] shares, double least):
    """Return the places after which cuts come nearest to some rising quantiles, none twice.

    `below` rises to 1. A cut must leave more than the share `least` on each side.
    """
    cdef Py_ssize_t count = below.shape[0] - 1, i, place = 0, high, middle, at
    cuts = []
    for i in range(shares.shape[0] if count > 0 else 0):
        high = count - 1
        while place < high:
            middle = (place + high) // 2
            place, high = (middle + 1, high) if below[middle] < shares[i] else (place, middle)
        at = place - (place > 0 and (below[place] + below[place - 1]) / 2 >= shares[i])
        if min(below[at], 1 - below[at]) > least and at not in cuts:
            cuts.append(at)
    return cuts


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


def columns_of(terms):
    """List the columns that some terms read, in order of first use."""
    cdef dict columns = {}
    for term in terms:
        for factor in <tuple?>term:
            for column in factor[0].columns:
                columns[column] = None
    return list(columns)


def fill_terms(terms, out):
    """Write each term's values, the product of its factors', to a row of `out`.

    A row of values may stand for a factor, and so may a pair of one and a number to take from it.
    """
    cdef Matrix rows = matrix_of(out, True)
    if len(terms) != rows.count:
        raise ValueError("there is not a row for each term")
    cdef Py_ssize_t row, count = 0
    for term in terms:
        count += len(term)
    cdef Workspace space = Workspace()
    cdef Piece* pieces = <Piece*>space.zeros(count, sizeof(Piece))
    cdef Addresses addresses = Addresses.__new__(Addresses, rows.length)
    count = 0
    for row, term in enumerate(terms):
        for factor in term:
            pieces[count].row = row
            read_factor(factor, pieces + count, addresses)
            count += 1
    with nogil:
        rfp_fill(pieces, count, rows)


@cython.final
cdef class Addresses:
    """Finds where arrays of `n_rows` lie, and keeps them alive. Most are asked for many times."""

    cdef Py_ssize_t n_rows
    cdef list in_use
    cdef void* arrays[N_RECENT]  # Each is an array's identity, plus the size of its items.
    cdef void* starts[N_RECENT]

    def __cinit__(self, Py_ssize_t n_rows):
        self.n_rows, self.in_use = n_rows, []

    cdef void* of(self, array, Py_ssize_t itemsize) except NULL:
        cdef Py_buffer view
        cdef Py_ssize_t size, slot = <size_t><void*>array // 16 % N_RECENT
        if self.arrays[slot] != <char*><void*>array + itemsize:
            PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
            self.starts[slot] = view.buf
            size = view.len // itemsize if view.itemsize == itemsize else -1
            PyBuffer_Release(&view)
            check_length(size, self.n_rows)
            self.in_use.append(array)
            self.arrays[slot] = <char*><void*>array + itemsize
        return self.starts[slot]


cdef int read_factor(factor, Piece* piece, Addresses addresses) except -1:
    if not isinstance(factor, tuple):
        piece.values = <double*>addresses.of(factor, 8)
        return 0
    cdef tuple fields = <tuple>factor
    if len(fields) == 2:
        piece.values, piece.knot = <double*>addresses.of(fields[0], 8), fields[1]
        return 0
    variable, kind = fields[0], fields[1]
    if kind == "step":
        piece.at, piece.upper = fields[2], fields[3]
    elif kind == "hinge":
        piece.side, piece.knot = factor.hinge()
        piece.values = <double*>addresses.of(variable.line, 8)
        piece.at, piece.upper = -1, True  # A gap is 0.
    else:
        values = getattr(variable, kind) if kind == "line" or kind == "rank" else factor.values()
        piece.values = <double*>addresses.of(values, 8)
        return 0
    piece.places = <int32_t*>addresses.of(variable.places, 4)
    return 0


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


def places_among(const double[::1] values, const double[::1] knots):
    """Do as `np.interp(values, knots, range(len(knots)))` does, with no branch to mispredict."""
    places = np.zeros(values.shape[0])
    cdef double[::1] out = places
    cdef Py_ssize_t i, below, count
    cdef double way
    with nogil:
        for i in range(values.shape[0] if knots.shape[0] > 1 else 0):
            below, count = 0, knots.shape[0] - 1
            while count > 1:
                below += (count >> 1) * (knots[below + (count >> 1)] <= values[i])
                count -= count >> 1
            way = (values[i] - knots[below]) / (knots[below + 1] - knots[below])
            out[i] = below + min(max(way, 0), 1)
    return places


def sum_by_knot(const double[::1] places, const double[:, ::1] rows, Py_ssize_t n_knots):
    """Share each row's values between the knots on either side of their places: rows by knots."""
    check_length(rows.shape[1], places.shape[0])
    sums = np.zeros((rows.shape[0], n_knots + 1))
    cdef double[:, ::1] out = sums
    cdef Py_ssize_t row, i, below
    cdef double above
    with nogil:
        for i in range(places.shape[0]):
            if 0 <= places[i] < n_knots:
                below = <Py_ssize_t>places[i]
                for row in range(rows.shape[0]):
                    above = (places[i] - below) * rows[row, i]
                    out[row, below] += rows[row, i] - above
                    out[row, below + 1] += above
    return sums[:, :n_knots]
