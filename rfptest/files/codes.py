"""Points out numbers, such as -200 or 999, that probably stand for a missing value."""

import re

import numpy as np

from rfptest.support.arrays import Floats

# A value that is spelled like a code need not be repeated to be one.
_NINES = re.compile(r"-9|-?9+[789](?:\.9+)?")
_MOST_CODES, _LEAST_REPEATS, _MANY_VALUES = 3, 3, 10


def suspect_codes(values: Floats) -> list[float]:
    """Return the few repeated values at either end of a column that lie far beyond the rest."""
    ends = (np.fmin.reduce(values), np.fmax.reduce(values)) if len(values) else (0, 0)
    is_small = ends[0] >= 0 and ends[1] < _MANY_VALUES  # Wide tables are mostly such columns.
    if is_small or not any(_may_be_code(end, int(np.count_nonzero(values == end))) for end in ends):
        return []
    distinct, counts = np.unique(values[np.isfinite(values)].astype(float), return_counts=True)
    if len(distinct) < 3:
        return []
    # Try each number of values off each end, since a code at one end can hide the other's.
    cuts = [
        next((k for k in range(_MOST_CODES) if not _may_be_code(v[k], n[k])), _MOST_CODES)
        for v, n in ((distinct, counts), (distinct[::-1], counts[::-1]))
    ]
    found: set[float] = set()
    for n_low, n_high in np.ndindex(*(cut + 1 for cut in cuts)):
        rest = distinct[n_low : len(distinct) - n_high]
        outer = [*distinct[:n_low].tolist(), *distinct[len(distinct) - n_high :].tolist()]
        if len(rest) > 1 and all(_is_far(value, rest) for value in outer):
            found.update(outer)
    return sorted(found)


def _may_be_code(value: float, count: int) -> bool:
    return count >= _LEAST_REPEATS or bool(_NINES.fullmatch(f"{value:.15g}"))


def _is_far(value: float, rest: Floats) -> bool:
    """`rest` is sorted and distinct. A few values may be doses, each ten times the last."""
    low, high = float(rest[0]), float(rest[-1])
    gap = max(low - value, value - high)
    if _NINES.fullmatch(f"{value:.15g}"):
        return value < 0 <= low or gap > (high - low) * (0.5 if abs(value) > 500 else 1.5)
    if value < 0 <= low:  # The sign sets it apart, unless it is just the scale's next step.
        return bool(gap > 3 * np.diff(rest[: _MANY_VALUES + 1]).min())
    return gap > (high - low) * (1.5 if len(rest) >= _MANY_VALUES else 10) and len(rest) > 3
