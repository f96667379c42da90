"""The loops of a survival forest: each leaf's times, the curves that they give, and concordance."""

from libc.stdint cimport int32_t, int64_t, uint64_t

import numpy as np

from rfptest.engine._columns cimport check_indices
from rfptest.support._runtime cimport Workspace, poll_interrupt


cdef extern from "rfptest/support/popcount.h":
    int popcount "rfp_popcount"(uint64_t) noexcept nogil


def leaf_members(
    const int32_t[::1] leaves, const double[::1] masses, const int32_t[::1] outcomes, Py_ssize_t n_nodes
):
    """Return each node's number of rows; and by node, their outcomes and shares of its weight.

    The arrays have each tree's rows in turn, and the nodes of all the trees are numbered as one.
    """
    cdef Py_ssize_t i, size = leaves.shape[0]
    check_indices(leaves, n_nodes)
    if not size == masses.shape[0] == outcomes.shape[0]:
        raise ValueError("the leaves, weights and outcomes do not match")
    cdef int32_t[::1] counts = np.zeros(n_nodes, np.int32)
    cdef double[::1] totals = np.zeros(n_nodes)
    for i in range(size):
        counts[leaves[i]] += masses[i] > 0
        totals[leaves[i]] += masses[i]
    cdef int64_t[::1] ends = np.cumsum(counts, dtype=np.int64)
    cdef int32_t[::1] listed = np.empty(np.sum(counts), np.int32)
    cdef double[::1] shares = np.empty(listed.shape[0])
    with nogil:
        for i in range(size):
            if masses[i] > 0:
                ends[leaves[i]] -= 1
                listed[ends[leaves[i]]] = outcomes[i]
                shares[ends[leaves[i]]] = masses[i] / totals[leaves[i]]
    return np.asarray(counts), np.asarray(listed), np.asarray(shares)


def weighted_curves(
    const int64_t[:, ::1] leaves, const int64_t[::1] starts, const int32_t[::1] outcomes,
    const double[::1] shares, const double[::1] later, const int32_t[::1] columns, bint survival,
    double[:, ::1] out,
):
    """Write each row's Kaplan-Meier or Nelson-Aalen curve, and return its risk.

    `leaves` is rows by trees, with a negative number where a tree has no say. An outcome is twice
    a time's place, plus 1 for an event. For each time, `later` counts the times of events from it
    on, and `columns` has the first column of `out` that it reaches.
    """
    cdef Py_ssize_t n_times = later.shape[0], n_columns = out.shape[1], n_words = n_times // 64 + 1
    check_indices(columns, n_columns + 1)
    if out.shape[0] != leaves.shape[0] or (outcomes.shape[0], columns.shape[0]) != (
        shares.shape[0], n_times
    ):
        raise ValueError("the leaves, times and curves do not match")
    cdef Workspace space = Workspace()
    cdef double* weights = <double*>space.zeros(2 * n_times, 8)
    cdef uint64_t* touched = <uint64_t*>space.zeros(n_words, 8)
    cdef double[::1] risks = np.zeros(leaves.shape[0])
    cdef double at_risk, leaving, hazard, alive, value
    cdef Py_ssize_t row, tree, leaf, i, word, time, column, steps
    with nogil:
        for row in range(leaves.shape[0]):
            at_risk, alive, value, column, steps = 0, 1, survival, 0, n_columns + n_words
            for tree in range(leaves.shape[1]):
                leaf = leaves[row, tree]
                if not 0 <= leaf < starts.shape[0] - 1:
                    continue
                for i in range(max(starts[leaf], 0), min(starts[leaf + 1], shares.shape[0])):
                    if 0 <= outcomes[i] < 2 * n_times:
                        weights[outcomes[i]] += shares[i]
                        touched[outcomes[i] >> 7] |= <uint64_t>1 << (outcomes[i] >> 1 & 63)
                        at_risk, steps = at_risk + shares[i], steps + 4
            for word in range(n_words):
                while touched[word]:
                    time = 64 * word + popcount(~touched[word] & touched[word] - 1)
                    touched[word] &= touched[word] - 1
                    for i in range(column, columns[time]):
                        out[row, i] = value
                    column, leaving = columns[time], weights[2 * time] + weights[2 * time + 1]
                    hazard = weights[2 * time + 1] / max(at_risk, leaving, 1e-300)
                    risks[row] += alive * hazard * later[time]
                    alive *= 1 - hazard
                    value = alive if survival else value + hazard
                    at_risk, weights[2 * time], weights[2 * time + 1] = at_risk - leaving, 0, 0
            for i in range(column, n_columns):
                out[row, i] = value
            poll_interrupt(space, steps)
    return np.asarray(risks)


def count_lower(const int32_t[::1] ranks, const int32_t[::1] firsts, const int32_t[::1] bounds):
    """Count the pairs (i, j) with j < firsts[i] and ranks[j] < bounds[i]. `firsts` must rise."""
    cdef Py_ssize_t size = ranks.shape[0], i, added = 0, place
    check_indices(ranks, size)
    check_indices(firsts, size + 1)
    check_indices(bounds, size + 1)
    cdef int32_t[::1] sums = np.zeros(size + 1, np.int32)  # a Fenwick tree
    cdef int64_t total = 0
    for i in range(min(firsts.shape[0], bounds.shape[0])):
        while added < firsts[i]:
            place = ranks[added] + 1
            while place <= size:
                sums[place] += 1
                place += place & -place
            added += 1
        place = bounds[i]
        while place:
            total += sums[place]
            place &= place - 1
    return total
