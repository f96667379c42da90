"""The scales on which a response may be fitted."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from rfptest.regression.logistic import is_discrete
from rfptest.support.arrays import Floats

_MAX_KURTOSIS, _MAX_SKEW = 6, 1.0
_FEW = 2000


def normal_scores(values: Floats) -> Floats:
    """Replace each output by the normal quantiles of its ranks, which tames outliers and skew."""
    scores = np.empty(values.shape)
    for row, own in zip(scores, values, strict=True):
        _, places, counts = np.unique(own, return_inverse=True, return_counts=True)
        row[:] = _quantiles((np.cumsum(counts) - counts / 2) / len(own))[places]
    scores -= scores.mean(axis=1, keepdims=True)
    return scores / scores.std(axis=1, keepdims=True)


def _quantiles(shares: Floats) -> Floats:
    if len(shares) <= _FEW:  # SciPy would take far longer to import.
        return _few_quantiles(shares.tobytes())
    from scipy.special import ndtri

    return ndtri(shares)


@lru_cache(4)
def _few_quantiles(shares: bytes) -> Floats:
    return np.array(list(map(NormalDist().inv_cdf, np.frombuffer(shares).tolist())))


def unit_spread(outputs: Floats) -> Floats:
    """Scale each output to a spread of 1. Those that have it keep their bits, and so their fits."""
    spreads = outputs.std(axis=1, keepdims=True)
    return outputs / np.where(np.abs(spreads - 1) < 1e-12, 1, spreads)


def kurtosis(errors: Floats) -> Floats:
    """Return each output's, about 0. A normal's is 3."""
    squares = np.square(errors)
    return np.square(squares).mean(axis=1) / (squares.mean(axis=1) ** 2 + 1e-300)


def is_tame(errors: Floats) -> bool:
    """Tell whether no output has outliers."""
    return bool((kurtosis(errors) <= _MAX_KURTOSIS).all())


def _is_near_normal(output: Floats) -> bool:
    """`output` is one row, with a spread of 1."""
    return is_tame(output) and abs(float(np.mean(output * output * output))) < _MAX_SKEW


def has_long_tail(outputs: Floats) -> bool:
    """Tell whether centred numbers, which are not classes, are skewed or have outliers."""
    rows = unit_spread(outputs)[:, None]
    return not all(_is_near_normal(one) or is_discrete(one) for one in rows)


def tamed(outputs: Floats) -> Floats:
    """Return each output with a spread of 1, as normal scores if it is skewed or has outliers.

    Ranks alone would bend a trend or a field, and make its errors uneven.
    """
    rows = unit_spread(outputs)[:, None]
    return np.vstack([one if _is_near_normal(one) else normal_scores(one) for one in rows])
