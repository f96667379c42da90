"""Simulated field studies, in which five features and the noise each follow time or space.

y is the first feature, a weak trend in the third, and the noise. The second feature is null.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from problems import Problem
from scipy.spatial.distance import cdist
from scipy.special import j0

from rfptest.support.arrays import Floats

NULL, WEAK = 1, 2
_WHITE = 0.3


@dataclass
class Field:
    """A covariance over some rows, before white noise is added, and the options that place them."""

    covariance: Floats
    options: dict[str, Any]
    respond: Callable[[Floats, Generator], Any] | None = None
    independent: bool = False
    """The noise is white, whatever the features are."""

    def __post_init__(self) -> None:
        white = _WHITE**2 * np.eye(len(self.covariance))
        self.root = np.linalg.cholesky(self.covariance + white)

    def __call__(self, random: Generator) -> Problem:
        n = len(self.root)
        drawn = self.root @ random.normal(size=(n, 6))
        X, noise = drawn[:, :5], random.normal(size=n) if self.independent else drawn[:, 5]
        y = X[:, 0] + 3 / n**0.5 * X[:, WEAK] + noise
        return Problem(X, self.respond(y, random) if self.respond else y, self.options)

    def best_pvalue(self, problem: Problem) -> float:
        """Test the weak feature by least squares, given the true covariance."""
        from scipy import linalg, stats

        table = np.column_stack([np.ones(len(problem.y)), problem.X, problem.y])
        table = linalg.solve_triangular(self.root, table, lower=True)
        design, y = table[:, :-1], table[:, -1]
        inverse, n_free = np.linalg.inv(design.T @ design), len(y) - design.shape[1]
        slopes = inverse @ design.T @ y
        variance = inverse[1 + WEAK, 1 + WEAK] * np.square(y - design @ slopes).sum() / n_free
        return 2 * stats.t.sf(abs(slopes[1 + WEAK]) / variance**0.5, n_free)


def apart(points: Floats) -> Floats:
    """Return distances, in spreads of the points."""
    points = np.reshape(points, (len(points), -1))
    return cdist(points, points) / points.var(axis=0).sum() ** 0.5


def rough(points: Floats, reach: float = 0.5) -> Floats:
    return np.exp(-apart(points) / reach)


def smooth(points: Floats, reach: float = 0.25) -> Floats:
    """Matern's, of smoothness 5/2."""
    far = apart(points) / reach
    return (1 + far + far**2 / 3) * np.exp(-far)


def peaks(time: Floats, period: float, width: float, duration: float = np.inf) -> Field:
    """Return a season with peaks of some width, which drifts over `duration`."""
    lags = np.abs(time - time[:, None])
    exponent = np.square(np.sin(np.pi * lags / period) * period / np.pi / width) + lags / duration
    return Field(np.exp(-exponent), {"time": time})


def presence(y: Floats, random: Generator) -> Any:
    return 1.5 * y + random.logistic(size=len(y)) > 1


def counts(y: Floats, random: Generator) -> Any:
    return random.poisson(np.exp(0.7 * y))


def in_time() -> dict[str, Field]:
    days, random = np.arange(300.0), np.random.default_rng(0)
    lags, daily = np.abs(days - days[:, None]), {"time": days}
    uneven = np.sort(random.exponential(size=300) ** 2).take(random.permutation(300)).cumsum()
    site, visit = np.divmod(np.arange(320), 8)
    same = site == site[:, None]
    visits = same * (0.4 + 0.4 * 0.7 ** np.abs(visit - visit[:, None]))
    season = np.cos(2 * np.pi * lags / 12) + 0.3 * np.cos(4 * np.pi * lags / 12)
    return {
        "300 days, each correlated with the last": Field(0.8**lags, daily),
        "a random walk": Field(np.minimum(days, days[:, None]) / 10, daily),
        "seasons over 25 years, monthly": Field(season + 0.3 * 0.6**lags, daily),
        "seasons that drift": Field((lags % 12 == 0) * 0.7 ** (lags / 12), daily),
        "sharp seasons over 6 years, weekly": peaks(days, 52.18, 2.5),
        "sharp seasons that drift, on a third of the days": peaks(
            np.flatnonzero(np.random.default_rng(1).permutation(900) < 300) * 1.0, 30.4, 2, 300
        ),
        "seasons over 3 years, daily": peaks(np.arange(1100.0), 365.25, 15),
        "regimes that all change on the same days": Field(
            1.0 * (days[:, None] // 37 == days // 37), daily
        ),
        "long memory": Field((1 + lags) ** -0.3, daily),
        "a trend, at very uneven times": Field(
            rough(uneven, 0.05) + 2 * np.outer(uneven, uneven) / uneven.var(), {"time": uneven}
        ),
        "counts in time": Field(0.8**lags, daily, counts),
        "8 visits to 40 sites, with good and bad years": Field(
            visits + 0.2 * (visit == visit[:, None]), {"time": visit, "clusters": site}
        ),
    }


def in_space(folder: Path) -> dict[str, Field]:
    meuse = pd.read_csv(folder / "tables/meuse.csv")[["x", "y"]]
    plots = pd.read_csv(folder / "forested.csv")[["lon", "lat"]]
    few, many = (plots.sample(count, random_state=0) for count in (400, 2000))
    east, north = few.to_numpy().T * [[np.cos(np.radians(47))], [1]]
    flat, there = np.column_stack([east, north]), {"coordinates": few}
    patches, grid = cdist(flat, flat[:15]).argmin(axis=1), np.argwhere(np.ones((18, 18)))
    site, month = np.divmod(np.arange(12 * 36), 36)
    sites = np.repeat(flat[:30], 10, axis=0)
    return {
        "a rough field at meuse's sites": Field(rough(meuse.to_numpy()), {"coordinates": meuse}),
        "a rough field at 400 of forested's plots": Field(rough(flat), there),
        "a smooth field there": Field(smooth(flat), there),
        "presence and absence there": Field(rough(flat), there, presence),
        "a field with a slanting grain, 5 to 1": Field(
            rough(np.column_stack([east + north, 5 * (east - north)])), there
        ),
        "a field that is rougher in the east": Field(
            smooth(
                np.column_stack([np.exp((east - east.mean()) / east.std()), north / north.std()])
            ),
            there,
        ),
        "15 patches, whose edges all share": Field(1.0 * (patches[:, None] == patches), there),
        "ridges and hollows": Field(j0(10 * apart(flat)), there),
        "rows and columns of a grid": Field(
            0.6 * (grid[:, None] == grid).sum(axis=2), {"coordinates": grid}
        ),
        "seasons that differ among 12 sites": Field(
            rough(flat[site], 1.2) * peaks(month, 12, 2).covariance,
            {"time": month, "coordinates": flat[site]},
        ),
        "10 rows at each of 30 places": Field(rough(sites), {"coordinates": sites}),
        "a faint field over 2,000 plots": Field(
            0.006 * smooth(many.to_numpy()), {"coordinates": many}
        ),
    }


@cache
def fields(folder: Path) -> dict[str, Field]:
    return in_time() | in_space(folder)
