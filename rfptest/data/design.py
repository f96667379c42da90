"""Encoded columns as plain regressors, with no gaps and no levels."""

import numpy as np

from rfptest.support.arrays import Floats, Indices


def filled(values: Floats) -> Floats:
    """Return finite doubles: gaps become the median, infinities the nearest finite value."""
    values = np.asarray(values, np.float64)
    finite = np.isfinite(values)
    if finite.all():
        return values
    known = values[finite]
    if not len(known):
        return np.zeros(len(values))
    return np.nan_to_num(values, nan=np.median(known), posinf=known.max(), neginf=known.min())


def location_scale(values: Floats) -> tuple[float, float]:
    """Return the mean and standard deviation, without overflow. A constant has scale 1."""
    low, high = float(values.min()), float(values.max())
    if low == high:
        return low, 1.0
    middle, half = low / 2 + high / 2, high / 2 - low / 2
    unit = (values - middle) / half
    return middle + half * float(unit.mean()), half * float(unit.std())


def standardized(values: Floats) -> Floats:
    values = filled(values)
    centre, scale = location_scale(values)
    return (values - centre) / scale


def level_codes(values: Floats) -> Indices:
    """Number a categorical column's levels from 1, with 0 for missing."""
    return np.nan_to_num(values + 1, nan=0).astype(np.intp)


def commonest(codes: Indices, most: int) -> Indices:
    """Return up to `most` of the codes that occur, the most frequent first."""
    counts = np.bincount(codes)
    order = np.argsort(-counts, kind="stable")[:most]
    return order[counts[order] > 0]
