"""Chooses findings among nested hypotheses, with the false discovery rate held.

This is Focused BH (Katsevich, Sabatti and Bogomolov), with weights. Of the hypotheses under a
threshold, only those with no other inside them are reported, and the threshold is set by that
smaller number.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rfptest import tuning
from rfptest.data.study import Group
from rfptest.support.arrays import Floats


def choose_findings(groups: Sequence[Group], pvalues: Floats, alpha: float) -> list[int]:
    """Return the places of the findings. Any two of `groups` are nested or disjoint."""
    passed = np.flatnonzero(adjusted_pvalues(groups, pvalues) <= alpha)
    return _innermost(groups, passed[np.argsort(pvalues[passed], kind="stable")].tolist())


def adjusted_pvalues(groups: Sequence[Group], pvalues: Floats) -> Floats:
    """Return the least false discovery rate at which each hypothesis passes the threshold."""
    weights = np.array([1 if len(group) == 1 else tuning.GROUP_WEIGHT for group in groups])
    scaled = pvalues / weights
    order = np.lexsort((-weights, scaled))
    # As each hypothesis passes the threshold, it either is a new finding or refines one.
    holding: dict[int, list[int]] = defaultdict(list)
    innermost, counts = set[int](), []
    for place in order.tolist():
        own = groups[place]
        overlapping = {other for column in own for other in holding[column]}
        if all(len(groups[other]) > len(own) for other in overlapping):
            innermost -= overlapping
            innermost.add(place)
        for column in own:
            holding[column].append(place)
        counts.append(len(innermost))
    adjusted = np.empty(len(groups))
    adjusted[order] = np.minimum.accumulate((scaled[order] * weights.sum() / counts)[::-1])[::-1]
    return np.where(np.isfinite(pvalues), adjusted.clip(max=1), np.inf)


def still_open(groups: Sequence[Group], singles: Floats, alpha: float) -> list[int]:
    """Return the places of the larger groups whose p-values can bear on the findings.

    The first of `groups` are the columns, with the p-values `singles`. More p-values can only raise
    the threshold, so a column that passes without them is a finding, and no group that holds it is.
    """
    pvalues = np.pad(singles, (0, len(groups) - len(singles)), constant_values=np.inf)
    found = set(choose_findings(groups, pvalues, alpha))
    return [place for place in range(len(singles), len(groups)) if found.isdisjoint(groups[place])]


def remainders(groups: Sequence[Group], pvalues: Floats, found: Sequence[int]) -> dict[int, Group]:
    """Return what the findings leave of each group, by its place, if that is still untested.

    A group that holds a finding can be none itself, so its rest takes its place. Else a faint
    member would hide the others, which stand in for each other.
    """
    taken = {column for place in found for column in groups[place]}
    known, rests = {frozenset(groups[i]) for i in np.flatnonzero(np.isfinite(pvalues)).tolist()}, {}
    for place, group in enumerate(groups):
        rest = tuple(column for column in group if column not in taken)
        if len(rest) > 1 and frozenset(rest) not in known:
            known.add(frozenset(rest))
            rests[place] = rest
    return rests


def _innermost(groups: Sequence[Group], places: list[int]) -> list[int]:
    taken: set[int] = set()
    kept = []
    for place in sorted(places, key=lambda place: len(groups[place])):
        if taken.isdisjoint(groups[place]):
            kept.append(place)
            taken.update(groups[place])
    return kept
