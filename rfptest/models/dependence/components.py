"""The correlations of which a covariance is mixed.

A mixture of rough and smooth decays, over many ranges, comes close to any correlation that falls
with distance. So no one family, and no smoothness, has to be chosen.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rfptest import tuning
from rfptest.data.places import Places
from rfptest.models.dependence.pairs import Pairs
from rfptest.models.dependence.tiles import spacing
from rfptest.support.arrays import Floats

# Past this, a decay is as good as 0, and smaller numbers are slow to work with.
_FAR = 40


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
    wavelength: float = np.inf
    """That of a field with regular ridges and hollows, in any direction."""
    difference: float = np.inf
    """The mean squared difference in the features at which it has fallen to 1 / e."""

    @property
    def is_broad_season(self) -> bool:
        is_fixed = self.period < self.duration == self.reach == np.inf and not self.within
        return is_fixed and self.width >= self.period / tuning.BROAD_PEAK

    def __call__(self, pairs: Pairs) -> Floats:
        exponent = np.zeros(pairs.shape, pairs.dtype)
        if self.duration < np.inf:
            np.multiply(pairs.lags, 1 / self.duration, out=exponent)
        if self.reach < np.inf:
            distances = pairs.distances_after(self.stretch) if self.stretch else pairs.distances
            exponent += distances * (1 / self.reach)
        if self.smooth:
            exponent *= exponent
        if self.difference < np.inf:
            exponent += pairs.differences * (1 / self.difference)
        if self.width < np.inf:
            turns = np.sin(pairs.lags * (np.pi / self.period))
            exponent += np.square(turns * (self.period / np.pi / self.width))
        np.negative(exponent.clip(0, _FAR, out=exponent), out=exponent)
        values = np.exp(exponent, out=exponent)
        if self.period < self.width == np.inf:
            values *= np.cos(pairs.lags * (2 * np.pi / self.period))
        if self.wavelength < np.inf:
            from scipy.special import j0

            values *= j0(pairs.distances * (2 * np.pi / self.wavelength))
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
        durations = _ranges(spacing(places.time), *tuning.JOINT_DURATIONS)
        reaches = _ranges(spacing(places.coordinates), *tuning.JOINT_REACHES)
        found += [Component(duration, reach) for duration in durations for reach in reaches]
    return found


def with_a_grain(components: list[Component], coordinates: Floats) -> Iterator[Component]:
    """Stretch each along several directions. Three axes may also be in unlike units."""
    sizes, axes = np.linalg.eigh(coordinates.T @ coordinates)
    across, along = axes.T[-2:]
    stretches = []
    for angle in np.arange(tuning.GRAIN_DIRECTIONS) * np.pi / tuning.GRAIN_DIRECTIONS:
        grain = np.cos(angle) * along + np.sin(angle) * across
        shrunk = np.eye(len(sizes)) - (1 - 1 / tuning.GRAIN_RATIO) * np.outer(grain, grain)
        stretches.append(shrunk * tuning.GRAIN_RATIO**0.5)
    spreads = coordinates.std(axis=0)
    if spreads.max() > tuning.GRAIN_RATIO * spreads.min() > 0:
        stretches.append(np.diag(1 / spreads / len(spreads) ** 0.5))
    for one in components:
        yield from (replace(one, stretch=tuple(map(tuple, matrix))) for matrix in stretches)


def strips(coordinates: Floats) -> Iterator[Component]:
    """Yield an effect for each row and each column of a grid, as in a field trial."""
    for axis, values in zip(np.eye(coordinates.shape[1]), coordinates.T, strict=True):
        if 2 < len(np.unique(values)) <= len(np.unique(coordinates, axis=0)) / 2:
            yield Component(reach=spacing(values[:, None]) / _FAR, stretch=tuple(zip(axis)))


def ripples(coordinates: Floats) -> list[Component]:
    """Return fields of one wavelength each, such as dunes make. They need a flat map."""
    sizes = np.linalg.eigvalsh(coordinates.T @ coordinates)
    if (sizes[:-2] > tuning.FLAT_MAP * sizes[-1]).any():
        return []
    shortest = min(tuning.SHORTEST_RIPPLE * spacing(coordinates), 1)
    lengths = _ranges(shortest, 1, *tuning.RIPPLE_RANGES, tuning.MOST_RANGES)
    return [
        Component(reach=tuning.RIPPLE_REACH * one, smooth=True, wavelength=one) for one in lengths
    ]


def patchy(places: Places) -> list[Component]:
    """Return likeness that ends where the features change, as at the edge of a habitat."""
    in_time = places.coordinates is None
    return [
        Component(far if in_time else np.inf, np.inf if in_time else far, difference=difference)
        for far in (tuning.PATCH_RANGE, np.inf)
        for difference in tuning.PATCH_DIFFERENCES
    ]


def seasonal(period: float, step: float, places: Places, clustered: bool) -> list[Component]:
    """Return seasons that are a wave or any shape, and that stay fixed, drift, or vary by site."""
    widths = [
        np.inf,
        *(
            [step / 2, max(period / tuning.BROAD_PEAK, step)]
            if period > tuning.SHAPED_PERIOD * step
            else []
        ),
    ]
    widths += [period / parts for parts in tuning.SHARP_PEAKS if period / parts > step]
    fixed = [Component(period=period, width=width) for width in widths]
    found = [
        replace(one, duration=cycles * period)
        for one in fixed
        for cycles in (np.inf, *tuning.SEASON_CYCLES)
    ]
    if places.coordinates is not None:
        found += [replace(one, reach=reach) for one in fixed for reach in tuning.SEASON_REACHES]
    return found + [replace(one, within=True) for one in fixed if clustered]


def _decays(points: Floats, few: bool) -> Iterator[tuple[float, bool]]:
    """The points have a spread of 1, so they span about 3.5."""
    step, most = spacing(points), tuning.MOST_RANGES // (1 + few)
    if len(np.unique(points, axis=0)) < len(points):
        yield step / _FAR, False  # the same time or place
    yield from ((one, False) for one in _ranges(step, *tuning.ROUGH_RANGES, most))
    yield from ((one, True) for one in _ranges(step, *tuning.SMOOTH_RANGES, most))


def _ranges(step: float, first: float, longest: float, ratio: float, most: int) -> list[float]:
    shortest = first * step
    count = int(np.clip(np.rint(np.log(longest / shortest) / np.log(ratio)) + 1, 1, most))
    return np.geomspace(shortest, longest, count).tolist()
