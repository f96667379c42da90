"""The correlations of which a covariance is mixed.

A mixture of rough and smooth decays, over many ranges, comes close to any correlation that falls
with distance. So no one family, and no smoothness, has to be chosen.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rfptest.data.places import Places
from rfptest.dependence.tiles import spacing
from rfptest.support.arrays import Floats, Indices

_MAX_RANGES, _MAX_TICKS_A_ROW = 9, 30
_N_DIRECTIONS, _STRETCH = 4, 4.0
# Past this, a decay is as good as 0, and smaller numbers are slow to work with.
_FAR = 40


class Pairs:
    """How far apart each two of some rows are."""

    def __init__(self, places: Places, clusters: Indices | None, dtype: Any = np.float64) -> None:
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
        """Return None if the times are uneven, but for gaps and repeats."""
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


@dataclass(frozen=True)
class Component:
    """A product of correlations. Each that is left at its default is 1."""

    duration: float = np.inf
    """The lag in time at which it has fallen to 1 / e."""
    reach: float = np.inf
    """The same for distance."""
    smooth: bool = False
    """It falls as the square of the lag or distance: Gaussian, and not exponential."""
    within: bool = False
    """It is 0 between clusters."""
    period: float = np.inf
    width: float = np.inf
    """That of the peak at each multiple of the period. If none, the peaks are a cosine's."""
    stretch: tuple[tuple[float, ...], ...] = ()
    """A matrix that the coordinates are multiplied by, for a field with a grain."""

    @property
    def is_broad_season(self) -> bool:
        return self.period < self.duration == np.inf and self.width >= self.period / 8

    def __call__(self, pairs: Pairs) -> Floats:
        exponent = np.zeros(pairs.shape, pairs.dtype)
        if self.duration < np.inf:
            np.multiply(pairs.lags, 1 / self.duration, out=exponent)
        if self.reach < np.inf:
            distances = pairs.distances_after(self.stretch) if self.stretch else pairs.distances
            exponent += distances * (1 / self.reach)
        if self.smooth:
            exponent *= exponent
        if self.width < np.inf:
            turns = np.sin(pairs.lags * (np.pi / self.period))
            exponent += np.square(turns * (self.period / np.pi / self.width))
        np.negative(exponent.clip(0, _FAR, out=exponent), out=exponent)
        values = np.exp(exponent, out=exponent)
        if self.period < self.width == np.inf:
            values *= np.cos(pairs.lags * (2 * np.pi / self.period))
        return values * pairs.together if self.within else values


def usual_components(places: Places, clustered: bool) -> list[Component]:
    found = [Component(within=True)] * clustered
    crowded = clustered + len(places.axes) > 1  # Then each kind gets fewer ranges.
    if places.time is not None:
        found += [Component(r, smooth=smooth) for r, smooth in _decays(places.time, crowded)]
        if clustered:
            found += [replace(one, within=True) for one in found[1:]]
    if places.coordinates is not None:
        found += [Component(reach=r, smooth=s) for r, s in _decays(places.coordinates, crowded)]
    if places.time is not None and places.coordinates is not None:
        durations = _ranges(spacing(places.time), 3, 3, 3)
        reaches = _ranges(spacing(places.coordinates) / 4, 1.5, 3, 4)
        found += [Component(duration, reach) for duration in durations for reach in reaches]
    return found


def with_a_grain(components: list[Component], coordinates: Floats) -> Iterator[Component]:
    """Stretch each along several directions. Three axes may also be in unlike units."""
    sizes, axes = np.linalg.eigh(coordinates.T @ coordinates)
    across, along = axes.T[-2:]
    stretches = []
    for angle in np.arange(_N_DIRECTIONS) * np.pi / _N_DIRECTIONS:
        grain = np.cos(angle) * along + np.sin(angle) * across
        shrunk = np.eye(len(sizes)) - (1 - 1 / _STRETCH) * np.outer(grain, grain)
        stretches.append(shrunk * _STRETCH**0.5)
    spreads = coordinates.std(axis=0)
    if spreads.max() > _STRETCH * spreads.min() > 0:
        stretches.append(np.diag(1 / spreads / len(spreads) ** 0.5))
    for one in components:
        yield from (replace(one, stretch=tuple(map(tuple, matrix))) for matrix in stretches)


def seasonal(period: float, step: float) -> list[Component]:
    """Return seasons that are a wave or any shape, and that stay fixed or drift."""
    widths = [np.inf, *([step / 2, max(period / 8, step)] if period > 2.5 * step else [])]
    widths += [width for width in (period / 20, period / 50) if width > step]
    return [
        Component(duration, period=period, width=width)
        for width in widths
        for duration in (np.inf, 4 * period, 0.7 * period)
    ]


def _decays(points: Floats, few: bool) -> Iterator[tuple[float, bool]]:
    """The points have a spread of 1, so they span about 3.5."""
    step, most = spacing(points), _MAX_RANGES // (1 + few)
    if len(np.unique(points, axis=0)) < len(points):
        yield step / _FAR, False  # the same time or place
    yield from ((one, False) for one in _ranges(0.8 * step, 12, 3.5, most))
    yield from ((one, True) for one in _ranges(1.3 * step, 3, 2, most))


def _ranges(shortest: float, longest: float, ratio: float, most: int) -> list[float]:
    count = int(np.clip(np.log(longest / shortest) / np.log(ratio) + 1.5, 1, most))
    return np.geomspace(shortest, longest, count).tolist()
