"""Predicts a few rows, in several versions, by many small trees, with a bit for each row.

Number a tree's leaves from left to right, and let L(i) be the set of rows that end in leaf i or a
later one. A split whose leaves run from `low` up to `high`, and whose right child's start at `mid`,
gives L(mid) = L(high) | (L(low) & the rows that would go right). Those rows are looked up in a table
of the column, once for all versions unless the column differs between them.

In Gray code, leaves i - 1 and i differ in one bit. So each bit of every row's leaf is an exclusive
or of some of the L(i), and one pass over them gives all the bits. `_route.pyx` is the twin.
"""

cimport cython
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memcpy, memset

from rfptest.engine._columns cimport check_indices
from rfptest.engine._store cimport Trees
from rfptest.engine.kernels._paths cimport (
    LEAF, MISSING_LEFT, TILE, Node, Tree, level_goes_right, level_rank, ordinal,
)
from rfptest.support._runtime cimport Workspace, poll_interrupt

cdef enum:
    WORDS = 4      # in a set of rows
    CODE_BITS = 8  # in a leaf's Gray code
    ABREAST = 4    # searches, so that none waits for its loads
    LEAVES = 1 << CODE_BITS

MAX_ROWS, MAX_LEAVES = 64 * WORDS - 1, LEAVES

ctypedef uint64_t RowSet[WORDS]

cdef struct Split:
    int64_t exact
    int32_t column
    uint16_t node, low, mid, high

cdef struct Listing:
    Split* splits     # each after its parent
    uint8_t* places   # of the leaves among the tree's values, from left to right
    bint tells_apart  # whether it splits on a column that differs between versions

cdef struct Sorted:
    int64_t* keys  # ordinals or level ranks, in order; the largest integer for missing, and to pad
    RowSet* later  # the rows from each place on
    uint8_t* ends  # of the run of equal keys at each place
    int32_t n_known, n_levels

# The search of one version of a column for the rows that a split sends right.
cdef struct Search:
    const int64_t* keys  # moves up to the first key that goes right
    int64_t exact
    const Sorted* column
    const Node* node

cdef uint64_t BYTES_OF[256]  # a byte for each bit


cdef void fill_bytes() noexcept:
    cdef int value, bit
    for value in range(256):
        for bit in range(8):
            (<uint8_t*>(BYTES_OF + value))[bit] = value >> bit & 1


fill_bytes()


@cython.final
cdef class Listings:
    """The splits of some trees. Where a store has one tree several times in a row, it is read once."""

    cdef Workspace space
    cdef Trees trees
    cdef Listing* items

    def __cinit__(self, Trees trees not None, const int32_t[::1] versioned):
        check_indices(versioned, trees.n_columns)
        self.space, self.trees = Workspace(), trees
        self.items = <Listing*>self.space.zeros(trees.n_trees, sizeof(Listing))
        cdef uint8_t* differs = <uint8_t*>self.space.zeros(trees.n_columns, 1)
        cdef Py_ssize_t index, n_leaves = 0
        for index in range(versioned.shape[0]):
            differs[versioned[index]] = True
        for index in range(trees.n_trees):
            if not 0 < trees.items[index].n_leaves <= LEAVES:
                raise ValueError("a tree is too large, or has not been grown")
            n_leaves += 0 if self.repeats(index) else trees.items[index].n_leaves
        cdef Listing free = Listing(
            <Split*>self.space.allocate(n_leaves, sizeof(Split)),
            <uint8_t*>self.space.allocate(n_leaves, 1),
            False,
        )
        with nogil:
            for index in range(trees.n_trees):
                if self.repeats(index):
                    self.items[index] = self.items[index - 1]
                    continue
                self.items[index] = free
                list_splits(trees.items + index, differs, self.items + index)
                free.splits += trees.items[index].n_leaves
                free.places += trees.items[index].n_leaves

    cdef inline bint repeats(self, Py_ssize_t index) noexcept nogil:
        return index and self.trees.items[index].nodes == self.trees.items[index - 1].nodes


cdef void list_splits(const Tree* tree, const uint8_t* differs, Listing* out) noexcept nogil:
    cdef uint16_t n_below[2 * LEAVES]
    cdef uint16_t first[2 * LEAVES]
    cdef uint16_t splits[LEAVES]
    cdef uint16_t leaves[LEAVES + 1]
    cdef Py_ssize_t i, place, child, n_splits = 0
    for place in range(2 * tree.n_leaves - 1):  # A branch would be mispredicted.
        splits[n_splits] = leaves[place - n_splits] = place
        n_splits += tree.nodes[place].bound != LEAF
        n_below[place] = 1
    for i in reversed(range(n_splits)):
        child = tree.nodes[splits[i]].child
        n_below[splits[i]] = n_below[child] + n_below[child + 1]
    first[0] = 0
    for i in range(n_splits):
        place, child = splits[i], tree.nodes[splits[i]].child
        first[child], first[child + 1] = first[place], first[place] + n_below[child]
        out.splits[i] = Split(
            tree.exact[child >> 1], tree.nodes[place].column // TILE, place,
            first[place], first[child + 1], first[place] + n_below[place],
        )
        out.tells_apart |= differs[out.splits[i].column]
    for i in range(tree.n_leaves):
        out.places[first[leaves[i]]] = tree.nodes[leaves[i]].mask


@cython.final
cdef class RowSets:
    """Up to `MAX_ROWS` rows of some columns. `cells` is columns by rows, and `order` sorts each."""

    cdef Workspace space
    cdef Sorted* columns
    cdef Py_ssize_t n_columns, n_rows, half  # A search takes steps from `half` down to 1.

    def __cinit__(self, const double[:, ::1] cells, const Py_ssize_t[:, ::1] order, n_levels):
        self.n_columns, self.n_rows, self.half = cells.shape[0], cells.shape[1], 1
        cdef Py_ssize_t index, place, row, size = self.n_rows
        if (order.shape[0], order.shape[1]) != (len(n_levels), size) or not (
            0 < size <= MAX_ROWS and order.shape[0] == self.n_columns
        ):
            raise ValueError("the cells and their order do not match")
        while 2 * self.half <= size:
            self.half *= 2
        self.space = Workspace()
        self.columns = <Sorted*>self.space.zeros(self.n_columns, sizeof(Sorted))
        cdef int64_t* keys = <int64_t*>self.space.allocate(self.n_columns * 2 * self.half, 8)
        cdef RowSet* later = <RowSet*>self.space.zeros(self.n_columns * (size + 1), sizeof(RowSet))
        cdef uint8_t* ends = <uint8_t*>self.space.allocate(self.n_columns, size)
        for index in range(self.n_columns):
            self.columns[index] = Sorted(keys, later, ends, 0, n_levels[index])
            keys, later, ends = keys + 2 * self.half, later + size + 1, ends + size
        cdef Sorted* column
        cdef double value
        cdef bint tied
        with nogil:
            for index in range(self.n_columns):
                column = self.columns + index
                for place in range(2 * self.half):
                    column.keys[place] = INT64_MAX
                for place in reversed(range(size)):
                    row = min(<size_t>order[index, place], <size_t>size - 1)
                    memcpy(column.later + place, column.later + place + 1, sizeof(RowSet))
                    (<uint8_t*>(column.later + place))[row >> 3] |= 1 << (row & 7)
                    value = cells[index, row]
                    if column.n_levels:
                        column.keys[place] = level_rank(value, column.n_levels)
                        tied = column.keys[place] == column.keys[place + 1]
                        column.ends[place] = column.ends[place + 1] if tied else place + 1
                    elif value == value:
                        column.keys[place] = ordinal(value)
                        column.n_known += 1

    def predict(
        self, Listings listings not None, const int32_t[::1] slots, RowSets versions,
        const int32_t[::1] versioned, double[:, :, :, ::1] out,
    ):
        """Add tree i's predictions to `out[slots[i]]`, unless that slot is -1.

        `versions`, if given, has each column of `versioned` once for each version in turn. `out` is
        slots by versions by rows by outputs, with one version more for what they all share.
        """
        cdef Trees trees = listings.trees
        cdef Py_ssize_t n_versions = out.shape[1] - 1, index, count = 1
        check_indices(slots, out.shape[0], -1)
        check_indices(versioned, self.n_columns)
        if (
            slots.shape[0] != trees.n_trees
            or trees.n_columns > self.n_columns
            or n_versions < 1
            or (out.shape[2], out.shape[3]) != (self.n_rows, trees.n_outputs)
            or versions is not None
            and (versions.n_columns, versions.n_rows) != (versioned.shape[0] * n_versions, self.n_rows)
        ):
            raise ValueError("the trees, rows and output do not match")
        cdef Workspace space = Workspace()
        cdef const Sorted** copies = <const Sorted**>space.zeros(self.n_columns, sizeof(Sorted*))
        for index in range(0 if versions is None else versioned.shape[0]):
            copies[versioned[index]] = versions.columns + index * n_versions
        cdef RowSet* later = <RowSet*>space.allocate((LEAVES + 1) * n_versions, sizeof(RowSet))
        cdef RowSet* rights = <RowSet*>space.allocate(LEAVES * n_versions, sizeof(RowSet))
        cdef Search* searches = <Search*>space.allocate(LEAVES * n_versions + ABREAST, sizeof(Search))
        cdef uint8_t* codes = <uint8_t*>space.allocate(n_versions, 64 * WORDS)
        cdef const Listing* listing
        cdef const Split* routed = NULL
        cdef bint apart = False
        with nogil:
            for index in range(trees.n_trees):
                if slots[index] < 0:
                    continue
                listing = listings.items + index
                if listing.splits != routed:
                    routed, apart = listing.splits, listing.tells_apart and versions is not None
                    count = n_versions if apart else 1
                    self.route(trees.items + index, routed, copies, count, searches, rights, later)
                    read_codes(later, trees.items[index].n_leaves, count, self.n_rows, codes)
                add_values(
                    trees.items + index, listing.places, trees.n_outputs, codes, count, self.n_rows,
                    &out[slots[index], 0 if apart else n_versions, 0, 0], out.strides[1] // 8,
                )
                poll_interrupt(space, count * self.n_rows * trees.n_outputs // 2 + 16)

    cdef void route(
        self, const Tree* tree, const Split* splits, const Sorted** copies, Py_ssize_t n_versions,
        Search* searches, RowSet* rights, RowSet* later,
    ) noexcept nogil:
        # Fill in L(i) for each version, at `later[i * n_versions + version]`.
        cdef const Split* split
        cdef const Sorted* column
        cdef Py_ssize_t i, version, step, count = 0
        for i in range(tree.n_leaves - 1):
            split, column = splits + i, self.columns + splits[i].column
            searches[count] = Search(column.keys, split.exact, column, tree.nodes + split.node)
            count += 1
            for version in range(1, n_versions if copies[split.column] != NULL else 0):
                column = copies[split.column] + version
                searches[count] = Search(column.keys, split.exact, column, tree.nodes + split.node)
                count += 1
        for i in range(count, count + ABREAST if count else 0):
            searches[i] = searches[0]
        for i in range((count + ABREAST - 1) // ABREAST):
            search_abreast(searches + ABREAST * i, self.half)
        for i in range(count):
            going_right(tree, searches + i, self.n_rows, rights[i])

        memset(later, 255, n_versions * sizeof(RowSet))
        memset(later + tree.n_leaves * n_versions, 0, n_versions * sizeof(RowSet))
        cdef RowSet* low
        cdef RowSet* mid
        cdef RowSet* high
        for i in range(tree.n_leaves - 1):
            split, step = splits + i, copies[splits[i].column] != NULL
            low, mid = later + split.low * n_versions, later + split.mid * n_versions
            high = later + split.high * n_versions
            for version in range(n_versions):
                join(high[version], low[version], rights[0], mid[version])
                rights += step
            rights += 1 - step


# These two read all their words before they write any, which lets the compiler use vectors.

cdef inline void differ(const uint64_t* a, const uint64_t* b, uint64_t* out) noexcept nogil:
    out[0], out[1], out[2], out[3] = a[0] ^ b[0], a[1] ^ b[1], a[2] ^ b[2], a[3] ^ b[3]


cdef inline void join(
    const uint64_t* a, const uint64_t* b, const uint64_t* c, uint64_t* out
) noexcept nogil:
    out[0], out[1], out[2], out[3] = (
        a[0] | b[0] & c[0], a[1] | b[1] & c[1], a[2] | b[2] & c[2], a[3] | b[3] & c[3]
    )


cdef inline void search_abreast(Search* searches, Py_ssize_t step) noexcept nogil:
    cdef const int64_t* keys[ABREAST]
    cdef Py_ssize_t i
    for i in range(ABREAST):
        keys[i] = searches[i].keys
    while step:
        for i in range(ABREAST):
            keys[i] += step & -<Py_ssize_t>(keys[i][step - 1] <= searches[i].exact)
        step >>= 1
    for i in range(ABREAST):
        searches[i].keys = keys[i]


cdef inline void going_right(
    const Tree* tree, const Search* search, Py_ssize_t n_rows, uint64_t* out
) noexcept nogil:
    cdef const Sorted* column = search.column
    cdef Py_ssize_t word, end, place = search.keys - column.keys
    if search.node.mask & 1:
        end = column.n_known if search.node.mask == MISSING_LEFT else n_rows
        differ(column.later[place], column.later[end], out)
        return
    memset(out, 0, sizeof(RowSet))
    place = 0
    while place < n_rows:
        end = column.ends[place]
        if level_goes_right(tree, search.node, column.keys[place]):
            for word in range(WORDS):
                out[word] |= column.later[place][word] ^ column.later[end][word]
        place = end


cdef void read_codes(
    const RowSet* later, Py_ssize_t n_leaves, Py_ssize_t n_versions, Py_ssize_t n_rows, uint8_t* codes
) noexcept nogil:
    # Write the Gray code of each row's leaf, version by version.
    cdef RowSet bits[CODE_BITS]
    cdef RowSet own
    cdef Py_ssize_t version, leaf, bit, byte, n_bits = 0
    cdef uint64_t eight
    memset(bits, 0, sizeof(bits))
    while n_leaves - 1 >> n_bits:
        n_bits += 1
    for version in range(n_versions):
        for bit in range(n_bits):
            memset(own, 0, sizeof(RowSet))
            leaf = 1 << bit  # The codes that flip this bit are its odd multiples.
            while leaf < n_leaves:
                differ(own, later[leaf * n_versions + version], own)
                leaf += 2 << bit
            memcpy(bits + bit, own, sizeof(RowSet))
        for byte in range((n_rows + 7) // 8):
            eight = 0
            for bit in range(CODE_BITS):
                eight |= BYTES_OF[(<uint8_t*>(bits + bit))[byte]] << bit
            memcpy(codes + 64 * WORDS * version + 8 * byte, &eight, 8)


cdef void add_values(
    const Tree* tree, const uint8_t* places, Py_ssize_t n_outputs, const uint8_t* codes,
    Py_ssize_t n_versions, Py_ssize_t n_rows, double* out, Py_ssize_t stride,
) noexcept nogil:
    cdef const double* values[LEAVES]
    cdef double first[LEAVES]
    cdef Py_ssize_t leaf, row, output, _
    for leaf in range(tree.n_leaves):
        values[leaf ^ leaf >> 1] = tree.values + places[leaf] * n_outputs
        first[leaf ^ leaf >> 1] = tree.values[places[leaf] * n_outputs]
    cdef Py_ssize_t done = n_rows & -4 if n_outputs == 1 else 0
    for _ in range(n_versions):
        for row in range(0, done, 4):
            out[row], out[row + 1], out[row + 2], out[row + 3] = (
                out[row] + first[codes[row]], out[row + 1] + first[codes[row + 1]],
                out[row + 2] + first[codes[row + 2]], out[row + 3] + first[codes[row + 3]],
            )
        for row in range(done, n_rows):
            for output in range(n_outputs):
                out[row * n_outputs + output] += values[codes[row]][output]
        out, codes = out + stride, codes + 64 * WORDS
