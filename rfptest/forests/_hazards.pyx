"""The loops of a survival forest: each leaf's hazards, their sums as curves, and concordance."""

from libc.stdint cimport int32_t, int64_t, uint8_t

import numpy as np

from rfptest.engine._columns cimport check_indices
from rfptest.support._runtime cimport Workspace, poll_interrupt


cdef struct Leaf:
    double at_risk
    int64_t step  # its newest

cdef struct Step:
    int32_t node, time
    double events, at_risk


def leaf_hazards(
    const int32_t[:, ::1] leaves, const double[:, ::1] masses, const int32_t[::1] order,
    const int32_t[::1] times, const uint8_t[::1] events, Py_ssize_t n_nodes,
):
    """Return each node's number of steps, and each step's time and Nelson-Aalen hazard.

    `leaves` and `masses` are trees by rows, and the nodes of all the trees are numbered as one.
    `order` lists the rows from the latest time, and at one time the censored first.
    """
    cdef Py_ssize_t n_rows = leaves.shape[1], tree, i, row, node, total = 0
    check_indices(np.ravel(leaves), n_nodes)
    check_indices(order, n_rows)
    if (masses.shape[0], masses.shape[1]) != (leaves.shape[0], n_rows) or not (
        order.shape[0] == times.shape[0] == events.shape[0] == n_rows
    ):
        raise ValueError("the leaves, weights and times do not match")
    cdef Workspace space = Workspace()
    cdef Leaf* nodes = <Leaf*>space.zeros(n_nodes, sizeof(Leaf))
    cdef Leaf* leaf
    cdef Step* steps = <Step*>space.allocate(leaves.shape[0] * n_rows + 1, sizeof(Step))
    cdef int32_t[::1] counts = np.zeros(n_nodes, np.int32)
    with nogil:
        for tree in range(leaves.shape[0]):
            for i in range(n_rows):
                row = order[i]
                if not masses[tree, row] > 0:
                    continue
                leaf = nodes + leaves[tree, row]
                leaf.at_risk += masses[tree, row]
                if not events[row]:
                    continue
                if not counts[leaves[tree, row]] or steps[leaf.step].time != times[row]:
                    leaf.step, steps[total] = total, Step(leaves[tree, row], times[row], 0, 0)
                    counts[leaves[tree, row]] += 1
                    total += 1
                steps[leaf.step].events += masses[tree, row]
                steps[leaf.step].at_risk = leaf.at_risk
    cdef int64_t[::1] ends = np.cumsum(counts, dtype=np.int64)
    cdef int32_t[::1] step_times = np.empty(total, np.int32)
    cdef double[::1] hazards = np.empty(total)
    for i in range(total):  # From the back of each node's, so that its times rise.
        node = steps[i].node
        ends[node] -= 1
        step_times[ends[node]] = steps[i].time
        hazards[ends[node]] = steps[i].events / steps[i].at_risk
    return np.asarray(counts), np.asarray(step_times), np.asarray(hazards)


def sum_curves(
    const int64_t[:, ::1] leaves, const int64_t[::1] starts, const int32_t[::1] times,
    const double[::1] hazards, const int32_t[::1] columns, bint survival, double[:, ::1] out,
):
    """Write the mean of the leaves' Kaplan-Meier or Nelson-Aalen curves, for rows by trees.

    A step at a time is first seen in its one of `columns`, which may be just past the last.
    """
    cdef Py_ssize_t n_columns = out.shape[1], n_trees = leaves.shape[1], row, tree, step, column
    check_indices(columns, n_columns + 1)
    if out.shape[0] != leaves.shape[0] or times.shape[0] != hazards.shape[0]:
        raise ValueError("the leaves, steps and curves do not match")
    cdef Workspace space = Workspace()
    cdef double* jumps = <double*>space.zeros(n_columns + 1, 8)
    cdef double alive, total, share = 1.0 / n_trees
    cdef int64_t leaf
    with nogil:
        for row in range(leaves.shape[0]):
            for tree in range(n_trees):
                leaf, alive = leaves[row, tree], 1
                if not 0 <= leaf < starts.shape[0] - 1:
                    continue
                for step in range(max(starts[leaf], 0), min(starts[leaf + 1], times.shape[0])):
                    if 0 <= times[step] < columns.shape[0]:
                        jumps[columns[times[step]]] += alive * hazards[step]
                    alive -= survival * alive * hazards[step]
            total = 0
            for column in range(n_columns):
                total, jumps[column] = total + jumps[column], 0
                out[row, column] = max(1 - total * share, 0) if survival else total * share
            poll_interrupt(space, n_columns + 8 * n_trees)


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
