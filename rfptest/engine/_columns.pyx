"""A table as the engine reads it: strided columns, never copied."""

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer

import numpy as np


cdef class Columns:
    """Float32 or float64 vectors of one length, or the rows of a matrix, with NaN for missing.

    `n_levels` is 0 for a numeric column, and the number of levels for a categorical one. `source`
    may also be a sparse table of numbers, in SciPy's canonical CSR form.
    """

    def __cinit__(self, source, n_levels=None):
        cdef Py_buffer view
        cdef Py_ssize_t index = 0, i, count
        self.is_sparse, self.space = hasattr(source, "indptr"), Workspace()
        cdef bint is_matrix = isinstance(source, np.ndarray)
        self.source = source if is_matrix or self.is_sparse else list(source)
        self.n_columns = source.shape[1] if self.is_sparse else len(self.source)
        self.n_rows = source.shape[0] if self.is_sparse else len(self.source[0])
        self.items = <Column*>self.space.zeros(self.n_columns, sizeof(Column))
        if self.is_sparse:
            self.read_sparse(source)
            return
        for array in [source] if is_matrix else self.source:
            PyObject_GetBuffer(array, &view, PyBUF_RECORDS_RO)
            try:
                if (
                    view.ndim != 1 + is_matrix
                    or view.shape[is_matrix] != self.n_rows
                    or <bytes>view.format not in (b"d", b"f", b"=d", b"=f")
                ):
                    raise ValueError("columns must be float vectors of one length")
                count = self.n_columns if is_matrix else 1
                for i in range(count):
                    self.items[index + i] = Column(
                        <const char*>view.buf + i * view.strides[0], view.strides[is_matrix],
                        view.itemsize == 4, 0,
                    )
            finally:
                PyBuffer_Release(&view)
            index += count
        if n_levels is not None:
            for index, levels in zip(range(self.n_columns), n_levels, strict=True):
                self.items[index].n_levels = levels

    cdef read_sparse(self, matrix):
        starts = np.asarray(matrix.indptr, np.int64)
        self.row_starts, self.stored = starts, np.asarray(matrix.data, float)
        self.stored_columns = np.asarray(matrix.indices, np.int32)
        check_indices(self.stored_columns, self.n_columns)
        size = min(self.stored.shape[0], self.stored_columns.shape[0])
        if len(starts) != self.n_rows + 1 or (np.diff(starts, prepend=0, append=size) < 0).any():
            raise ValueError("the sparse matrix is damaged; build it again")


cdef int check_indices(const int32_t[::1] indices, Py_ssize_t limit, int32_t least=0) except -1:
    cdef int32_t low = 0, high = -1
    cdef Py_ssize_t i
    for i in range(indices.shape[0]):
        low = min(low, indices[i])
        high = max(high, indices[i])
    if low < least or high >= limit:
        raise IndexError(f"an index lies outside {least}..{limit - 1}")
    return 0
