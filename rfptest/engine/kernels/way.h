/* A tree made ready to take many rows. */
#ifndef RFP_WAY_H
#define RFP_WAY_H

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

/* The top levels, as a complete tree: place i has children 2i and 2i + 1. A leaf is its own child. */
typedef struct {
    int32_t nodes[64], columns[32], masks[32], bounds[32];
    int depth;
    int ends; /* whether every row has then reached a leaf */
} rfp_top;

typedef struct {
    rfp_top top;
    const rfp_tree *tree;
    rfp_route route;
    int packed;  /* whether the route's steps and masks are filled in */
    int n_steps; /* that most rows need below the top */
} rfp_way;

#endif
