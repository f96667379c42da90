/* The kernels of one path. */
#ifndef RFP_PATH_H
#define RFP_PATH_H

#include "growth.h"
#include "types.h"
#include "way.h"

typedef struct {
    void (*pick_places)(uint64_t, uint32_t, uint32_t, int32_t *);
    int64_t (*extremes)(const double *, int64_t, double *);
    void (*bucket)(const double *, int32_t, double, double, int, uint32_t *);
    int (*quantize)(rfp_sample *, const double *, int32_t, double *);
    int (*open_node)(rfp_sample *, const rfp_lanes *);
    void (*score_lanes)(const rfp_lanes *, rfp_sample *const *);
    void (*divide)(const rfp_sample *, const uint16_t *, const rfp_cut *, int32_t *, int32_t *);
    int32_t (*compact)(int32_t *, int32_t, int32_t, uint64_t *, int32_t *);
    int32_t (*scan)(const rfp_sample *, uint64_t *, int32_t, int32_t *);
    void (*midpoints)(const double *, const double *, int64_t, int64_t *);
    void (*find_way)(const rfp_tree *, const rfp_batch *, int64_t, rfp_way *);
    void (*predict)(const rfp_way *, const rfp_batch *, rfp_errand *);
    /* The portable path ranks one column at a time, and has none of the rest. */
    int lanes;
    void (*read_lanes)(rfp_ranking *, int, int, const rfp_column *, const int32_t *);
    unsigned (*order_lanes)(rfp_ranking *);
    void (*key_lanes)(rfp_ranking *, int, uint16_t *, int64_t);
    /* AVX-512 alone has these. */
    unsigned (*split_squad)(const rfp_lanes *, rfp_growth *, const rfp_waiting *, int);
    void (*grade_batch)(rfp_batch *);
} rfp_kernels;

#endif
