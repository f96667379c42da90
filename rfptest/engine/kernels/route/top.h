/* Takes a vector of rows through the top levels of a tree at once. Each level's splits fit
 * in one vector, and a row's code is picked from those of all of them. The portable path
 * leaves these levels to walk.h. */
#define TOP_DEPTH (LANES == 4 ? 3 : LANES == 8 ? 4 : 5)

KERNEL void F(read_top)(const rfp_tree *tree, rfp_top *__restrict top) {
    top->nodes[0] = top->nodes[1] = 0, top->depth = TOP_DEPTH;
    for (int64_t place = 1; place < 1 << TOP_DEPTH; place++) {
        const rfp_node node = tree->nodes[top->nodes[place]];
        top->columns[place] = node.column, top->masks[place] = node.mask, top->bounds[place] = node.bound;
        top->nodes[2 * place] = node.child, top->nodes[2 * place + 1] = node.child + (node.bound != RFP_LEAF);
    }
}

/* The codes that the rows meet some levels below `place`; turns[0] is the turn taken there. */
#define BELOW_0(place, turns) v_load(codes + (uint32_t)top->columns[place])
#define BELOW_1(place, turns) \
    F(choose)((turns)[0], BELOW_0(2 * (place) + 1, turns + 1), BELOW_0(2 * (place), turns + 1))
#define BELOW_2(place, turns) \
    F(choose)((turns)[0], BELOW_1(2 * (place) + 1, turns + 1), BELOW_1(2 * (place), turns + 1))
#define BELOW_3(place, turns) \
    F(choose)((turns)[0], BELOW_2(2 * (place) + 1, turns + 1), BELOW_2(2 * (place), turns + 1))
#define BELOW_4(place, turns) \
    F(choose)((turns)[0], BELOW_3(2 * (place) + 1, turns + 1), BELOW_3(2 * (place), turns + 1))
#define TOP_LEVEL(level)                                                                  \
    if (level < TOP_DEPTH) {                                                              \
        vint code = BELOW_##level(1, turns);                                              \
        const vint bound = F(permute)(v_load(top->bounds + (1 << level)), place);         \
        code &= F(permute)(v_load(top->masks + (1 << level)), place);                     \
        unsure |= F(equal)(code, bound);                                                  \
        turns[level] = F(above)(code, bound);                                             \
        place = F(add_where)(turns[level], V(add_epi32)(place, place), v_all(1));         \
    }

/* Store the node that each row reaches, or the root if its codes cannot tell. */
KERNEL RFP_INLINED void F(pass_top)(const rfp_top *top, const uint32_t *codes, uint32_t *at) {
    const int32_t *exits = top->nodes + (1 << TOP_DEPTH);
    vint place = v_all(0);
    vmask turns[5] = {0}, unsure = {0};
    TOP_LEVEL(0) TOP_LEVEL(1) TOP_LEVEL(2) TOP_LEVEL(3) TOP_LEVEL(4)
    const vint node = F(choose)(F(greater)(place, v_all(LANES - 1)), F(permute)(v_load(exits + LANES), place),
                                F(permute)(v_load(exits), place));
    v_store(at, F(choose)(unsure, v_all(0), node));
}
