"""From a statistic and its permuted copies to a p-value."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from rfptest.inference._null import compare
from rfptest.support.arrays import Floats

ALPHA = 0.05
ADJUSTMENTS = {
    "bh": "Benjamini-Hochberg",
    "holm": "Holm",
    "by": "Benjamini-Yekutieli",
    "none": "no adjustment",
}


class Outcome(NamedTuple):
    """One run of one test."""

    pvalue: float
    statistic: float
    z_score: float
    loss_full: float
    loss_muted: float
    null: Floats | None = None
    caution: str | None = None
    """What the user should be warned of, about this run."""
    by_response: tuple[float, ...] = ()
    """With several responses, a p-value for each, adjusted for their number."""


def judge(statistics: Floats, loss_full: float, loss_muted: float, size: float = 0.0) -> Outcome:
    """Compare the observed statistic, which comes first, with the permuted ones.

    Values within rounding of the observed one are ties, and ties count against rejection.
    `size` is that of the terms that were summed, beyond the losses themselves.
    """
    slack = 1e-14 * (size + abs(loss_full) + abs(loss_muted))
    found = compare(np.ascontiguousarray(statistics, np.float64), slack)
    if found is None:
        raise ValueError("the loss is NaN or infinite; check the loss function, or rescale y")
    null, n_reaching, z_score = found
    pvalue, observed = (1 + n_reaching) / (1 + len(null)), float(statistics[0])
    return Outcome(pvalue, observed, z_score, float(loss_full), float(loss_muted), null)


def judge_losses(losses: Floats) -> Outcome:
    """The same, given each permutation's full and muted loss."""
    with np.errstate(invalid="ignore"):
        return judge(losses[:, 1] - losses[:, 0], losses[0, 0], losses[0, 1], np.abs(losses).max())


def no_effect(loss: float, n_permutations: int) -> Outcome:
    """Return the outcome where the muted data is the real data."""
    return Outcome(1.0, 0.0, 0.0, loss, loss, np.zeros(n_permutations))


def acted_on(outcome: Outcome, names: Sequence[Hashable], alpha: float) -> list[Hashable]:
    """Name the responses that a significant group acts on, the surest first."""
    order = np.argsort(outcome.by_response, kind="stable").tolist()
    return [names[place] for place in order if outcome.by_response[place] <= alpha]


def merge_rank(n_repeats: int) -> int:
    """Return which of the repeats' p-values, from the smallest, `merge` takes."""
    return (n_repeats + 1) // 2


def merge(pvalues: Sequence[float]) -> tuple[float, int]:
    """Return one p-value, valid however the repeats depend, and the repeat it comes from.

    For any fixed k, R / k times the k-th smallest of R p-values is a p-value (Rueger, 1978).
    We take the median, so the factor is at most 2.
    """
    if len(pvalues) == 1:
        return pvalues[0], 0
    rank = merge_rank(len(pvalues))
    middle = sorted(range(len(pvalues)), key=pvalues.__getitem__)[rank - 1]
    return min(1.0, pvalues[middle] * len(pvalues) / rank), middle


def merged(repeats: Sequence[Outcome]) -> Outcome:
    """Return the outcome of the median repeat, with the p-value of them all."""
    pvalue, middle = merge([one.pvalue for one in repeats])
    return repeats[middle]._replace(pvalue=pvalue) if len(repeats) > 1 else repeats[0]


def adjust(pvalues: Floats, rule: str) -> Floats:
    """Adjust p-values for multiple testing."""
    if rule == "none" or len(pvalues) == 1:
        return pvalues.copy()
    # SciPy lacks Holm's rule, and importing its others takes longer than most runs.
    order, ranks, adjusted = np.argsort(pvalues), np.arange(1, len(pvalues) + 1), pvalues.copy()
    if rule == "holm":
        adjusted[order] = np.maximum.accumulate(pvalues[order] * ranks[::-1])
    else:
        scaled = (
            pvalues[order] * (len(pvalues) / ranks) * (np.sum(1 / ranks) if rule == "by" else 1)
        )
        adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return np.minimum(adjusted, 1)


def penalty(n_tests: int, rule: str, n_repeats: int) -> float:
    """Return the most that merging and adjusting multiply the smallest p-value by."""
    factor = n_repeats / merge_rank(n_repeats)
    if rule == "by":
        factor *= sum(1 / rank for rank in range(1, n_tests + 1))
    return factor if rule == "none" else factor * n_tests
