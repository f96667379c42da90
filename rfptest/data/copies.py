"""Finds rows that are copies of others, as upsampling or a careless join leaves them.

Every test takes a copy for new evidence. But in a table of a few coarse columns, rows also
repeat by chance, and those are no fault. Chance also makes near misses, and more of them than
repeats; copying makes none. So repeats count as copies only where they outnumber near misses.
"""

from collections.abc import Sequence

import numpy as np

from rfptest.support._random import derive_each
from rfptest.support.arrays import Floats, Indices, Seeds

_LEAST_SHARE = 0.02  # of the rows, for copies to matter
_LEAST_COPIED = 3  # distinct rows
_MAX_PAIRS = 100_000
_EVEN_FROM = 20  # If this many distinct rows all come in pairs or triples, that is no chance.


def count_copies(columns: Sequence[Floats], rows: Indices, n_originals: int = 0) -> int:
    """Return how many of `rows` are copies, or 0 if too few are to matter.

    Given `n_originals`, count only later rows that copy one of that many first ones.
    """
    least = max(_LEAST_SHARE * (len(rows) - n_originals), _LEAST_COPIED)
    salts = derive_each(0, len(columns)) | np.uint64(1)
    hashes = np.zeros(len(rows), np.uint64)
    for count, (column, salt) in enumerate(zip(columns, salts, strict=True), 1):
        hashes += _hashed(column if len(rows) == len(column) else column[rows], salt)
        # Most tables are cleared by their first few columns.
        if count & (count - 1) == 0 or count == len(columns):
            ordered = np.sort(hashes)
            if np.count_nonzero(ordered[1:] == ordered[:-1]) < least:
                return 0
    distinct, firsts, inverse, counts = np.unique(
        hashes, return_index=True, return_inverse=True, return_counts=True
    )
    if not n_originals and len(distinct) >= _EVEN_FROM and np.gcd.reduce(counts) > 1:
        return len(rows) - len(distinct)

    extra = counts - 1
    if n_originals:
        extra = np.bincount(inverse[n_originals:], minlength=len(counts)) * (firsts < n_originals)
    if extra.sum() < least:
        return 0
    n_near = len(distinct) * _share_nearly_repeated(columns, rows[firsts], np.arange(len(firsts)))
    if np.count_nonzero(extra) < n_near + 2 * np.sqrt(n_near) + _LEAST_COPIED:
        return 0
    # That share is rough in a long table. But chance repeats rows where they lie thick.
    crowded = _share_nearly_repeated(columns, rows[firsts], np.flatnonzero(extra)) > 0.5
    return 0 if crowded else int(extra.sum())


def _share_nearly_repeated(columns: Sequence[Floats], rows: Indices, asked: Indices) -> float:
    """Estimate the share of `rows[asked]` that another row misses by one cell or two indicators."""
    asked = asked[: max(_MAX_PAIRS // len(rows), 16)]
    one, other = np.nonzero(asked[:, None] != np.arange(len(rows)))
    one, slack = asked[one], np.full(len(one), 2, np.int8)
    for column in columns:
        values, codes = np.unique(column[rows], return_inverse=True)
        fine = len(values) > 0.9 * len(rows) and len(columns) > 3  # No chance would match it.
        slack -= (codes[one] != codes[other]) * np.int8(1 if len(values) <= 2 else 2 + fine)
        kept = slack >= 0
        one, other, slack = one[kept], other[kept], slack[kept]
    return len(np.unique(one)) / len(asked)


def _hashed(values: Floats, salt: np.uint64) -> Seeds:
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    bits *= salt
    bits ^= bits >> np.uint64(29)
    return bits
