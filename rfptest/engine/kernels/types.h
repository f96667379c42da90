/* Data that the kernels share with the Cython engine. */
#ifndef RFP_TYPES_H
#define RFP_TYPES_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#ifdef __GNUC__
#define rfp_prefetch(address) __builtin_prefetch(address)
#else
#define rfp_prefetch(address) (void)(address)
#endif

/* Kernels read and write whole vectors. Every row list and per-row buffer has
 * this many spare slots, and the spare slots of a row list hold valid rows. */
#define RFP_PAD 32

/* Nodes up to this size are small: a sum and a count of theirs share one int32. */
#define RFP_SMALL 127

/* A node's responses are mapped onto 0..RFP_SCALE. It has many divisors, so that counts
 * and scores keep their exact ties, and no simple fraction lies on the rounding point. */
#define RFP_SCALE 61440
#define RFP_ROUNDING 0.49137

/* Scanning empty bins is cheaper than closing them up, to this many for each row. */
#define RFP_BINS_PER_ROW 8

/* Keeps the fixed-point scale finite however narrow a node's responses are. */
#define RFP_MIN_RANGE 1e-290

/* How a column's keys order the rows of a node. Key 0 is a missing value. */
enum { RFP_MISSING_LOW = 0, RFP_MISSING_HIGH = 1, RFP_BY_LEVEL_MEAN = 2 };

/* A node being split, with one unweighted response in fixed point. */
typedef struct {
    const int32_t *rows;
    int32_t *response;
    int32_t size;
    int32_t min_leaf;
    int32_t total; /* the sum of the responses */
} rfp_sample;

/* RFP_LANES columns of small nodes, to be scored together; aligned to 64 bytes. An item is
 * a 16-bit key above a 16-bit response, or all ones past the node's size. A categorical
 * column's keys are below RFP_LANE_KEYS. */
#define RFP_LANES 16
#define RFP_LANE_KEYS 32
typedef struct {
    uint32_t items[RFP_SMALL + 1][RFP_LANES];
    int32_t sizes[RFP_LANES]; /* 0 in a lane that is not used */
    int32_t min_leaves[RFP_LANES];
    int32_t totals[RFP_LANES];
    int32_t gains[RFP_LANES];  /* out: -1 if no cut is allowed */
    int32_t counts[RFP_LANES]; /* out: the left size, plus 256 if missing values go right */
    uint32_t edges[RFP_LANES]; /* out: the first key on the right above the last on the left,
                                  or a bit for each level on the left */
    int32_t used;
} rfp_lanes;

/* A row with encoded value u goes left if ((u - skip) & mask) <= bound.
 * Numbers: u orders like the value, and a missing one is INT64_MIN, which
 *   skip = 1 wraps round to the right.
 * Up to RFP_MASK_LEVELS levels: u has one bit set, and mask clears the left ones.
 * More levels (skip = RFP_LISTED): u is the level, and the left ones are the
 *   `bound` sorted entries of the tree's level list from offset `mask`. */
typedef struct {
    int32_t column; /* -1 in a leaf */
    int32_t child;  /* left child, the right is next; in a leaf, its value's index */
    int32_t size;
    int32_t skip;
    int64_t mask;
    int64_t bound;
} rfp_node;

#define RFP_MASK_LEVELS 61
#define RFP_LISTED 2
#define RFP_SHALLOW_NODES 15

typedef struct {
    rfp_node *nodes;
    double *values;
    int32_t *levels;
    int32_t n_nodes;
    int64_t n_levels;
} rfp_tree;

/* The test rows that have reached a node. */
typedef struct {
    const int32_t *rows;
    int32_t node;
    int32_t size;
} rfp_visit;

/* Encoded test rows, column by column, and the buffers that routing needs. */
typedef struct {
    const int64_t *cells;
    int64_t stride;
    int32_t size;
    int32_t *lists;    /* 6 * (size + RFP_PAD) */
    rfp_visit *visits; /* 3 * (size + RFP_PAD) */
    int32_t *rows;     /* out: every row once, in any order */
    int32_t *leaves;   /* out: the value index for each entry of `rows` */
} rfp_batch;

#endif
