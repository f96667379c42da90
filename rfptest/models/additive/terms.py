"""Sets of regression terms: functions of one column, and products of two."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest.support.arrays import Flags, Floats, Indices
from rfptest.support.cached import cached_property

# A function of one column is numbered `column * STRIDE + place`. The places from PAIRED on are
# those of `Variable.paired`, and the others those of its basis.
STRIDE, PAIRED = 128, 120
_KEY_BITS = 32


@dataclass(frozen=True)
class Terms:
    """Terms that are centred, and have a mean square of 1 once they are whitened.

    Choosing or joining terms copies none of their values, until these are asked for.
    """

    keys: Indices
    """Terms by 2: the numbers of its two factors, which are equal unless it is a product."""
    scales: Floats
    """What each was multiplied by, to have that mean square."""
    penalties: Floats
    """The z-score that each must pass to enter a fit."""
    vectors: Any
    """Terms by 1 or 2 arrays: its values and, if the rows need whitening, the same whitened."""
    n_rows: int

    @staticmethod
    def of(
        keys: Indices, scales: Floats, penalties: Floats, values: Floats, whitened: Floats | None
    ) -> "Terms":
        arrays = [values] if whitened is None else [values, whitened]
        vectors = np.column_stack([np.fromiter(one, object, len(keys)) for one in arrays])
        terms = Terms(keys, scales, penalties, vectors, values.shape[1])
        vars(terms).update(values=values, whitened=arrays[-1])
        return terms

    @cached_property
    def values(self) -> Floats:
        """Terms by rows."""
        return stacked(self.vectors[:, 0], self.n_rows)

    @cached_property
    def whitened(self) -> Floats:
        is_plain = self.vectors.shape[1] == 1
        return self.values if is_plain else stacked(self.vectors[:, 1], self.n_rows)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, places: Any) -> "Terms":
        each = self.keys, self.scales, self.penalties, self.vectors
        keys, scales, penalties, vectors = (one[places] for one in each)
        return Terms(keys, scales, penalties, vectors, self.n_rows)

    @staticmethod
    def joined(parts: Sequence["Terms"]) -> "Terms":
        keys, scales, penalties, vectors = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("keys", "scales", "penalties", "vectors")
        )
        return Terms(keys, scales, penalties, vectors, parts[0].n_rows)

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


def stacked(vectors: Any, n_rows: int) -> Floats:
    return np.array(vectors.tolist(), np.float32).reshape(-1, n_rows)


def packed(keys: Indices) -> Indices:
    return keys[..., 0] << _KEY_BITS | keys[..., 1]


def among(numbers: Indices, listed: Collection[int] | Indices) -> Flags:
    """As `np.isin`, which takes far longer on small arrays."""
    ordered = np.sort(listed if isinstance(listed, np.ndarray) else np.fromiter(listed, np.int64))
    if not len(ordered):
        return np.zeros(numbers.shape, np.bool_)
    return ordered[np.minimum(ordered.searchsorted(numbers), len(ordered) - 1)] == numbers
