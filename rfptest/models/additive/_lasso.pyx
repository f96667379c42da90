"""Coordinate descent for the scaled lasso, on sums of squares and products."""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from rfptest.support._runtime cimport Workspace, poll_interrupt

from rfptest import tuning

cdef enum:
    MAX_SWEEPS = 200
    MAX_RESCALINGS = 50


cdef struct Point:
    # Each is outputs by terms.
    double* slopes
    float* gradient


def descend(
    const float[:, ::1] gram, const float[:, ::1] inner, double[:, ::1] slopes,
    const double[::1] penalties, double total, double n_rows, double noise, double most,
    double tolerance,
):
    """Fit the slopes, in place, and the noise in turn. Return the noise's standard deviation.

    `gram` has the terms' mean products, and 1 on its diagonal. `inner` has their mean products with
    the target, whose mean square is `total`. It and `slopes` are outputs by terms. `penalties` and
    `tolerance` are z-scores. It stops at once if over `most` terms have entered.
    """
    cdef Py_ssize_t n_outputs = slopes.shape[0], count = slopes.shape[1], size = n_outputs * count, i, _
    if (
        (gram.shape[0], gram.shape[1], penalties.shape[0]) != (count, count, count)
        or (inner.shape[0], inner.shape[1]) != (n_outputs, count)
    ):
        raise ValueError("the sums, slopes and penalties do not match")
    cdef double least = tuning.LEAST_NOISE, whole = tuning.WHOLE_TERM
    cdef double least_free = n_rows / tuning.ROWS_A_FREE
    if not size:
        return max(sqrt(total * n_rows / max(n_rows - 1, least_free)), least)
    cdef Workspace space = Workspace()
    cdef Point now = Point(&slopes[0, 0], <float*>space.allocate(size, 4))
    cdef Point before = Point(<double*>space.allocate(size, 8), <float*>space.allocate(size, 4))
    cdef double* thresholds = <double*>space.allocate(count, 8)
    cdef double unit, left, used, length, entered, change = noise, last, damping = 1, reach
    with nogil:
        memcpy(now.gradient, &inner[0, 0], 4 * size)
        for i in range(size):
            if now.slopes[i]:
                pull_back(now.gradient + i - i % count, &gram[i % count, 0], now.slopes[i], count)
        for _ in range(MAX_RESCALINGS):
            # While the noise still moves, the slopes need not be close.
            unit, reach = noise / sqrt(n_rows), max(0.03 * fabs(change) / noise, tolerance)
            for i in range(count):
                thresholds[i] = penalties[i] * unit
            minimize(&gram[0, 0], now, before, thresholds, n_outputs, count, reach * unit, space)
            left, used, entered = total, 0, 0
            for i in range(size):
                left -= now.slopes[i] * ((&inner[0, 0])[i] + <double>now.gradient[i])
            for i in range(count):
                length = length_of(now.slopes + i, n_outputs, count)
                used, entered = used + min(length / (whole * unit), 1.0), entered + (length > 0)
            left = max(left, 0.0) * n_rows / max(n_rows - 1 - used, least_free)
            last, change = change, max(sqrt(left), least) - noise
            damping = damping / 2 if change * last < -last * last / 2 else min(1.25 * damping, 1.0)
            noise += damping * change
            if entered > most or (reach == tolerance and fabs(change) < tolerance * noise):
                break
    return noise


cdef int minimize(
    const float* gram, Point now, Point before, const double* thresholds, Py_ssize_t n_outputs,
    Py_ssize_t count, double tolerance, Workspace space,
) except -1 nogil:
    # Minimize half the mean squared residual, plus each threshold times its term's |slopes|.
    cdef Py_ssize_t turn, size = n_outputs * count
    for turn in range(MAX_SWEEPS):
        if turn % 2 == 0:
            if turn:
                go_on(before, now, best_stride(before, now, thresholds, n_outputs, count), size)
            memcpy(before.slopes, now.slopes, 8 * size)
            memcpy(before.gradient, now.gradient, 4 * size)
        if sweep(gram, now, thresholds, n_outputs, count) <= tolerance:
            break
        poll_interrupt(space, count * size // 8)
    return 0


cdef inline double length_of(
    const double* slopes, Py_ssize_t n_outputs, Py_ssize_t count
) noexcept nogil:
    cdef double squares = 0
    cdef Py_ssize_t output
    for output in range(n_outputs):
        squares += slopes[output * count] * slopes[output * count]
    return sqrt(squares)


cdef inline void pull_back(
    float* gradient, const float* products, float step, Py_ssize_t count
) noexcept nogil:
    # Update one output's gradient, for a step in the slope of the term that has these products.
    cdef Py_ssize_t i
    for i in range(count):
        gradient[i] -= step * products[i]


cdef double sweep(
    const float* gram, Point now, const double* thresholds, Py_ssize_t n_outputs, Py_ssize_t count
) noexcept nogil:
    # Give each term in turn its best slopes. Return the largest change.
    cdef Py_ssize_t term, output
    cdef double squares, kept, change, largest = 0
    cdef double* slope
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
                slope[0], largest = slope[0] + change, max(largest, fabs(change))
                pull_back(pulls, gram + term * count, change, count)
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
