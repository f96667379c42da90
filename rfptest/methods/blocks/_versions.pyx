"""The permutation loop of the blocks method.

Each block of rows comes in several versions, and a choice names the one that counts as
real in each. Choice 0 is the observed one: version 0 everywhere. A forest is a pair
(block, version), numbered block * n_versions + version, and so is a set of rows.
"""

from libc.stdint cimport uint8_t, uint64_t

import numpy as np

from rfptest.support._random cimport child_seed, next_below
from rfptest.support._runtime cimport Workspace, poll_interrupt

cdef enum:
    ABREAST = 4  # choices, whose sums do not wait for each other

ctypedef Py_ssize_t Lanes[ABREAST]


def choose(uint64_t seed, Py_ssize_t n_blocks, Py_ssize_t n_versions, Py_ssize_t n_permutations):
    """Return the observed choice and `n_permutations` others: all, if that is how many there are."""
    choices = np.zeros((n_permutations + 1, n_blocks), np.uint8)
    cdef uint8_t[:, ::1] out = choices
    cdef bint every = n_permutations + 1 == int(n_versions) ** int(n_blocks)
    cdef Workspace space = Workspace()
    cdef Py_ssize_t row, block, rest
    cdef uint64_t stream
    with nogil:
        for row in range(1, n_permutations + 1):
            stream, rest = child_seed(seed, row), row
            for block in range(n_blocks):
                out[row, block] = rest % n_versions if every else next_below(&stream, n_versions)
                rest //= n_versions
            poll_interrupt(space, 4 * n_blocks)
    return choices


cdef inline double dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    cdef double sums[8]
    cdef Py_ssize_t i, lane
    for lane in range(8):
        sums[lane] = 0
    for i in range(0, size - 7, 8):
        for lane in range(8):
            sums[lane] += a[i + lane] * b[i + lane]
    for i in range(size - size % 8, size):
        sums[0] += a[i] * b[i]
    return ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]))


def add_products(
    const double[:, ::1] gaps, const double[::1] errors, double[::1] products, double[:, ::1] overlaps,
    Py_ssize_t n_versions,
):
    """Add each forest's gaps times the errors to `products`, and times each other's to `overlaps`.

    Only pairs of forests that one choice can hold are filled in, the later one first.
    """
    cdef Py_ssize_t n_forests = gaps.shape[0], size = gaps.shape[1], first, second
    cdef bint paired = overlaps is not None
    if errors.shape[0] != size or products.shape[0] != n_forests or paired and (
        overlaps.shape[0] != n_forests or overlaps.shape[1] != n_forests
    ):
        raise ValueError("the predictions and sums do not match")
    with nogil:
        for first in range(n_forests):
            products[first] += dot(&gaps[first, 0], &errors[0], size)
            if paired:
                overlaps[first, first] += dot(&gaps[first, 0], &gaps[first, 0], size)
                for second in range(first - first % n_versions):
                    overlaps[first, second] += dot(&gaps[first, 0], &gaps[second, 0], size)


def total_products(
    const double[:, ::1] products, const double[:, :, ::1] overlaps, const uint8_t[:, ::1] choices
):
    """For each choice, total the products and the overlaps of its forests on its rows."""
    cdef int n_blocks = choices.shape[1], n_versions = products.shape[0] // n_blocks
    cdef Py_ssize_t start = 0, count = choices.shape[0], rows, first, second, lane, row
    cdef bint paired = overlaps is not None
    cdef double product[ABREAST]
    cdef double own[ABREAST]
    cdef double shared[ABREAST]
    cdef const double* lines[ABREAST]
    cdef Workspace space = Workspace()
    cdef Lanes* chosen = <Lanes*>space.zeros(n_blocks, sizeof(Lanes))
    totals = np.empty((2, count + ABREAST))
    cdef double[:, ::1] out = totals
    with nogil:
        while start < count:
            for lane in range(ABREAST):
                row = min(start + lane, count - 1)
                for first in range(n_blocks):
                    chosen[first][lane] = first * n_versions + choices[row, first] % n_versions
                product[lane] = own[lane] = shared[lane] = 0
            for rows in range(n_blocks):
                for first in range(n_blocks):
                    for lane in range(ABREAST):
                        product[lane] += products[chosen[rows][lane], chosen[first][lane]]
                    if not paired or first == rows:
                        continue
                    for lane in range(ABREAST):
                        lines[lane] = &overlaps[chosen[rows][lane], chosen[first][lane], 0]
                        own[lane] += lines[lane][chosen[first][lane]]
                    for second in range(first):
                        for lane in range(ABREAST):
                            shared[lane] += lines[lane][chosen[second][lane]]
            for lane in range(ABREAST):
                out[0, start + lane] = product[lane]
                out[1, start + lane] = own[lane] + 2 * shared[lane]
            start += ABREAST
            poll_interrupt(space, ABREAST * n_blocks * n_blocks * (n_blocks if paired else 1))
    return totals[:, :count]
