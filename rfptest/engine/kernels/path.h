/* The kernels of one path. */
#ifndef RFP_PATH_H
#define RFP_PATH_H

#include "types.h"

typedef struct {
    int64_t (*extremes)(const double *, int64_t, double *);
    void (*bucket)(const double *, int32_t, double, double, int, uint32_t *);
    void (*sort)(uint32_t *, int32_t, int, int, uint32_t *);
    int (*quantize)(rfp_sample *, const double *, int32_t, double *);
    void (*fill_lanes)(rfp_lanes *, int, int, const uint16_t **, const int32_t *, const int32_t *);
    void (*score_lanes)(rfp_lanes *, int, int);
    int32_t (*bin)(const rfp_sample *, const int32_t *, int32_t, int, int32_t *, uint64_t *, int32_t *);
    int32_t (*scan)(const rfp_sample *, uint64_t *, int32_t, int32_t *);
    void (*route)(const rfp_tree *, const rfp_batch *, const int32_t *, int32_t);
    void (*add_shallow)(const rfp_tree *, const rfp_batch *, double *);
} rfp_kernels;

#endif
