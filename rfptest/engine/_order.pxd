from libc.stdint cimport int32_t, uint32_t

from rfptest.engine.kernels._paths cimport Kernels


# Rank NaN-free values from `base` up, equal ones alike. `extremes` are their least and greatest,
# and `items` has 2 * (size + PAD) slots. Returns the next free rank, or -1 if out of memory.
cdef int32_t rank_values(
    const Kernels* kernels, const double* values, Py_ssize_t size, const double* extremes,
    int32_t* ranks, int32_t base, uint32_t* items, int depth,
) noexcept nogil

# The same, for the values at `items & index`.
cdef int32_t rank_subset(
    const Kernels* kernels, const double* values, const uint32_t* items, uint32_t index,
    Py_ssize_t size, int32_t* ranks, int32_t base, int depth,
) noexcept nogil
