from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t

from rfptest.engine._columns cimport Column


cdef extern from "kernels/tree.h" nogil:
    enum:
        TILE "RFP_TILE"
        MASK_LEVELS "RFP_MASK_LEVELS"
        COUNT_BITS "RFP_COUNT_BITS"
        MISSING_LEFT "RFP_MISSING_LEFT"
        MISSING_RIGHT "RFP_MISSING_RIGHT"
        LISTED_LEVELS "RFP_LISTED_LEVELS"
        LEAF "RFP_LEAF"

    ctypedef struct Node "rfp_node":
        int32_t column
        int32_t child
        int32_t mask
        int32_t bound

    ctypedef struct Tree "rfp_tree":
        Node* nodes
        int64_t* exact
        double* values
        int32_t* sizes
        int32_t* levels
        int64_t n_levels
        int32_t n_leaves
        void* block

    ctypedef struct Batch "rfp_batch":
        const Column* columns
        const int32_t* rows
        const uint32_t* codes
        int64_t stride
        int32_t size
        bint masked
        uint16_t* grades

    int32_t code "rfp_code"(double value, int32_t n_levels) noexcept
    int32_t number_code "rfp_number_code"(int64_t ordinal) noexcept
    void split_on_levels "rfp_split_on_levels"(Node* node, int64_t* exact, int64_t left_keys) noexcept


cdef class Trees:
    cdef Tree* items
    cdef readonly Py_ssize_t n_trees, n_outputs, n_columns

    # Make room for `count` trees, from place `first` on, the size of those given. They share one
    # block. Threads may use different places at once.
    cdef int reserve(self, Py_ssize_t first, Py_ssize_t count, Tree** trees) except -1 nogil
    # Copy `tree` to its place. Unless it is `dense`, its arrays have unused stretches.
    cdef void keep(self, Py_ssize_t index, const Tree* tree, bint dense) noexcept nogil
