from libc.stdint cimport int64_t


cdef extern from "rfptest/support/compiler.h" nogil:
    void prefetch "rfp_prefetch"(const void* address) noexcept


cdef class Workspace:
    # Owns buffers until it is collected, and paces interrupt checks.
    cdef void** latest  # Each block begins with the address of the one before.
    cdef int64_t work

    # Both give a buffer that starts on a cache line. `zeros` clears it.
    cdef void* zeros(self, size_t count, size_t size) except NULL
    cdef void* allocate(self, size_t count, size_t size) except NULL
    cdef void* own(self, void* block, double size) except NULL
    cdef int poll(self) except -1 nogil


cdef inline int poll_interrupt(Workspace space, int64_t work) except -1 nogil:
    # Count `work` steps of a few nanoseconds; check for Ctrl-C every few million.
    space.work += work
    if space.work > 4_000_000:
        space.poll()
    return 0
