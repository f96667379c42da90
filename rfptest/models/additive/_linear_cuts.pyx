"""The best cut of a leaf that has a linear model on each side."""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memset

from rfptest import tuning

cdef enum:
    WIDTH = 8  # of a row: a constant, up to six inputs, zeros, and last the target
    N_CUTS = 8

cdef double RIDGE = tuning.LEAF_RIDGE
cdef Py_ssize_t LEAF_ROWS = tuning.LEAF_ROWS


cdef struct Sums:
    double products[WIDTH][WIDTH]  # Only the upper triangle is read.


def best_linear_cut(const double[:, ::1] design, const Py_ssize_t[:, ::1] leaf):
    """Return the fall in the sum of squares, the input that is cut, and the rows below the cut.

    `leaf` lists the leaf's rows in the order of each input. Cuts are tried at the ninths.
    """
    cdef Py_ssize_t n_inputs = leaf.shape[0], n_rows = leaf.shape[1], size = n_inputs + 1
    if design.shape[1] != WIDTH or not 0 < n_inputs <= WIDTH - 2 or n_rows < 2:
        raise ValueError("the design and the leaf do not match")
    cdef Py_ssize_t i, column, cut, best_column = 0, best_cut = 1, least = LEAF_ROWS * (size + 1)
    cdef Sums whole, chosen
    cdef Sums below[N_CUTS]
    cdef double slopes[2][WIDTH]
    cdef double gain, best = -INFINITY, unsplit, loss
    with nogil:
        memset(&whole, 0, sizeof(Sums))
        for i in range(n_rows):
            add_row(&whole, &design[leaf[0, i], 0])
        chosen, unsplit = whole, explained(&whole, size, slopes[0])
        for column in range(n_inputs):
            sum_below_cuts(&design[0, 0], &leaf[column, 0], n_rows, column + 1, &whole, below)
            for cut in range(N_CUTS):
                gain = 0
                if least <= below[cut].products[0][0] <= n_rows - least:
                    gain = explained_by_sides(&whole, below + cut, size, slopes) - unsplit
                if gain > best:
                    best, best_column, chosen = gain, column, below[cut]
        explained_by_sides(&whole, &chosen, size, slopes)
        loss = least_loss(
            &design[0, 0], &leaf[best_column, 0], n_rows, best_column + 1, slopes, &best_cut
        )
    return whole.products[WIDTH - 1][WIDTH - 1] - unsplit - loss, best_column, best_cut


cdef void sum_below_cuts(
    const double* design, const Py_ssize_t* order, Py_ssize_t n_rows, Py_ssize_t place,
    const Sums* whole, Sums* below,
) noexcept nogil:
    # Rows that tie at a cut go to its outer side, so that a column's sign plays no part.
    cdef Py_ssize_t cut, low = 0, high = n_rows - 1
    cdef double value
    cdef Sums sums
    memset(&sums, 0, sizeof(Sums))
    for cut in range(N_CUTS // 2):
        value = design[order[<Py_ssize_t>((cut + 1) / (N_CUTS + 1.0) * n_rows)] * WIDTH + place]
        while low < n_rows and design[order[low] * WIDTH + place] <= value:
            add_row(&sums, design + order[low] * WIDTH)
            low += 1
        below[cut] = sums
    memset(&sums, 0, sizeof(Sums))
    for cut in range(N_CUTS - 1, N_CUTS // 2 - 1, -1):
        value = design[order[<Py_ssize_t>((cut + 1) / (N_CUTS + 1.0) * n_rows)] * WIDTH + place]
        while high >= 0 and design[order[high] * WIDTH + place] >= value:
            add_row(&sums, design + order[high] * WIDTH)
            high -= 1
        below[cut] = rest_of(whole, &sums)


cdef double least_loss(
    const double* design, const Py_ssize_t* order, Py_ssize_t n_rows, Py_ssize_t place,
    double[2][WIDTH] slopes, Py_ssize_t* cut,
) noexcept nogil:
    # With the two sides' models fixed, move the cut to the very row at which they change places.
    cdef Py_ssize_t i, j
    cdef double low, high, change = 0, total = 0, least = INFINITY
    cdef const double* row
    for i in range(n_rows):
        row = design + order[i] * WIDTH
        low = high = row[WIDTH - 1]
        for j in range(WIDTH - 1):
            low, high = low - slopes[0][j] * row[j], high - slopes[1][j] * row[j]
        change, total = change + (low * low - high * high), total + high * high
        if change < least and i + 1 < n_rows and design[order[i + 1] * WIDTH + place] != row[place]:
            least, cut[0] = change, i + 1
    return total + least


cdef inline void add_row(Sums* sums, const double* row) noexcept nogil:
    cdef double own[WIDTH]
    cdef int i, j
    for i in range(WIDTH):
        own[i] = row[i]
    for i in range(WIDTH):
        for j in range(i & ~1, WIDTH):  # in pairs, for the vector instructions
            sums.products[i][j] += own[i] * own[j]


cdef inline Sums rest_of(const Sums* whole, const Sums* part) noexcept nogil:
    cdef Sums rest
    cdef int i, j
    for i in range(WIDTH):
        for j in range(WIDTH):
            rest.products[i][j] = whole.products[i][j] - part.products[i][j]
    return rest


cdef double explained_by_sides(
    const Sums* whole, const Sums* below, Py_ssize_t size, double[2][WIDTH] slopes
) noexcept nogil:
    cdef Sums above = rest_of(whole, below)
    return explained(below, size, slopes[0]) + explained(&above, size, slopes[1])


cdef double explained(const Sums* sums, Py_ssize_t size, double* slopes) noexcept nogil:
    # Ridge regression on the first `size` terms, by Cholesky's method.
    cdef double root[WIDTH][WIDTH]
    cdef double value, total = 0
    cdef Py_ssize_t i, j, k
    memset(slopes, 0, WIDTH * sizeof(double))
    for i in range(size):
        for j in range(i + 1):
            value = sums.products[j][i]
            for k in range(j):
                value -= root[i][k] * root[j][k]
            root[i][j] = value / root[j][j] if j < i else sqrt(max(value, 0.0) + RIDGE)
        value = sums.products[i][WIDTH - 1]
        for k in range(i):
            value -= root[i][k] * slopes[k]
        slopes[i] = value / root[i][i]
        total += slopes[i] * slopes[i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            slopes[i] -= root[k][i] * slopes[k]
        slopes[i] /= root[i][i]
    return total
