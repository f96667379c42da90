"""The drop-in forests beside scikit-learn's and oneDAL's, and `model_importance` beside CFI."""

import contextlib
import io
import time
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yardstick
from common import arguments, machine, markdown, mean_time, publish, quietly_on_one_thread
from engine import friedman
from scipy.stats import gmean
from sklearn import datasets, ensemble
from sklearn.model_selection import ShuffleSplit
from tables import TIMED, whole

import rfptest
from rfptest.support.arrays import Floats

PAGE, N_TREES, LONG_TREES = "forests.md", 100, 10


def numeric(table: tuple[str, str, str]) -> tuple[Floats, Any]:
    """The peers take no factors, so all three get the codes of the levels."""
    X, y = whole(table)
    X = X.apply(lambda column: column.cat.codes if column.dtype == "category" else column)
    return X.to_numpy(np.float32), y.to_numpy(float) if y.dtype.kind in "if" else y.factorize()[0]


def problems() -> Iterator[tuple[str, Floats, Any]]:
    for table in TIMED:
        if "credit" not in table[0]:  # oneDAL takes no missing values.
            yield table[0].split("/")[1], *numeric(table)
    yield "digits", *datasets.load_digits(return_X_y=True)
    yield "Friedman's first", *friedman(150_000, 20, 0)


def forest_of(module: Any, y: Any, n_trees: int) -> Any:
    if y.dtype.kind == "f":
        return module.RandomForestRegressor(n_trees, max_features=1 / 3, random_state=0, n_jobs=1)
    return module.RandomForestClassifier(n_trees, random_state=0, n_jobs=1)


def speed(flags: Namespace) -> None:
    from sklearnex import ensemble as onedal

    quietly_on_one_thread()
    rows, ratios = [], []
    for name, X, y in problems():
        n_trees = N_TREES if len(y) < 10_000 else LONG_TREES
        forests = [forest_of(module, y, n_trees) for module in (rfptest, onedal, ensemble)]
        fits = [mean_time(partial(one.fit, X, y), 0.7) for one in forests]
        each, single = (
            [mean_time(partial(one.predict, rows), 0.2) for one in forests] for rows in (X, X[:1])
        )
        ratios.append([fits[1] / fits[0], fits[2] / fits[0], min(each[1:]) / each[0]])
        ratios[-1].append(single[2] / single[0])
        rows.append([f"{name}, {len(y):,} x {X.shape[1]}", *(f"{one:.1f}x" for one in ratios[-1])])
    rows.append(["**geometric mean**", *(f"**{one:.1f}x**" for one in gmean(ratios))])
    header = [
        "table",
        "fit: oneDAL",
        "scikit-learn",
        "predict: the faster",
        "one row: scikit-learn",
    ]
    publish(PAGE, "speed", f"{markdown(header, rows)}\n\nRun on: {machine()}.", flags.update_docs)


def accuracy(flags: Namespace) -> None:
    """Long tables are cut to 5,000 rows."""
    quietly_on_one_thread()
    differences, covered = [], []
    for name, X, y in problems():
        scores, hits = [], []
        for seen, new in ShuffleSplit(5, test_size=0.25, random_state=0).split(y):
            seen, new = seen[:3750], new[:1250]
            forests = (forest_of(module, y, 50) for module in (rfptest, ensemble))
            scores.append([one.fit(X[seen], y[seen]).score(X[new], y[new]) for one in forests])
            if y.dtype.kind == "f" and "Friedman" not in name:
                forest = rfptest.RandomForestRegressor(min_samples_leaf=5, random_state=0)
                low, high = forest.fit(X[seen], y[seen]).predict_quantiles(X[new], [0.05, 0.95]).T
                hits.append(np.mean((low <= y[new]) & (y[new] <= high)))
        print(name, np.mean(scores, axis=0).round(3), np.round(hits, 3))
        differences.append(np.subtract(*np.mean(scores, axis=0)))
        covered += [f"{np.mean(hits):.0%} on {name}"] if hits else []
    text = (
        f"Over five splits of those tables, held-out scores are {min(differences):+.3f} to "
        f"{max(differences):+.3f} from scikit-learn's. With leaves of five rows, 90% intervals "
        f"from `predict_quantiles` cover {', '.join(covered)}."
    )
    publish(PAGE, "accuracy", text, flags.update_docs)


def _importance(peer: bool, case: yardstick.Case) -> dict[str, Any]:
    """LightGBM is fitted to half of the rows, and tested on the rest."""
    from lightgbm import LGBMRegressor

    (X, new), (y, truth) = ((one[::2], one[1::2]) for one in (case.X, case.y))
    model = LGBMRegressor(min_child_samples=5, n_jobs=1, verbose=-1).fit(X, y)
    if peer:
        from hidimstat import CFI

        test = CFI(model, feature_types="continuous", random_state=case.seed)
    start = time.process_time()
    if peer:
        with contextlib.redirect_stderr(io.StringIO()):
            test.fit(X, y).importance(new, truth)
        pvalues = test.pvalues_
    else:
        pvalues = rfptest.model_importance(model, new, truth, rng=case.seed, n_jobs=1).pvalues
    return {**yardstick.rates(case, pvalues), "seconds": time.process_time() - start}


def importance(flags: Namespace) -> None:
    rows = []
    for name, peer in (("`model_importance`", False), ("hidimstat's `CFI`", True)):
        runs = flags.runs // (1 + 4 * peer)
        weak, strong = (
            yardstick.measure(partial(_importance, peer), yardstick.tables(flags.data), runs, one)
            for one in (False, True)
        )
        first = weak[weak.seed < flags.runs // 5]
        rows.append([name, runs, weak.level.mean(), strong.level.mean(), first.power.mean()])
        rows[-1].append(f"{first.seconds.mean():.2f}")
    header = ["", "runs a table", "level", "level, strong", "power", "seconds"]
    publish(PAGE, "importance", markdown(header, rows), flags.update_docs)


def main() -> None:
    parts = {part.__name__: part for part in (speed, accuracy, importance)}
    parser = arguments(__doc__, parts)
    parser.add_argument("data", type=Path, help="the folder of the public tables")
    parser.add_argument("--runs", type=int, default=15)
    flags = parser.parse_args()
    for name in flags.only:
        parts[name](flags)


if __name__ == "__main__":
    main()
