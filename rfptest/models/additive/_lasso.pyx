"""Coordinate descent for the lasso, on sums of squares and products."""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from rfptest.support._runtime cimport Workspace, poll_interrupt

cdef enum:
    MAX_SWEEPS = 200


cdef struct Point:
    # Each is outputs by terms.
    double* slopes
    float* gradient


def descend(
    const float[:, ::1] gram, float[:, ::1] gradient, double[:, ::1] slopes,
    const double[::1] thresholds, double tolerance,
):
    """Minimize half the mean squared residual, plus each threshold times its term's |slopes|.

    `gram` has the terms' mean products, and 1 on its diagonal. `gradient` has their mean products
    with the residuals. It and `slopes` are outputs by terms, and are both updated in place.
    """
    cdef Py_ssize_t n_outputs = slopes.shape[0], count = slopes.shape[1], size = n_outputs * count, turn
    if (
        (gram.shape[0], gram.shape[1], thresholds.shape[0]) != (count, count, count)
        or (gradient.shape[0], gradient.shape[1]) != (n_outputs, count)
    ):
        raise ValueError("the sums, slopes and thresholds do not match")
    if not size:
        return
    cdef Workspace space = Workspace()
    cdef Point now = Point(&slopes[0, 0], &gradient[0, 0])
    cdef Point before = Point(<double*>space.allocate(size, 8), <float*>space.allocate(size, 4))
    with nogil:
        for turn in range(MAX_SWEEPS):
            if turn % 2 == 0:
                if turn:
                    go_on(before, now, best_stride(before, now, &thresholds[0], n_outputs, count), size)
                memcpy(before.slopes, now.slopes, 8 * size)
                memcpy(before.gradient, now.gradient, 4 * size)
            if sweep(&gram[0, 0], now, &thresholds[0], n_outputs, count) <= tolerance:
                break
            poll_interrupt(space, count * size // 8)


cdef double sweep(
    const float* gram, Point now, const double* thresholds, Py_ssize_t n_outputs, Py_ssize_t count
) noexcept nogil:
    # Give each term in turn its best slopes. Return the largest change.
    cdef Py_ssize_t term, output, i
    cdef double squares, kept, change, largest = 0
    cdef double* slope
    cdef float step
    cdef float* pulls
    for term in range(count):
        squares = 0
        for output in range(n_outputs):
            change = now.slopes[output * count + term] + now.gradient[output * count + term]
            squares += change * change
        kept = 1 - thresholds[term] / sqrt(squares) if squares > thresholds[term] ** 2 else 0
        for output in range(n_outputs):
            pulls, slope = now.gradient + output * count, now.slopes + output * count + term
            change = kept * (slope[0] + pulls[term]) - slope[0]
            if change != 0:
                slope[0], largest, step = slope[0] + change, max(largest, fabs(change)), <float>change
                for i in range(count):
                    pulls[i] -= step * gram[term * count + i]
    return largest


cdef double best_stride(
    Point before, Point now, const double* thresholds, Py_ssize_t n_outputs, Py_ssize_t count
) noexcept nogil:
    # Among like terms, sweeps creep along a valley. Find how many times the last move pays again.
    cdef Py_ssize_t i, term
    cdef double move, pull = 0, curvature = 0, stride = 0, best = 0, least = 0, loss, squares
    for i in range(n_outputs * count):
        move = now.slopes[i] - before.slopes[i]
        pull += move * now.gradient[i]
        curvature += move * (before.gradient[i] - now.gradient[i])
    while stride < MAX_SWEEPS:
        loss = stride * (stride * curvature / 2 - pull)
        for term in range(count):
            squares, i = 0, term
            while i < n_outputs * count:
                squares += (now.slopes[i] + stride * (now.slopes[i] - before.slopes[i])) ** 2
                i += count
            loss += thresholds[term] * sqrt(squares) if squares else 0
        if stride and loss >= least:
            break
        best, least, stride = stride, loss, max(2 * stride, 0.5)
    return best


cdef void go_on(Point before, Point now, double stride, Py_ssize_t size) noexcept nogil:
    # The gradient is linear in the slopes, so it moves with them.
    cdef Py_ssize_t i
    for i in range(size):
        now.slopes[i] += stride * (now.slopes[i] - before.slopes[i])
        now.gradient[i] += <float>stride * (now.gradient[i] - before.gradient[i])
