"""Points out numbers, such as -999, that probably stand for a missing value."""

import numpy as np

from rfptest.support.arrays import Floats

_NINES = [10.0**digits - less for digits in range(1, 10) for less in (1, 2, 3)]
_DIGITS = [*_NINES, 888, 777, 8888, 7777, 99.9, 999.9, 9999.9, 99.99, 999.99, 9999.99, 32767, 32768]
_CODES = frozenset({*(c for c in _DIGITS if c > 10), *(-c for c in _DIGITS), -1.0, -88.0, -77.0})


def suspect_codes(values: Floats) -> list[float]:
    """Return the usual codes that lie far beyond all of a column's other values."""
    if not len(values) or _CODES.isdisjoint((np.fmin.reduce(values), np.fmax.reduce(values))):
        return []
    known = values[np.isfinite(values)]
    coded = np.isin(known, list(_CODES))
    if len(np.unique(rest := known[~coded])) < 2:
        return []
    low, high = rest.min(), rest.max()
    return [
        code
        for code in np.unique(known[coded]).tolist()
        if max(low - code, code - high) > (high - low) * (0.5 if abs(code) > 500 else 1.5)
        or (code < -50 and low >= 0)
        or (code < 0 and low >= max(10, (high - low) / 5))
    ]
