/* Every kernel of the vector path that LANES names. Each file leans on those above it. */
#include "vector.h"

#include "network.h"

#include "bins.h"
#include "buckets.h"
#include "cuts_vector.h"
#include "fill_vector.h"
#include "lanes_vector.h"
#include "midpoints.h"
#include "nodes_vector.h"
#include "picks.h"
#include "ranks_vector.h"
#include "top_vector.h"

#if LANES == 16
#include "squad_draw.h"
#include "squad_load.h"
#include "sweep.h"

#include "squad.h"
#endif

#include "predict.h"
