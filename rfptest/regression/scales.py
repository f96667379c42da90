"""The scales on which a response may be fitted."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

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


def is_tame(errors: Floats) -> bool:
    """Tell whether no output has outliers."""
    squares = np.square(errors)
    return bool(
        (np.square(squares).mean(axis=1) <= _MAX_KURTOSIS * squares.mean(axis=1) ** 2).all()
    )


def tamed(outputs: Floats) -> Floats:
    """Return each output with a spread of 1, as normal scores if it is skewed or has outliers.

    Ranks alone would bend a trend or a field, and make its errors uneven.
    """
    return np.vstack(
        [
            one
            if is_tame(one) and abs(np.mean(one * one * one)) < _MAX_SKEW
            else normal_scores(one)
            for one in unit_spread(outputs)[:, None]
        ]
    )
