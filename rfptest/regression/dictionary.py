"""The candidate terms of some variables, laid out to be searched all at once."""

import copy
from collections.abc import Sequence
from itertools import compress

import numpy as np

from rfptest.dependence.whitening import Weighting, Whitening
from rfptest.regression._gains import squared_products
from rfptest.regression.span import Span
from rfptest.regression.terms import (
    KINDS,
    Factor,
    Term,
    Variable,
    search_rows,
    term_values,
    values_of,
)
from rfptest.support._products import inner, squares
from rfptest.support.arrays import Floats, Indices
from rfptest.support.cached import cached_property
from rfptest.support.threads import check_cancelled

_CELLS_AT_ONCE = 1 << 16


class Dictionary:
    """`matrix` has a row for each of `factors`: whitened, centred, and of length 1.

    If it is `sampled`, it has only the plainest shapes, and `sample` has them all on fewer rows.
    """

    def __init__(
        self, variables: Sequence[Variable], n_rows: int, whiten: Whitening, sampled: bool = False
    ) -> None:
        self.variables, self.n_rows, self.whiten = variables, n_rows, whiten
        self.sample: Dictionary | None = None
        self.is_whole = True
        """Whether every kind of shape is allowed."""
        shapes = [variable.plainest if sampled else variable.factors for variable in variables]
        self.factors = [factor for own in shapes for factor in own]
        self.owners = _owners(self.factors)
        self.kinds = np.array([KINDS.index(factor.kind) for factor in self.factors], np.intp)
        self.matrix = np.empty((len(self.factors), n_rows), np.float32)
        constant, step = Span(n_rows, whiten), max(_CELLS_AT_ONCE // n_rows, 1)
        for start in range(0, len(self.factors), step):
            check_cancelled()
            values = values_of([(one,) for one in self.factors[start : start + step]], n_rows)
            self.matrix[start : start + step] = unit_rows(constant.residual(whiten(values), True))
        if sampled:
            rows, roots = search_rows(n_rows), whiten.roots
            weighting = (
                Weighting(roots[rows] ** 2) if isinstance(roots, np.ndarray) else Whitening()
            )
            self.sample = Dictionary([one.sampled for one in variables], len(rows), weighting)

    def only(self, *kinds: str) -> "Dictionary":
        """Keep some kinds of term. Products are as before."""
        other = copy.copy(self)
        kept = np.array([factor.kind in kinds for factor in self.factors], np.bool_)
        other.factors, other.is_whole = list(compress(self.factors, kept)), False
        other.owners, other.kinds, other.matrix = (
            self.owners[kept],
            self.kinds[kept],
            self.matrix[kept],
        )
        other.sample = self.sample and self.sample.only(*kinds)
        return other

    def products(self, vectors: Floats) -> Floats:
        """Return the inner products of the factors with some vectors, factors by vectors."""
        return inner(self.matrix, vectors)

    @cached_property
    def partners(self) -> "Partners":
        return Partners(self.variables, self.n_rows)


class Partners:
    """The factors of products, with their columns and centred values."""

    def __init__(self, variables: Sequence[Variable], n_rows: int) -> None:
        self.factors = [factor for variable in variables for factor in variable.partners]
        self.owners = owners = _owners(self.factors)
        self.values = values = values_of([(one,) for one in self.factors], n_rows, np.float32)
        values -= values.mean(axis=1, keepdims=True, dtype=np.float64).astype(np.float32)
        sizes = np.sqrt(squared_products(np.square(values), np.ones((1, n_rows), np.float32)))
        sizes -= np.square(np.inner(values, values)) / n_rows
        # A product within one column never scores, nor does the second of each pair.
        self._sizes = np.where((owners[:, None] <= owners) | (sizes < 1e-3), np.inf, sizes)

    def variants(self, place: int) -> list[Factor]:
        """Return a factor and its like, each of which is tried in a product that scores well."""
        factor = self.factors[place]
        if factor.kind == "rank":
            return [factor, Factor(factor.variable, "line")]
        return [factor] if factor.kind == "line" else [factor, Factor(*factor[:3], False)]

    def scores(self, errors: Floats) -> Floats:
        """Return how much of some errors each product of two would explain by itself."""
        return squared_products(self.values, errors) / self._sizes

    def scores_with(self, term: Term, errors: Floats) -> Floats:
        """The same for each factor's product with a term."""
        own = term_values(term).astype(np.float32)
        values = self.values * own
        return np.square(inner(values, errors)).sum(axis=1) / (squares(values) + 1e-3)


def unit_rows(vectors: Floats) -> Floats:
    """Scale each row to length 1, or to 0 if it is next to nothing."""
    sizes = np.sqrt(squares(vectors)).reshape(*vectors.shape[:-1], 1)
    return vectors * (1 / np.where(sizes > 1e-7, sizes, np.inf)).astype(vectors.dtype)


def _owners(factors: Sequence[Factor]) -> Indices:
    return np.array([(*factor.variable.columns, -1)[0] for factor in factors], np.intp)
