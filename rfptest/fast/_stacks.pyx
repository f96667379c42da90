"""Where nodes wait to be split: in a stack for their size.

The stacks are emptied from the largest down. Like nodes then follow each other, and can be
searched side by side.
"""

cimport cython
from libc.stdint cimport INT32_MAX, uint8_t
from libc.string cimport memset

from rfptest.engine.kernels._paths cimport LANE_ROWS, LEVEL_ROWS, PAIRS


cdef inline Py_ssize_t ceiling_from(Py_ssize_t smallest) noexcept:
    # Past the sizes with stacks of their own, each doubling has eight; and past 128, four.
    cdef Py_ssize_t step = 1, ceiling
    while smallest + (smallest > LEVEL_ROWS) > (8 if smallest > LEVEL_ROWS else <int>OWN_STACKS) * step:
        step *= 2
    ceiling = (smallest + (smallest > LEVEL_ROWS) + step - 1) // step * step
    return INT32_MAX if smallest > LANE_ROWS else ceiling - (ceiling == LEVEL_ROWS + 1)


@cython.final
cdef class Stacks:
    cdef lay_out(self, Growth* growth, Py_ssize_t n_rows, bint by_size):
        cdef Py_ssize_t stack = 0, smallest = 1, largest = min(growth.capacity, LANE_ROWS + 1)
        cdef Py_ssize_t starts[N_STACKS + 1]
        self.space, self.tops, starts[0] = Workspace(), growth.tops, 0
        cdef uint8_t* stack_of = <uint8_t*>self.space.zeros(largest + 1, 1)
        growth.stack_of = stack_of
        while smallest <= largest:
            self.ceilings[stack] = ceiling_from(smallest) if by_size or smallest == 1 else INT32_MAX
            memset(stack_of + smallest, stack, min(self.ceilings[stack], largest) + 1 - smallest)
            # Waiting nodes share no rows, which bounds their number.
            starts[stack + 1] = starts[stack] + n_rows // max(smallest, 2) + 1
            self.last, smallest, stack = stack, <Py_ssize_t>self.ceilings[stack] + 1, stack + 1
        cdef Pending* room = <Pending*>self.space.allocate(starts[stack], sizeof(Pending))
        for stack in range(self.last + 1):
            self.bottoms[stack] = self.tops[stack] = room + starts[stack]

    cdef Py_ssize_t pop(self, int stack, Py_ssize_t count, Pending* out, int32_t floor) noexcept nogil:
        cdef Py_ssize_t i, some, taken = 0
        cdef const Pending* nodes
        while True:
            some = min(count - taken, self.tops[stack] - self.bottoms[stack])
            self.tops[stack] -= some
            nodes = self.tops[stack]
            for i in range(some):
                out[taken + i] = nodes[i]
            taken, stack = taken + some, stack - 1
            if taken == count or stack <= PAIRS:
                return taken
            if self.ceilings[stack] <= floor or self.ceilings[stack] == LEVEL_ROWS:
                return taken
