"""The scores of many directions, and their copies under the null.

A direction d, with the fitted terms taken out, has the score d.r / (its standard error).
`_combine.pyx` makes one statistic of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from rfptest.methods.scores._combine import Combination
from rfptest.methods.scores._resample import (
    FLOOR,
    Multipliers,
    Permutations,
    Resampler,
    resampled,
    sums_by_set,
)
from rfptest.methods.scores.directions import Directions
from rfptest.methods.scores.draws import Draws
from rfptest.methods.scores.errors import Errors
from rfptest.regression._values import fill_terms
from rfptest.regression.dictionary import unit_rows
from rfptest.regression.span import Projection
from rfptest.regression.terms import RESUMED_FROM, Product
from rfptest.support._products import inner, squares, subtract_product, weighted_squares
from rfptest.support.arrays import Floats, Indices, index_range
from rfptest.support.cached import cached_property
from rfptest.support.threads import check_cancelled

_CLUSTER_FLOOR = 0.4
_CANCELLED = 1e-2  # With less of its square left than this share, a difference has too few digits.
_CELLS_AT_ONCE = 1 << 21
_LEAST_DIRECTIONS, _MOST_DIRECTIONS = 32, 256  # at once


class Statistic(ABC):
    """`errors` are outputs by rows, whitened, with `span` taken out.

    Weights, and any `trust` in each row, are moved into the directions. That leaves the errors
    alike enough to be resampled. A statistic comes as a row: its value, and then each output's.
    """

    def __init__(
        self,
        span: Projection,
        errors: Floats,
        directions: Iterable[Directions],
        trust: Floats | None,
    ) -> None:
        self._roots = span.whiten.roots
        self._trust: Floats | float = 1.0 if trust is None else np.sqrt(np.maximum(trust, 1e-4))
        self._span, self._errors = span, errors / self._roots
        self._scales = self._trust * self._roots
        self._free = 1 - np.einsum("kn,kn->n", span.basis, span.basis)
        self._weights: list[float] = []
        self._sizes: list[int] = []
        self._parts = [self._reduced(vectors) for vectors in self._prepared(directions)]
        self.is_empty = not self._sizes
        if self._sizes:
            self._combination = Combination(self._sizes, self._weights, len(errors))
            self.observed, self.resampler = self._gather()

    def _prepared(self, directions: Iterable[Directions]) -> Iterator[Floats]:
        """Whiten the directions, and take the span out. Some are then nothing.

        Each set is overwritten by the next.
        """
        span, basis, axes = self._span, self._span.basis, np.eye(len(self._span.basis))
        if np.ndim(self._trust):  # `axes @ basis` is orthonormal, and begins with the constant.
            basis = basis * self._trust
            axes = np.linalg.inv(np.linalg.cholesky(inner(basis, basis)))
        # On a long table, single precision halves the time, and is ample but for a joint direction.
        quick = basis.astype(np.float32) if span.n_rows > RESUMED_FROM else basis
        spare = np.empty(0)  # Fresh memory would first have to be cleared.
        for some in _merged(directions, span.n_rows):
            check_cancelled()
            taken, size = basis if some.joint else quick, len(some.products) * span.n_rows
            if spare.nbytes < size * taken.itemsize:
                spare = np.empty(-(-size * taken.itemsize // 8))
            vectors = spare.view(taken.dtype)[:size].reshape(-1, span.n_rows)
            fill_terms(some.products, vectors)
            vectors = _times(span.whiten(vectors).astype(vectors.dtype, copy=False), self._trust)
            whole, inside = squares(vectors), inner(vectors, taken) @ axes.T
            before = whole - np.square(inside[:, 0])
            vectors = subtract_product(vectors, inside @ axes, taken)
            if some.joint:
                mixing = _stirred(len(vectors)) / np.sqrt(np.maximum(before, 1e-9))
                sizes, own = np.linalg.eigh(mixing @ inner(vectors, vectors) @ mixing.T)
                kept = np.flatnonzero(sizes > 1e-7)[-max(span.n_free // 2, 1) :]
                vectors, room = own.T[kept] @ mixing @ vectors, np.minimum(sizes[kept], 1)
                if len(kept):
                    self._weights.append(some.weights[0] * room.mean())
                    self._sizes.append(len(kept))
            else:
                left = whole - np.square(inside).sum(axis=1)
                left = left if (left > _CANCELLED * whole).all() else squares(vectors)
                room = left / np.maximum(np.maximum(before, left), 1e-9)
                kept = np.flatnonzero((room > 1e-7) & (before > 1e-9) & (left > 1e-9 * whole))
                vectors = vectors if len(kept) == len(vectors) else vectors[kept]
                # An effect is the harder to see, the more of its direction the others explain.
                self._weights += (np.take(some.weights, kept) * room[kept]).tolist()
                self._sizes += [1] * len(kept)
            if len(vectors):
                yield vectors

    @abstractmethod
    def _reduced(self, vectors: Floats) -> tuple[Floats, ...]:
        """Return what must be kept of some directions, times `_scales` and made of length 1."""

    @abstractmethod
    def _gather(self) -> tuple[Floats, Resampler]:
        """Put the parts together. Return the observed statistic, and what resamples it."""

    @abstractmethod
    def rows_of(self, draws: Draws, start: int, stop: int) -> list[Floats] | list[Indices]:
        """Return these of the draws, as its resampler takes them."""


class Permuted(Statistic):
    """Permutes the errors, and takes the span out of them again (Freedman and Lane, 1983)."""

    def _reduced(self, vectors: Floats) -> tuple[Floats, ...]:
        vectors = _times(vectors, self._scales)
        return ((vectors * squares(vectors)[:, None] ** -0.5).astype(np.float32),)

    def _gather(self) -> tuple[Floats, Resampler]:
        self._vectors = np.vstack([part[0] for part in self._parts])
        self._parts.clear()
        weights = np.square(self._vectors)
        weights /= (inner(weights, self._free) + 1e-12).astype(np.float32)[:, None]
        errors, basis = (one.astype(np.float32, "C") for one in (self._errors, self._span.basis))
        if len(basis) == 1 and not np.ptp(basis):  # A plain mean stays at 0.
            basis = basis[:0]
        as_given, drawn = (
            Permutations(self._combination, errors, one, self._vectors, weights, self._span.n_free)
            for one in (basis[:0], basis)
        )
        return resampled([as_given], [index_range(self._span.n_rows)[None]], [0], [1])[0][0], drawn

    def rows_of(self, draws: Draws, start: int, stop: int) -> list[Indices]:
        return draws.permutations(start, stop)


class Multiplied(Statistic):
    """Multiplies each cluster's part of the scores by a random sign: a wild bootstrap.

    If the clusters are only `arbitrary` sets of independent rows, the multipliers are normal.
    That costs far less than permuting a long table. `model` may give the errors' variances.
    """

    def __init__(
        self,
        span: Projection,
        errors: Floats,
        directions: Iterable[Directions],
        trust: Floats | None,
        clusters: Indices,
        arbitrary: bool,
        model: Errors,
    ) -> None:
        self._arbitrary, self._expected, self._modelled = arbitrary, model.variances, model.modelled
        self._n_sets = count = int(clusters.max()) + 1
        in_turn = (clusters[count:] == clusters[:-count]).all() and (
            clusters[:count] == np.arange(count)
        ).all()
        self._sets = None if in_turn else clusters.astype(np.int32)
        self._weights_follow = _follow(span.whiten.roots, errors)
        super().__init__(span, errors, directions, trust)

    @cached_property
    def _by_row(self) -> list[Floats]:
        """What a direction's squares are summed with, in double and in single precision."""
        rows = [np.ones(self._span.n_rows), self._free, *np.square(self._errors)]
        rows += [] if self._expected is None else list(self._expected)
        rows += [self._roots**-4] * self._weights_follow
        stacked = _times(np.array(rows), np.square(self._scales))
        return [stacked, stacked.astype(np.float32)]

    @cached_property
    def _noise(self) -> tuple[Floats, Floats]:
        """Each output's squared errors, pooled by their weights and by their number."""
        weights = np.ones(self._span.n_rows) * self._roots**4
        sums = inner(np.square(self._errors), weights)[:, None]
        return sums / inner(self._free, weights), sums / self._span.n_free

    def _summed(self, vectors: Floats, rows: Floats) -> Floats:
        rows = rows * self._scales if np.ndim(self._scales) else rows
        return sums_by_set(vectors, np.ascontiguousarray(rows), self._sets, self._n_sets)

    def _reduced(self, vectors: Floats) -> tuple[Floats, ...]:
        means = weighted_squares(vectors, self._by_row[vectors.dtype == np.float32]).T
        sizes, count, (pooled, evenly) = means[0], len(self._errors), self._noise
        means = means / sizes
        free, own, rest = means[1], means[2 : 2 + count], means[2 + count :]
        sums = self._summed(vectors, self._errors) * sizes[:, None] ** -0.5
        spread = squares(sums.reshape(-1, self._n_sets)).reshape(sums.shape[:2])
        if self._expected is not None:
            pooled = rest[: len(self._expected)]
        if self._weights_follow:
            # Where weights follow the response, any row might have had a heavy one.
            pooled = np.maximum(pooled, evenly * rest[-1])
        if self._arbitrary:
            own /= free
            variances = np.maximum(own + self._modelled * (pooled - own), FLOOR * pooled)
        else:  # Fitting the span took this much out of the clusters' sums.
            taken = sum(squares(self._summed(vectors, row[None])[0]) for row in self._span.basis)
            variances = np.maximum(
                spread / np.maximum(1 - taken / sizes, 0.1), _CLUSTER_FLOOR * pooled
            )
        observed = np.square(sums.sum(axis=2)) / (variances + 1e-30)
        sums *= (spread[..., None] + 1e-30) ** -0.5
        return sums.astype(np.float32), observed

    def _gather(self) -> tuple[Floats, Resampler]:
        sums, observed = (np.concatenate(part, axis=1) for part in zip(*self._parts, strict=True))
        resampler = Multipliers(self._combination, sums.reshape(-1, self._n_sets))
        return self._combination(observed), resampler

    def rows_of(self, draws: Draws, start: int, stop: int) -> list[Floats]:
        normals = draws.normals(start, stop)
        return normals if self._arbitrary else list(map(np.sign, normals))


@lru_cache(16)
def _stirred(count: int) -> Floats:
    """Return nearly the identity. Without it, rounding would choose among axes of one size.

    Balanced levels have such axes. This spreads each over them all, which gives the most power.
    """
    places = np.arange(1, count + 1)
    return np.eye(count) + np.cos(np.outer(places, places)) * (1e-4 / count**0.5)


def _times(vectors: Floats, scales: Floats | float) -> Floats:
    """Scale each of the table's rows, in place."""
    if np.ndim(scales):
        vectors *= np.asarray(scales, vectors.dtype)
    return vectors


def _follow(roots: Floats | float, errors: Floats) -> bool:
    """Tell whether weights go with the errors or their size, as class weights do."""
    if not isinstance(roots, np.ndarray):
        return False
    plain = errors / roots
    vectors = np.vstack([roots, plain, np.abs(plain)])
    vectors = unit_rows(vectors - vectors.mean(axis=1, keepdims=True))
    return bool(np.square(vectors[1:] @ vectors[0]).max() > max(0.05, 8 / len(roots)))


def _merged(directions: Iterable[Directions], n_rows: int) -> Iterator[Directions]:
    """Put single directions in sets of a size that is quick to work on."""
    products, weights = list[Product](), list[float]()
    count = min(max(_CELLS_AT_ONCE // n_rows, _LEAST_DIRECTIONS), _MOST_DIRECTIONS)
    for some in directions:
        if some.joint:
            yield some
            continue
        products, weights = [*products, *some.products], [*weights, *some.weights]
        while len(products) >= count:
            yield Directions(products[:count], weights[:count])
            del products[:count], weights[:count]
    if products:
        yield Directions(products, weights)
