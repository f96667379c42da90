"""One statistic from the squared scores of many directions.

It is the log of the weighted mean of (1 + v)^(-1/2) exp(t^2 v / (2 + 2v)): the Bayes factor
against no effect, for an effect of variance v along one of the directions, whose score is t.
"""

cimport cython
from libc.math cimport exp, fabs, log, log1p, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

import numpy as np

cdef double VARIANCE = 9
# The chance that the statistic passes s falls at least as fast as exp(-TAIL_RATE * s).
TAIL_RATE = (1 + VARIANCE) / VARIANCE


@cython.final
cdef class Combination:
    """Each direction has a prior weight, and a size: the parts whose squared scores it sums."""

    def __cinit__(self, sizes, weights, Py_ssize_t n_outputs):
        cdef Py_ssize_t i, joint, size, count = len(sizes)
        cdef double variance, weight, total = sum(weights)
        if len(weights) != count or min(sizes) < 1 or n_outputs < 1:
            raise ValueError("each direction needs a weight, a part and an output")
        self.space, self.n_outputs, self.n_directions = Workspace(), n_outputs, count
        self.sizes = <Py_ssize_t*>self.space.allocate(count, sizeof(Py_ssize_t))
        self.slopes = <float*>self.space.allocate(2 * count, 4)
        self.offsets = <float*>self.space.allocate(2 * count, 4)
        for i in range(count):
            self.sizes[i], weight = sizes[i], weights[i]
            self.n_parts += self.sizes[i]
            for joint in range(1 + (n_outputs > 1)):
                # An effect is spread over the parts, so each has less variance.
                size = self.sizes[i] * (n_outputs if joint else 1)
                variance = VARIANCE / sqrt(size)
                self.slopes[joint * count + i] = variance / (2 + 2 * variance)
                self.offsets[joint * count + i] = log(weight / total) - size / 2.0 * log1p(variance)

    def __call__(self, const double[:, :] squares):
        """Return the statistic of some squared scores, outputs by parts, and then each output's."""
        cdef Py_ssize_t output, part
        if (squares.shape[0], squares.shape[1]) != (self.n_outputs, self.n_parts):
            raise ValueError("there is not a score for each output and part")
        cdef Workspace space = Workspace()
        cdef Py_ssize_t size = self.n_parts * ABREAST
        cdef float* lanes = <float*>space.zeros((self.n_outputs + 1) * size, 4)
        for output in range(self.n_outputs):
            for part in range(self.n_parts):
                lanes[output * size + part * ABREAST] = min(squares[output, part], 1e30)
        statistics = np.empty(1 + self.n_outputs)
        cdef double[::1] out = statistics
        self.combine(lanes, lanes + self.n_outputs * size, 1, &out[0])
        return statistics

    cdef void combine(self, float* squares, float* spare, Py_ssize_t count, double* out) noexcept nogil:
        cdef Py_ssize_t output, i, _, size = self.n_parts * ABREAST, width = 1 + self.n_outputs
        cdef double each
        for output in range(self.n_outputs):
            log_mean(self, squares + output * size, 0, spare, count, out + 1 + output)
            for i in range(size if output else 0):
                squares[i] += squares[output * size + i]
        if self.n_outputs > 1:
            log_mean(self, squares, self.n_directions, spare, count, out)
        for _ in range(count):
            each = out[1]
            for output in range(1, self.n_outputs):
                each = log_sum(each, out[1 + output])
            # An effect may be on all the outputs, or on one.
            out[0] = log_sum(out[0], each - log(self.n_outputs)) - log(2) if width > 2 else each
            out += width


cdef inline double log_sum(double first, double second) noexcept nogil:
    return max(first, second) + log1p(exp(-fabs(first - second)))


cdef void log_mean(
    Combination self, const float* squares, Py_ssize_t first, float* logs, Py_ssize_t count, double* out
) noexcept nogil:
    cdef float most[ABREAST]
    cdef float sums[ABREAST]
    cdef float slope, offset
    cdef Py_ssize_t i, lane, _
    for lane in range(ABREAST):
        most[lane] = -1e30
    for i in range(self.n_directions):
        memset(sums, 0, sizeof(sums))
        for _ in range(self.sizes[i]):
            for lane in range(ABREAST):
                sums[lane] += squares[lane]
            squares += ABREAST
        slope, offset = self.slopes[first + i], self.offsets[first + i]
        for lane in range(ABREAST):
            sums[lane] = sums[lane] * slope + offset
            most[lane] = max(most[lane], sums[lane])
        memcpy(logs + i * ABREAST, sums, sizeof(sums))
    memset(sums, 0, sizeof(sums))
    for i in range(self.n_directions):
        for lane in range(ABREAST):
            sums[lane] += exp_below_one(logs[i * ABREAST + lane] - most[lane])
    for lane in range(count):
        out[lane * (1 + self.n_outputs)] = most[lane] + log(sums[lane])


cdef inline float exp_below_one(float x) noexcept nogil:
    # A power of two, times six terms of a series about 0. Compilers can put this in vectors.
    x = max(x, <float>-80)
    cdef int32_t power = <int32_t>(x * <float>1.442695041 - <float>0.5)
    x -= <float>power * <float>0.6931471806
    cdef float scale, series = <float>(1 / 120.0) + x * <float>(1 / 720.0)
    series = <float>0.5 + x * (<float>(1 / 6.0) + x * (<float>(1 / 24.0) + x * series))
    power = (power + 127) << 23
    memcpy(&scale, &power, 4)
    return (<float>1 + x * (<float>1 + x * series)) * scale
