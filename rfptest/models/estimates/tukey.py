"""Tukey's adjustment for every pair of some levels.

SciPy's `studentized_range` integrates afresh for each value, and each pair here has its own
degrees of freedom. So the range of normals is tabulated once, and averaged over a grid of scales.
"""

from functools import cache

import numpy as np

from rfptest.support.arrays import Floats

_RANGES = np.linspace(0, 40, 801)
_LOG_SCALES = np.linspace(-14, 6, 101)  # in standard deviations of a log standard error
_HALVINGS = 24


def adjusted_pvalues(ratios: Floats, degrees: Floats, n_levels: int) -> Floats:
    """Return the chance that the largest t ratio of any pair would pass each of these."""
    from scipy.special import stdtr

    logs = _LOG_SCALES / np.sqrt(2 * degrees[:, None])
    densities = np.exp(degrees[:, None] * (logs - np.expm1(2 * logs) / 2))
    tails = np.exp(np.interp(2**0.5 * ratios[:, None] * np.exp(logs), _RANGES, _log_tail(n_levels)))
    alone = 2 * stdtr(degrees, -ratios)
    chances = np.vecdot(tails, densities) / densities.sum(axis=1)
    return np.clip(chances, alone, np.minimum(alone * _count_pairs(n_levels), 1))


def adjusted_quantiles(degrees: Floats, n_levels: int, alpha: float) -> Floats:
    """Return the ratios whose adjusted p-value is `alpha`: between Student's and Bonferroni's."""
    from scipy.special import stdtrit

    low, high = (stdtrit(degrees, 1 - alpha / 2 / count) for count in (1, _count_pairs(n_levels)))
    for _ in range(_HALVINGS * (n_levels > 2)):
        middle = (low + high) / 2
        is_short = adjusted_pvalues(middle, degrees, n_levels) > alpha
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return np.asarray(high)


def _count_pairs(n_levels: int) -> int:
    return n_levels * (n_levels - 1) // 2


@cache
def _log_tail(n_levels: int) -> Floats:
    """Return log P(range > r) at `_RANGES`: given the largest, not all the rest are within r."""
    from scipy.special import ndtr

    largest = _RANGES[:, None] / 2 + np.linspace(-7, 7, 57)
    densities = n_levels * np.exp(-(largest**2) / 2) * ndtr(largest) ** (n_levels - 1)
    outside = np.minimum(ndtr(largest - _RANGES[:, None]) / ndtr(largest), 1 - 1e-16)
    parts = -densities * np.expm1((n_levels - 1) * np.log1p(-outside)) / (2 * np.pi) ** 0.5
    return np.log(np.trapezoid(parts, largest))
