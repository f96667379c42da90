/* The loops of _products.pyx, for each precision. Their last digits can vary between machines. */
#ifndef REAL

#include "compiler.h"
#include "matrix.h"

#define EACH(index, count) RFP_UNROLLED for (int index = 0; index < (count); index++)
#define ROW(matrix, row) ((REAL *)(matrix).data + (row) * (matrix).stride)
#define WIDTH ((ptrdiff_t)(sizeof(F(vector)) / sizeof(REAL)))
#define AT(address) (*(F(vector) *)(address))

#define REAL float
#define F(name) rfp_##name##_float
#include "products.h"
#define REAL double
#define F(name) rfp_##name##_double
#include "products.h"

#define EITHER(name, a, b, c) (a.single ? rfp_##name##_float(a, b, c) : rfp_##name##_double(a, b, c))
#define DISPATCHED(name)                                                                                   \
    static RFP_WIDE void name##_wide(rfp_matrix a, rfp_matrix b, rfp_matrix c) { EITHER(name, a, b, c); }  \
    static void rfp_##name(rfp_matrix a, rfp_matrix b, rfp_matrix c) {                                     \
        RFP_HAS_WIDE ? name##_wide(a, b, c) : EITHER(name, a, b, c);                                       \
    }
DISPATCHED(add_inner)
DISPATCHED(add_product)

#else

#ifdef __GNUC__
typedef REAL F(vector) __attribute__((vector_size(32), aligned(sizeof(REAL))));
#else
typedef REAL F(vector);
#endif

/* A tile's sums stay in registers. */
static inline RFP_INLINED void F(inner_tile)(const REAL *a, ptrdiff_t a_stride, const REAL *b, ptrdiff_t b_stride,
                                             ptrdiff_t length, double *out, ptrdiff_t stride, int n_a, int n_b) {
    F(vector) sums[4][3] = {0};
    ptrdiff_t at = 0;
    for (; at + WIDTH <= length; at += WIDTH)
        EACH(i, n_a) EACH(j, n_b) sums[i][j] += AT(a + i * a_stride + at) * AT(b + j * b_stride + at);
    EACH(i, n_a) EACH(j, n_b) {
        union { F(vector) all; REAL each[8]; } sum = {sums[i][j]};
        RFP_UNROLLED for (int half = WIDTH / 2; half; half /= 2) EACH(lane, half) sum.each[lane] += sum.each[lane + half];
        REAL total = sum.each[0];
        for (ptrdiff_t rest = at; rest < length; rest++) total += a[i * a_stride + rest] * b[j * b_stride + rest];
        out[i * stride + j] += total;
    }
}

static inline RFP_INLINED void F(add_inner)(rfp_matrix a, rfp_matrix b, rfp_matrix out) {
    const ptrdiff_t stretch = 4096 / sizeof(REAL) * (b.count <= 3 ? 8 : 1);
#define TILE(n_a, n_b) F(inner_tile)(ROW(a, i) + at, a.stride, ROW(b, j) + at, b.stride, length, sums, out.stride, n_a, n_b)
#define TILES(n_a) (b.count - j > 2 ? TILE(n_a, 3) : b.count - j > 1 ? TILE(n_a, 2) : TILE(n_a, 1))
    for (ptrdiff_t at = 0; at < a.length; at += stretch)
        for (ptrdiff_t i = 0, n_a; i < a.count; i += n_a) {
            const ptrdiff_t length = a.length - at < stretch ? a.length - at : stretch;
            n_a = a.count - i > 3 ? 4 : a.count - i > 1 ? 2 : 1;
            for (ptrdiff_t j = 0; j < b.count; j += 3) {
                double *sums = (double *)out.data + i * out.stride + j;
                n_a == 4 ? TILES(4) : n_a == 2 ? TILES(2) : TILES(1);
            }
        }
#undef TILE
#undef TILES
}

static inline RFP_INLINED void F(product_tile)(rfp_matrix slopes, rfp_matrix rows, rfp_matrix out, ptrdiff_t first,
                                               ptrdiff_t at, int n_out, int n_vectors) {
    const int from_afar = !first && rows.length > 4096; /* Processors do not fetch ahead in so many long rows. */
    F(vector) sums[4][8];
    const REAL *row = ROW(rows, 0) + at;
    EACH(i, n_out) EACH(j, n_vectors) sums[i][j] = AT(ROW(out, first + i) + at + j * WIDTH);
    for (ptrdiff_t k = 0; k < rows.count; k++, row += rows.stride) {
        if (from_afar) EACH(j, (n_vectors + 1) / 2) rfp_prefetch(row + (2 * n_vectors + 2 * j) * WIDTH);
        EACH(i, n_out) EACH(j, n_vectors) sums[i][j] += ROW(slopes, first + i)[k] * AT(row + j * WIDTH);
    }
    EACH(i, n_out) EACH(j, n_vectors) AT(ROW(out, first + i) + at + j * WIDTH) = sums[i][j];
}

static inline RFP_INLINED void F(add_product)(rfp_matrix slopes, rfp_matrix rows, rfp_matrix out) {
    const ptrdiff_t end = out.length / WIDTH * WIDTH, stretch = 96 * WIDTH;
#define TILES(n_out, n_vectors) \
    for (; at + n_vectors * WIDTH <= stop; at += n_vectors * WIDTH) F(product_tile)(slopes, rows, out, i, at, n_out, n_vectors)
    for (ptrdiff_t start = 0; start < end; start += stretch)
        for (ptrdiff_t i = 0, n_out; i < out.count; i += n_out) {
            ptrdiff_t at = start, stop = end - start < stretch ? end : start + stretch;
            n_out = out.count - i > 3 ? 4 : 1;
            if (n_out == 4) { TILES(4, 3); TILES(4, 1); }
            else { TILES(1, 8); TILES(1, 3); TILES(1, 1); }
        }
    for (ptrdiff_t i = 0; i < out.count; i++)
        for (ptrdiff_t at = end; at < out.length; at++) {
            REAL sum = ROW(out, i)[at];
            for (ptrdiff_t k = 0; k < rows.count; k++) sum += ROW(slopes, i)[k] * ROW(rows, k)[at];
            ROW(out, i)[at] = sum;
        }
#undef TILES
}

#undef REAL
#undef F
#endif
