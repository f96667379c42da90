"""One statistic from the scores of many directions, and its copies under the null.

A direction d, with the fitted terms taken out, has the score t = d.r / (its standard error).
The statistic is the log of the weighted mean of (1 + v)^(-1/2) exp(t^2 v / (2 + 2v)): the
Bayes factor against no effect, for an effect of variance v along one of the directions.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from rfptest.methods.scores.directions import Directions
from rfptest.methods.scores.draws import Draws
from rfptest.methods.scores.errors import Errors
from rfptest.regression.dictionary import unit_rows
from rfptest.regression.span import Projection, orthonormal
from rfptest.regression.terms import RESUMED_FROM
from rfptest.support.arrays import Floats, Indices
from rfptest.support.threads import check_cancelled

_VARIANCE = 9.0
# The chance that the statistic passes s falls at least as fast as exp(-TAIL_RATE * s).
TAIL_RATE = (1 + _VARIANCE) / _VARIANCE
# A score's variance is mostly its own, so that uneven noise does no harm. The rest, and a
# floor, come from all rows, for a direction in which the errors happen to be alike.
_OWN, _FLOOR = 0.8, 0.7
_CLUSTER_FLOOR = 0.4
_CELLS_AT_ONCE = 1 << 21
_SAFE_LOG = 60  # Past it, single precision may overflow or vanish.


class Statistic(ABC):
    """`errors` are outputs by rows, whitened, with `span` taken out.

    Weights, and any `trust` in each row, are moved into the directions. That leaves the errors
    alike enough to be resampled.
    """

    def __init__(
        self,
        span: Projection,
        errors: Floats,
        directions: Iterable[Directions],
        trust: Floats | None,
    ) -> None:
        self._fit, self._roots = span, span.whiten.roots
        self._trust: Floats | float = 1.0
        self._span, self._errors = span, errors / self._roots
        if trust is not None:
            self._trust = np.sqrt(np.maximum(trust, 1e-4))
            self._fit = Projection(orthonormal(span.basis * self._trust), span.whiten)
        self._free = 1 - np.einsum("kn,kn->n", span.basis, span.basis)
        self._weights: list[float] = []
        self._sizes: list[int] = []
        self._parts = [self._reduced(vectors) for vectors in self._prepared(directions)]
        self.is_empty = not self._sizes
        if self._sizes:
            self._starts = np.cumsum([0, *self._sizes[:-1]])
            self._gather()

    def _prepared(self, directions: Iterable[Directions]) -> Iterator[Floats]:
        """Whiten the directions, take the span out, and scale them. Some are then nothing."""
        constant = unit_rows(self._fit.whiten(np.ones(self._fit.n_rows)) * self._trust)
        # On a long table, single precision halves the time, and is ample but for a joint direction.
        dtype = np.float32 if self._span.n_rows > RESUMED_FROM else np.float64
        quick = Projection(self._fit.basis.astype(dtype, copy=False), self._fit.whiten)
        for some in _merged(directions, self._span.n_rows, dtype):
            check_cancelled()
            fit = self._fit if some.joint else quick
            vectors = _times(fit.whiten(some.vectors), self._trust).astype(
                fit.basis.dtype, copy=False
            )
            whole = np.einsum("kn,kn->k", vectors, vectors)
            before = whole - np.square(np.inner(vectors, constant.astype(vectors.dtype)))
            vectors = fit.residual(vectors, overwrite=not some.joint)
            if some.joint:
                vectors /= np.sqrt(np.maximum(before, 1e-9))[:, None]
                sizes, axes = np.linalg.eigh(np.inner(vectors, vectors))
                kept = np.flatnonzero(sizes > 1e-7)[-max(self._span.n_free // 2, 1) :]
                vectors, room = axes.T[kept] @ vectors, np.minimum(sizes[kept], 1)
                if len(kept):
                    self._weights.append(some.weights[0] * room.mean())
                    self._sizes.append(len(kept))
            else:
                left = np.einsum("kn,kn->k", vectors, vectors)
                room = left / np.maximum(np.maximum(before, left), 1e-9)
                kept = np.flatnonzero((room > 1e-7) & (before > 1e-9) & (left > 1e-9 * whole))
                vectors = vectors if len(kept) == len(vectors) else vectors[kept]
                # An effect is the harder to see, the more of its direction the others explain.
                self._weights += (some.weights[kept] * room[kept]).tolist()
                self._sizes += [1] * len(kept)
            if len(vectors):
                vectors = _times(vectors, self._trust * self._roots)
                vectors *= np.einsum("kn,kn->k", vectors, vectors)[:, None] ** -0.5
                yield vectors

    def _combined(self, squares: Floats, by_output: bool = False) -> Floats:
        """Turn squared scores, draws by outputs by directions, into a statistic for each draw."""
        if len(self._sizes) < squares.shape[-1]:
            summed = squares[..., self._starts]
            for place in np.flatnonzero(np.array(self._sizes) > 1).tolist():
                parts = slice(self._starts[place], self._starts[place] + self._sizes[place])
                summed[..., place] = np.einsum("...d->...", squares[..., parts])
            squares = summed
        return combined(squares, np.array(self._sizes), np.array(self._weights), by_output)

    def observed(self, by_output: bool = False) -> Floats:
        return self._combined(self._observed(), by_output)[0]

    def null(self, draws: Draws, start: int, stop: int, by_output: bool = False) -> Floats:
        """Return the statistic under these of the draws."""
        width = len(self._errors) * max(sum(self._sizes), draws.size)
        step, parts = max(_CELLS_AT_ONCE // width, 8), []
        for first in range(start, stop, step):
            check_cancelled()
            parts.append(
                self._combined(self._drawn(draws, first, min(first + step, stop)), by_output)
            )
        return np.concatenate(parts)

    @abstractmethod
    def _reduced(self, vectors: Floats) -> tuple[Floats, ...]:
        """Return what must be kept of some directions."""

    @abstractmethod
    def _gather(self) -> None: ...

    @abstractmethod
    def _observed(self) -> Floats: ...

    @abstractmethod
    def _drawn(self, draws: Draws, start: int, stop: int) -> Floats: ...


class Permuted(Statistic):
    """Permutes the errors, and takes the span out of them again (Freedman and Lane, 1983)."""

    def _reduced(self, vectors: Floats) -> tuple[Floats, ...]:
        return (vectors.astype(np.float32),)

    def _gather(self) -> None:
        self._vectors = np.vstack([part[0] for part in self._parts])
        self._parts.clear()
        squares = np.square(self._vectors)
        self._squares = squares / (squares @ self._free.astype(np.float32) + 1e-12)[:, None]
        self._basis, self._errors = (
            self._span.basis.astype(np.float32),
            self._errors.astype(np.float32),
        )

    def _observed(self) -> Floats:
        return self._scores(self._errors[:, None])

    def _drawn(self, draws: Draws, start: int, stop: int) -> Floats:
        errors = self._errors.take(draws.permutations(start, stop), axis=1)
        if len(self._basis) > 1 or np.ptp(self._basis) > 0:  # A plain mean stays at 0.
            errors -= (errors @ self._basis.T) @ self._basis
        return self._scores(errors)

    def _scores(self, errors: Floats) -> Floats:
        shape, errors = errors.shape[:2], errors.reshape(-1, errors.shape[2])
        scores, errors = errors @ self._vectors.T, np.square(errors)
        pooled = errors.sum(axis=1, keepdims=True) / self._span.n_free
        variances = _OWN * (errors @ self._squares.T) + (1 - _OWN) * pooled
        squares = np.square(scores) / (np.maximum(variances, _FLOOR * pooled) + 1e-30)
        return squares.reshape(*shape, -1).swapaxes(0, 1)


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
        self._clusters, self._n_sets = clusters, int(clusters.max()) + 1
        self._weights_follow = _follow(span.whiten.roots, errors)
        super().__init__(span, errors, directions, trust)

    @cached_property
    def _members(self) -> tuple[Indices, Indices] | None:
        """The rows by cluster, and where each begins; or None if they are dealt out in turn."""
        if (self._clusters == np.arange(len(self._clusters)) % self._n_sets).all():
            return None
        sizes = np.bincount(self._clusters)
        return np.argsort(self._clusters, kind="stable"), np.cumsum(sizes) - sizes

    def _summed(self, vectors: Floats, rows: Floats) -> Iterator[Floats]:
        """For each of some rows, yield its products with the vectors, summed by cluster."""
        rows = rows.astype(vectors.dtype, copy=False)
        if self._members is not None:
            order, firsts = self._members
            ordered = vectors.take(order, axis=1)
            yield from (np.add.reduceat(ordered * row[order], firsts, axis=1) for row in rows)
            return
        count, rest = divmod(rows.shape[1], self._n_sets)
        end, shape = count * self._n_sets, (count, self._n_sets)
        for row in rows:
            sums = np.einsum(
                "kts,ts->ks", vectors[:, :end].reshape(-1, *shape), row[:end].reshape(shape)
            )
            sums[:, :rest] += vectors[:, end:] * row[end:]
            yield sums

    def _reduced(self, vectors: Floats) -> tuple[Floats, ...]:
        sums = np.array(list(self._summed(vectors, self._errors)), np.float64)
        spread = np.square(sums).sum(axis=2)
        squares, errors = np.square(vectors), np.square(self._errors)
        weights = np.ones(self._span.n_rows) * np.square(np.square(self._roots))
        pooled = (np.inner(errors, weights) / np.inner(self._free, weights))[:, None]
        if self._expected is not None:
            pooled = np.inner(self._expected, squares)
        if self._weights_follow:
            # Where weights follow the response, any row might have had a heavy one.
            pooled = np.maximum(
                pooled, np.outer(errors @ weights / self._span.n_free, squares @ (1 / weights))
            )
        if self._arbitrary:
            own = np.inner(errors.astype(squares.dtype), squares)
            own /= np.inner(squares, self._free.astype(squares.dtype))
            variances = np.maximum(own + self._modelled * (pooled - own), _FLOOR * pooled)
        else:  # Fitting the span took this much out of the clusters' sums.
            taken = sum(
                np.square(one).sum(axis=1) for one in self._summed(vectors, self._span.basis)
            )
            variances = np.maximum(spread / np.maximum(1 - taken, 0.1), _CLUSTER_FLOOR * pooled)
        scaled = sums / np.sqrt(spread + 1e-30)[..., None]
        return scaled.astype(np.float32), np.square(sums.sum(axis=2)) / (variances + 1e-30)

    def _gather(self) -> None:
        self._sums, self._squares = (
            np.concatenate(part, axis=1) for part in zip(*self._parts, strict=True)
        )

    def _observed(self) -> Floats:
        return self._squares[None]

    def _drawn(self, draws: Draws, start: int, stop: int) -> Floats:
        multipliers = draws.normals(start, stop)
        multipliers = multipliers if self._arbitrary else np.sign(multipliers)
        scores = multipliers @ self._sums.reshape(-1, draws.size).T
        return np.square(scores).reshape(stop - start, *self._squares.shape)


def _times(vectors: Floats, scales: Floats | float) -> Floats:
    return np.multiply(vectors, scales, dtype=vectors.dtype) if np.ndim(scales) else vectors


def _follow(roots: Floats | float, errors: Floats) -> bool:
    """Tell whether weights go with the errors or their size, as class weights do."""
    if not isinstance(roots, np.ndarray):
        return False
    plain = errors / roots
    vectors = np.vstack([roots, plain, np.abs(plain)])
    vectors = unit_rows(vectors - vectors.mean(axis=1, keepdims=True))
    return bool(np.square(vectors[1:] @ vectors[0]).max() > max(0.05, 8 / len(roots)))


def combined(squares: Floats, sizes: Indices, weights: Floats, by_output: bool = False) -> Floats:
    """`squares` are draws by outputs by directions, each summed over its `sizes` parts."""
    weights = weights / weights.sum()
    each, count = _log_mean(squares, sizes, weights), squares.shape[1]
    if count == 1 or by_output:
        return each if by_output else each[:, 0]
    # An effect may be on all the outputs, or on one.
    jointly = _log_mean(squares.sum(axis=1), count * sizes, weights)
    return np.logaddexp(jointly, np.logaddexp.reduce(each, axis=1) - np.log(count)) - np.log(2)


def _log_mean(squares: Floats, sizes: Indices, weights: Floats) -> Floats:
    """A joint direction spreads its effect, so each of its `sizes` parts has less variance."""
    variances = _VARIANCE / np.sqrt(sizes)
    offsets = np.log(weights) - sizes / 2 * np.log1p(variances)
    logs = squares * (variances / (2 + 2 * variances)).astype(squares.dtype)
    logs += offsets.astype(squares.dtype)
    with np.errstate(over="ignore", divide="ignore"):
        means = np.log(np.einsum("...d->...", np.exp(logs)).astype(np.float64))
    if (extreme := np.abs(means) > _SAFE_LOG).any():
        means[extreme] = np.logaddexp.reduce(logs[extreme].astype(np.float64), axis=-1)
    return means


def _merged(directions: Iterable[Directions], n_rows: int, dtype: Any) -> Iterator[Directions]:
    """Join single directions into sets of a size that is quick to work on."""
    waiting: list[Directions] = []

    def joined() -> Directions:
        some = Directions(
            np.vstack([one.vectors for one in waiting], dtype=dtype),
            np.concatenate([one.weights for one in waiting]),
        )
        waiting.clear()
        return some

    for one in directions:
        if one.joint:
            yield one
            continue
        waiting.append(one)
        if sum(len(some.weights) for some in waiting) >= min(_CELLS_AT_ONCE // n_rows, 256):
            yield joined()
    if waiting:
        yield joined()
