"""Chooses, at run time, the widest kernels that the processor supports."""

import os


cdef extern from "kernels/dispatch.h" nogil:
    const Kernels* rfp_paths
    int rfp_best_path()


cdef tuple PATHS = ("portable", "avx2", "avx512")[: rfp_best_path() + 1]
cdef int active = 0


cdef const Kernels* active_kernels() noexcept nogil:
    return &rfp_paths[active]


def available_paths():
    """Return the kernel paths that run here, slowest first."""
    return PATHS


def active_path():
    """Return the name of the path in use."""
    return PATHS[active]


def use_path(name):
    """Switch paths. Results are the same on all of them."""
    global active
    if name not in PATHS:
        raise ValueError(
            f"this processor has no {name!r} kernels; set RFPTEST_KERNELS to one of {PATHS}"
        )
    active = PATHS.index(name)


use_path(os.environ.get("RFPTEST_KERNELS") or PATHS[len(PATHS) - 1])
