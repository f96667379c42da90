"""Finds the family of a study's response."""

import numpy as np

from rfptest import tuning
from rfptest.data.study import Study
from rfptest.models.estimates.design import plain_level
from rfptest.models.families.base import Family
from rfptest.models.families.censored import CensoredTimes
from rfptest.models.families.linked import (
    Classes,
    OrderedClasses,
    PerUnit,
    Proportions,
    Rates,
    SeveralClasses,
)
from rfptest.models.families.numbers import Counts, ManyZeros, Numbers
from rfptest.support.arrays import Floats

_PER: dict[str, type[PerUnit]] = {"exposure": Rates, "trials": Proportions}


def family_of(study: Study) -> Family:
    """`study` must be compact. Outputs that are constant are left out."""
    response, weights = study.data.response, study.data.shares() * len(study.data.rows)
    if response.event is not None:
        return CensoredTimes(
            response.values[:, 0], response.event, weights, response.entry, study.strata
        )
    outputs = response.values.T[response.varying]
    if not len(outputs):
        raise ValueError("y is constant in the rows that count; check sample_weight")
    if response.sizes is not None:
        return _PER[response.per](outputs, weights, study)
    lows, highs = outputs.min(axis=1, keepdims=True), outputs.max(axis=1, keepdims=True)
    if ((outputs == lows) | (outputs == highs)).all():
        if len(outputs) <= 2 or response.names:
            return Classes(outputs, weights, each=bool(response.names))
        names = list(map(plain_level, response.output_names()))
        if order := [names.index(one) for one in map(plain_level, response.order) if one in names]:
            return OrderedClasses(outputs, weights, order)
        return SeveralClasses(outputs, weights, each=False)
    if lows.min() == 0 and _has_excess_zeros(outputs):
        return ManyZeros(outputs, weights)
    # Any float is whole if it is large enough.
    are_whole = highs.max() <= tuning.MAX_COUNT and np.array_equal(outputs, outputs.round())
    are_counts = are_whole and 0 <= lows.min() < tuning.MIN_COUNT_SHARE * outputs.mean()
    return (Counts if are_counts else Numbers)(outputs, weights)


def _has_excess_zeros(outputs: Floats) -> bool:
    """Small counts are often 0 too, but then are often 1, and their ranks tell as much."""
    positive = outputs[outputs > 0]
    is_common = len(positive) < (1 - tuning.MANY_ZEROS) * outputs.size
    return bool(is_common and np.mean(positive == positive.min()) < tuning.MANY_ZEROS)
