"""The drop-in forests on tables of many shapes, and their other calls, beside the fastest peers."""

import subprocess
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import machine, markdown, mean_time, publish, quietly_on_one_thread, run_parts
from scipy import ndimage, sparse, stats
from sklearn import datasets, ensemble

import rfptest

PAGE = "forests.md"
RANGER = """suppressMessages(library(ranger)); x <- matrix(runif(200 * 2000), 200)
colnames(x) <- paste0("x", 1:2000); y <- 10 * x[, 1] + 5 * x[, 2] + rnorm(200)
cat(system.time(ranger(x = x, y = y, num.trees = 100, mtry = 666, min.node.size = 1,
  importance = "permutation", num.threads = 1))[[3]])"""


def friedman(n_rows: int, n_columns: int = 20) -> Any:
    return datasets.make_friedman1(n_rows, n_columns, noise=1, random_state=0)


def classes(n_rows: int, n_columns: int, n_classes: int) -> Any:
    return datasets.make_classification(
        n_rows,
        n_columns,
        n_informative=12,
        n_classes=n_classes,
        n_clusters_per_class=1,
        class_sep=2,
        random_state=0,
    )


def words(n_rows: int, n_columns: int, length: int = 60) -> Any:
    random = np.random.default_rng(0)
    topics, used = random.integers(4, size=n_rows), np.empty((n_rows, length), int)
    for topic in range(4):
        chances = np.exp(0.8 * random.normal(size=n_columns)) / np.arange(10, n_columns + 10)
        used[topics == topic] = random.choice(
            n_columns, ((topics == topic).sum(), length), p=chances / chances.sum()
        )
    cells = np.arange(n_rows).repeat(length), used.ravel()
    return sparse.csr_matrix((np.ones(used.size, np.float32), cells), (n_rows, n_columns)), topics


def one_hot(n_rows: int, n_factors: int = 10, n_levels: int = 50) -> Any:
    random = np.random.default_rng(0)
    levels, effects = (
        random.integers(n_levels, size=(n_rows, n_factors)),
        random.normal(size=(4, n_levels)),
    )
    y = effects[np.arange(4), levels[:, :4]].sum(axis=1) + random.normal(size=n_rows) / 2
    return np.eye(n_levels, dtype=np.float32)[levels].reshape(n_rows, -1), y


def pictures(n_rows: int) -> Any:
    """Digits, enlarged and shifted to 28 x 28, and mostly blank."""
    (X, y), random = datasets.load_digits(return_X_y=True), np.random.default_rng(0)
    large, drawn = (
        ndimage.zoom(16 * X.reshape(-1, 8, 8), (1, 2.5, 2.5), order=1),
        np.sort(random.integers(len(y), size=n_rows)),
    )
    out = np.zeros((n_rows, 28, 28), np.float32)
    for picture, digit, (top, left) in zip(
        out, drawn, random.integers(2, 7, (n_rows, 2)), strict=True
    ):
        ink = large[digit] * random.uniform(0.7, 1, (20, 20))
        picture[top : top + 20, left : left + 20] = ink.round() * (ink > 50)
    return out.reshape(n_rows, -1), y[drawn]


def outputs(n_rows: int, n_outputs: int) -> Any:
    X, y = friedman(n_rows)
    return X, np.sin(X @ np.random.default_rng(0).normal(size=(20, n_outputs))) + y[:, None] / 10


def rare(n_rows: int) -> Any:
    return datasets.make_classification(n_rows, 20, n_informative=8, weights=[0.95], random_state=0)


# The data, the number of trees, and other parameters.
SHAPES = {
    "defaults, numbers": (lambda: friedman(12_500), 10, {}),
    "defaults, two classes": (lambda: rare(25_000), 20, {}),
    "leaves of five, two classes": (lambda: rare(25_000), 20, {"min_samples_leaf": 5}),
    "leaves of five, numbers": (lambda: friedman(12_500), 10, {"min_samples_leaf": 5}),
    "balanced in each sample": (lambda: rare(25_000), 20, {"class_weight": "balanced_subsample"}),
    "depth six, 300,000 rows": (lambda: rare(375_000), 4, {"max_depth": 6}),
    "26 classes": (lambda: classes(20_000, 16, 26), 15, {}),
    "100 classes": (lambda: classes(20_000, 30, 100), 6, {}),
    "ten outputs": (lambda: outputs(6_250, 10), 5, {}),
    "10,000 columns": (lambda: classes(250, 10_000, 2), 100, {}),
    "784 pixels": (lambda: pictures(10_000), 20, {}),
    "500 dummies": (lambda: one_hot(10_000), 4, {}),
    "sparse words": (lambda: words(5_000, 20_000), 20, {}),
}


def seconds(work: Callable[[], Any]) -> float:
    return min(mean_time(work) for _ in range(2))


def shapes(flags: Namespace) -> None:
    from sklearnex import ensemble as onedal

    quietly_on_one_thread()
    rows, ratios = [], []
    for label, (make, n_trees, options) in SHAPES.items():
        X, y = make()
        name = "RandomForestRegressor" if y.dtype.kind == "f" else "RandomForestClassifier"
        cut, found = int(0.8 * len(y)), []
        seen, new = X[:cut], X[cut:]
        for library in (rfptest, ensemble, onedal):
            forest = getattr(library, name)(n_trees, n_jobs=1, random_state=0, **options)
            fit = seconds(partial(forest.fit, seen, y[:cut]))
            found.append([fit, seconds(partial(forest.predict, new)), forest.score(new, y[cut:])])
        ratios.append((np.min(found[1:], axis=0) / found[0])[:2])
        gap = f"{found[0][2] - found[1][2]:+.3f}"
        rows.append([label, *(f"{one:.1f}x" for one in ratios[-1]), gap])
    rows.append(["**geometric mean**", *(f"**{one:.1f}x**" for one in stats.gmean(ratios)), ""])
    header = ["shape", "fit", "predict", "score less scikit-learn's, on one split"]
    publish(PAGE, "shapes", f"{markdown(header, rows)}\n\nRun on: {machine()}.", flags.update_docs)


def calls(flags: Namespace) -> None:
    from quantile_forest import RandomForestQuantileRegressor

    quietly_on_one_thread()
    X = (rng := np.random.default_rng(0)).random((200, 2000))
    y = 10 * X[:, 0] + 5 * X[:, 1] + rng.normal(size=200)
    forest = rfptest.RandomForestRegressor(max_features=1 / 3, random_state=0)
    ours = seconds(lambda: forest.fit(X, y).oob_importances_)
    importances = float(subprocess.check_output(["Rscript", "-e", RANGER])) / ours
    X, y = friedman(15_000, 10)
    ours, theirs = (
        kind(min_samples_leaf=5, random_state=0).fit(X[:10_000], y[:10_000])
        for kind in (rfptest.RandomForestRegressor, RandomForestQuantileRegressor)
    )
    how = X[10_000:], [0.05, 0.5, 0.95]
    first = mean_time(partial(ours.predict_quantiles, *how), 0)
    quantiles = seconds(partial(theirs.predict, *how))
    later = seconds(partial(ours.predict_quantiles, *how))
    one, two = (
        seconds(partial(rfptest.RandomForestRegressor(200, n_jobs=n).fit, X, y)) for n in (1, 2)
    )
    text = (
        f"A fit with `oob_importances_` at 200 x 2,000 is {importances:.0f}x as fast as ranger's. "
        f"`predict_quantiles` of 5,000 rows is {quantiles / first:.1f}x as fast as "
        f"quantile-forest's\nat its first call, which calibrates it, and then "
        f"{quantiles / later:.1f}x. Two threads fit {one / two:.1f}x as fast as one."
    )
    publish(PAGE, "calls", text, flags.update_docs)


if __name__ == "__main__":
    run_parts(__doc__, shapes, calls)
