/* A tree made ready to take many rows. */
#ifndef RFP_PREPARED_H
#define RFP_PREPARED_H

#include "tree.h"

/* A node in half the room. A leaf's bound is RFP_FIRST_VALUE,
 * which is above every code, plus its place among the values. */
#define RFP_FIRST_VALUE 0x80000001u
#define RFP_MAX_STEPS 65536
typedef struct {
    uint32_t bound;
    uint16_t column;
    uint16_t right;
} rfp_step;

typedef struct {
    const rfp_node *nodes;
    rfp_step *steps;
    uint32_t *masks;
} rfp_route;

#define RFP_FEW_LEAVES 32

/* The top levels of a tree with more leaves, as a complete tree: place i has children 2i and 2i + 1.
 * A leaf is its own child. */
typedef struct {
    int32_t nodes[64], columns[32], masks[32], bounds[32];
    int depth;
} rfp_top;

/* The splits of a tree's upper levels, in order, each level starting at a multiple of 32. A test is
 * a bound's short code, plus 1 if the left child is a split. A link is the column, plus 64 if the right
 * child is a split, plus 128 for each split of the next level that comes before the children. */
#define RFP_SWEEP_DEPTH 32
#define RFP_SWEEP_WIDTH 511
typedef struct {
    uint16_t *tests, *links;
    int32_t widths[RFP_SWEEP_DEPTH];
    int depth; /* 0 if there is to be no sweep */
} rfp_sweep;

typedef struct {
    rfp_top top;
    rfp_sweep sweep;
    const rfp_tree *tree;
    rfp_route route;
    int packed;  /* whether the route's steps and masks are filled in */
    int n_steps; /* that most rows need below the top or the sweep */
} rfp_prepared;

/* Some rows to predict, from `first`, a multiple of 128, up to `last`. The output is rows by
 * outputs, and is written or added to, for all rows not `skipped`. */
typedef struct {
    int64_t first, last;
    const uint8_t *skipped;
    double *out;
    int64_t n_outputs;
    int add;
    /* Codes that will soon be wanted. This many lines of them are fetched for every eight rows. */
    const uint32_t *soon;
    int64_t n_lines;
} rfp_request;

#endif
