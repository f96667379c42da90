"""Memory and interrupts for the loops that run without the GIL."""

cimport cython
from libc.stdint cimport uintptr_t
from libc.stdlib cimport calloc, free, malloc

from rfptest.threads import check_cancelled


# The cycle collector would empty `buffers` before they were freed.
@cython.no_gc
cdef class Workspace:
    def __cinit__(self):
        self.buffers = []

    def __dealloc__(self):
        for address in self.buffers or ():
            free(<void*><uintptr_t>address)

    cdef void* take(self, size_t count, size_t size) except NULL:
        return self.own(calloc(count + 64 // size + 1, size), <double>count * size)

    cdef void* borrow(self, size_t count, size_t size) except NULL:
        return self.own(malloc(count * size + 64), <double>count * size)

    cdef void* own(self, void* buffer, double size) except NULL:
        if buffer == NULL:
            raise MemoryError(
                f"could not allocate {size / 1e6:,.0f} MB; "
                "lower subsample_size, n_trees or n_jobs"
            )
        self.buffers.append(<uintptr_t>buffer)
        return <void*>((<uintptr_t>buffer + 63) & ~<uintptr_t>63)

    cdef int poll(self) except -1 nogil:
        self.work = 0
        with gil:
            check_cancelled()
        return 0
