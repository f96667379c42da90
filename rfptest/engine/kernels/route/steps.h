/* Single steps down a tree, read from its nodes or from their packed form. */

/* How a walk reads its tree. These are constants, so each kind compiles to code of its own. */
enum { RFP_MASKED = 1, RFP_PACKED = 2 };

static inline RFP_INLINED uint32_t rfp_bound_at(rfp_route route, size_t at, int kind) {
    if (kind & RFP_PACKED) return route.steps[at].bound;
    return route.nodes[at].bound == RFP_LEAF ? RFP_FIRST_VALUE + route.nodes[at].mask
                                             : (uint32_t)route.nodes[at].bound;
}

/* Move a row to a child, and return 1; or return 0 if its codes cannot tell which. */
static inline RFP_INLINED int rfp_step_down(rfp_route route, size_t *at, const uint32_t *codes, int kind) {
    if (kind & RFP_PACKED) {
        const rfp_step step = route.steps[*at];
        const uint32_t code = codes[step.column] & (kind & RFP_MASKED ? route.masks[*at] : UINT32_MAX);
        if (RFP_RARELY(code == step.bound)) return 0;
        *at = step.right - (size_t)(code < step.bound);
    } else {
        const rfp_node node = route.nodes[*at];
        const uint32_t code = codes[(uint32_t)node.column] & node.mask;
        if (RFP_RARELY(code == (uint32_t)node.bound)) return 0;
        *at = node.child + (size_t)(code > (uint32_t)node.bound);
    }
    return 1;
}

#if defined(__x86_64__) && defined(__GNUC__)
/* The same in five operations, where compilers take nine. Row i is at operand `own`. */
#define RFP_STEP(own, i, mask)                                                         \
    "movzwl 4(%[steps],%[" #own "],8), %k[code]\n\t"                                   \
    "movl 4*" #i "(%[codes],%[code],4), %k[code]\n\t" mask(own)                        \
    "subl (%[steps],%[" #own "],8), %k[code]\n\t"                                      \
    "je 2f\n\t"                                                                        \
    "movzwl 6(%[steps],%[" #own "],8), %k[" #own "]\n\t"                               \
    "sbbl $0, %k[" #own "]\n\t"
/* Without masks, this spares a load. If the codes cannot tell, it loses the row's place. */
#define RFP_QUICK_STEP(own, i, mask)                                                   \
    "movl (%[steps],%[" #own "],8), %k[spare]\n\t"                                     \
    "movl 4(%[steps],%[" #own "],8), %k[" #own "]\n\t"                                 \
    "movzwl %w[" #own "], %k[code]\n\t"                                                \
    "shrl $16, %k[" #own "]\n\t"                                                       \
    "subl 4*" #i "(%[codes],%[code],4), %k[spare]\n\t"                                 \
    "je 2f\n\t"                                                                        \
    "adcl $-1, %k[" #own "]\n\t"
#define RFP_MASK(own) "andl (%[spare],%[" #own "],4), %k[code]\n\t"
#define RFP_NO_MASK(own)
#define RFP_INPUTS [steps] "r"(route.steps), [codes] "r"(codes)
#define RFP_EIGHT_ROWS(step, mask)                                                                           \
    __asm__(".p2align 5\n1:\n\t" step(a, 0, mask) step(b, 1, mask) step(c, 2, mask) step(d, 3, mask)         \
            step(e, 4, mask) step(f, 5, mask) step(g, 6, mask) step(h, 7, mask) "decl %[n]\n\tjnz 1b\n2:"    \
            : [a] "+&r"(own[0]), [b] "+&r"(own[1]), [c] "+&r"(own[2]), [d] "+&r"(own[3]), [e] "+&r"(own[4]), \
              [f] "+&r"(own[5]), [g] "+&r"(own[6]), [h] "+&r"(own[7]), [code] "=&r"(code),                   \
              [n] "+&r"(n_steps), [spare] "+&r"(spare)                                                       \
            : RFP_INPUTS : "cc", "memory")
#define RFP_THREE_STEPS(mask)                                                   \
    __asm__(RFP_STEP(a, 0, mask) RFP_STEP(a, 0, mask) RFP_STEP(a, 0, mask) "2:" \
            : [a] "+&r"(*at), [code] "=&r"(code) : [spare] "r"(route.masks), RFP_INPUTS : "cc", "memory")
#endif

/* Step eight neighbouring rows `n_steps` times, at least once. If a code cannot tell, none need move. */
static inline RFP_INLINED void rfp_step_eight(rfp_route route, uint32_t *at, const uint32_t *codes,
                                              int n_steps, int kind) {
    size_t own[8];
    RFP_UNROLLED for (int i = 0; i < 8; i++) own[i] = at[i];
#ifdef RFP_STEP
    size_t code, spare = (size_t)route.masks;
    if (kind == RFP_PACKED) RFP_EIGHT_ROWS(RFP_QUICK_STEP, RFP_NO_MASK);
    else if (kind & RFP_PACKED) RFP_EIGHT_ROWS(RFP_STEP, RFP_MASK);
    if (kind & RFP_PACKED && n_steps) return;
#endif
    for (; n_steps; n_steps--)
        RFP_UNROLLED for (int i = 0; i < 8; i++) if (!rfp_step_down(route, own + i, codes + i, kind)) return;
    RFP_UNROLLED for (int i = 0; i < 8; i++) at[i] = (uint32_t)own[i];
}

/* As three of rfp_step_down. */
static inline RFP_INLINED int rfp_step_thrice(rfp_route route, size_t *at, const uint32_t *codes, int kind) {
#ifdef RFP_STEP
    size_t code;
    if (kind == RFP_PACKED) RFP_THREE_STEPS(RFP_NO_MASK);
    else if (kind & RFP_PACKED) RFP_THREE_STEPS(RFP_MASK);
    if (kind & RFP_PACKED) return code != 0;
#endif
    return rfp_step_down(route, at, codes, kind) && rfp_step_down(route, at, codes, kind) &&
           rfp_step_down(route, at, codes, kind);
}
