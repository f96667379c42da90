"""The space that some terms span, grown one term at a time."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from rfptest.dependence.whitening import Whitening
from rfptest.regression._gains import gains_of
from rfptest.regression._values import fill_terms
from rfptest.regression.terms import RESUMED_FROM, Term, term_values, values_of
from rfptest.support._products import inner, squares, subtract_product
from rfptest.support.arrays import Floats

# A vector with less than this share of its square outside the span is taken to lie in it.
INSIDE = 1e-9
# With less than this share outside, its part outside has lost digits, and is worked out again.
_CANCELLED = 1e-5
_CELLS_AT_ONCE, _LEAST_AT_ONCE = 1 << 22, 12


class Vectors(Protocol):
    """Some fixed, whitened vectors."""

    def products(self, vectors: Floats) -> Floats:
        """Return their inner products with other vectors: theirs by the others."""


def axes_of(gram: Floats, inside: Floats | None = None) -> tuple[Floats, Floats]:
    """Return the sizes of some vectors' principal axes, and the weights that make each of length 1.

    Given the vectors' coordinates `inside` a basis, the axes are of what lies outside it.
    """
    scales = np.where(gram.diagonal() > 1e-12, gram.diagonal(), np.inf) ** -0.5
    if inside is not None:
        gram = gram - inside @ inside.T
    sizes, axes = np.linalg.eigh(gram * scales * scales[:, None])
    kept = sizes > INSIDE
    return sizes[kept], axes[:, kept] * scales[:, None] / np.sqrt(sizes[kept])


def orthonormal(vectors: Floats) -> Floats:
    """Return orthonormal rows with the same span as these, which may depend on each other."""
    if len(vectors) == 1:
        size = float(vectors[0] @ vectors[0])
        return vectors / size**0.5 if size > 1e-12 else vectors[:0]
    for _ in range(2):  # A second pass mends the rounding of the first.
        sizes, axes = axes_of(inner(vectors, vectors))
        vectors = axes.T @ vectors
        if sizes.min(initial=1) > 1e-6:
            break
    return vectors


def fitted_by(vectors: Floats, whiten: Whitening, target: Floats) -> Floats:
    """Return the least-squares fit of one output by a constant and some vectors.

    It is that of `Projection.onto`, at a fraction of the cost, since it makes no basis.
    """
    constant = Span(len(target), whiten)
    vectors = constant.residual(whiten(vectors))
    axes = axes_of(inner(vectors, vectors))[1]
    fitted = axes @ (vectors @ whiten(target) @ axes) @ vectors
    return whiten.undone(fitted) + constant.explained(target)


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

    def residual(self, vectors: Floats, overwrite: bool = False) -> Floats:
        """Take the basis out of vectors that are whitened already."""
        vectors = np.array(vectors, self.basis.dtype, copy=not overwrite or None, order="C")
        return subtract_product(vectors, inner(vectors, self.basis), self.basis)

    def widened(self, vectors: Floats) -> "Projection":
        """Span some more vectors besides."""
        added = self.added_by(self.whiten(vectors))
        return Projection(np.vstack([self.basis, added]), self.whiten)

    def added_by(self, vectors: Floats) -> Floats:
        """Return an orthonormal basis of what some whitened vectors add."""
        left = self.residual(vectors)
        return orthonormal(left[squares(left) > 1e-8 * squares(vectors)])

    def plain_design(self) -> Floats:
        """Return a constant, and uncorrelated vectors of spread 1 that span the rest unwhitened."""
        vectors = self.whiten.undone(self.basis[1:])
        vectors = orthonormal(vectors - vectors.mean(axis=1, keepdims=True))
        return np.vstack([np.ones(self.n_rows), vectors * self.n_rows**0.5])

    def explained(self, target: Floats) -> Floats:
        """Return the fit of a target, before whitening."""
        slopes = -inner(self.whiten(target), self.basis)
        return self.whiten.undone(subtract_product(np.zeros(target.shape), slopes, self.basis))


class _Store:
    """Rows for a basis, and spare ones, which go to the first of the sharing spans to grow."""

    def __init__(self, count: int, n_rows: int) -> None:
        self.rows = np.empty((count + count // 2 + 4 if count else 0, n_rows))
        self._taken: dict[int, object] = {}

    def take(self, start: int, stop: int) -> bool:
        """Claim some rows, if they exist and are free. Threads may vie for them."""
        return stop <= len(self.rows) and self._taken.setdefault(start, own := object()) is own


class Span(Projection):
    """A projection onto a constant and some terms.

    Column j of `triangle` has the coordinates of the jth of these in the basis.
    """

    def __init__(self, n_rows: int, whiten: Whitening, terms: Sequence[Term] = ()) -> None:
        self.terms: list[Term] = []
        self._store = _Store(0, n_rows)
        self._known: dict[Vectors, Floats] = {}
        self.sample: Span | None = None
        self.n_sampled = 0
        """If it has been made: the span of the first so many terms, on a sample of the rows."""
        constant = whiten(np.ones(n_rows))
        self.triangle: Floats = np.linalg.norm(constant).reshape(1, 1)
        super().__init__(constant[None] / self.triangle, whiten)
        self.extend(terms)

    def copy(self) -> "Span":
        other = object.__new__(Span)
        vars(other).update(vars(self))  # Nothing is changed in place but the room to spare.
        other._known = dict(self._known)
        other.sample = self.sample and self.sample.copy()
        return other

    def coordinates(self, vectors: Vectors) -> Floats:
        """Return those of some vectors in the basis. They are kept, and only added to."""
        known = self._known.get(vectors)
        if known is None:
            known = vectors.products(self.basis)
        elif known.shape[1] < len(self.basis):
            known = np.hstack([known, vectors.products(self.basis[known.shape[1] :])])
        self._known[vectors] = known
        return known

    def add(self, term: Term) -> bool:
        """Add a term, unless it lies in the span, or would leave too few degrees of freedom."""
        new = np.array(self.whiten(term_values(term)), order="C", ndmin=2)
        whole, coordinates = squares(new)[0], inner(new, self.basis)
        if (
            size := squares(subtract_product(new, coordinates, self.basis))[0]
        ) < _CANCELLED * whole:
            size = squares(self.residual(new, overwrite=True))[0]
        if size <= INSIDE * whole or self.n_free <= 3:
            return False
        self._append([term], new * size**-0.5, coordinates.T, size**0.5)
        return True

    def extend(self, terms: Sequence[Term]) -> "Span":
        """Add each of some terms, as `add` does. On a long table, a few products do them all."""
        if self.n_rows <= RESUMED_FROM or not 3 < len(terms) < self.n_free - 3:
            for term in terms:
                self.add(term)
            return self
        vectors = self._whitened(terms)
        whole, coordinates = squares(vectors), inner(vectors, self.basis)
        subtract_product(vectors, coordinates, self.basis)
        with suppress(np.linalg.LinAlgError):
            lower = np.linalg.cholesky(np.inner(vectors, vectors))
            if (lower.diagonal() ** 2 > _CANCELLED * whole).all():
                self._append(terms, np.linalg.inv(lower) @ vectors, coordinates.T, lower.T)
                return self
        del vectors
        return self.extend(terms[: len(terms) // 2]).extend(terms[len(terms) // 2 :])

    def _whitened(self, terms: Sequence[Term]) -> Floats:
        return np.ascontiguousarray(self.whiten(values_of(terms, self.n_rows)))

    def _append(self, terms: Sequence[Term], new: Floats, above: Floats, corner: Any) -> None:
        old, count = len(self.basis), len(self.basis) + len(new)
        if not self._store.take(old, count):
            self._store = _Store(count, self.n_rows)
            self._store.rows[:old] = self.basis
        self._store.rows[old:count], triangle = new, np.zeros((count, count))
        triangle[:old, :old], triangle[:old, old:], triangle[old:, old:] = (
            self.triangle,
            above,
            corner,
        )
        self.basis, self.triangle = self._store.rows[:count], triangle
        self.terms = [*self.terms, *terms]

    def without(self, places: Sequence[int]) -> "Span":
        """Return the span of all its terms but some."""
        other, same = self.copy(), min(places) + 1  # The vectors before these stay as they are.
        triangle = np.delete(self.triangle, np.add(places, 1), axis=1)
        count = triangle.shape[1]
        rotation, triangle[same:count, same:] = np.linalg.qr(triangle[same:, same:])
        other._store, other.triangle = _Store(count, self.n_rows), triangle[:count]
        other.basis = other._store.rows[:count]
        other.basis[:same] = self.basis[:same]
        np.matmul(rotation.T, self.basis[same:], other.basis[same:])
        other.sample, other.n_sampled = None, 0
        if self.sample and len(self.sample.terms) == self.n_sampled == len(self.terms):
            other.sample, other.n_sampled = self.sample.without(places), count - 1
        other._known = {
            vectors: np.hstack([known[:, :same], known[:, same:] @ rotation])
            for vectors, known in self._known.items()
            if known.shape[1] == len(self.basis)
        }
        other.terms = [term for place, term in enumerate(self.terms) if place not in places]
        return other

    def only(self, is_kept: Callable[[Term], bool]) -> "Span":
        """Return the span of some of its terms. That is quicker than adding them afresh."""
        places = [place for place, term in enumerate(self.terms) if not is_kept(term)]
        return self.without(places) if places else self.copy()

    def gains(self, terms: Sequence[Term], errors: Floats) -> Floats:
        """Return the fall in squared `errors`, which are residuals: terms by outputs."""
        step = max(_CELLS_AT_ONCE // self.n_rows, _LEAST_AT_ONCE)
        parts = [
            gains_of(self._whitened(terms[start : start + step]), self.basis, errors, 10 * INSIDE)
            for start in range(0, len(terms), step)
        ]
        return np.vstack(parts) if len(parts) > 1 else parts[0]

    def design(self) -> Floats:
        """Return the constant and the terms, as they are before whitening."""
        design = np.ones((len(self.terms) + 1, self.n_rows))
        fill_terms(self.terms, design[1:])
        return design

    def slopes(self, target: Floats) -> Floats:
        """Return the coefficients of `design` for a target, outputs by terms."""
        return np.linalg.solve(self.triangle, inner(self.basis, self.whiten(target))).T

    def fitted(self, target: Floats) -> Floats:
        return self.slopes(target) @ self.design()
