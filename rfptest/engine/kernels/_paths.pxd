# The kernels' types; their contracts are in the headers beside this file.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t


cdef extern from "rfptest/engine/kernels/cells.h" nogil:
    ctypedef struct Column "rfp_column":
        const char* data
        Py_ssize_t stride
        bint single
        int32_t n_levels

    double cell "rfp_cell"(const Column* column, Py_ssize_t row) noexcept
    int32_t level_rank "rfp_level_rank"(double value, int32_t n_levels) noexcept
    int64_t ordinal "rfp_ordinal"(double value) noexcept


cdef extern from "rfptest/engine/kernels/tree.h" nogil:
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
        uint16_t* short_codes

    int32_t code "rfp_code"(double value, int32_t n_levels) noexcept
    int32_t number_code "rfp_number_code"(int64_t ordinal) noexcept
    bint level_goes_right "rfp_level_goes_right"(const Tree*, const Node*, int32_t rank) noexcept
    void split_on_levels "rfp_split_on_levels"(Node* node, int64_t* exact, int64_t left_ranks) noexcept


cdef extern from "rfptest/engine/kernels/path.h" nogil:
    enum:
        PAD "RFP_PAD"
        BINS_PER_ROW "RFP_BINS_PER_ROW"
        SCALE "RFP_SCALE"
        LANES "RFP_LANES"
        LANE_ROWS "RFP_LANE_ROWS"
        LANE_RANKS "RFP_LANE_RANKS"
        LEVEL_ROWS "RFP_LEVEL_ROWS"
        BY_RANK "RFP_BY_RANK"
        BY_SHIFTED_RANK "RFP_BY_SHIFTED_RANK"
        BY_LEVELS "RFP_BY_LEVELS"
        BY_BIN "RFP_BY_BIN"
        FEW_LEAVES "RFP_FEW_LEAVES"
        MAX_STEPS "RFP_MAX_STEPS"
        SWEEP_DEPTH "RFP_SWEEP_DEPTH"
        LEAVES "RFP_LEAVES"
        PAIRS "RFP_PAIRS"
        N_STACKS "RFP_N_STACKS"
        NODE "RFP_NODE"
        EXACT "RFP_EXACT"
        COLUMN "RFP_COLUMN"
        BELOW "RFP_BELOW"
        ABOVE "RFP_ABOVE"
        N_NOTES "RFP_N_NOTES"
        SMALL_COLUMNS "RFP_SMALL_COLUMNS"
        SMALL_MTRY "RFP_SMALL_MTRY"
        CLASS_WORDS "RFP_CLASS_WORDS"
    const double MIN_RANGE "RFP_MIN_RANGE"
    const double ROUNDING "RFP_ROUNDING"

    ctypedef struct NodeRows "rfp_node_rows":
        const int32_t* rows
        int32_t* copy
        int32_t* response
        uint32_t* offsets
        uint64_t varies
        int32_t size
        int32_t min_leaf
        int32_t total
        int32_t end_lane

    ctypedef struct Cut "rfp_cut":
        int64_t gain
        int32_t n_left
        int32_t form
        uint32_t low
        uint32_t high

    ctypedef struct Lanes "rfp_lanes":
        const uint16_t* ranks
        const int32_t* traits
        const double* y
        int32_t n_columns
        int32_t stride
        bint has_levels_or_gaps
        bint has_ties
        int32_t room
        double* scratch
        uint32_t* items
        int32_t n_lanes
        int32_t* columns
        int32_t* gains
        int32_t* counts
        int32_t* lows
        int32_t* highs

    ctypedef struct Ranking "rfp_ranking":
        int32_t size
        int32_t* items
        uint16_t* ties
        int32_t columns[LANES]
        int32_t n_ranks[LANES]

    ctypedef struct Pending "rfp_pending":
        uint64_t seed
        int32_t tree
        int32_t start
        int32_t size
        int32_t place
        int32_t child
        int32_t depth

    ctypedef struct Growth "rfp_growth":
        int32_t mtry
        bint counts_every_draw
        double random_split_prob
        int32_t capacity
        int32_t n_rows
        int32_t* rows
        Node* nodes
        int64_t* exact
        Pending* tops[N_STACKS]
        const uint8_t* stack_of
        int32_t* notes[N_NOTES]
        int64_t n_notes
        const double* weights
        const int32_t* classes
        uint64_t unfit
        int32_t n_allowed
        int32_t allowed[SMALL_COLUMNS]
        int32_t tiles[SMALL_COLUMNS]
        int32_t min_leaves[LEVEL_ROWS + 1]
        int32_t last_depths[LEVEL_ROWS + 1]

    ctypedef struct Step "rfp_step":
        pass

    ctypedef struct Route "rfp_route":
        Step* steps
        uint32_t* masks

    ctypedef struct Sweep "rfp_sweep":
        uint16_t* tests
        uint16_t* links

    ctypedef struct Prepared "rfp_prepared":
        Sweep sweep
        Route route

    ctypedef struct Request "rfp_request":
        int64_t first
        int64_t last
        const uint8_t* skipped
        double* out
        int64_t n_outputs
        bint add
        const uint32_t* soon
        int64_t n_lines

    ctypedef struct Kernels "rfp_kernels":
        int64_t (*extremes)(const double*, int64_t, double*) noexcept nogil
        void (*bucket)(const double*, int32_t, double, double, int, uint32_t*) noexcept nogil
        int (*open_node)(NodeRows*, const Lanes*) noexcept nogil
        void (*score_lanes)(const Lanes*, NodeRows**) noexcept nogil
        void (*sort)(uint32_t* items, int32_t room) noexcept nogil
        void (*partition)(
            const NodeRows*, const uint16_t*, const Cut*, int32_t*, int32_t*
        ) noexcept nogil
        int32_t (*compact)(int32_t*, int32_t, int32_t, uint64_t*, int32_t*) noexcept nogil
        void (*scan)(const NodeRows*, uint64_t*, int32_t, Cut*) noexcept nogil
        void (*prepare_tree)(const Tree*, const Batch*, int64_t, Prepared*) noexcept nogil
        void (*predict)(const Prepared*, const Batch*, Request*) noexcept nogil
        int lanes
        void (*read_lanes)(Ranking*, int, int, const Column*, const int32_t*) noexcept nogil
        unsigned (*order_lanes)(Ranking*) noexcept nogil
        void (*store_ranks)(Ranking*, int, uint16_t*, int64_t) noexcept nogil
        unsigned (*split_small_nodes)(const Lanes*, Growth*, const Pending*, int) noexcept nogil
        void (*shorten_codes)(Batch*) noexcept nogil


cdef const Kernels* active_kernels() noexcept nogil
# For work that is mostly scalar, where AVX-512 slows the clock by more than it saves.
cdef const Kernels* light_kernels() noexcept nogil
