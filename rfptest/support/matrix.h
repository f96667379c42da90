/* Some rows of numbers, each contiguous. */
#ifndef RFP_MATRIX_H
#define RFP_MATRIX_H

#include <stddef.h>

typedef struct {
    void *data;
    ptrdiff_t count, length, stride; /* all in numbers, not bytes */
    int single;                      /* float32, else float64 */
} rfp_matrix;

#endif
