"""One statistic from the scores of many directions, and its copies under the null.

A direction d, with the fitted terms taken out, has the score t = d.r / (its standard error).
The statistic is the log of the weighted mean of (1 + v)^(-1/2) exp(t^2 v / (2 + 2v)): the
Bayes factor against no effect, for an effect of variance v along one of the directions.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from rfptest.methods.scores.directions import Directions
from rfptest.methods.scores.draws import Draws
from rfptest.methods.scores.errors import Errors
from rfptest.regression.dictionary import unit_rows
from rfptest.regression.span import Projection, orthonormal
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
        self._free = 1 - np.square(span.basis).sum(axis=0)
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
        for some in _merged(directions, self._span.n_rows):
            check_cancelled()
            vectors = self._fit.whiten(some.vectors) * self._trust
            before = np.einsum("kn,kn->k", vectors, vectors) - np.square(vectors @ constant)
            vectors = self._fit.residual(vectors)
            if some.joint:
                vectors /= np.sqrt(np.maximum(before, 1e-9))[:, None]
                sizes, axes = np.linalg.eigh(vectors @ vectors.T)
                kept = np.flatnonzero(sizes > 1e-7)[-max(self._span.n_free // 2, 1) :]
                vectors, room = axes.T[kept] @ vectors, np.minimum(sizes[kept], 1)
                if len(kept):
                    self._weights.append(some.weights[0] * room.mean())
                    self._sizes.append(len(kept))
            else:
                room = np.einsum("kn,kn->k", vectors, vectors) / np.maximum(before, 1e-9)
                kept = np.flatnonzero((room > 1e-7) & (before > 1e-9))
                vectors = vectors[kept]
                # An effect is the harder to see, the more of its direction the others explain.
                self._weights += (some.weights[kept] * room[kept]).tolist()
                self._sizes += [1] * len(kept)
            if len(vectors):
                vectors *= self._trust * self._roots
                yield vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    def _combined(self, squares: Floats, by_output: bool = False) -> Floats:
        """Turn squared scores, draws by outputs by directions, into a statistic for each draw."""
        if len(self._sizes) < squares.shape[-1]:
            squares = np.add.reduceat(squares, self._starts, axis=-1)
        sizes, weights = np.array(self._sizes), np.array(self._weights) / sum(self._weights)
        each = _log_mean(squares, sizes, weights)
        count = squares.shape[1]
        if count == 1 or by_output:
            return each if by_output else each[:, 0]
        # An effect may be on all the outputs, or on one.
        jointly = _log_mean(squares.sum(axis=1), count * sizes, weights)
        return np.logaddexp(jointly, np.logaddexp.reduce(each, axis=1) - np.log(count)) - np.log(2)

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
        self._order, sizes = np.argsort(clusters, kind="stable"), np.bincount(clusters)
        self._firsts = np.cumsum(sizes) - sizes
        self._weights_follow = _follow(span.whiten.roots, errors)
        super().__init__(span, errors, directions, trust)

    def _reduced(self, vectors: Floats) -> tuple[Floats, ...]:
        ordered = vectors.take(self._order, axis=1)

        def summed(row: Floats) -> Floats:
            return np.add.reduceat(ordered * row[self._order], self._firsts, axis=1)

        sums = np.array(list(map(summed, self._errors)))
        spread = np.square(sums).sum(axis=2)
        squares, errors = np.square(vectors), np.square(self._errors)
        weights = np.broadcast_to(np.power(self._roots, 4), self._span.n_rows)
        pooled = (errors @ weights / (self._free @ weights))[:, None]
        if self._expected is not None:
            pooled = self._expected @ squares.T
        if self._weights_follow:
            # Where weights follow the response, any row might have had a heavy one.
            pooled = np.maximum(
                pooled, np.outer(errors @ weights / self._span.n_free, squares @ (1 / weights))
            )
        if self._arbitrary:
            own = errors @ squares.T / (squares @ self._free)
            variances = np.maximum(own + self._modelled * (pooled - own), _FLOOR * pooled)
        else:  # Fitting the span took this much out of the clusters' sums.
            taken = sum(np.square(summed(row)).sum(axis=1) for row in self._span.basis)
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


def _follow(roots: Floats | float, errors: Floats) -> bool:
    """Tell whether weights go with the errors or their size, as class weights do."""
    if not isinstance(roots, np.ndarray):
        return False
    plain = errors / roots
    vectors = np.vstack([roots, plain, np.abs(plain)])
    vectors = unit_rows(vectors - vectors.mean(axis=1, keepdims=True))
    return bool(np.square(vectors[1:] @ vectors[0]).max() > max(0.05, 8 / len(roots)))


def _log_mean(squares: Floats, sizes: Indices, weights: Floats) -> Floats:
    """A joint direction spreads its effect, so each of its `sizes` parts has less variance."""
    variances = _VARIANCE / np.sqrt(sizes)
    offsets = np.log(weights) - sizes / 2 * np.log1p(variances)
    logs = squares * (variances / (2 + 2 * variances)).astype(squares.dtype)
    logs += offsets.astype(squares.dtype)
    largest = logs.max(axis=-1, keepdims=True)
    logs -= largest
    return np.log(np.exp(logs, out=logs).sum(axis=-1)) + largest[..., 0].astype(np.float64)


def _merged(directions: Iterable[Directions], n_rows: int) -> Iterator[Directions]:
    """Join single directions into sets of a size that is quick to work on."""
    waiting: list[Directions] = []

    def joined() -> Directions:
        some = Directions(
            np.vstack([one.vectors for one in waiting]),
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
