"""Swaps members between two ensembles, taking their predictions a chunk of rows at a time."""

from functools import partial

import numpy as np

from rfptest.inference.losses import Loss
from rfptest.inference.outcome import Outcome, judge, judge_losses
from rfptest.inference.stopping import drawn
from rfptest.inference.trees import _swap
from rfptest.support.arrays import Bytes, Floats

DIFFERENCES = ("max", "mean")

# The general loop reads each member once for every permutation, so it works on this many
# predictions at a time, which stay in cache.
_CACHED_CELLS = 1 << 16
_PERMUTATIONS_AT_ONCE = 2048


class Moments:
    """The means and covariances of the members' signs, over all the permutations that are drawn.

    They give a linear statistic's z-score without going through the permutations again.
    """

    def __init__(self, permutations: Bytes, n_members: int) -> None:
        drawn, size = permutations[1:], 2 * n_members
        sums, products = np.zeros(size), np.zeros((size, size))
        for start in range(0, len(drawn), _PERMUTATIONS_AT_ONCE):
            some = drawn[start : start + _PERMUTATIONS_AT_ONCE]
            signs = np.unpackbits(some, axis=1, count=size, bitorder="little").astype(np.float32)
            signs = 2 * signs - 1  # Their sums are whole numbers, and so exact.
            sums, products = sums + signs.sum(axis=0), products + signs.T @ signs
        self._means = sums / len(drawn)
        self._covariances = (products - np.outer(sums, self._means)) / (len(drawn) - 1)

    def z_score(self, scores: Floats, observed: float) -> float:
        unit = np.abs(scores).max()
        mean = np.einsum("m,m->", self._means, scores / unit)
        centred = (scores - scores.mean()) / unit  # Every permutation's signs sum to 0.
        variance = np.einsum("m,m->", np.einsum("mk,k->m", self._covariances, centred), centred)
        return float((observed / unit - mean) / np.sqrt(variance))


class _Sums:
    """What a swap has added up over the rows so far."""

    _sums: tuple[Floats, ...]

    def merge(self, other: "_Sums") -> None:
        """Take in the rows that another swap of the same kind was given."""
        for own, more in zip(self._sums, other._sums, strict=True):
            own += more


class LinearSwap(_Sums):
    """Squared error. The statistic is a signed sum of one score a member.

    Given the `moments` of the permutations, it may stop early.
    """

    def __init__(self, permutations: Bytes, n_members: int, moments: Moments | None = None) -> None:
        self._permutations, self._moments = permutations, moments
        self._scores, self._losses = np.zeros(2 * n_members), np.zeros(2)
        self._sums = self._scores, self._losses

    def add(self, full: Floats, muted: Floats, y: Floats, shares: Floats) -> None:
        """Take predictions (members, rows, outputs), the response, and each row's weight."""
        weights = np.repeat(shares, y.shape[1])
        _swap.add_scores(_flat(full), _flat(muted), y.ravel(), weights, self._scores, self._losses)

    def outcome(self) -> Outcome:
        scores = (self._scores - self._scores[0]) * (4 / len(self._scores))
        size = float(np.abs(self._scores).max()) * 4
        outcome = drawn(
            self._permutations,
            partial(_swap.signed_sums, scores),
            lambda statistics: judge(statistics, self._losses[0], self._losses[1], size),
            self._moments is not None,
        )
        if self._moments is None or not outcome.z_score:
            return outcome
        return outcome._replace(z_score=self._moments.z_score(scores, outcome.statistic))


class GeneralSwap(_Sums):
    """Any built-in loss, by averaging the members afresh for every permutation."""

    def __init__(self, permutations: Bytes, loss: Loss) -> None:
        self._permutations, self._loss = permutations, loss
        self._losses = np.zeros((len(permutations), 2))
        self._sums = (self._losses,)

    def add(self, full: Floats, muted: Floats, y: Floats, shares: Floats) -> None:
        step = max(_CACHED_CELLS // (2 * len(full) * y.shape[1]), 16)
        for start in range(0, len(y), step):
            part = slice(start, start + step)
            members = np.concatenate([full[:, part], muted[:, part]])
            kernel, members, truth = self._loss.for_kernel(members, y[part])
            weights = np.repeat(shares[part], y.shape[1])
            _swap.add_losses(
                _flat(members), truth.ravel(), weights, self._permutations, kernel, self._losses
            )

    def outcome(self) -> Outcome:
        return judge_losses(self._losses)


class CustomSwap(_Sums):
    """A loss function. It need not add up over rows, so it takes them all in one call."""

    def __init__(self, permutations: Bytes, loss: Loss) -> None:
        self._permutations, self._loss = permutations, loss
        self._losses = np.zeros((len(permutations), 2))
        self._sums = (self._losses,)

    def add(self, full: Floats, muted: Floats, y: Floats, shares: Floats) -> None:
        members = _flat(np.concatenate([full, muted]))
        total = self._loss.on_rows(y, shares)
        for losses, permutation in zip(self._losses, self._permutations, strict=True):
            for side, mean in enumerate(_swap.permuted_means(members, permutation)):
                losses[side] = total(mean)

    def outcome(self) -> Outcome:
        return judge_losses(self._losses)


Swap = LinearSwap | GeneralSwap | CustomSwap


def start_swap(
    loss: Loss, permutations: Bytes, n_members: int, moments: Moments | None = None
) -> Swap:
    """Choose the loop that suits a loss. Only the linear one can stop early."""
    if loss.function is not None:
        return CustomSwap(permutations, loss)
    if loss.is_linear:
        return LinearSwap(permutations, n_members, moments)
    return GeneralSwap(permutations, loss)


def is_constant(predictions: Floats) -> bool:
    """Tell whether each member predicts the same for every one of several rows."""
    return predictions.shape[1] > 1 and all(
        (some == some[:, :1]).all() for some in (predictions[:1], predictions)
    )


def compare_unlabelled(
    first: Floats, second: Floats, permutations: Bytes, difference: str
) -> Outcome:
    """Test two ensembles by the largest or the mean absolute gap between their predictions."""
    members = _flat(np.concatenate([first, second]) - first[0])
    summarize = np.max if difference == "max" else np.mean
    means = (_swap.permuted_means(members, permutation) for permutation in permutations)
    gaps = np.array([summarize(np.abs(one - other)) for one, other in means])
    return judge(gaps, 0.0, 0.0, float(np.abs(members).max()))


def _flat(predictions: Floats) -> Floats:
    return np.ascontiguousarray(predictions).reshape(len(predictions), -1)
