"""How often the bands of `analyze` cover the true accumulated local effect."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from common import arguments, markdown, publish, simulate
from scipy.signal import lfilter
from scipy.special import expit

import rfptest

SIZES = (200, 2000)


def shapes(X: Any) -> Any:
    return np.sin(2 * X[:, 0]) + 1.2 * (X[:, 1] > 0.3) + 0.5 * X[:, 2] ** 2


def lines(X: Any) -> Any:
    return X[:, 0] - 0.7 * X[:, 1] + 0.5 * X[:, 2]


def product(X: Any) -> Any:
    return X[:, 0] * X[:, 1] + np.abs(X[:, 2])


def chance(X: Any) -> Any:
    return expit(1.5 * X[:, 0] - X[:, 1] + 2 * np.tanh(X[:, 2]))


def half(X: Any) -> Any:
    return (shapes(X) + lines(X)) / 2


# The mean of y, or its log hazard, and the kind of noise.
MODELS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "lines": (lines, "normal"),
    "a wave, a step, a bowl": (shapes, "normal"),
    "the same, with little noise": (shapes, "little"),
    "the same, with uneven, heavy-tailed noise": (shapes, "uneven"),
    "lines, in log-normal features": (lines, "skewed"),
    "a product and a kink": (product, "normal"),
    "two classes": (chance, "classes"),
    "clusters of 5 rows": (shapes, "clusters"),
    "a series": (shapes, "time"),
    "censored times": (half, "censored"),
}


def features(random: np.random.Generator, n_rows: int) -> Any:
    """Return six features, each pair with a correlation of 0.5."""
    return (random.normal(size=(n_rows, 6)) + random.normal(size=(n_rows, 1))) / 2**0.5


@cache
def true_effect(mean: Callable[[Any], Any], column: int) -> tuple[Any, Any]:
    """Accumulate the mean's local changes over a large sample, as the definition says."""
    X = features(np.random.default_rng(0), 1_000_000)
    edges = np.linspace(-5, 5, 10_001)
    place = np.clip(np.searchsorted(edges, X[:, column]) - 1, 0, len(edges) - 2)
    low, high = X.copy(), X.copy()
    low[:, column], high[:, column] = edges[place], edges[place + 1]
    counts = np.bincount(place, minlength=len(edges) - 1)
    sums = np.bincount(place, mean(high) - mean(low), len(counts))
    changes = np.interp(edges[1:], edges[1:][counts > 0], sums[counts > 0] / counts[counts > 0])
    return edges, np.append(0, np.cumsum(changes))


def one_run(name: str, n_rows: int, random: np.random.Generator) -> list[float]:
    """Return the points that are covered, all the points, and the sum of the band's widths."""
    (mean, noise), X = MODELS[name], features(random, n_rows)
    errors, options = random.normal(size=n_rows), {}
    if noise == "little":
        errors /= 4
    elif noise == "uneven":
        errors = random.standard_t(4, n_rows) * (0.3 + np.abs(X[:, 0]) / 2)
    elif noise == "clusters":
        options["clusters"] = np.arange(n_rows) // 5
        errors = (errors + random.normal(size=n_rows)[options["clusters"]]) / 2**0.5
        X[:, 0] = X[options["clusters"] * 5, 0]
    elif noise == "time":
        options["time"] = np.arange(n_rows)
        errors, X = (lfilter([0.6], [1, -0.8], one, axis=0) for one in (errors, X))
    y = mean(X) + errors
    if noise == "classes":
        y = random.random(n_rows) < mean(X)
    elif noise == "censored":
        event, lost = random.exponential(np.exp(-mean(X))), random.exponential(2, n_rows)
        y, options["event"] = np.minimum(event, lost), event < lost
    seen = np.exp if noise == "skewed" else np.asarray
    totals = np.zeros(3)
    for curve in rfptest.analyze(seen(X), y, rng=random, n_jobs=1, **options).curves:
        edges, heights = true_effect(mean, curve.feature)
        truth = np.interp(curve.x, seen(edges), heights)
        truth -= np.interp(X[:, curve.feature], edges, heights).mean()
        covered = (curve.low <= truth) & (truth <= curve.high)
        totals += covered.sum(), len(covered), (curve.high - curve.low).sum()
    return totals.tolist()


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--runs", type=int, default=30, help="data sets for each cell")
    flags, rows, shares = parser.parse_args(), [], []
    for name, (mean, _) in MODELS.items():
        for column in range(3):
            true_effect(mean, column)  # Once, before the workers are forked.
        totals = [
            simulate(partial(one_run, name, n_rows), flags.runs, f"{name} {n_rows}").sum(axis=0)
            for n_rows in SIZES
        ]
        shares += [hit / count for hit, count, _ in totals]
        rows.append(
            [name, *(f"{hit / count:.2f} ({wide / count:.2f})" for hit, count, wide in totals)]
        )
    print(markdown(["model", *(f"{size:,} rows" for size in SIZES)], rows))
    text = (
        f"Over {len(shares)} settings of {flags.runs} runs, 95% bands cover the true curve at "
        f"{np.mean(shares):.3f} of their points, and {min(shares):.3f} in the worst setting."
    )
    publish("evidence.md", "bands", text, flags.update_docs)


if __name__ == "__main__":
    main()
