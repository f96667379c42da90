"""Besag and Clifford's (1991) rule, which stops a permutation test once its p-value is not small.

Drawing stops when h = STOP_AFTER draws have reached the statistic. If that took L draws, the
p-value is h / L. If it never happens, or happens within the first batch, whose draws are all made
anyway, the p-value is the usual (1 + r) / (1 + m), with r of m draws reaching the statistic.

Both p-values are valid, and so is this choice between them. With a first batch of m, the event
p <= a is that of the usual p-value if a > h / (1 + m), and otherwise implies Besag and Clifford's.
"""

from collections.abc import Callable

import numpy as np

from rfptest import tuning
from rfptest.inference.outcome import Outcome
from rfptest.support.arrays import Bytes, Flags, Floats


def can_stop(reaching: Flags) -> bool:
    """`reaching` tells whether each draw so far has reached the observed statistic."""
    return bool(np.count_nonzero(reaching) >= tuning.STOP_AFTER)


def sequential_pvalue(reaching: Flags, first_batch: int) -> float:
    """A test that never stops early has all its draws in the first batch."""
    if can_stop(reaching[:first_batch]):
        reaching = reaching[:first_batch]
    elif can_stop(reaching):
        return tuning.STOP_AFTER / (int(np.flatnonzero(reaching)[tuning.STOP_AFTER - 1]) + 1)
    return (1 + int(np.count_nonzero(reaching))) / (1 + len(reaching))


def drawn(
    permutations: Bytes,
    statistics_of: Callable[[Bytes], Floats],
    judge: Callable[[Floats], Outcome],
    stops_early: bool,
) -> Outcome:
    """Go through `permutations`, the observed one first, tripling their number with each batch."""
    if not stops_early:
        return judge(statistics_of(permutations))
    statistics = statistics_of(permutations[: 1 + tuning.FIRST_PERMUTATIONS])
    while True:
        outcome = judge(statistics)
        assert outcome.null is not None
        reaching = outcome.null >= outcome.statistic  # `judge` has made near ties exact.
        if can_stop(reaching) or len(statistics) == len(permutations):
            return outcome._replace(pvalue=sequential_pvalue(reaching, tuning.FIRST_PERMUTATIONS))
        more = permutations[len(statistics) : 3 * len(statistics)]
        statistics = np.append(statistics, statistics_of(more))
