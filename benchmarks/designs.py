"""Studies as they are designed. In each, x is tested and z matters.

With an `effect` of 0, x is null but goes with whatever the design must allow for.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from rfptest.support.arrays import Floats


class Drawn(NamedTuple):
    X: Floats
    y: Any
    options: dict[str, Any]
    peer: int
    """The place of the standard analysis in studies.R."""
    extras: tuple[Any, Any] = (0, 0)
    """The columns a and b that it reads."""


def features(random: Generator, n: int) -> Floats:
    """Return x, z and a column of noise. x and z have a correlation of 0.5."""
    X = random.normal(size=(n, 3))
    X[:, 0] = 0.5 * X[:, 1] + 0.75**0.5 * X[:, 0]
    return X


def table_of_counts(effect: float, random: Generator) -> Drawn:
    X = np.column_stack([features(random, 600)[:, :2] > 0, random.integers(3, size=600)])
    y = random.random(600) < expit(0.6 * effect * X[:, 0] + X[:, 1] - 1)
    cells, counts = np.unique(np.column_stack([X, y]), axis=0, return_counts=True)
    return Drawn(1.0 * cells[:, :3], cells[:, 3], {"frequency": counts}, 1, (counts, 0))


def uneven_effort(effect: float, random: Generator) -> Drawn:
    X = features(random, 300)
    effort = np.exp(0.8 * X[:, 0] + 0.5 * random.normal(size=300))
    rates = np.exp(0.22 * effect * X[:, 0] + 0.4 * X[:, 1]) * random.gamma(4, 1 / 4, 300)
    return Drawn(X, random.poisson(0.7 * effort * rates), {"exposure": effort}, 2, (effort, 0))


def uneven_trials(effect: float, random: Generator) -> Drawn:
    X = features(random, 300)
    trials = 1 + random.poisson(np.exp(1.5 + 0.9 * X[:, 0]))
    chances = expit(0.24 * effect * X[:, 0] + 0.5 * X[:, 1] - 1.5)
    y = random.binomial(trials, random.beta(30 * chances, 30 * (1 - chances)))
    return Drawn(X, y, {"trials": trials}, 3, (trials, 0))


def late_entry(effect: float, random: Generator) -> Drawn:
    X = features(random, 450)
    entry = np.clip(60 + 7 * X[:, 0] + 4 * random.normal(size=450), 35, 85)
    death = 85 * random.weibull(7, 450) * np.exp(-(0.65 * effect * X[:, 0] + 0.5 * X[:, 1]) / 7)
    X, entry, death = (one[death > entry] for one in (X, entry, death))
    died = death < entry + 12
    return Drawn(
        X, np.minimum(death, entry + 12), {"event": died, "entry": entry}, 4, (entry, died)
    )


def start_and_stop(effect: float, random: Generator) -> Drawn:
    """A drug is begun at a random time, so those who take it have lived longer."""
    Z, (begun, load), lost = features(random, 250), random.exponential(size=(2, 250)), 2.0
    rates = np.exp(0.6 * Z[:, 1])
    death = load / rates
    death = np.where(death > begun, begun + (death - begun) / np.exp(0.55 * effect), death)
    end, treated = np.minimum(death, lost), np.flatnonzero(np.minimum(death, lost) > begun)
    who = np.r_[np.arange(250), treated]
    entry, stop = np.r_[np.zeros(250), begun[treated]], np.r_[np.minimum(end, begun), end[treated]]
    X, died = np.column_stack([entry > 0, Z[who, 1:]]), stop == death[who]
    return Drawn(X, stop, {"event": died, "entry": entry, "clusters": who}, 4, (entry, died))


def matched_pairs(effect: float, random: Generator) -> Drawn:
    X, pair = features(random, 200), np.arange(200) // 2
    linear = (0.55 * effect * X[:, 0] + 0.7 * X[:, 1]).reshape(-1, 2)
    first = random.random(100) < expit(linear[:, 0] - linear[:, 1])
    X += 2 * random.normal(size=(100, 3))[pair]
    return Drawn(X, np.column_stack([first, ~first]).ravel(), {"strata": pair}, 5, (pair, 0))


def one_diagnosis(effect: float, random: Generator) -> Drawn:
    who = np.repeat(np.arange(60), random.integers(2, 16, 60))
    X = random.normal(size=(len(who), 3)) + random.normal(size=(60, 3))[who]
    X[:, 0] += 0.9 * effect * (who % 2)
    return Drawn(X, who % 2, {"clusters": who, "given": []}, 6, (who, 0))


def sites_by_years(effect: float, random: Generator) -> Drawn:
    site, year = np.divmod(np.arange(25 * 12), 12)
    X = features(random, 300)
    X[:, 0] = random.normal(size=12)[year]
    y = 0.9 * effect * X[:, 0] + X[:, 1] + random.normal(size=300)
    y += random.normal(size=25)[site] + 0.7 * random.normal(size=12)[year]
    return Drawn(X, y, {"clusters": [site, year]}, 7, (site, year))


def growth(effect: float, random: Generator) -> Drawn:
    """x is the time of each of ten visits, and each subject has a slope of its own."""
    who, visit = np.divmod(np.arange(300), 10)
    X = np.column_stack([visit, features(random, 300)[:, 1:]])
    y = (0.14 * effect + 0.2 * random.normal(size=30)[who]) * visit + random.normal(size=30)[who]
    y += 0.5 * X[:, 1] + random.normal(size=300)
    return Drawn(X, y, {"clusters": who, "time": visit}, 8, (who, 0))


def case_control(effect: float, random: Generator) -> Drawn:
    X = features(random, 20_000)
    ill = random.random(20_000) < expit(0.5 * effect * X[:, 0] + 1.2 * X[:, 1] - 5.5)
    kept = ill | (random.random(20_000) < 0.015)
    return Drawn(X[kept], ill[kept], {"sample_weight": np.where(ill[kept], 1, 1 / 0.015)}, 9)


def many_zeros(effect: float, random: Generator) -> Drawn:
    """As x rises, catches are fewer but larger."""
    X = features(random, 500)
    x = effect * expit(1.7 * X[:, 0])
    sizes = np.exp(1.8 * x + 0.2 * X[:, 1] + 0.4 * random.normal(size=500))
    return Drawn(X, (random.random(500) < 0.8 - 0.55 * x) * sizes, {}, 10)


DESIGNS: dict[str, Callable[[float, Generator], Drawn]] = {
    one.__name__.replace("_", " "): one
    for one in (
        *(table_of_counts, uneven_effort, uneven_trials, late_entry, start_and_stop, matched_pairs),
        *(one_diagnosis, sites_by_years, growth, case_control, many_zeros),
    )
}
