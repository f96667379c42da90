"""Chooses, at run time, the widest kernels that the processor supports."""

import os


cdef extern from "kernels/dispatch.h" nogil:
    const Kernels* rfp_paths
    int rfp_best_path()


cdef tuple PATHS = ("portable", "avx2", "avx512")[: rfp_best_path() + 1]
cdef int heavy_path, light_path


cdef const Kernels* active_kernels(bint heavy) noexcept nogil:
    return &rfp_paths[heavy_path if heavy else light_path]


def available_paths():
    """Return the kernel paths that run here, slowest first."""
    return PATHS


def use_path(name):
    """Use one path for everything or, given None, each where it pays. Results are the same."""
    global heavy_path, light_path
    if name is None:
        heavy_path = len(PATHS) - 1
        light_path = min(heavy_path, 1)
    elif name in PATHS:
        heavy_path = light_path = PATHS.index(name)
    else:
        raise ValueError(
            f"this processor has no {name!r} kernels; set RFPTEST_KERNELS to one of {PATHS}"
        )


use_path(os.environ.get("RFPTEST_KERNELS") or None)
