"""The permutation loop. It sees only arrays of predictions, so it serves any ensemble.

A permutation is a bit for each member of two equal ensembles, set where the member goes to
the first. Permutation 0 is the observed one.
"""

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memset

import numpy as np

from rfptest.inference._losses cimport Loss, total_loss
from rfptest.support._random cimport child_seed, next_below, next_word
from rfptest.support._runtime cimport Workspace, poll_interrupt


cdef extern from "rfptest/support/popcount.h":
    int popcount "rfp_popcount"(uint64_t) noexcept nogil


def draw_permutations(uint64_t seed, Py_ssize_t n_first, Py_ssize_t n_permutations):
    """Return the observed permutation, then `n_permutations` uniform ones, as rows of bytes."""
    if n_first < 1:
        raise ValueError("each ensemble needs a member")
    cdef Py_ssize_t n_members = 2 * n_first
    cdef Py_ssize_t n_words = (n_members + 63) // 64, row, word, member, surplus, i
    permutations = np.zeros((n_permutations + 1, 8 * n_words), np.uint8)
    cdef uint8_t[:, ::1] out = permutations
    cdef Workspace space = Workspace()
    cdef uint64_t* bits = <uint64_t*>space.zeros(n_words, 8)
    cdef uint64_t stream, flip, commoner
    for member in range(n_first):
        out[0, member >> 3] |= 1 << (member & 7)
    with nogil:
        for row in range(1, n_permutations + 1):
            # Toss a coin for each member, then move random ones until the sizes are
            # right. No step tells members apart, so all permutations are equally likely.
            stream = child_seed(seed, row)
            for word in range(n_words):
                bits[word] = next_word(&stream)
            bits[n_words - 1] >>= 64 * n_words - n_members
            surplus = -n_first
            for word in range(n_words):
                surplus += popcount(bits[word])
            commoner = surplus > 0
            surplus = max(surplus, -surplus)
            while surplus:
                member = next_below(&stream, n_members)
                flip = (bits[member >> 6] >> (member & 63) & 1) == commoner
                bits[member >> 6] ^= flip << (member & 63)
                surplus -= flip
            for word in range(n_words):
                for i in range(8):
                    out[row, 8 * word + i] = bits[word] >> 8 * i & 255
            poll_interrupt(space, n_members)
    return permutations


def add_scores(
    const double[:, ::1] first, const double[:, ::1] second, const double[::1] y,
    const double[::1] weights, double[::1] scores, double[::1] losses,
):
    """Add the linear form's score of each member, and both ensembles' squared errors.

    With m the mean of all members, member T scores the weighted sum of (T - y)(y - m).
    Taking y from T shifts all scores alike, and keeps a large offset from costing digits.
    """
    cdef Py_ssize_t size = y.shape[0], n_first = first.shape[0], n_second = second.shape[0], i, j
    if (
        not first.shape[1] == second.shape[1] == weights.shape[0] == size
        or scores.shape[0] != n_first + n_second
        or losses.shape[0] != 2
    ):
        raise ValueError("the predictions, response and scores do not match")
    cdef Workspace space = Workspace()
    cdef double* mean = <double*>space.zeros(size, 8)
    cdef double* residual = <double*>space.zeros(size, 8)
    cdef const double* member
    cdef double a, b
    if size == 0:
        return
    with nogil:
        add_errors(&first[0, 0], n_first, &y[0], size, mean)
        add_errors(&second[0, 0], n_second, &y[0], size, residual)
        for j in range(size):
            a, b = mean[j] / n_first, residual[j] / n_second
            losses[0] += weights[j] * a * a
            losses[1] += weights[j] * b * b
            residual[j] = -weights[j] * (a + b) / 2
        # The members read last are the likeliest to be in cache.
        for i in reversed(range(n_first + n_second)):
            member = &first[i, 0] if i < n_first else &second[i - n_first, 0]
            scores[i] += score(member, &y[0], residual, size)


cdef void add_errors(
    const double* members, Py_ssize_t count, const double* y, Py_ssize_t size, double* totals
) noexcept nogil:
    # Four members at a time keep more of the memory busy.
    cdef Py_ssize_t i, j, _
    for _ in range(count // 4):
        for j in range(size):
            totals[j] = (
                totals[j] + (members[j] - y[j]) + (members[size + j] - y[j])
                + (members[2 * size + j] - y[j]) + (members[3 * size + j] - y[j])
            )
        members += 4 * size
    for i in range(count % 4):
        for j in range(size):
            totals[j] += members[i * size + j] - y[j]


cdef inline double score(
    const double* member, const double* y, const double* residual, Py_ssize_t size
) noexcept nogil:
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t j
    for j in range(0, size - 3, 4):
        a += (member[j] - y[j]) * residual[j]
        b += (member[j + 1] - y[j + 1]) * residual[j + 1]
        c += (member[j + 2] - y[j + 2]) * residual[j + 2]
        d += (member[j + 3] - y[j + 3]) * residual[j + 3]
    for j in range(size - size % 4, size):
        a += (member[j] - y[j]) * residual[j]
    return (a + b) + (c + d)


def signed_sums(const double[::1] scores, const uint8_t[:, ::1] permutations):
    """For each permutation, sum the scores of the first ensemble minus those of the second."""
    cdef Py_ssize_t n_members = scores.shape[0], n_total = permutations.shape[0], start, row, i, bit, k
    if 8 * permutations.shape[1] < (n_members + 63) // 64 * 64:
        raise ValueError("the permutations are for fewer members")
    sums = np.zeros(n_total)
    cdef double[::1] out = sums
    cdef double table[8][256]
    cdef double score
    cdef const uint8_t* byte
    with nogil:
        for start in range(0, n_members, 64):
            # Tabulate every signing of each eight members: a permutation is then a look-up a byte.
            for i in range(8):
                table[i][0] = 0
                for bit in range(8):
                    score = scores[start + 8 * i + bit] if start + 8 * i + bit < n_members else 0
                    for k in range(1 << bit):
                        table[i][k + (1 << bit)] = table[i][k] + score
                        table[i][k] -= score
            for row in range(n_total):
                byte = &permutations[row, start // 8]
                out[row] += (
                    (table[0][byte[0]] + table[1][byte[1]]) + (table[2][byte[2]] + table[3][byte[3]])
                ) + (
                    (table[4][byte[4]] + table[5][byte[5]]) + (table[6][byte[6]] + table[7][byte[7]])
                )
    return sums


cdef void average(
    const double[:, ::1] members, const uint8_t* bits, double* first, double* second
) noexcept nogil:
    cdef Py_ssize_t size = members.shape[1], n_first = 0, i, j
    cdef double* total
    memset(first, 0, 8 * size)
    memset(second, 0, 8 * size)
    for i in range(members.shape[0]):
        n_first += bits[i >> 3] >> (i & 7) & 1
        total = first if bits[i >> 3] >> (i & 7) & 1 else second
        for j in range(size):
            total[j] += members[i, j]
    for j in range(size):
        first[j] /= n_first
        second[j] /= members.shape[0] - n_first


def permuted_means(const double[:, ::1] members, const uint8_t[::1] bits):
    """Return the predictions of the two ensembles that one permutation makes."""
    if 8 * bits.shape[0] < members.shape[0]:
        raise ValueError("the permutation is for fewer members")
    means = np.empty((2, members.shape[1]))
    cdef double[:, ::1] out = means
    with nogil:
        average(members, &bits[0], &out[0, 0], &out[1, 0])
    return means


def add_losses(
    const double[:, ::1] members, const double[::1] y, const double[::1] weights,
    const uint8_t[:, ::1] permutations, Loss loss, double[:, ::1] losses,
):
    """Add to `losses[permutation]` the weighted loss of each of the permutation's two ensembles."""
    cdef Py_ssize_t size = y.shape[0], row
    if (
        not members.shape[1] == weights.shape[0] == size
        or 8 * permutations.shape[1] < members.shape[0]
        or (losses.shape[0], losses.shape[1]) != (permutations.shape[0], 2)
    ):
        raise ValueError("the predictions, response and permutations do not match")
    cdef Workspace space = Workspace()
    cdef double* first = <double*>space.zeros(size, 8)
    cdef double* second = <double*>space.zeros(size, 8)
    with nogil:
        for row in range(permutations.shape[0]):
            average(members, &permutations[row, 0], first, second)
            losses[row, 0] += total_loss(loss, y, first, weights)
            losses[row, 1] += total_loss(loss, y, second, weights)
            poll_interrupt(space, size * members.shape[0] // 4)
