/* Compiles the kernels for every path, and finds the paths this processor can run. */
#include "path.h"
#include "popcount.h"

#define RFP_PATH(path)                                                                          \
    rfp_pick_places_##path, rfp_extremes_##path, rfp_bucket_##path, rfp_quantize_##path,        \
        rfp_open_node_##path, rfp_score_lanes_##path, rfp_divide_##path, rfp_compact_##path,    \
        rfp_scan_##path, rfp_midpoints_##path, rfp_find_way_##path, rfp_predict_##path
#define RFP_VECTOR_PATH(path, lanes) \
    RFP_PATH(path), lanes, rfp_read_lanes_##path, rfp_order_lanes_##path, rfp_key_lanes_##path

#define F(name) rfp_##name##_plain
#define KERNEL static inline
#define POPCOUNT rfp_popcount
#include "picks.h"
#include "rank/buckets.h"
#include "route/predict.h"
#include "split/bins.h"
#include "split/cuts_plain.h"
#include "split/lanes_plain.h"
#include "split/midpoints.h"
#include "split/nodes_plain.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>
#undef POPCOUNT
#define POPCOUNT __builtin_popcountll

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
    {RFP_VECTOR_PATH(avx512, 16), rfp_split_squad_avx512, rfp_grade_batch_avx512},
};

static int rfp_best_path(void) {
    rfp_fill_tables();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi2")) return 0;
    return 1 + (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl")
                && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw"));
}

#else

static const rfp_kernels rfp_paths[] = {{RFP_PATH(plain)}};
static int rfp_best_path(void) { return 0; }

#endif

#undef F
#undef V
#undef KERNEL
