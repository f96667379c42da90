"""Keyed random draws: subsamples, shuffles, and the keys themselves."""

from libc.stdint cimport int32_t, uint64_t

import numpy as np

from rfptest.engine._kernels cimport Kernels, active_kernels, prefetch
from rfptest.engine._random cimport child_key
from rfptest.engine._runtime cimport Workspace, spend

cdef enum:
    CACHED_ROWS = 1 << 14
    AHEAD = 32  # cards that are fetched before they are needed


def derive(uint64_t key, *path):
    """Return the key of the independent stream that `path`, some integers, names under `key`."""
    for index in path:
        key = child_key(key, index)
    return key


def derive_each(uint64_t key, Py_ssize_t count):
    """Return `derive(key, i)` for each i below `count`."""
    keys = np.empty(count, np.uint64)
    cdef uint64_t[::1] out = keys
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = child_key(key, i)
    return keys


def draw(uint64_t key, const int32_t[::1] pool, Py_ssize_t size, Py_ssize_t count):
    """Return `count` independent samples of `size` from `pool`, without replacement.

    Each is in random order, and costs O(size).
    """
    cdef Py_ssize_t n = pool.shape[0], sample, pick, i
    if not 0 <= size <= n:
        raise ValueError(f"cannot draw {size} of {n} rows")
    samples = np.empty((count, size), np.int32)
    cdef int32_t[:, ::1] out = samples
    cdef int32_t[::1] deck = np.array(pool)
    cdef Workspace space = Workspace()
    cdef int32_t* picks = <int32_t*>space.take(size + AHEAD, 4)
    cdef const Kernels* kernels = active_kernels()
    cdef int32_t* cards = &deck[0] if n else NULL
    cdef int32_t* drawn
    with nogil:
        for sample in range(count if size else 0):
            kernels.pick_places(child_key(key, sample), n, size, picks)
            drawn = &out[sample, 0]
            for i in range(size):
                if n > CACHED_ROWS:
                    prefetch(cards + picks[i + AHEAD])
                pick = picks[i]
                drawn[i], cards[pick] = cards[pick], cards[i]
            # Put the cards back, last first.
            for i in reversed(range(size if sample + 1 < count else 0)):
                cards[picks[i]] = drawn[i]
            spend(space, 4 * size)
    return samples
