/* A batch of trees that are being grown together.
 *
 * Tree t has `capacity` places in `rows` and `exact`, from t * capacity on, and twice as many
 * in `nodes`. A node's place follows from the sizes of the nodes above it, as if the tree
 * will have a leaf for every row, so it does not depend on the order in which nodes are
 * split. A leaf's value has the place of its first row. */
#ifndef RFP_GROWTH_H
#define RFP_GROWTH_H

#include "tree.h"
#include "types.h"

/* A node of more than one row, which is yet to be split or given its value. */
typedef struct {
    uint64_t seed;
    int32_t tree;
    int32_t start; /* of its rows; this and the places count from the tree's first */
    int32_t size;
    int32_t place;
    int32_t child; /* the place of its left child, if it gets one */
    int32_t depth;
} rfp_pending;
enum { RFP_SEED_LOW, RFP_SEED_HIGH, RFP_TREE, RFP_START, RFP_SIZE, RFP_PLACE, RFP_CHILD, RFP_DEPTH }; /* its words */

/* Nodes wait in a stack for their size. The first is for those that stay leaves. */
enum { RFP_LEAVES, RFP_PAIRS, RFP_N_STACKS = 65 };

/* What is noted of a split on numbers, until its threshold is worked out: its places in
 * `nodes` and `exact`, its column, and the nearest row on each side. */
enum { RFP_NODE, RFP_EXACT, RFP_COLUMN, RFP_BELOW, RFP_ABOVE, RFP_N_NOTES };

/* The limits of the kernel that splits several small nodes at once, one in each lane. */
#define RFP_SMALL_COLUMNS 64
#define RFP_SMALL_MTRY 32

typedef struct {
    int32_t mtry, counts_every_draw;
    double random_split_prob;
    int32_t capacity;
    int32_t n_rows; /* of all the trees; spare slots follow */
    int32_t *rows;
    rfp_node *nodes;
    int64_t *exact;
    rfp_pending *tops[RFP_N_STACKS];
    const uint8_t *stack_of; /* by size */
    int32_t *notes[RFP_N_NOTES];
    int64_t n_notes;
    /* The rest is for small nodes. */
    const double *weights;  /* of each row, or NULL */
    const int32_t *classes; /* likewise */
    uint64_t unfit;         /* a bit for each column that a lane cannot score */
    int32_t n_allowed, allowed[RFP_SMALL_COLUMNS]; /* the columns on offer to every tree */
    int32_t tiles[RFP_SMALL_COLUMNS];              /* each column as a node records it */
    int32_t min_leaves[RFP_LEVEL_ROWS + 1];        /* by a node's size: Grower.min_leaf */
    int32_t last_depths[RFP_LEVEL_ROWS + 1];       /* the first at which Grower.may_split says no */
} rfp_growth;

#endif
