"""How far apart rows are: in time, in space, and in their features."""

from typing import Any, Self

import numpy as np

from rfptest.data.places import Places
from rfptest.support.arrays import Floats, Indices
from rfptest.support.cached import cached_property

_MAX_TICKS_A_ROW = 30


class Pairs:
    """How far apart each two of some rows are."""

    def __init__(
        self,
        places: Places,
        clusters: Indices | None,
        dtype: Any = np.float64,
        features: Floats | None = None,
    ) -> None:
        self._features: Any = features
        self._places: Any = places
        self._clusters: Any = clusters
        self.dtype, self.n_rows = dtype, len(places.axes[0])
        self.shape: tuple[int, ...] = (self.n_rows, self.n_rows)

    @cached_property
    def lags(self) -> Floats:
        return np.abs(self._places.time - self._places.time.T).astype(self.dtype)

    @cached_property
    def distances(self) -> Floats:
        return self.distances_after(np.eye(self._places.coordinates.shape[1]))

    @cached_property
    def together(self) -> Floats:
        return (self._clusters == self._clusters[:, None]).astype(self.dtype)

    @cached_property
    def differences(self) -> Floats:
        """The mean squared difference in the features."""
        products = np.inner(self._features, self._features) / self._features.shape[1]
        squares = products.diagonal()
        return np.maximum(squares + squares[:, None] - 2 * products, 0).astype(self.dtype)

    def distances_after(self, matrix: Any) -> Floats:
        squares = np.zeros((self.n_rows, self.n_rows), self.dtype)
        for axis in (self._places.coordinates @ np.array(matrix)).T.astype(self.dtype):
            steps = axis - axis[:, None]
            squares += np.square(steps, out=steps)
        return np.sqrt(squares, out=squares)


class EvenLags(Pairs):
    """One pair for each lag, in a series whose times are whole `ticks` apart."""

    def __init__(self, ticks: Indices, gap: float) -> None:
        self.ticks, self.dtype, self.shape = ticks, np.float64, (int(ticks.max()) + 1,)
        self.lags = gap * np.arange(self.shape[0], dtype=self.dtype)

    @classmethod
    def of(cls, time: Floats) -> Self | None:
        """Return None if the times are uneven, but for missing and repeated ones."""
        gap = float(np.diff(np.unique(time)).min(initial=np.inf))
        if not 0 < np.ptp(time) < gap * _MAX_TICKS_A_ROW * len(time):
            return None
        gap = float(np.ptp(time)) / round(float(np.ptp(time)) / gap)
        ticks = (time - time.min()) / gap
        return (
            cls(np.rint(ticks).astype(np.intp), gap)
            if np.abs(ticks - np.rint(ticks)).max() < 1e-6
            else None
        )
