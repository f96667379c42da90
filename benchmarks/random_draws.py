"""Draws a whole study at random: its size, its nuisances, and then its data.

In each, `x` has a modest slope; `a`, `b` and `c` act strongly and additively; and the columns named
`null...` have no effect given those. Rows depend on each other through a normal copula, so the
slopes are those of the usual marginal regression, or of the conditional one within strata.
"""

import zlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

FAMILIES = ("numbers", "two classes", "classes", "ordered", "rates", "proportions", "censored")
DESIGNS = ("independent", "clusters", "crossed", "matched", "strata", "weights", "frequency")
MOST_ROWS, MOST_NULLS = 5000, 8
SHAPES = {
    "linear": [lambda v: v],
    "smooth": [np.tanh, lambda v: v**2 / 2, lambda v: np.sin(1.5 * v), lambda v: np.exp(v / 2)],
    "kinked": [np.abs, lambda v: np.maximum(v, 0.3), lambda v: v.clip(-1, 0.5), np.sign],
}


class Drawn(NamedTuple):
    X: pd.DataFrame
    y: Any
    options: dict[str, Any]
    nuisances: dict[str, Any]
    slopes: dict[str, float]
    """The true slopes of the usual regression, where they are known."""


def log_uniform(random: Generator, low: float, high: float, power: float = 1) -> float:
    """A `power` over 1 favours the low end."""
    return float(low * (high / low) ** random.random() ** power)


def draw_nuisances(family: str, design: str, random: Generator) -> dict[str, Any]:
    # A table of classes or events needs more rows than one of numbers before it says anything.
    least = 16 if family in ("numbers", "rates", "proportions") else 40
    least = max(least, {"clusters": 30, "crossed": 100, "frequency": 100}.get(design, 0))
    drawn = {
        "rows": round(log_uniform(random, least, MOST_ROWS, 1.7)),
        "collinearity": 1 - log_uniform(random, 0.005, 1, 0.5),
        "missing": random.uniform(0.02, 0.4) * (random.random() < 0.3),
        "outliers": log_uniform(random, 4, 30) * (random.random() < 0.25),
        "shape": str(random.choice(list(SHAPES), p=[0.5, 0.25, 0.25])),
        "signal": log_uniform(random, 0.3, 5 if family in ("numbers", "censored") else 2),
    }
    if family in ("rates", "proportions"):
        drawn["overdispersion"] = log_uniform(random, 0.03, 1)
        drawn["exposure spread"] = random.uniform(0, 2)
        drawn["events a row"] = log_uniform(random, 0.5, 1000)
    if family == "censored":
        drawn["late entry"] = bool(random.random() < 0.3)
    if design == "weights":
        drawn["weight spread"] = random.uniform(0.1, 1.3)
    if design in ("clusters", "crossed"):
        drawn["clusters"] = round(log_uniform(random, 10, max(drawn["rows"] / 4, 10)))
        drawn["intraclass"] = random.uniform(0.02, 0.7)
    if design == "matched":
        drawn["set size"] = int(random.choice([2, 2, 3, 5, 10] if drawn["rows"] > 80 else [2, 3]))
    return drawn


def draw_groupings(design: str, drawn: dict[str, Any], random: Generator) -> list[Any]:
    n = drawn["rows"]
    if design == "matched":
        return [np.arange(n) // drawn["set size"]]
    if design == "strata":
        counts = [round(log_uniform(random, 2, max(min(n / 30, 30), 2)))]
    else:
        counts = [drawn.get("clusters")] * {"clusters": 1, "crossed": 2}.get(design, 0)
    return [
        random.permutation(np.r_[:k, random.choice(k, n - k, p=random.dirichlet(np.full(k, 3)))])
        for k in counts
    ]


def draw_study(family: str, design: str, number: int) -> Drawn:
    """Its family, design and number alone give a study's seed."""
    random = np.random.default_rng([zlib.crc32(f"{family} {design}".encode()), number])
    drawn = draw_nuisances(family, design, random)
    n, groupings = drawn["rows"], draw_groupings(design, drawn, random)

    def normal(shared: float) -> Any:
        """Standard normal values, with this share of their variance common to a group."""
        each = [random.normal(size=n)[one] * (shared / len(groupings)) ** 0.5 for one in groupings]
        return sum(each) + random.normal(size=n) * (1 - shared * bool(groupings)) ** 0.5

    X = draw_features(design, drawn, normal, random)
    strong = [name for name in "abc" if name in X]
    shapes = random.choice(SHAPES[drawn["shape"]], len(strong))
    parts = [
        random.choice([-1, 1]) * f(X[c].to_numpy()) for f, c in zip(shapes, strong, strict=True)
    ]
    signal = sum(part - part.mean() for part in parts)
    slope = min((3 if family in ("numbers", "rates", "proportions") else 6) / n**0.5, 1)
    linear = drawn["signal"] * signal / (signal.std() or 1) + slope * X.x.to_numpy()
    options: dict[str, Any] = {}
    if design in ("matched", "strata"):
        [options["strata"]] = groupings
        linear += 0.7 * normal(1) + 0.5 * X.null0.groupby(groupings[0]).transform("mean").to_numpy()
    elif groupings:
        options["clusters"] = dict(zip("ij", groupings, strict=False))
    elif design == "weights":
        options["sample_weight"] = np.exp(drawn["weight spread"] * random.normal(size=n))
    y, more = draw_response(family, drawn, linear, normal(drawn.get("intraclass", 0)), random)
    options |= more
    X["a"] = X.a.mask(random.random(n) < drawn["missing"])
    if design == "frequency":
        X, y, options = tabulated(X, y, options)
    slopes = {name: 0.0 for name in X if name.startswith("null")}
    if drawn["shape"] == "linear" and not (family == "censored" and design == "frequency"):
        slopes["x"] = slope
    return Drawn(X, y, options, drawn, slopes)


def draw_features(design: str, drawn: dict[str, Any], normal: Any, random: Generator) -> Any:
    n, rho = drawn["rows"], drawn["collinearity"]

    def noise() -> Any:
        is_clustered = design in ("clusters", "crossed")
        return normal(random.choice([0, 0.5, 1] if is_clustered else [0, 0.5]))

    def like(other: Any, correlation: float) -> Any:
        return correlation * other + (1 - correlation**2) ** 0.5 * noise()

    def coarse(values: Any) -> Any:
        return 1.0 * (values > 0) if design == "frequency" else values

    X = {"x": coarse(noise()), "a": coarse(noise())}
    X["b"] = coarse(like(X["a"] - X["a"].mean(), random.choice([0, rho])))
    if n >= 60 and random.random() < 0.5:
        X["c"] = coarse(noise())
    # Two mark a confounder. The rest are a flag, a skewed number and normal ones, unrelated to it.
    nulls = [like(X["a"], rho), like(X["b"], rho * random.random())]
    nulls += [1.0 * (noise() > random.uniform(0, 1)), np.exp(noise())]
    nulls += [noise() for _ in range(MOST_NULLS - len(nulls))]
    for place, values in enumerate(nulls[: int(np.clip(n // 8, 2, MOST_NULLS))]):
        if drawn["outliers"] and place % 2:
            values[random.integers(n, size=1 + n // 300)] += drawn["outliers"]
        X[f"null{place}"] = 1.0 * (values > values.mean()) if design == "frequency" else values
    return pd.DataFrame(X)


def draw_response(
    family: str, drawn: dict[str, Any], linear: Any, noise: Any, random: Generator
) -> tuple[Any, dict[str, Any]]:
    n, uniform = len(linear), special.ndtr(noise)
    if family == "numbers":
        is_wild = random.random(n) < 0.02
        return linear + noise + is_wild * drawn["outliers"] * random.normal(size=n), {}
    if family == "two classes":
        return 1 * (uniform < special.expit(linear - random.uniform(0, 1.5))), {}
    if family == "classes":
        chances = special.softmax([0 * linear, linear, -linear / 2], axis=0)
        codes = (uniform > chances.cumsum(axis=0)[:2]).sum(axis=0)
        return pd.Categorical.from_codes(codes, ["k0", "k1", "k2"]), {}
    if family == "ordered":
        cuts = np.linspace(-1.5, 1.5, random.integers(2, 6)) + random.uniform(-0.5, 0.5)
        codes = np.searchsorted(cuts, linear + special.logit(uniform))
        levels = [f"k{k}" for k in range(len(cuts) + 1)]
        return pd.Categorical.from_codes(codes, levels, ordered=True), {}
    if family == "censored":
        # The hazard is a Weibull's, so a strong signal leaves the times nearly free of noise.
        power, entry = max(drawn["signal"], 1), random.uniform(0, 0.7, n) * drawn["late entry"]
        until = (entry**power - np.log(uniform) / np.exp(linear)) ** (1 / power) + 1e-9
        lost = entry + random.exponential(log_uniform(random, 0.7, 5), n)
        options = {"event": until < lost} | ({"entry": entry} if drawn["late entry"] else {})
        return np.minimum(until, lost), options
    # Each row's own rate has the model's mean, and `overdispersion` is its relative spread.
    base, shape = log_uniform(random, 0.001, 0.3), drawn["overdispersion"] ** -2
    sizes = drawn["events a row"] / base * np.exp(drawn["exposure spread"] * random.normal(size=n))
    if family == "rates":
        rates = base * np.exp(linear) * special.gammaincinv(shape, uniform) / shape
        return random.poisson(sizes * rates), {"exposure": sizes}
    mean, trials = special.expit(special.logit(base) + linear), np.ceil(sizes).astype(int)
    chances = special.betaincinv(shape / (1 - mean), shape / mean, uniform)
    return random.binomial(trials, chances), {"trials": trials}


def tabulated(X: pd.DataFrame, y: Any, options: dict[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """Return the distinct rows, with their counts as `frequency`. Numbers are rounded first."""
    is_number = getattr(y, "dtype", None) == np.float64 and not options
    frame = X.assign(y=np.round(y) if is_number else y, **options)
    counts = frame.groupby(list(frame), dropna=False, observed=True).size()
    frame = counts.rename("frequency").reset_index()
    return frame[list(X)], frame.y, {name: frame[name] for name in [*options, "frequency"]}
