/* The kernels of one path. */
#ifndef RFP_PATH_H
#define RFP_PATH_H

#include "growth.h"
#include "types.h"
#include "prepared.h"

typedef struct {
    int64_t (*extremes)(const double *, int64_t, double *);
    void (*bucket)(const double *, int32_t, double, double, int, uint32_t *);
    void (*score_lanes)(const rfp_lanes *, rfp_node_rows *const *);
    void (*sort)(uint32_t *, int32_t);
    void (*partition)(const rfp_node_rows *, const uint16_t *, const rfp_cut *, int32_t *, int32_t *);
    int32_t (*compact)(int32_t *, int32_t, int32_t, uint64_t *, int32_t *);
    void (*prepare_tree)(const rfp_tree *, const rfp_batch *, int64_t, rfp_prepared *);
    void (*predict)(const rfp_prepared *, const rfp_batch *, rfp_request *);
    /* The portable path has none of the rest: their twins are in Cython. */
    int lanes;
    int (*open_node)(rfp_node_rows *, const rfp_lanes *);
    void (*scan)(const rfp_node_rows *, uint64_t *, int32_t, rfp_cut *);
    void (*read_lanes)(rfp_ranking *, int, int, const rfp_column *, const int32_t *);
    unsigned (*order_lanes)(rfp_ranking *);
    void (*store_ranks)(rfp_ranking *, int, uint16_t *, int64_t);
    unsigned (*split_small_nodes)(const rfp_lanes *, rfp_growth *, const rfp_pending *, int);
    void (*shorten_codes)(rfp_batch *); /* AVX-512 only */
} rfp_kernels;

#endif
