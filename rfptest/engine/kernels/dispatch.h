/* Compiles the kernels for every path, and finds the paths this processor can run. */
#include "../../support/popcount.h"
#include "../../support/random.h"
#include "path.h"

#define RFP_PATH(path)                                                                       \
    rfp_extremes_##path, rfp_bucket_##path, rfp_score_lanes_##path, rfp_sort_##path,         \
        rfp_partition_##path, rfp_compact_##path, rfp_prepare_tree_##path, rfp_predict_##path
#define RFP_VECTOR_PATH(path, lanes)                                                         \
    RFP_PATH(path), lanes, rfp_open_node_##path, rfp_scan_##path, rfp_read_lanes_##path,     \
        rfp_order_lanes_##path, rfp_store_ranks_##path, rfp_split_small_nodes_##path

#define F(name) rfp_##name##_plain
#define KERNEL static inline
#define POPCOUNT rfp_popcount
#include "rank/buckets.h"
#include "route/predict.h"
#include "split/bins.h"
#include "split/lanes_plain.h"
#include "split/partition_plain.h"
#undef POPCOUNT
#define POPCOUNT __builtin_popcountll

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>
#ifdef RFP_EMULATE /* `make emulate` */
#include "tests/emulation/avx512.h"
#endif
#include "tables.h"
#define LANES 8
#include "vector_path.h"
#undef LANES
#define LANES 16
#include "vector_path.h"
#undef LANES

static const rfp_kernels rfp_paths[] = {
    {RFP_PATH(plain)},
    {RFP_VECTOR_PATH(avx2, 8)},
    {RFP_VECTOR_PATH(avx512, 16), rfp_shorten_codes_avx512},
};

static int rfp_best_path(void) {
    rfp_fill_tables();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi2")) return 0;
#ifdef RFP_EMULATE
    return 2;
#endif
    return 1 + (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl")
                && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw"));
}

#elif defined(__aarch64__) && defined(__GNUC__) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#include "tables.h"
#define LANES 4
#include "vector_path.h"
#undef LANES

static const rfp_kernels rfp_paths[] = {{RFP_PATH(plain)}, {RFP_VECTOR_PATH(neon, 4)}};
static int rfp_best_path(void) { return rfp_fill_tables(), 1; }

#else

static const rfp_kernels rfp_paths[] = {{RFP_PATH(plain)}};
static int rfp_best_path(void) { return 0; }

#endif

#undef F
#undef V
#undef KERNEL
