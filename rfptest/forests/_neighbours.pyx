"""Weighs the training rows by their shares of the leaves that a new row reaches (Meinshausen, 2006)."""

from libc.stdint cimport int32_t, uint64_t

import numpy as np

from rfptest.engine._columns cimport check_indices
from rfptest.support._runtime cimport Workspace, poll_interrupt


cdef extern from "rfptest/support/popcount.h":
    int popcount "rfp_popcount"(uint64_t) noexcept nogil


cdef struct Member:
    int32_t row
    float share

cdef struct Leaves:
    int32_t* starts  # of each node's members
    Member* members
    Py_ssize_t n_nodes


cdef class Neighbours:
    """The training rows in each leaf of some trees, which are added in turn."""

    cdef Workspace space
    cdef Leaves* items
    cdef Py_ssize_t n_trees, room, n_rows

    def __cinit__(self, Py_ssize_t n_trees, Py_ssize_t n_rows):
        self.space, self.room, self.n_rows = Workspace(), n_trees, n_rows
        self.items = <Leaves*>self.space.zeros(n_trees, sizeof(Leaves))

    def add(self, const int32_t[::1] leaves, const double[::1] weights):
        """Take a tree: each training row's leaf, and its weight in the tree."""
        cdef Py_ssize_t row, leaf, n_nodes = np.max(leaves) + 1
        check_indices(leaves, n_nodes)
        if self.n_trees == self.room or not leaves.shape[0] == weights.shape[0] == self.n_rows:
            raise ValueError("the tree does not match these rows")
        cdef double[::1] totals = np.bincount(leaves, weights)
        cdef int32_t* starts = <int32_t*>self.space.zeros(n_nodes + 2, 4)
        for row in range(self.n_rows):
            starts[leaves[row] + 2] += weights[row] > 0
        for leaf in range(n_nodes):
            starts[leaf + 2] += starts[leaf + 1]
        cdef Member* members = <Member*>self.space.allocate(starts[n_nodes + 1], sizeof(Member))
        for row in range(self.n_rows):
            if weights[row] > 0:
                leaf = leaves[row]
                members[starts[leaf + 1]] = Member(row, weights[row] / totals[leaf])
                starts[leaf + 1] += 1
        self.items[self.n_trees] = Leaves(starts, members, n_nodes)
        self.n_trees += 1

    def quantiles(
        self, const int32_t[:, ::1] leaves, const int32_t[::1] ranks, const double[::1] shares
    ):
        """Return the rank at which each of some rising `shares` of the weight is reached, or -1.

        `leaves` is new rows by trees, with -1 where a tree has no say. `ranks` are the training rows'.
        """
        check_indices(ranks, self.n_rows)
        if leaves.shape[1] != self.n_trees or ranks.shape[0] != self.n_rows:
            raise ValueError("the leaves and ranks do not match these trees")
        found = np.full((leaves.shape[0], shares.shape[0]), -1, np.int32)
        cdef int32_t[:, ::1] out = found
        cdef Workspace space = Workspace()
        cdef Py_ssize_t n_words = self.n_rows // 64 + 1, row, tree, leaf, i, word, rank, reached, steps
        cdef double* weights = <double*>space.zeros(self.n_rows, 8)
        cdef uint64_t* touched = <uint64_t*>space.zeros(n_words, 8)
        cdef const Leaves* own
        cdef double total, running
        with nogil:
            for row in range(leaves.shape[0]):
                total = running = 0
                reached, steps, rank = 0, n_words // 4 + 1, -1
                for tree in range(self.n_trees):
                    own, leaf = self.items + tree, leaves[row, tree]
                    if not 0 <= leaf < own.n_nodes:
                        continue
                    steps += own.starts[leaf + 1] - own.starts[leaf]
                    for i in range(own.starts[leaf], own.starts[leaf + 1]):
                        rank = ranks[own.members[i].row]
                        weights[rank] += own.members[i].share
                        total += own.members[i].share
                        touched[rank >> 6] |= <uint64_t>1 << (rank & 63)
                for word in range(n_words):
                    while touched[word]:
                        rank = 64 * word + popcount(~touched[word] & touched[word] - 1)
                        touched[word] &= touched[word] - 1
                        running, weights[rank] = running + weights[rank], 0
                        # The slack is for the rounding of the members' shares.
                        while reached < shares.shape[0] and running >= total * (shares[reached] - 1e-7):
                            out[row, reached] = rank
                            reached += 1
                poll_interrupt(space, steps)
        return found
