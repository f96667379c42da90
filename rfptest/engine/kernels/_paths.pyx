"""Chooses, at run time, the widest kernels that the processor supports."""

import os


cdef extern from "rfptest/engine/kernels/dispatch.h" nogil:
    const Kernels* rfp_paths
    int rfp_best_path()


cdef bint HAS_NEON = rfp_best_path() and rfp_paths[1].lanes == 4
ALL_PATHS = ("portable", "neon") if HAS_NEON else ("portable", "avx2", "avx512")

cdef tuple PATHS = ALL_PATHS[: rfp_best_path() + 1]
cdef int path


cdef const Kernels* active_kernels() noexcept nogil:
    return &rfp_paths[path]


cdef const Kernels* light_kernels() noexcept nogil:
    return &rfp_paths[min(path, 1)]


def available_paths():
    """Return the kernel paths that run here, slowest first."""
    return PATHS


def active_path():
    """Return the name of the path in use."""
    return PATHS[path]


def use_path(name):
    """Use the named path or, given None, the widest. Results are the same."""
    global path
    if name is None:
        path = len(PATHS) - 1
    elif name in PATHS:
        path = PATHS.index(name)
    else:
        raise ValueError(
            f"this processor has no {name!r} kernels; set RFPTEST_KERNELS to one of {PATHS}"
        )


use_path(os.environ.get("RFPTEST_KERNELS") or None)
