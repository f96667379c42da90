/* Reading the cells of a table where they lie. */
#ifndef RFP_CELLS_H
#define RFP_CELLS_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef struct {
    const char *data; /* may be unaligned */
    ptrdiff_t stride;
    int single;       /* float32, else float64 */
    int32_t n_levels; /* 0 for numbers; else values are 0..n_levels, the last meaning "unseen" */
} rfp_column;

static inline double rfp_cell(const rfp_column *column, ptrdiff_t row) {
    double wide;
    float narrow;
    if (column->single) return memcpy(&narrow, column->data + row * column->stride, 4), narrow;
    return memcpy(&wide, column->data + row * column->stride, 8), wide;
}

/* 0 for a missing value, else the level plus one. */
static inline int32_t rfp_level_rank(double value, int32_t n_levels) {
    return (int32_t)((0 <= value) & (value <= n_levels) ? value : -1) + 1;
}

/* An integer that orders as the value, which is not NaN, does. */
static inline int64_t rfp_ordinal(double value) {
    int64_t bits;
    value += 0.0;
    memcpy(&bits, &value, 8);
    return bits ^ (bits >> 63 & INT64_MAX);
}

#endif
