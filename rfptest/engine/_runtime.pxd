from libc.stdint cimport int64_t


cdef class Workspace:
    # Owns zeroed buffers until it is collected, and paces interrupt checks.
    cdef list buffers
    cdef int64_t work

    cdef void* take(self, size_t count, size_t size) except NULL
    cdef int poll(self) except -1 nogil


cdef inline int spend(Workspace space, int64_t work) except -1 nogil:
    # Count `work` steps of a few nanoseconds; check for Ctrl-C every few million.
    space.work += work
    if space.work > 4_000_000:
        space.poll()
    return 0
