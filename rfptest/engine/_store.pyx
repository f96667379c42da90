"""Holds grown trees, each in one block of just its size."""

from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy

import numpy as np

from rfptest.engine._kernels cimport LISTED, Node

# The layout of rfp_node in kernels/types.h. Pickled forests hold these fields.
NODE = np.dtype(
    [("column", "i4"), ("child", "i4"), ("size", "i4"), ("skip", "i4"),
     ("mask", "i8"), ("bound", "i8")]
)


cdef class Trees:
    """Places for `n_trees` trees that read `n_columns` columns and predict `n_outputs` values."""

    def __cinit__(self, Py_ssize_t n_trees, Py_ssize_t n_outputs, Py_ssize_t n_columns):
        self.items = <Tree*>calloc(n_trees + 1, sizeof(Tree))
        if self.items == NULL:
            raise MemoryError(f"no memory for {n_trees:,} trees; lower n_trees")
        self.n_trees, self.n_outputs, self.n_columns = n_trees, n_outputs, n_columns

    def __dealloc__(self):
        cdef Py_ssize_t index
        for index in range(self.n_trees):
            free(self.items[index].nodes)
        free(self.items)

    cdef int keep(self, Py_ssize_t index, const Tree* tree) except -1 nogil:
        cdef size_t node_bytes = tree.n_nodes * sizeof(Node)
        cdef size_t value_bytes = (tree.n_nodes + 1) // 2 * self.n_outputs * 8
        cdef char* block = <char*>malloc(node_bytes + value_bytes + 4 * tree.n_levels)
        if block == NULL:
            with gil:
                raise MemoryError("no memory left for the trees; lower n_trees or subsample_size")
        cdef Tree* kept = self.items + index
        free(kept.nodes)
        kept.nodes = <Node*>memcpy(block, tree.nodes, node_bytes)
        kept.values = <double*>memcpy(block + node_bytes, tree.values, value_bytes)
        kept.levels = <int32_t*>(block + node_bytes + value_bytes)
        if tree.n_levels:
            memcpy(kept.levels, tree.levels, 4 * tree.n_levels)
        kept.n_nodes, kept.n_levels = tree.n_nodes, tree.n_levels
        return 0

    def export(self, Py_ssize_t index):
        """Return copies of a tree's nodes, leaf values and level list."""
        if not 0 <= index < self.n_trees or self.items[index].nodes == NULL:
            raise IndexError(f"there is no tree {index}")
        cdef Tree* tree = self.items + index
        cdef Py_ssize_t n_values = (tree.n_nodes + 1) // 2 * self.n_outputs
        return (
            np.frombuffer((<char*>tree.nodes)[: tree.n_nodes * sizeof(Node)], NODE),
            np.frombuffer((<char*>tree.values)[: 8 * n_values]).reshape(-1, self.n_outputs),
            np.frombuffer((<char*>tree.levels)[: 4 * tree.n_levels], np.int32),
        )

    def restore(self, Py_ssize_t index, nodes, values, levels):
        """Take back what `export` gave, after checking that it is safe to walk."""
        nodes = np.array(nodes, NODE)
        splits = nodes["column"] >= 0
        children, leaves = nodes["child"][splits], nodes["child"][~splits]
        listed = nodes[splits & (nodes["skip"] == LISTED)]
        if not (
            0 <= index < self.n_trees
            and np.shape(values) == (len(children) + 1, self.n_outputs)
            and len(nodes) == 2 * len(children) + 1
            and (nodes["column"] < self.n_columns).all()
            and ((children > np.flatnonzero(splits)) & (children < len(nodes) - 1)).all()
            and ((leaves >= 0) & (leaves < len(values))).all()
            and ((listed["mask"] >= 0) & (listed["bound"] > 0)).all()
            and (listed["bound"] <= len(levels) - listed["mask"]).all()
        ):
            raise ValueError("the saved forest is damaged; fit it again")
        cdef bytes node_bytes = nodes.tobytes()
        cdef bytes value_bytes = np.asarray(values, np.float64).tobytes()
        cdef bytes level_bytes = np.asarray(levels, np.int32).tobytes()
        cdef Tree tree = Tree(
            <Node*><char*>node_bytes, <double*><char*>value_bytes, <int32_t*><char*>level_bytes,
            len(nodes), len(levels),
        )
        self.keep(index, &tree)
