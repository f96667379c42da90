"""The loops of `local_effects.py`: a spline's basis, and backward elimination."""

from libc.math cimport INFINITY

import numpy as np


def natural_spline(const double[::1] axis, const double[::1] knots):
    """Return what a natural cubic spline with these rising knots adds to a line."""
    cdef Py_ssize_t count = max(knots.shape[0] - 2, 0), n_rows = axis.shape[0], row, i
    basis = np.empty((count, n_rows))
    cdef double[:, ::1] out = basis
    cdef double knot, before, last, own, other, end, height
    with nogil:
        for row in range(count):
            knot, before, last = knots[row], knots[count], knots[count + 1]
            own, other = 1 / (last - knot), 1 / (last - before)
            for i in range(n_rows):
                end = cube(axis[i] - last)
                height = (cube(axis[i] - knot) - end) * own - (cube(axis[i] - before) - end) * other
                out[row, i] = height
    return basis


cdef inline double cube(double value) noexcept nogil:
    value = max(value, 0)
    return value * value * value


def eliminate(double[:, ::1] sums, Py_ssize_t count, doubtful, Py_ssize_t n_rows, double clear):
    """Fit some outputs on `count` vectors. Return those that are kept, and the squared errors.

    `sums` are the inner products of the vectors and then the outputs, all centred, and are spoiled.
    A vector is passed over if those before it span it. Then the `doubtful` ones go, the weakest
    first, until each that is left is `clear` by so many standard errors for some output.
    """
    cdef Py_ssize_t size = sums.shape[0], at, output, weakest
    if sums.shape[1] != size or not 0 <= count <= size:
        raise ValueError("the sums are of other vectors")
    cdef double[::1] whole = np.array(sums).diagonal().copy()
    cdef double least, square
    kept = []
    for at in range(count):
        if sums[at, at] > 1e-8 * whole[at] + 1e-16 and len(kept) < n_rows - 4:
            sweep(sums, at, 1)
            kept.append(at)
    left = [at for at in kept if at in doubtful]
    while True:
        for output in range(count, size):
            sums[output, output] = max(sums[output, output], 1e-12 * whole[output])
        least, weakest = INFINITY, -1
        for at in left:
            square = 0
            for output in range(count, size):
                square = max(square, sums[at, output] ** 2 / -sums[at, at] / sums[output, output])
            if square < least:
                least, weakest = square, at
        if not least * (n_rows - len(kept) - 1) <= clear * clear:
            return kept, [sums[output, output] for output in range(count, size)]
        sweep(sums, weakest, -1)
        kept.remove(weakest)
        left.remove(weakest)


cdef void sweep(double[:, ::1] sums, Py_ssize_t at, double sign) noexcept nogil:
    # The sweep operator, which puts a vector in the fit or, with a sign of -1, takes it out.
    cdef Py_ssize_t size = sums.shape[0], i, j
    cdef double pivot = sums[at, at], share
    cdef double* own = &sums[at, 0]
    cdef double* row
    for i in range(size):
        if i != at:
            row, share = &sums[i, 0], own[i] / pivot
            for j in range(size):
                row[j] -= share * own[j]
    for i in range(size):
        own[i] *= sign / pivot
        sums[i, at] = own[i]
    own[at] = -1 / pivot
