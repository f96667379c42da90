"""Where nodes wait to be split: in a pile for their size.

The piles are emptied from the largest down. Like nodes then follow each other, and can be
searched side by side.
"""

cimport cython
from libc.stdint cimport INT32_MAX
from libc.string cimport memset

from rfptest.engine._kernels cimport LEVEL_ROWS, N_PILES, PAIRS


cdef inline Py_ssize_t ceiling_from(Py_ssize_t smallest) noexcept:
    # Each size up to 16 has a pile. Then each doubling has eight, and past 128, four.
    cdef Py_ssize_t step = 1, ceiling
    while smallest + (smallest > LEVEL_ROWS) > (8 if smallest > LEVEL_ROWS else 16) * step:
        step *= 2
    ceiling = (smallest + (smallest > LEVEL_ROWS) + step - 1) // step * step
    return INT32_MAX if smallest > LANE_ROWS else ceiling - (ceiling == LEVEL_ROWS + 1)


@cython.final
cdef class Piles:
    cdef lay_out(self, Growth* growth, Py_ssize_t n_rows, bint graded):
        cdef Py_ssize_t pile = 0, smallest = 1, largest = min(growth.capacity, LANE_ROWS + 1)
        cdef Py_ssize_t starts[N_PILES + 1]
        self.space, self.tops, starts[0] = Workspace(), growth.tops, 0
        cdef uint8_t* pile_of = <uint8_t*>self.space.take(largest + 1, 1)
        growth.pile_of = pile_of
        while smallest <= largest:
            self.ceilings[pile] = ceiling_from(smallest) if graded or smallest == 1 else INT32_MAX
            memset(pile_of + smallest, pile, min(self.ceilings[pile], largest) + 1 - smallest)
            # Waiting nodes share no rows, which bounds their number.
            starts[pile + 1] = starts[pile] + n_rows // max(smallest, 2) + 1
            self.last, smallest, pile = pile, <Py_ssize_t>self.ceilings[pile] + 1, pile + 1
        cdef Waiting* room = <Waiting*>self.space.borrow(starts[pile], sizeof(Waiting))
        for pile in range(self.last + 1):
            self.bottoms[pile] = self.tops[pile] = room + starts[pile]

    cdef Py_ssize_t take(self, int pile, Py_ssize_t count, Waiting* out, int32_t floor) noexcept nogil:
        cdef Py_ssize_t i, some, taken = 0
        cdef const Waiting* nodes
        while True:
            some = min(count - taken, self.tops[pile] - self.bottoms[pile])
            self.tops[pile] -= some
            nodes = self.tops[pile]
            for i in range(some):
                out[taken + i] = nodes[i]
            taken, pile = taken + some, pile - 1
            if taken == count or pile <= PAIRS:
                return taken
            if self.ceilings[pile] <= floor or self.ceilings[pile] == LEVEL_ROWS:
                return taken
