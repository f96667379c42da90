"""The permutation loop of the exact tests.

Each block of rows comes in several versions, and a choice names the one that counts as
real in each. Choice 0 is the observed one: version 0 everywhere. A forest is a pair
(block, version), numbered block * n_versions + version, and so is a set of rows.

Predictions of one block's rows come as (forests, the rows' versions, cells), where a cell is
an output of a row. They are zero for the forests of the rows' own block.
"""

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memset

import numpy as np

from rfptest.inference._losses cimport Loss, total_loss
from rfptest.support._random cimport child_seed, next_below
from rfptest.support._runtime cimport Workspace, poll_interrupt

cdef enum:
    ABREAST = 4  # choices, whose sums do not wait for each other
    STRETCH = 128  # cells, whose gaps stay in cache for all the pairs of forests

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
    const double[:, :, ::1] predictions, const double[::1] y, const double[::1] roots,
    Py_ssize_t n_versions, double[:, ::1] products, double[:, :, ::1] overlaps, double[::1] losses,
):
    """Add up the sums of products of `swap.py`, for each version of one block's rows.

    A forest's gap is its part of d. `products` gets each gap times e, and `overlaps` times each
    other gap that a choice can hold with it, the later forest first. `losses` gets the full and
    the muted loss of the observed choice. `roots` are the square roots of the cells' weights.
    """
    cdef Py_ssize_t n_forests = predictions.shape[0], n_blocks = n_forests // n_versions
    cdef bint paired = overlaps is not None
    if (
        not predictions.shape[2] == y.shape[0] == roots.shape[0]
        or predictions.shape[1] > products.shape[0]
        or (n_forests, 2) != (products.shape[1], losses.shape[0])
        or n_forests != n_blocks * n_versions
        or paired and overlaps.shape[0] != products.shape[0]
        or paired and not overlaps.shape[1] == overlaps.shape[2] == n_forests
    ):
        raise ValueError("the predictions and sums do not match")
    cdef Workspace space = Workspace()
    cdef double* gaps = <double*>space.zeros(n_forests * STRETCH, 8)
    cdef double errors[STRETCH]
    cdef double mean[STRETCH]
    cdef const double* own
    cdef double gap, share = 1.0 / (n_blocks - 1)
    cdef Py_ssize_t version, stretch, start, size, block, first, second, j
    with nogil:
        for version in range(predictions.shape[1]):
            for stretch in range((y.shape[0] + STRETCH - 1) // STRETCH):
                start = stretch * STRETCH
                size = min(<Py_ssize_t>STRETCH, y.shape[0] - start)
                for j in range(size):
                    errors[j] = y[start + j] * roots[start + j]
                for block in range(n_blocks):
                    memset(mean, 0, sizeof(mean))
                    for first in range(block * n_versions, (block + 1) * n_versions):
                        own = &predictions[first, version, start]
                        for j in range(size):
                            gaps[first * STRETCH + j] = own[j] * roots[start + j] * share
                            mean[j] += gaps[first * STRETCH + j]
                    for j in range(size):
                        mean[j] /= n_versions
                        errors[j] -= mean[j]
                    for first in range(block * n_versions, (block + 1) * n_versions):
                        for j in range(size):
                            gaps[first * STRETCH + j] -= mean[j]
                for first in range(n_forests):
                    own = gaps + first * STRETCH
                    products[version, first] += dot(own, errors, size)
                    if paired:
                        overlaps[version, first, first] += dot(own, own, size)
                        for second in range(first - first % n_versions):
                            overlaps[version, first, second] += dot(own, gaps + second * STRETCH, size)
                for j in range(size if version == 0 else 0):
                    gap = 0
                    for block in range(n_blocks):
                        gap += gaps[block * n_versions * STRETCH + j]
                    losses[0] += (errors[j] - gap) ** 2
                    losses[1] += (errors[j] + gap / (n_versions - 1)) ** 2
                poll_interrupt(space, size * n_forests * (n_forests // 16 + 1))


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


cdef class Averages:
    """The full and the muted forests' predictions of one block's rows, under any choice."""

    cdef const double[:, :, ::1] predictions
    cdef const double[:, ::1] totals
    cdef const uint8_t[:, ::1] choices
    cdef double[:, ::1] means
    cdef Py_ssize_t block, n_versions

    def __cinit__(
        self, const double[:, :, ::1] predictions, const uint8_t[:, ::1] choices, Py_ssize_t block
    ):
        self.predictions, self.choices, self.block = predictions, choices, block
        self.n_versions = predictions.shape[0] // choices.shape[1]
        if not (
            0 <= block < choices.shape[1]
            and np.max(choices) < self.n_versions
            and np.max(choices[:, block]) < predictions.shape[1]
        ):
            raise ValueError("the predictions and choices do not match")
        self.totals, self.means = np.sum(predictions, axis=0), np.empty((2, predictions.shape[2]))

    cdef void average(self, Py_ssize_t choice) noexcept nogil:
        cdef const uint8_t* chosen = &self.choices[choice, 0]
        cdef Py_ssize_t size = self.means.shape[1], n_others = self.choices.shape[1] - 1, block, j
        cdef Py_ssize_t version = chosen[self.block]
        cdef double* full = &self.means[0, 0]
        cdef double* muted = &self.means[1, 0]
        cdef const double* own
        cdef double share = 1.0 / n_others, muted_share = share / (self.n_versions - 1)
        memset(full, 0, 8 * size)
        for block in range(n_others + 1):
            own = &self.predictions[block * self.n_versions + chosen[block], version, 0]
            for j in range(size):
                full[j] += own[j]
        own = &self.totals[version, 0]
        for j in range(size):
            full[j], muted[j] = full[j] * share, (own[j] - full[j]) * muted_share

    def under(self, Py_ssize_t choice):
        """Return the two, by cell."""
        if not 0 <= choice < self.choices.shape[0]:
            raise IndexError(f"there is no choice {choice}")
        self.average(choice)
        return np.array(self.means)

    def add_losses(
        self, Loss loss, const double[::1] y, const double[::1] weights, double[:, ::1] losses
    ):
        """Add to `losses[choice]` the weighted loss of each of the two."""
        cdef Py_ssize_t choice, size = y.shape[0]
        if not self.means.shape[1] == weights.shape[0] == size or (
            (losses.shape[0], losses.shape[1]) != (self.choices.shape[0], 2)
        ):
            raise ValueError("the predictions, response and choices do not match")
        cdef Workspace space = Workspace()
        with nogil:
            for choice in range(losses.shape[0]):
                self.average(choice)
                losses[choice, 0] += total_loss(loss, y, &self.means[0, 0], weights)
                losses[choice, 1] += total_loss(loss, y, &self.means[1, 0], weights)
                poll_interrupt(space, size * self.choices.shape[1])
