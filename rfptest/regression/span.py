"""The space that some terms span, grown one term at a time."""

import copy
from collections.abc import Sequence

import numpy as np

from rfptest.dependence.whitening import Whitening
from rfptest.regression.terms import Term, term_values
from rfptest.support.arrays import Floats

# A vector with less than this share of its square outside the span is taken to lie in it.
INSIDE = 1e-9
_CELLS_AT_ONCE = 1 << 22


def orthonormal(vectors: Floats) -> Floats:
    """Return orthonormal rows with the same span as these, which may depend on each other."""
    for _ in range(2):  # A second pass mends the rounding of the first.
        gram = vectors @ vectors.T
        scales = np.where(gram.diagonal() > 1e-12, gram.diagonal(), np.inf) ** -0.5
        sizes, axes = np.linalg.eigh(gram * scales * scales[:, None])
        kept = sizes > INSIDE
        vectors = (axes[:, kept] * scales[:, None] / np.sqrt(sizes[kept])).T @ vectors
        if sizes[kept].min(initial=1) > 1e-6:
            break
    return vectors


class Projection:
    """An orthonormal basis of some whitened vectors, the first a constant. Vectors are rows."""

    def __init__(self, basis: Floats, whiten: Whitening) -> None:
        self.basis, self.whiten, self.n_rows = basis, whiten, basis.shape[1]

    @staticmethod
    def onto(vectors: Floats, whiten: Whitening) -> "Projection":
        """Span a constant and many vectors at once."""
        constant = Span(vectors.shape[1], whiten)
        basis = orthonormal(constant.residual(whiten(vectors)))
        return Projection(np.vstack([constant.basis, basis]), whiten)

    @property
    def n_free(self) -> int:
        """The residual degrees of freedom."""
        return self.n_rows - len(self.basis)

    def residual(self, vectors: Floats) -> Floats:
        """Take the basis out of vectors that are whitened already."""
        return vectors - (vectors @ self.basis.T) @ self.basis

    def plain_design(self) -> Floats:
        """Return a constant, and uncorrelated vectors of spread 1 that span the rest unwhitened."""
        vectors = self.whiten.undone(self.basis[1:])
        vectors = orthonormal(vectors - vectors.mean(axis=1, keepdims=True))
        return np.vstack([np.ones(self.n_rows), vectors * self.n_rows**0.5])

    def explained(self, target: Floats) -> Floats:
        """Return the fit of a target, before whitening."""
        return self.whiten.undone((self.whiten(target) @ self.basis.T) @ self.basis)


class Span(Projection):
    """A projection onto a constant and some terms.

    Column j of `triangle` has the coordinates of the jth of these in the basis.
    """

    def __init__(self, n_rows: int, whiten: Whitening, terms: Sequence[Term] = ()) -> None:
        self.terms: list[Term] = []
        constant = whiten(np.ones(n_rows))
        self.triangle: Floats = np.linalg.norm(constant).reshape(1, 1)
        super().__init__(constant[None] / self.triangle, whiten)
        self.extend(terms)

    def copy(self) -> "Span":
        return copy.copy(self)  # Nothing is changed in place.

    def add(self, term: Term) -> bool:
        """Add a term, unless it lies in the span, or would leave too few degrees of freedom."""
        vector = self.whiten(term_values(term))
        coordinates = self.basis @ vector
        new = self.residual(vector - coordinates @ self.basis)
        size = float(new @ new)
        if size <= INSIDE * float(vector @ vector) or self.n_free <= 3:
            return False
        triangle = np.zeros((len(self.basis) + 1,) * 2)
        triangle[:-1, :-1], triangle[:-1, -1], triangle[-1, -1] = (
            self.triangle,
            coordinates,
            size**0.5,
        )
        self.basis, self.triangle = np.vstack([self.basis, new / size**0.5]), triangle
        self.terms = [*self.terms, term]
        return True

    def extend(self, terms: Sequence[Term]) -> "Span":
        for term in terms:
            self.add(term)
        return self

    def without(self, place: int) -> "Span":
        """Return the span of all its terms but one."""
        other = self.copy()
        rotation, other.triangle = np.linalg.qr(np.delete(self.triangle, place + 1, axis=1))
        other.basis, other.terms = (
            rotation.T @ self.basis,
            self.terms[:place] + self.terms[place + 1 :],
        )
        return other

    def gains(self, terms: Sequence[Term], errors: Floats) -> Floats:
        """Return the fall in squared `errors`, which are residuals: terms by outputs."""
        parts, step = [], max(_CELLS_AT_ONCE // self.n_rows, 1)
        for start in range(0, len(terms), step):
            vectors = self.whiten(np.array(list(map(term_values, terms[start : start + step]))))
            sizes = np.einsum("tn,tn->t", vectors, vectors)
            room = sizes - np.square(vectors @ self.basis.T).sum(axis=1)
            room[room <= 10 * INSIDE * sizes] = np.inf
            parts.append(np.square(vectors @ errors.T) / room[:, None])
        return np.vstack(parts)

    def design(self) -> Floats:
        """Return the constant and the terms, as they are before whitening."""
        return np.array([np.ones(self.n_rows), *map(term_values, self.terms)])

    def slopes(self, target: Floats) -> Floats:
        """Return the coefficients of `design` for a target, outputs by terms."""
        return np.linalg.solve(self.triangle, self.basis @ self.whiten(target).T).T

    def fitted(self, target: Floats) -> Floats:
        return self.slopes(target) @ self.design()
