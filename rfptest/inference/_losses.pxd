# The built-in losses, for both permutation loops.
from libc.math cimport fabs, log

cdef enum Loss:  # in the order of `losses.KERNELS`
    SQUARED, ABSOLUTE, BINARY_LOG, CLASS_LOG


cdef inline double total_loss(
    Loss loss, const double[::1] y, const double* prediction, const double[::1] weights
) noexcept nogil:
    cdef double total = 0, error, floor = 1e-3  # Probabilities are kept this far from 0 and 1.
    cdef Py_ssize_t j
    for j in range(y.shape[0]):
        error = fabs(y[j] - prediction[j])
        if loss == SQUARED:
            total += weights[j] * error * error
        elif loss == ABSOLUTE:
            total += weights[j] * error
        elif loss == BINARY_LOG or y[j] == 1:
            total -= weights[j] * log(min(max(1 - error, floor), 1 - floor))
    return total
