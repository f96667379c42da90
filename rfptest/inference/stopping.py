"""Stops drawing permutations once a p-value is plainly not small.

A p-value over 0.1 after the first 999 stands. Any other follows Besag and Clifford (1991): drawing
stops when 100 have reached the statistic. Each of the two rules is valid, and so is this one: a
p-value of at most a comes from the first if a is over 0.1, and otherwise from the second.
"""

from collections.abc import Callable

import numpy as np

from rfptest.inference.outcome import Outcome
from rfptest.support.arrays import Bytes, Floats

_FIRST, _ENOUGH = 999, 100


def drawn(
    permutations: Bytes,
    statistics_of: Callable[[Bytes], Floats],
    judge: Callable[[Floats], Outcome],
    stops_early: bool,
) -> Outcome:
    """`permutations` has a row for each, the observed one first."""
    if not stops_early:
        return judge(statistics_of(permutations))
    statistics = statistics_of(permutations[: _FIRST + 1])
    outcome = judge(statistics)
    if outcome.pvalue > _ENOUGH / (_FIRST + 1):
        return outcome
    while len(statistics) < len(permutations):
        more = permutations[len(statistics) : 3 * len(statistics)]
        outcome = judge(statistics := np.append(statistics, statistics_of(more)))
        assert outcome.null is not None
        if len(reaching := np.flatnonzero(outcome.null >= outcome.statistic)) >= _ENOUGH:
            return outcome._replace(pvalue=_ENOUGH / (int(reaching[_ENOUGH - 1]) + 1))
    return outcome
