/* What the kernels that grow trees share with the Cython engine. */
#ifndef RFP_TYPES_H
#define RFP_TYPES_H

#include <math.h>

#include "../../support/compiler.h"
#include "cells.h"

/* Kernels read and write whole vectors. Every row list and per-row buffer has
 * this many spare slots, and the spare slots of a row list hold valid rows. */
#define RFP_PAD 32

/* A node's responses are mapped onto 0..RFP_SCALE. It has many divisors, so that counts
 * and scores keep their exact ties, and no simple fraction lies on the rounding point. */
#define RFP_SCALE 61440
#define RFP_ROUNDING 0.49137

/* Keeps the fixed-point scale finite however narrow a node's responses are. */
#define RFP_MIN_RANGE 1e-290

/* The gain of `packed_gain` in _split.pyx, for floats or vectors of them. */
#define RFP_GAP(n_left, left, n_right, right) ((left) * (n_right) - (right) * (n_left))
#define RFP_GAIN(n_left, left, n_right, right) \
    (RFP_GAP(n_left, left, n_right, right) * RFP_GAP(n_left, left, n_right, right) / ((n_left) * (n_right)))

/* Scanning empty bins is cheaper than closing them up, to this many for each row. */
#define RFP_BINS_PER_ROW 8

/* The most lanes of any path, and the most rows that are sorted down a lane. */
#define RFP_LANES 16
#define RFP_LANE_ROWS 8192

/* Levels are ordered in a lane if their ranks are below RFP_LANE_RANKS, and the node has
 * at most RFP_LEVEL_ROWS rows, so that a sum and a count share one int32. */
#define RFP_LANE_RANKS 32
#define RFP_LEVEL_ROWS 127

/* Such a node is small. Its surplus of room keeps arrays from lying 4 kB apart, which stalls loads. */
#define RFP_SMALL_ROOM (RFP_LEVEL_ROWS + 4)

/* How a lane works out its gains. It counts up to four classes in each of a few words. */
enum { RFP_PACKED_SUMS, RFP_WEIGHTED, RFP_CLASSES };
#define RFP_CLASS_WORDS 4

/* A node being split, with one unweighted response in fixed point. Its room is 4 or a
 * multiple of 8, and no less than its size. */
typedef struct {
    const int32_t *rows;
    int32_t *copy;     /* of its rows, which `rows` points at once it is open */
    int32_t *response; /* -1 in the rest of the room */
    uint32_t *offsets; /* of each row's ranks; the first row's in the rest of the room */
    uint64_t varies;   /* bit c % 64 is clear only if column c is constant */
    int32_t size;
    int32_t min_leaf;
    int32_t total;    /* the sum of the responses */
    int32_t end_lane; /* its lanes run from the end of the node before it up to here */
} rfp_node_rows;

/* How a cut is written. Rank 0 is a missing value. */
enum {
    RFP_BY_RANK,         /* `low` is the last rank on the left, and `high` the first on the right */
    RFP_BY_SHIFTED_RANK, /* the same, with 1 taken off every rank, so that missing ones wrap to the top */
    RFP_BY_LEVELS,      /* `low` has a bit for each rank on the left, and `high` for each on the right */
    RFP_BY_BIN         /* rows in bins up to `low`, in ordering number `high`, go left */
};

typedef struct {
    int64_t gain; /* comparable within one node; -1 if no cut is allowed */
    int32_t n_left;
    int32_t form;
    uint32_t low;
    uint32_t high;
} rfp_cut;

/* Some nodes' columns, to be scored one in each lane. */
typedef struct {
    const uint16_t *ranks; /* row by row, with 2 * RFP_PAD spare */
    /* For each column: 1 for numbers with gaps, a bit for each rank of levels that fit, else 0.
     * It has RFP_SMALL_COLUMNS spare slots. */
    const int32_t *traits;
    const double *y;
    int32_t n_columns;
    int32_t stride; /* from one row of ranks to the next */
    int has_levels_or_gaps;
    int has_ties;
    int32_t room;
    double *scratch; /* room */
    uint32_t *items; /* aligned; 2 vectors for each row of room */

    int32_t n_lanes;
    int32_t *columns; /* of each lane; the spare slots hold valid columns */
    /* Out: the fields of each lane's best cut, with the form above 16 bits of n_left. */
    int32_t *gains, *counts, *lows, *highs;
} rfp_lanes;

/* Some numeric columns, to be ranked one in each lane. */
typedef struct {
    int32_t size;
    int32_t *items; /* 2 * (size + 16) vectors, aligned to 64 bytes */
    uint16_t *ties; /* size + 1 */
    int32_t columns[RFP_LANES];
    int32_t n_ranks[RFP_LANES];
} rfp_ranking;

#endif
