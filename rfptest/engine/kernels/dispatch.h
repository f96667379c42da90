/* Compiles the kernels for every path, and finds the paths this processor can run. */
#include "popcount.h"
#include "path.h"

/* `narrow` names the kernels that gain nothing from more than 8 lanes. */
#define RFP_PATH(path, sort, narrow)                                                      \
    {rfp_extremes_##path, rfp_bucket_##path, rfp_sort_##sort, rfp_quantize_##narrow,      \
     rfp_fill_lanes_##narrow, rfp_score_lanes_##path, rfp_bin_##path, rfp_scan_##path,    \
     rfp_route_##narrow, rfp_add_shallow_##path}

#define F(name) rfp_##name##_plain
#define KERNEL static inline
#define POPCOUNT rfp_popcount
#include "buckets.h"
#include "sort_plain.h"
#include "cuts_plain.h"
#include "lanes_plain.h"
#include "bins.h"
#include "route.h"
#include "shallow.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>
#undef POPCOUNT
#define POPCOUNT __builtin_popcountll

#include "tables.h"

#define LANES 8
#include "vector.h"
#include "buckets.h"
#include "cuts_vector.h"
#include "lanes_vector.h"
#include "bins.h"
#include "route.h"
#include "shallow.h"
#undef LANES

#define LANES 16
#include "vector.h"
#include "buckets.h"
#include "sort_vector.h"
#include "cuts_vector.h"
#include "lanes_vector.h"
#include "bins.h"
#include "shallow.h"
#undef LANES

static const rfp_kernels rfp_paths[] = {
    RFP_PATH(plain, plain, plain),
    RFP_PATH(avx2, plain, avx2),
    RFP_PATH(avx512, avx512, avx2),
};

static int rfp_best_path(void) {
    rfp_fill_tables();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi2")) return 0;
    return 1 + (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl")
                && __builtin_cpu_supports("avx512dq"));
}

#else

static const rfp_kernels rfp_paths[] = {RFP_PATH(plain, plain, plain)};
static int rfp_best_path(void) { return 0; }

#endif

#undef F
#undef V
#undef KERNEL
