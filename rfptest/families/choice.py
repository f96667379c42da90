"""Finds the family of a study's response."""

import numpy as np

from rfptest.data.study import Study
from rfptest.families.base import Family
from rfptest.families.censored import CensoredTimes
from rfptest.families.classes import Classes
from rfptest.families.numbers import Counts, Numbers

_MAX_COUNT = 1e12  # Any float is whole if it is large enough.


def family_of(study: Study) -> Family:
    """`study` must be compact. Outputs that are constant are left out."""
    response, weights = study.data.response, study.data.shares() * len(study.data.rows)
    if response.event is not None:
        return CensoredTimes(response.values[:, 0], response.event, weights)
    outputs = response.values.T[response.varying]
    if not len(outputs):
        raise ValueError("y is constant in the rows that count; check sample_weight")
    lows, highs = outputs.min(axis=1, keepdims=True), outputs.max(axis=1, keepdims=True)
    if ((outputs == lows) | (outputs == highs)).all():
        return Classes(outputs, weights, each=bool(response.names))
    are_whole = highs.max() <= _MAX_COUNT and np.array_equal(outputs, outputs.round())
    are_counts = are_whole and 0 <= lows.min() < outputs.mean() / 2
    return (Counts if are_counts else Numbers)(outputs, weights)
