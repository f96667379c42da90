"""Sets of regression terms: functions of one column, and products of two."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest.support.arrays import Flags, Floats, Indices

# A function of one column is numbered `column * STRIDE + place`. The places from PAIRED on are
# those of `Variable.paired`, and the others those of its basis.
STRIDE, PAIRED = 128, 120


@dataclass(frozen=True)
class Terms:
    """Terms that are centred, and have a mean square of 1 once they are whitened."""

    keys: Indices
    """Terms by 2: the numbers of its two factors, which are equal unless it is a product."""
    values: Floats
    """Terms by rows."""
    whitened: Floats
    """The same array, if the rows need no whitening."""
    scales: Floats
    """What each was multiplied by, to have that mean square."""
    penalties: Floats
    """The z-score that each must pass to enter a fit."""

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, places: Any) -> "Terms":
        values = self.values[places]
        whitened = values if self.whitened is self.values else self.whitened[places]
        return Terms(
            self.keys[places], values, whitened, self.scales[places], self.penalties[places]
        )

    @staticmethod
    def joined(parts: Sequence["Terms"]) -> "Terms":
        keys, values, scales, penalties = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("keys", "values", "scales", "penalties")
        )
        is_plain = all(part.whitened is part.values for part in parts)
        whitened = values if is_plain else np.concatenate([part.whitened for part in parts])
        return Terms(keys, values, whitened, scales, penalties)

    @property
    def columns(self) -> Indices:
        """Terms by 2: the columns that each reads."""
        return self.keys // STRIDE

    @property
    def is_product(self) -> Flags:
        return self.keys[:, 0] != self.keys[:, 1]

    def reads(self, columns: Collection[int]) -> Flags:
        return np.logical_or(*among(self.columns, columns).T)

    def lacked_by(self, other: "Terms") -> Flags:
        return ~among(packed(self.keys), packed(other.keys))

    def by_column(self, sizes: Floats, n_columns: int) -> Floats:
        """Sum the terms' sizes for each column that they read."""
        first, second = self.columns.T
        sums = np.bincount(first, sizes, n_columns)
        return (sums + np.bincount(second, sizes * self.is_product, n_columns)).astype(float)


def packed(keys: Indices) -> Indices:
    return keys[..., 0] << 32 | keys[..., 1]


def among(numbers: Indices, listed: Collection[int] | Indices) -> Flags:
    """As `np.isin`, which takes far longer on small arrays."""
    ordered = np.sort(listed if isinstance(listed, np.ndarray) else np.fromiter(listed, np.int64))
    if not len(ordered):
        return np.zeros(numbers.shape, np.bool_)
    return ordered[np.minimum(ordered.searchsorted(numbers), len(ordered) - 1)] == numbers
