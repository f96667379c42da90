"""The simulated problems on which validity.py measures level and power."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from rfptest import datasets
from rfptest.support.arrays import Floats

NULL = 4  # X5, which no variant of Model 2 uses


@dataclass(frozen=True)
class Problem:
    X: Floats
    y: Floats
    options: dict[str, Any] = field(default_factory=dict)


def of(data: datasets.Dataset) -> Problem:
    return Problem(data.X, data.y, {"categorical": data.categorical})


def model_2(random: Generator, n: int = 500, sigma: float = 4, beta: float = 10) -> Problem:
    return of(datasets.model_2(n, beta=beta, sigma=sigma, rng=random))


def heavy_tails(random: Generator, beta: float = 10, n: int = 500) -> Problem:
    """Noise from t with 2 degrees of freedom, and a Cauchy null feature."""
    base = model_2(random, n, sigma=0, beta=beta)
    base.X[:, NULL] = random.standard_cauchy(n)
    return replace(base, y=base.y + 4 * random.standard_t(2, n))


def rare_class(random: Generator, beta: float = 10, n: int = 500) -> Problem:
    base = model_2(random, n, beta=beta)
    return replace(base, y=(base.y > np.quantile(base.y, 0.95)) * 1.0)


def many_levels(random: Generator, beta: float = 10, n: int = 500) -> Problem:
    base = model_2(random, n, beta=beta)
    base.X[:, NULL] = random.integers(0, 100, n)
    return replace(base, options={"categorical": range(NULL, 10)})


def missing(random: Generator, beta: float = 10, n: int = 500) -> Problem:
    base = model_2(random, n, beta=beta)
    base.X[random.random(base.X.shape) < 0.3] = np.nan
    return base


def chain(random: Generator, **size: int) -> Problem:
    return of(datasets.chain(**size, rng=random))


def curve(random: Generator, **size: int) -> Problem:
    return of(datasets.curve(**size, rng=random))


def clustered(random: Generator, n: int = 500) -> Problem:
    """60 clusters, of 4 to 13 rows for each 500, with random intercepts.

    X5 is constant within clusters, and X4 has a cluster part and a row part. Both are null.
    """
    clusters = np.repeat(np.arange(60), random.integers(4, 14, 60) * (n // 500))
    X = random.normal(size=(len(clusters), 10))
    X[:, NULL] = random.normal(size=60)[clusters]
    X[:, 3] += random.normal(size=60)[clusters]
    y = X[:, 0] + random.normal(size=60)[clusters] + random.normal(size=len(clusters))
    return Problem(X, y, {"clusters": clusters})


def proxies(random: Generator, n: int = 500) -> Problem:
    """Useless proxies: X3 has a spread that follows X1, and X4 is a noisy class of X2."""
    X = random.normal(size=(n, 10))
    X[:, 2] *= np.exp(0.7 * X[:, 0])
    X[:, 3] = np.digitize(X[:, 1] + 0.5 * X[:, 3], [-0.8, 0, 0.8])
    return Problem(X, X[:, 0] + X[:, 1] + random.normal(size=n), {"categorical": [3]})


def shared_pattern(pattern: Callable[[Floats], Floats], random: Generator, n: int = 500) -> Problem:
    """X3 is a useless noisy copy of a pattern in other features, which y follows too."""
    X = random.normal(size=(n, 10))
    X[:, 2] = pattern(X) + 0.3 * X[:, 2]
    return Problem(X, 2 * pattern(X) + X[:, 5] + random.normal(size=n))


def wave(X: Floats) -> Floats:
    return np.sin(2 * X[:, 1])


def ridge(X: Floats) -> Floats:
    return np.maximum(X[:, 1], X[:, 3])


def gate(X: Floats) -> Floats:
    return X[:, 1] * (X[:, 3] > 0)


def slant(X: Floats) -> Floats:
    return 1.0 * (X[:, 1] + X[:, 3] > 0)


def disc(X: Floats) -> Floats:
    return 1.0 * (X[:, 1] ** 2 + X[:, 3] ** 2 < 1.4)


def double_gate(X: Floats) -> Floats:
    return X[:, 1] * (X[:, 3] > 0.4) * (X[:, 4] < 0.3)


def switch(X: Floats) -> Floats:
    return np.where(X[:, 3] > 0.3, X[:, 1], X[:, 4])


def stairs(X: Floats) -> Floats:
    return np.floor(1.5 * X[:, 1])


def ripple(X: Floats) -> Floats:
    return np.sin(X[:, 1] * X[:, 3])


def total(random: Generator) -> Problem:
    """X3 is nearly the sum of 18 features, each with an effect too weak to be seen."""
    X = random.normal(size=(500, 21))
    parts = X[:, 3:].sum(axis=1) / 18**0.5
    X[:, 2] = parts + 0.2 * X[:, 2]
    return Problem(X, 0.25 * parts + random.normal(size=500))


def index(random: Generator) -> Problem:
    """X3 is a noisy copy of a sum of four features, in which y is a wave."""
    X = random.normal(size=(500, 10))
    parts = X[:, 3:7].sum(axis=1) / 2
    X[:, 2] = parts + 0.3 * X[:, 2]
    return Problem(X, np.sin(2 * parts) + random.normal(size=500))


def sure_classes(random: Generator) -> Problem:
    """X3 is a noisy copy of most of the log odds of two well-separated classes."""
    X = random.normal(size=(500, 10))
    X[:, 2] = X[:, 0] + X[:, 1] + 0.5 * X[:, 2]
    return Problem(X, 3 * (X[:, 0] + X[:, 1] + X[:, 3]) + random.logistic(size=500) > 0)


PATTERNS = {
    pattern.__name__.replace("_", " "): pattern
    for pattern in (wave, ridge, ripple, gate, double_gate, switch, slant, disc, stairs)
}
PROBLEMS: dict[str, Callable[..., Problem]] = {
    "Model 2, n 60": partial(model_2, n=60),
    "Model 2, n 500": model_2,
    "Model 2, n 5,000": partial(model_2, n=5000),
    "Model 2, sigma 12": partial(model_2, sigma=12),
    "heavy tails": heavy_tails,
    "a 5% class": rare_class,
    "a 100-level factor": many_levels,
    "30% missing": missing,
    "chain": chain,
    "curve": curve,
    "60 clusters": clustered,
    "proxies": proxies,
    "a total": total,
    "an index": index,
    "sure classes": sure_classes,
    **{pattern.__name__: partial(shared_pattern, pattern) for pattern in (wave, ridge, gate)},
}
