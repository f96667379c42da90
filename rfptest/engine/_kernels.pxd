# The kernels' types; their contracts are in kernels/.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from rfptest.engine._columns cimport Column
from rfptest.engine._store cimport Batch, Node, Tree


cdef extern from "kernels/path.h" nogil:
    enum:
        PAD "RFP_PAD"
        BINS_PER_ROW "RFP_BINS_PER_ROW"
        SCALE "RFP_SCALE"
        LANES "RFP_LANES"
        LANE_ROWS "RFP_LANE_ROWS"
        LANE_KEYS "RFP_LANE_KEYS"
        LEVEL_ROWS "RFP_LEVEL_ROWS"
        BY_KEY "RFP_BY_KEY"
        BY_LEVELS "RFP_BY_LEVELS"
        BY_RANK "RFP_BY_RANK"
        MAX_STEPS "RFP_MAX_STEPS"
        SWEEP_DEPTH "RFP_SWEEP_DEPTH"
        LEAVES "RFP_LEAVES"
        PAIRS "RFP_PAIRS"
        N_PILES "RFP_N_PILES"
        NODE "RFP_NODE"
        EXACT "RFP_EXACT"
        COLUMN "RFP_COLUMN"
        BELOW "RFP_BELOW"
        ABOVE "RFP_ABOVE"
        N_NOTES "RFP_N_NOTES"
        SQUAD_COLUMNS "RFP_SQUAD_COLUMNS"
        SQUAD_MTRY "RFP_SQUAD_MTRY"
    const double MIN_RANGE "RFP_MIN_RANGE"

    void prefetch "rfp_prefetch"(const void*) noexcept

    ctypedef struct Sample "rfp_sample":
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
        const uint16_t* keys
        const int32_t* traits
        const double* y
        int32_t n_columns
        int32_t stride
        bint has_traits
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
        int32_t columns[16]
        int32_t n_keys[16]

    ctypedef struct Rules "rfp_rules":
        int32_t mtry
        int32_t min_leaf_size
        int32_t min_split_size
        int32_t max_depth
        double min_leaf_fraction
        double random_split_prob

    ctypedef struct Waiting "rfp_waiting":
        uint64_t key
        int32_t tree
        int32_t start
        int32_t size
        int32_t place
        int32_t child
        int32_t depth

    ctypedef struct Growth "rfp_growth":
        Rules rules
        int32_t capacity
        int32_t* rows
        Node* nodes
        int64_t* exact
        Waiting* tops[65]
        const uint8_t* pile_of
        int32_t* notes[5]
        int64_t n_notes
        int32_t n_view
        uint16_t view[64]
        uint16_t labels[64]

    ctypedef struct Step "rfp_step":
        pass

    ctypedef struct Route "rfp_route":
        Step* steps
        uint32_t* masks

    ctypedef struct Sweep "rfp_sweep":
        uint16_t* tests
        uint16_t* links

    ctypedef struct Way "rfp_way":
        Sweep sweep
        Route route

    ctypedef struct Errand "rfp_errand":
        int64_t first
        int64_t last
        const uint8_t* skipped
        double* out
        int64_t n_outputs
        bint add
        const uint32_t* soon
        int64_t n_lines

    ctypedef struct Kernels "rfp_kernels":
        void (*pick_places)(uint64_t, uint32_t, uint32_t, int32_t*) noexcept nogil
        int64_t (*extremes)(const double*, int64_t, double*) noexcept nogil
        void (*bucket)(const double*, int32_t, double, double, int, uint32_t*) noexcept nogil
        int (*quantize)(Sample*, const double*, int32_t, double*) noexcept nogil
        int (*open_node)(Sample*, const Lanes*) noexcept nogil
        void (*score_lanes)(const Lanes*, Sample**) noexcept nogil
        void (*divide)(const Sample*, const uint16_t*, const Cut*, int32_t*, int32_t*) noexcept nogil
        int32_t (*compact)(int32_t*, int32_t, int32_t, uint64_t*, int32_t*) noexcept nogil
        int32_t (*scan)(const Sample*, uint64_t*, int32_t, int32_t*) noexcept nogil
        void (*midpoints)(const double*, const double*, int64_t, int64_t*) noexcept nogil
        void (*find_way)(const Tree*, const Batch*, int64_t, Way*) noexcept nogil
        void (*predict)(const Way*, const Batch*, Errand*) noexcept nogil
        int lanes
        void (*read_lanes)(Ranking*, int, int, const Column*, const int32_t*) noexcept nogil
        unsigned (*order_lanes)(Ranking*) noexcept nogil
        void (*key_lanes)(Ranking*, int, uint16_t*, int64_t) noexcept nogil
        unsigned (*split_squad)(const Lanes*, Growth*, const Waiting*, int) noexcept nogil
        void (*grade_batch)(Batch*) noexcept nogil


cdef const Kernels* active_kernels() noexcept nogil
# For work that is mostly scalar, where AVX-512 slows the clock by more than it saves.
cdef const Kernels* light_kernels() noexcept nogil
