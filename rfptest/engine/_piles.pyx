"""Where nodes wait to be split: in a pile for their size.

The piles are emptied from the largest down. Like nodes then follow each other, and can be
searched side by side.
"""

cimport cython
from libc.string cimport memcpy, memset

from rfptest.engine._kernels cimport LEVEL_ROWS, N_PILES, PAIRS

CEILINGS = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, LEVEL_ROWS]
CEILINGS += [eighths * 2**power for power in range(5, 11) for eighths in range(5, 9)] + [2**31 - 1]
assert CEILINGS[len(CEILINGS) - 2] == LANE_ROWS and len(CEILINGS) <= N_PILES


@cython.final
cdef class Piles:
    cdef lay_out(self, Growth* growth, Py_ssize_t n_rows, bint graded):
        cdef Py_ssize_t pile, ceiling, smallest = 1, largest = min(growth.capacity, LANE_ROWS + 1)
        self.space, self.tops = Workspace(), growth.tops
        cdef uint8_t* pile_of = <uint8_t*>self.space.take(largest + 1, 1)
        growth.pile_of = pile_of
        for pile, ceiling in enumerate(CEILINGS if graded else [1, max(CEILINGS)]):
            if smallest > largest:
                break
            memset(pile_of + smallest, pile, min(ceiling, largest) + 1 - smallest)
            # Waiting nodes share no rows, which bounds their number.
            self.bottoms[pile] = self.tops[pile] = <Waiting*>self.space.borrow(
                n_rows // max(smallest, 2) + 1, sizeof(Waiting)
            )
            self.ceilings[pile], self.last, smallest = ceiling, pile, ceiling + 1

    cdef Py_ssize_t take(self, int pile, Py_ssize_t count, Waiting* out) noexcept nogil:
        count = min(count, self.tops[pile] - self.bottoms[pile])
        self.tops[pile] -= count
        memcpy(out, self.tops[pile], count * sizeof(Waiting))
        return count

    cdef Py_ssize_t take_from(self, int pile, Py_ssize_t count, Waiting* out) noexcept nogil:
        cdef Py_ssize_t taken = self.take(pile, count, out)
        while taken < count and pile > PAIRS + 1 and self.ceilings[pile - 1] != LEVEL_ROWS:
            pile -= 1
            taken += self.take(pile, count - taken, out + taken)
        return taken
