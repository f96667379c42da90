"""Redoes the studies of Coleman, Peng and Mentch (2022), for docs/paper.md."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from applications import applications
from common import markdown, publish, rejections, run_parts, simulate
from figures import curves, panels, save
from numpy.random import Generator
from scipy import stats

import rfptest
from rfptest import datasets

# These make our trees behave as those of R's randomForest, which the paper used.
ENGINE = {"swap": "trees", "min_split_size": 6, "random_split_prob": 0, "n_jobs": 1}
N_TEST = 100
SIGNALS = np.linspace(0.005, 2.25, 9)
BETAS = np.r_[np.linspace(0.01, 2.5, 8), np.linspace(5, 20, 7)]
# Algorithm 1 on randomForest 4.7, 300 runs a cell: Model 1's features, then Model 2's.
R_RUNS = 300
R_RATES = {
    1: [0.09, 0.17, 0.06, 0.04, 0.27, 0.10, 0.05, 0.04],
    3: [0.58, 0.95, 0.06, 0.05, 0.97, 0.52, 0.05, 0.05],
    8: [1.00, 1.00, 0.06, 0.05, 1.00, 0.99, 0.06, 0.05],
}

Model = Callable[..., datasets.Dataset]


def one_run(
    model: Model, columns: Sequence[int], options: dict[str, Any], random: Generator
) -> Any:
    data = model(rng=random)
    return rfptest.importance(
        *data,
        columns,
        categorical=data.categorical,
        test_size=N_TEST,
        rng=random,
        **ENGINE,
        **options,
    ).pvalues


def rates(
    label: str, points: Sequence[tuple[Model, dict[str, Any]]], columns: Any, runs: int
) -> Any:
    """Return rejection rates, points by columns."""
    return np.array(
        [
            rejections(
                simulate(partial(one_run, model, columns, own), runs, f"{label}, point {i + 1}")
            )
            for i, (model, own) in enumerate(points)
        ]
    )


def power(flags: Namespace) -> None:
    forested = pd.read_csv(flags.data / "forested.csv")
    X = forested.drop(columns="forested")
    proxies = {"canopy_cover": X.canopy_cover.std() / 2, "vapor_max": X.vapor_max.std() / 4}
    model_4 = datasets.Model4(X, forested.forested, proxies, rng=0)
    noises = np.linspace(1, 5, 10)
    studies = {
        "Model 1": (SIGNALS, [partial(datasets.model_1, 2100, sigma=10 / j) for j in SIGNALS]),
        "Model 2": (SIGNALS, [partial(datasets.model_2, 2100, sigma=10 / j) for j in SIGNALS]),
        "Model 3": (BETAS, [partial(datasets.model_3, 700, beta=beta) for beta in BETAS]),
        "Model 4": (noises, [partial(model_4, 2100, sigma=np.exp(-j)) for j in noises]),
    }
    tested = [
        {"X1": 0, "X6": 5, "X2 (null)": 1, "X7 (null)": 6},
        {"X3": 2, "X7": 6, "X5 (null)": 4, "X9 (null)": 8},
        {"X2": 1, "X1 (null)": 0, "X500 (null)": 499},
        {name: X.columns.get_loc(name) for name in proxies}
        | {f"{name} proxy": X.shape[1] + place for place, name in enumerate(proxies)},
    ]
    axes = ["beta / sigma", "beta / sigma", "beta", "-log sigma"]
    rows, found = [], []
    for ax, title, columns, axis in zip(panels(2, 2), studies, tested, axes, strict=True):
        grid, models = studies[title]
        found.append(rates(title, [(m, {}) for m in models], list(columns.values()), flags.runs))
        curves(ax, grid, found[-1], list(columns), title, axis)
        rows += [
            [title, name, rate[0], rate[-1], rate.mean(), rate.max()]
            for name, rate in zip(columns, found[-1].T, strict=True)
        ]
    save("power", flags.update_docs)
    header = ["model", "feature", "weakest signal", "strongest", "mean over the grid", "highest"]
    publish("paper.md", "power", markdown(header, rows), flags.update_docs)
    beside_r(np.hstack(found[:2]), [*tested[0], *tested[1]], flags)


def beside_r(ours: Any, names: list[str], flags: Namespace) -> None:
    rows, gaps = [], []
    for point, theirs in R_RATES.items():
        pairs = list(zip(ours[point], theirs, strict=True))
        rows.append([f"{SIGNALS[point]:.2f}", *(f"{a:.2f} ({b:.2f})" for a, b in pairs)])
        for a, b in pairs:
            pooled = (a * flags.runs + b * R_RUNS) / (flags.runs + R_RUNS)
            error = np.sqrt(pooled * (1 - pooled) * (1 / flags.runs + 1 / R_RUNS))
            gaps.append(abs(a - b) / error if error else 0)
    header = ["beta / sigma", *(f"M{1 + i // 4} {name}" for i, name in enumerate(names))]
    print(markdown(header, rows))
    text = (
        f"Of {len(gaps)} pairs, {sum(g > 2 for g in gaps)} "
        f"differ by more than two standard errors; the widest gap is {max(gaps):.1f}."
    )
    publish("paper.md", "r", text, flags.update_docs)


def robustness(flags: Namespace) -> None:
    model, columns = partial(datasets.model_2, 2100, sigma=4), {"X7": 6, "X5 (null)": 4}
    sizes, exponents = [20, 50, 75, 125, 250, 375, 500, 750, 1000], np.linspace(0.1, 0.99, 10)
    studies = [
        ("trees, B", sizes, [{"n_trees": size} for size in sizes]),
        ("subsample exponent", exponents, [{"subsample_size": int(2000**e)} for e in exponents]),
    ]
    tables = []
    for ax, (axis, grid, options) in zip(panels(1, 2), studies, strict=True):
        found = rates(axis, [(model, own) for own in options], [*columns.values()], flags.runs // 2)
        curves(ax, grid, found, list(columns), "Model 2, sigma 4", axis)
        rows = [[name, *rate] for name, rate in zip(columns, found.T, strict=True)]
        tables.append(markdown([axis, *(f"{round(point, 2):g}" for point in grid)], rows))
    save("robustness", flags.update_docs)
    publish("paper.md", "robustness", "\n\n".join(tables), flags.update_docs)


def normality(flags: Namespace) -> None:
    data, rows = datasets.model_2(2100, rng=0), []
    for ax, name in zip(panels(1, 2), ["X5", "X3"], strict=True):
        result = rfptest.feature_test(
            data.frame(),
            data.y,
            name,
            n_trees=200,
            test_size=N_TEST,
            n_permutations=9999,
            rng=0,
            **ENGINE,
        )
        result.plot(ax)
        null = stats.zscore(result.null_distribution)
        shape = [stats.skew(null), stats.kurtosis(null), stats.kstest(null, "norm").statistic]
        rows.append([name, result.z_score, *shape])
    save("normality", flags.update_docs)
    header = ["feature", "z-score", "skewness", "excess kurtosis", "distance from the normal cdf"]
    publish("paper.md", "normality", markdown(header, rows), flags.update_docs)


def jackknife_run(sizes: Sequence[int], random: Generator) -> list[float]:
    """The bias-corrected infinitesimal jackknife (Wager, Hastie and Efron, 2014) at one point."""
    n, k, data = 2000, 44, datasets.model_2(rng=random)
    forest = rfptest.Forest(
        n_trees=max(sizes), subsample_size=k, categorical=data.categorical, rng=random, **ENGINE
    ).fit(*data)
    each, estimates = forest.predict_trees([[0.5] * 5 + [2] * 5])[:, 0], []
    for size in sizes:
        centred = each[:size] - each[:size].mean()
        covariances = np.bincount(forest.subsamples_[:size].ravel(), centred.repeat(k), n) / size
        noise = k * (1 - k / n) * centred.var() / size
        estimates.append(((covariances**2).sum() - noise) * (n - 1) * n / (n - k) ** 2)
    return estimates


def jackknife(flags: Namespace) -> None:
    sizes = [20, 50, 100, 250, 500, 1000, 2000, 5000]
    estimates = simulate(partial(jackknife_run, sizes), 100, "jackknife")
    low, middle, high = np.quantile(estimates, [0.05, 0.5, 0.95], axis=0)
    negative = (estimates < 0).mean(axis=0)
    left, right = panels(1, 2)
    left.fill_between(sizes, low, high, alpha=0.3)
    left.plot(sizes, middle)
    left.set(
        xscale="log", xlabel="trees, B", ylabel="variance estimate", title="Median and central 90%"
    )
    right.plot(sizes, negative, "o-", color="C3")
    right.set(xscale="log", xlabel="trees, B", ylabel="share", title="Negative estimates")
    save("jackknife", flags.update_docs)
    rows = [["5th percentile", *low], ["95th percentile", *high], ["share negative", *negative]]
    publish("paper.md", "jackknife", markdown(["trees, B", *sizes], rows), flags.update_docs)


if __name__ == "__main__":
    run_parts(__doc__, normality, jackknife, applications, power, robustness, data=True, runs=500)
