"""Seeded random draws: subsamples, shuffles, and the seeds themselves."""

import numpy as np

from rfptest.support._runtime cimport Workspace, poll_interrupt, prefetch

cdef enum:
    CACHED_ROWS = 1 << 14
    AHEAD = 32  # rows that are fetched before they are needed


def derive(uint64_t seed, *path):
    """Return the seed of the independent stream that `path`, some integers, names under `seed`."""
    for index in path:
        seed = child_seed(seed, index)
    return seed


def derive_each(uint64_t seed, Py_ssize_t count):
    """Return `derive(seed, i)` for each i below `count`."""
    seeds = np.empty(count, np.uint64)
    cdef uint64_t[::1] out = seeds
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = child_seed(seed, i)
    return seeds


def draw(uint64_t seed, const int32_t[::1] pool, Py_ssize_t size, Py_ssize_t count):
    """Return `count` independent samples of `size` from `pool`, without replacement.

    Each is in random order, and costs O(size).
    """
    cdef Py_ssize_t n = pool.shape[0], sample, pick, i
    if not 0 <= size <= n:
        raise ValueError(f"cannot draw {size} of {n} rows")
    samples = np.empty((count, size), np.int32)
    cdef int32_t[:, ::1] out = samples
    cdef int32_t[::1] copy = np.array(pool)
    cdef Workspace space = Workspace()
    cdef int32_t* picks = <int32_t*>space.zeros(size + AHEAD, 4)
    cdef int32_t* rows = &copy[0] if n else NULL
    cdef int32_t* drawn
    cdef uint64_t stream
    cdef bint cached = n <= CACHED_ROWS
    with nogil:
        for sample in range(count if size else 0):
            stream, drawn = child_seed(seed, sample), &out[sample, 0]
            for i in range(size):
                picks[i] = pick = i + next_below(&stream, n - i)
                if cached:
                    drawn[i], rows[pick] = rows[pick], rows[i]
            for i in range(0 if cached else size):
                prefetch(rows + picks[i + AHEAD])
                pick = picks[i]
                drawn[i], rows[pick] = rows[pick], rows[i]
            # Put the rows back, last first.
            for i in reversed(range(size if sample + 1 < count else 0)):
                rows[picks[i]] = drawn[i]
            poll_interrupt(space, 4 * size)
    return samples


def permutation(uint64_t seed, Py_ssize_t count):
    """Return 0..count - 1 in random order."""
    return draw(seed, np.arange(count, dtype=np.int32), count, 1)[0]
