"""A table as the engine reads it: strided columns, never copied."""

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer


cdef class Columns:
    """One-dimensional float32 or float64 arrays of one length, NaN for missing.

    `n_levels` is 0 for a numeric column, and the number of levels for a categorical one.
    """

    def __cinit__(self, arrays, n_levels):
        cdef Py_buffer view
        cdef Py_ssize_t index = 0
        self.owners = list(arrays)
        self.n_columns = len(self.owners)
        self.n_rows = len(self.owners[0])
        self.space = Workspace()
        self.items = <Column*>self.space.zeros(self.n_columns, sizeof(Column))
        for array, levels in zip(self.owners, n_levels, strict=True):
            PyObject_GetBuffer(array, &view, PyBUF_RECORDS_RO)
            try:
                if (
                    view.ndim != 1
                    or view.shape[0] != self.n_rows
                    or <bytes>view.format not in (b"d", b"f", b"=d", b"=f")
                ):
                    raise ValueError("columns must be float vectors of one length")
                self.items[index] = Column(
                    <const char*>view.buf, view.strides[0], view.itemsize == 4, levels
                )
            finally:
                PyBuffer_Release(&view)
            index += 1


cdef int check_indices(const int32_t[::1] indices, Py_ssize_t limit, int32_t least=0) except -1:
    cdef int32_t low = 0, high = -1
    cdef Py_ssize_t i
    for i in range(indices.shape[0]):
        low = min(low, indices[i])
        high = max(high, indices[i])
    if low < least or high >= limit:
        raise IndexError(f"an index lies outside {least}..{limit - 1}")
    return 0
