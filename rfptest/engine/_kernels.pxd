# The kernels' types; their contracts are in kernels/*.h.
from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t, uint64_t


cdef extern from "kernels/path.h" nogil:
    enum:
        PAD "RFP_PAD"
        SMALL "RFP_SMALL"
        MISSING_LOW "RFP_MISSING_LOW"
        MISSING_HIGH "RFP_MISSING_HIGH"
        BY_LEVEL_MEAN "RFP_BY_LEVEL_MEAN"
        BINS_PER_ROW "RFP_BINS_PER_ROW"
        SCALE "RFP_SCALE"
        LANES "RFP_LANES"
        LANE_KEYS "RFP_LANE_KEYS"
        MASK_LEVELS "RFP_MASK_LEVELS"
        SHALLOW_NODES "RFP_SHALLOW_NODES"
        LISTED "RFP_LISTED"
    const double MIN_RANGE "RFP_MIN_RANGE"

    void prefetch "rfp_prefetch"(const void*)

    ctypedef struct Sample "rfp_sample":
        const int32_t* rows
        int32_t* response
        int32_t size
        int32_t min_leaf
        int32_t total

    ctypedef struct Lanes "rfp_lanes":
        uint32_t items[128][16]
        int32_t sizes[16]
        int32_t min_leaves[16]
        int32_t totals[16]
        int32_t gains[16]
        int32_t counts[16]
        uint32_t edges[16]
        int32_t used

    ctypedef struct Node "rfp_node":
        int32_t column
        int32_t child
        int32_t size
        int32_t skip
        int64_t mask
        int64_t bound

    ctypedef struct Tree "rfp_tree":
        Node* nodes
        double* values
        int32_t* levels
        int32_t n_nodes
        int64_t n_levels

    ctypedef struct Visit "rfp_visit":
        pass

    ctypedef struct Batch "rfp_batch":
        const int64_t* cells
        int64_t stride
        int32_t size
        int32_t* lists
        Visit* visits
        int32_t* rows
        int32_t* leaves

    ctypedef struct Kernels "rfp_kernels":
        int64_t (*extremes)(const double*, int64_t, double*) noexcept nogil
        void (*bucket)(const double*, int32_t, double, double, int, uint32_t*) noexcept nogil
        void (*sort)(uint32_t*, int32_t, int, int, uint32_t*) noexcept nogil
        int (*quantize)(Sample*, const double*, int32_t, double*) noexcept nogil
        void (*fill_lanes)(
            Lanes*, int, int, const uint16_t**, const int32_t*, const int32_t*
        ) noexcept nogil
        void (*score_lanes)(Lanes*, int, int) noexcept nogil
        int32_t (*bin)(
            const Sample*, const int32_t*, int32_t, int, int32_t*, uint64_t*, int32_t*
        ) noexcept nogil
        int32_t (*scan)(const Sample*, uint64_t*, int32_t, int32_t*) noexcept nogil
        void (*add_shallow)(const Tree*, const Batch*, double*) noexcept nogil
        void (*route)(const Tree*, const Batch*, const int32_t*, int32_t) noexcept nogil


# `heavy` says that vector work will dominate. Elsewhere AVX-512 slows the clock by more than it saves.
cdef const Kernels* active_kernels(bint heavy) noexcept nogil
