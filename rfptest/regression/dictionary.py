"""The candidate terms of some variables, laid out to be searched all at once."""

import copy
from collections.abc import Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from rfptest.dependence.whitening import Whitening
from rfptest.regression.span import Span
from rfptest.regression.terms import Factor, Variable
from rfptest.support.arrays import Floats, Indices
from rfptest.support.threads import check_cancelled


class Dictionary:
    """`matrix` has a row for each of `factors`: whitened, centred, and of length 1."""

    def __init__(self, variables: Sequence[Variable], n_rows: int, whiten: Whitening) -> None:
        self.variables, self.n_rows = variables, n_rows
        self.factors = [factor for variable in variables for factor in variable.factors]
        self.owners = _owners(self.factors)
        self.matrix = np.empty((len(self.factors), n_rows), np.float32)
        constant, start = Span(n_rows, whiten), 0
        for variable in variables:
            check_cancelled()
            if count := len(variable.factors):
                values = np.array([factor.values() for factor in variable.factors])
                self.matrix[start : start + count] = unit_rows(constant.residual(whiten(values)))
                start += count

    def only(self, *kinds: str) -> "Dictionary":
        """Keep some kinds of term. Products are as before."""
        other, kept = copy.copy(self), np.array([factor.kind in kinds for factor in self.factors])
        other.factors = list(compress(self.factors, kept))
        other.owners, other.matrix = self.owners[kept], self.matrix[kept]
        return other

    @cached_property
    def partners(self) -> tuple[list[Factor], Indices, Floats, Floats]:
        """The factors of products, their columns, their centred values, and each product's size.

        The size is infinite for a product within one column, and for the second of each pair.
        """
        factors = [factor for variable in self.variables for factor in variable.partners]
        values = np.empty((len(factors), self.n_rows), np.float32)
        for row, factor in zip(values, factors, strict=True):
            own = factor.values()
            row[:] = own - own.mean()
        squares, owners = np.square(values), _owners(factors)
        sizes = squares @ squares.T - np.square(values @ values.T) / self.n_rows
        sizes[(owners[:, None] <= owners) | (sizes < 1e-3)] = np.inf
        return factors, owners, values, sizes


def unit_rows(vectors: Floats) -> Floats:
    """Scale each row to length 1, or to 0 if it is next to nothing."""
    sizes = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(sizes > 1e-7, sizes, np.inf)


def _owners(factors: Sequence[Factor]) -> Indices:
    return np.array([(*factor.variable.columns, -1)[0] for factor in factors], np.intp)
