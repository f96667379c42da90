/* The loop of `fill_terms`, for each precision. */
#ifndef REAL

#include <stdint.h>

#include "../support/compiler.h"
#include "../support/matrix.h"

/* A factor, as a row of values is multiplied by it. */
typedef struct {
    ptrdiff_t row;
    const double *values; /* or NULL */
    double knot;          /* which is taken from the values */
    double side;          /* of a hinge in the values, or 0 */
    const int32_t *places; /* of a step, or NULL */
    int32_t at;
    int upper;
} rfp_piece;

#define REAL float
#define F(name) rfp_##name##_float
#include "factors.h"
#define REAL double
#define F(name) rfp_##name##_double
#include "factors.h"

static inline RFP_INLINED void rfp_fill_any(const rfp_piece *pieces, ptrdiff_t count, rfp_matrix out) {
    const ptrdiff_t stretch = 1024; /* rows, which stay in cache */
    for (ptrdiff_t start = 0; start < out.length; start += stretch)
        for (ptrdiff_t i = 0; i < count; i++) {
            const ptrdiff_t size = out.length - start < stretch ? out.length - start : stretch;
            const ptrdiff_t at = pieces[i].row * out.stride + start;
            const int first = !i || pieces[i].row != pieces[i - 1].row;
            if (out.single) rfp_fill_float((float *)out.data + at, pieces[i], start, size, first);
            else rfp_fill_double((double *)out.data + at, pieces[i], start, size, first);
        }
}

static RFP_WIDE void rfp_fill_wide(const rfp_piece *pieces, ptrdiff_t count, rfp_matrix out) {
    rfp_fill_any(pieces, count, out);
}

static void rfp_fill(const rfp_piece *pieces, ptrdiff_t count, rfp_matrix out) {
    RFP_HAS_WIDE ? rfp_fill_wide(pieces, count, out) : rfp_fill_any(pieces, count, out);
}

#else

static inline RFP_INLINED void F(fill)(REAL *out, rfp_piece piece, ptrdiff_t start, ptrdiff_t size, int first) {
#define TIMES(value)                                                   \
    if (first) for (ptrdiff_t i = 0; i < size; i++) out[i] = (value);  \
    else for (ptrdiff_t i = 0; i < size; i++) out[i] *= (REAL)(value)
#define ABOVE (piece.values[start + i] - piece.knot)
    if (piece.side) { TIMES(piece.side * ABOVE > 0 ? piece.side * ABOVE : 0); }
    else if (piece.values) { TIMES(ABOVE); }
    first &= !piece.values;
    if (piece.places) { TIMES((piece.places[start + i] > piece.at) ^ !piece.upper); }
#undef TIMES
#undef ABOVE
}

#undef REAL
#undef F
#endif
