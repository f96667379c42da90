/* A grown tree, and the form in which it reads test rows.
 *
 * Both hold 32-bit codes, so that they stay in cache. A row goes right if, unsigned,
 * (code & mask) > bound, and left if it is less. If the two are equal, the codes cannot
 * tell, and the row's own cell is put to the split's exact test. */
#ifndef RFP_TREE_H
#define RFP_TREE_H

#include "cells.h"

/* Codes are stored in tiles of this many rows, column by column. */
#define RFP_TILE 16

/* A level's code is the bit 4 << rank, up to this rank. All later ranks share one code, which is
 * the bound of a split that sends any of them left: only their rows then need the exact test. */
#define RFP_CODED_RANKS 28
#define RFP_LATE_CODE 2

/* A column with more levels than this has them listed in its splits. */
#define RFP_MASK_LEVELS 61
#define RFP_COUNT_BITS 24

/* The masks that say a split's kind; any other one has the bits of the levels that go right.
 * Only a missing number's code has the top bit, and it has no other. */
#define RFP_MISSING_LEFT INT32_MAX
#define RFP_MISSING_RIGHT (-1)
#define RFP_LISTED_LEVELS INT32_MIN

/* The bound of a leaf. Every row goes "left", to the leaf itself. */
#define RFP_LEAF INT32_MAX

typedef struct {
    int32_t column; /* times RFP_TILE; 0 in a leaf */
    int32_t child;  /* the left one, which is odd and comes after its parent; the right is next */
    int32_t mask;   /* in a leaf, its place in `values` and `sizes` */
    int32_t bound;
} rfp_node;

typedef struct {
    rfp_node *nodes;
    /* The exact test of the split whose left child is c, at c / 2. For numbers, the largest
     * ordinal that goes left. For listed levels, where their sorted ranks start in `levels`,
     * above their count. For other levels, a bit for each rank that goes left. */
    int64_t *exact;
    double *values; /* leaves by outputs */
    int32_t *sizes; /* the rows in each leaf */
    int32_t *levels;
    int64_t n_levels;
    int32_t n_leaves;
    void *block; /* the memory that this tree owns, which later ones may share; or NULL */
} rfp_tree;

/* Some rows of a table, and their codes. */
typedef struct {
    const rfp_column *columns;
    const int32_t *rows;
    const uint32_t *codes;
    int64_t stride; /* from one tile to the next */
    int32_t size;
    int masked; /* whether any code is a level or a missing number; if not, masks do nothing */
    /* For sweeps, which take up to 64 columns, or NULL: the short codes of 32 rows at a time,
     * column by column, with room for 128 more rows; and how each column is scaled. */
    uint16_t *short_codes;
    float origins[64], scales[64];
} rfp_batch;

/* Never 0, which is what a missing number becomes when it is to go left. */
static inline int32_t rfp_number_code(int64_t ordinal) { return (int32_t)(ordinal >> 33) + (1 << 30) + 1; }

static inline int32_t rfp_code(double value, int32_t n_levels) {
    if (!n_levels) return value == value ? rfp_number_code(rfp_ordinal(value)) : INT32_MIN;
    const int32_t rank = rfp_level_rank(value, n_levels);
    return rank <= RFP_CODED_RANKS ? 4 << rank : RFP_LATE_CODE;
}

static inline void rfp_split_on_levels(rfp_node *node, int64_t *exact, int64_t left_ranks) {
    const int coded = left_ranks >> (RFP_CODED_RANKS + 1) == 0;
    node->mask = (int32_t)(~left_ranks & INT32_MAX >> 2) << 2 | RFP_LATE_CODE;
    node->bound = RFP_LATE_CODE - coded;
    *exact = left_ranks;
}

static inline int rfp_is_listed(const int32_t *ranks, int64_t count, int32_t rank) {
    while (count > 1) {
        const int64_t half = count / 2;
        ranks += ranks[half] <= rank ? half : 0;
        count -= half;
    }
    return ranks[0] == rank;
}

static inline int rfp_level_goes_right(const rfp_tree *tree, const rfp_node *node, int32_t rank) {
    const int64_t exact = tree->exact[node->child >> 1];
    if (node->mask != RFP_LISTED_LEVELS) return rank > 62 || !(exact >> rank & 1);
    return !rfp_is_listed(tree->levels + (exact >> RFP_COUNT_BITS), exact & ((1 << RFP_COUNT_BITS) - 1), rank);
}

static inline int rfp_goes_right_exactly(const rfp_tree *tree, const rfp_node *node,
                                         const rfp_batch *batch, int64_t row) {
    const rfp_column *column = batch->columns + node->column / RFP_TILE;
    const double value = rfp_cell(column, batch->rows[row]);
    if (node->mask & 1) return rfp_ordinal(value) > tree->exact[node->child >> 1];
    return rfp_level_goes_right(tree, node, rfp_level_rank(value, column->n_levels));
}

static inline size_t rfp_step_exactly(const rfp_tree *tree, size_t at, const rfp_batch *batch, int64_t row) {
    return tree->nodes[at].child + rfp_goes_right_exactly(tree, tree->nodes + at, batch, row);
}

#endif
