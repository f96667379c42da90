"""Memory and interrupts for the loops that run without the GIL."""

from libc.stdint cimport uintptr_t
from libc.stdlib cimport calloc, free, malloc

from rfptest.support.threads import check_cancelled

cdef enum:
    SPARE = 71  # bytes for the link, and to reach a cache line


cdef class Workspace:
    def __dealloc__(self):
        cdef void** block
        while self.latest != NULL:
            block, self.latest = self.latest, <void**>self.latest[0]
            free(block)

    cdef void* zeros(self, size_t count, size_t size) except NULL:
        return self.own(calloc(count + SPARE // size + 1, size), <double>count * size)

    cdef void* allocate(self, size_t count, size_t size) except NULL:
        return self.own(malloc(count * size + SPARE), <double>count * size)

    cdef void* own(self, void* block, double size) except NULL:
        if block == NULL:
            raise MemoryError(
                f"could not allocate {size / 1e6:,.0f} MB; "
                "lower subsample_size, n_trees or n_jobs"
            )
        (<void**>block)[0], self.latest = self.latest, <void**>block
        return <void*>((<uintptr_t>block + SPARE) & ~<uintptr_t>63)

    cdef int poll(self) except -1 nogil:
        self.work = 0
        with gil:
            check_cancelled()
        return 0


# A small forest frees a few megabytes, and glibc would return them to the system, for the next
# one to fault in again: a fifth of its time. Having freed one block, it keeps twice that size.
cdef Workspace passing = Workspace()
passing.allocate(4 << 20, 1)
passing = None
