"""Coordinate descent for the lasso, on sums of squares and products."""

from libc.math cimport fabs, sqrt

from rfptest.support._runtime cimport Workspace, poll_interrupt

cdef enum:
    MAX_SWEEPS = 200


def descend(
    const double[:, ::1] gram, double[:, ::1] gradient, double[:, ::1] slopes,
    const double[::1] thresholds, double tolerance,
):
    """Minimize half the mean squared residual, plus each threshold times its term's |slopes|.

    `gram` has the terms' mean products, and 1 on its diagonal. `gradient` has their mean products
    with the residuals. It and `slopes` are outputs by terms, and are both updated in place.
    """
    cdef Py_ssize_t n_outputs = slopes.shape[0], count = slopes.shape[1], term, output, i, _
    if (
        (gram.shape[0], gram.shape[1], thresholds.shape[0]) != (count, count, count)
        or (gradient.shape[0], gradient.shape[1]) != (n_outputs, count)
    ):
        raise ValueError("the sums, slopes and thresholds do not match")
    cdef double length, kept, change, largest
    cdef double* pulls
    cdef const double* products
    cdef Workspace space = Workspace()
    with nogil:
        for _ in range(MAX_SWEEPS):
            largest = 0
            for term in range(count):
                length = 0
                for output in range(n_outputs):
                    change = slopes[output, term] + gradient[output, term]
                    length += change * change
                length = sqrt(length)
                kept = 1 - thresholds[term] / length if length > thresholds[term] else 0
                for output in range(n_outputs):
                    pulls, products = &gradient[output, 0], &gram[term, 0]
                    change = kept * (slopes[output, term] + pulls[term]) - slopes[output, term]
                    if change != 0:
                        slopes[output, term] += change
                        largest = max(largest, fabs(change))
                        for i in range(count):
                            pulls[i] -= change * products[i]
            if largest <= tolerance:
                break
            poll_interrupt(space, count * count * n_outputs // 8)
