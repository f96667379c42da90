/* Every kernel of the vector path that LANES names. Each file leans on those above it. */
#include "vector.h"
#include "network.h"
#include "rank/buckets.h"
#include "rank/lanes.h"
#include "split/bins.h"
#include "split/scan_vector.h"
#include "split/fill_vector.h"
#include "split/exact_gains.h"
#include "split/lanes_vector.h"
#include "split/partition_vector.h"
#if LANES >= 8
#include "split/nodes_vector.h"
#endif
#include "small_nodes/draw.h"
#include "small_nodes/load.h"
#include "small_nodes/search.h"
#include "small_nodes/apply.h"
#include "small_nodes/split.h"
#if LANES == 16
#include "route/sweep.h"
#endif
#include "route/small.h"
#include "route/top.h"
#include "route/predict.h"
