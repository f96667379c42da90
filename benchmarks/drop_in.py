"""The drop-in forests beside scikit-learn's, oneDAL's and R's ranger."""

import importlib
import subprocess
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import (
    in_new_process,
    machine,
    markdown,
    mean_time,
    publish,
    quietly_on_one_thread,
    run_parts,
    with_peak,
)
from engine import friedman
from scipy.stats import gmean
from sklearn import datasets, ensemble
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import ShuffleSplit
from tables import CLASSIC, TIMED, whole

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


def ranger(
    X: Floats, y: Any, n_trees: int, new: Floats, save_memory: bool = False, factors: Any = ()
) -> Any:
    """Return the seconds and peak megabytes of ranger's fit, and its predictions of `new`."""
    classes, n_columns = y.dtype.kind != "f", X.shape[1]
    mtry = int(n_columns**0.5) if classes else n_columns // 3
    with tempfile.TemporaryDirectory() as folder:
        np.c_[X, y].astype(float).tofile(Path(folder, "seen.bin"))
        new.astype(float).tofile(Path(folder, "new.bin"))
        numbers = map(str, map(int, (n_columns, n_trees, mtry, classes, save_memory, *factors)))
        script = Path(__file__).with_suffix(".R")
        said = subprocess.check_output(["Rscript", script, folder, *numbers])
        return *map(float, said.split()), np.fromfile(Path(folder, "found.bin"))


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
        fits.append(min(ranger(X, y, n_trees, X[:2], saving)[0] for saving in (False, True)))
        ratios.append([*np.divide(fits[1:], fits[0]), min(each[1:]) / each[0]])
        ratios[-1].append(single[2] / single[0])
        rows.append([f"{name}, {len(y):,} x {X.shape[1]}", *(f"{one:.1f}x" for one in ratios[-1])])
    rows.append(["**geometric mean**", *(f"**{one:.1f}x**" for one in gmean(ratios))])
    header = [
        "table",
        "fit: oneDAL",
        "scikit-learn",
        "ranger",
        "predict: the faster",
        "one row: scikit-learn",
    ]
    publish(PAGE, "speed", f"{markdown(header, rows)}\n\nRun on: {machine()}.", flags.update_docs)


def _peak(peer: str, X: Floats, y: Any, n_trees: int) -> float:
    module: Any = importlib.import_module(peer)
    quietly_on_one_thread()
    forest_of(module, y, 1).fit(X[:200], y[:200])  # Loads the code.
    return with_peak(partial(forest_of(module, y, n_trees).fit, X, y))[1]


def memory(flags: Namespace) -> None:
    cases = [(*one, N_TREES) for one in problems() if one[0] in ("digits", "diamonds")]
    cases.append(("a million rows of Friedman's", *friedman(1_000_000, 20, 0), 4))
    rows = []
    for name, X, y, n_trees in cases:
        peers = "rfptest", "sklearnex.ensemble", "sklearn.ensemble"
        peaks = [in_new_process(_peak, peer, X, y, n_trees) for peer in peers]
        peaks.append(ranger(X, y, n_trees, X[:2], True)[1])
        rows.append([f"{name}, {n_trees} trees", *(f"{one:,.0f}" for one in peaks)])
    header = ["peak megabytes of a fit", "rfptest", "oneDAL", "scikit-learn", "ranger"]
    publish(PAGE, "memory", markdown(header, rows), flags.update_docs)


def accuracy(flags: Namespace) -> None:
    """Long tables are cut to 5,000 rows."""
    from sklearnex import ensemble as onedal

    quietly_on_one_thread()
    differences = []
    for _, X, y in problems():
        scores = []
        for seen, new in ShuffleSplit(5, test_size=0.25, random_state=0).split(y):
            seen, new = seen[:3750], new[:1250]
            forests = (forest_of(module, y, 50) for module in (rfptest, ensemble, onedal))
            scores.append([one.fit(X[seen], y[seen]).score(X[new], y[new]) for one in forests])
            score = r2_score if y.dtype.kind == "f" else accuracy_score
            scores[-1].append(score(y[new], ranger(X[seen], y[seen], 50, X[new])[2]))
        differences.append(np.mean(scores, axis=0)[0] - np.mean(scores, axis=0)[1:])
    peers = zip(("scikit-learn", "oneDAL", "ranger"), np.transpose(differences), strict=True)
    gaps = ", ".join(f"{one.min():+.3f} to {one.max():+.3f} from {name}'s" for name, one in peers)
    text = f"Over five splits, held-out scores are {gaps}."
    publish(PAGE, "accuracy", text, flags.update_docs)


# Tables with a factor of 100 levels or more: the response, and the columns that are left out.
MANY_LEVELS = [
    ("gapminder/gapminder", "lifeExp", ""),
    (
        "dplyr/storms",
        "wind",
        "category pressure status tropicalstorm_force_diameter hurricane_force_diameter",
    ),
    ("plyr/baseball", "hr", "rbi r h"),
    ("openintro/nycflights", "arr_delay", "dep_delay"),
    ("causaldata/scorecard", "earnings_med", "unitid"),
    ("nycflights13/planes", "seats", "speed"),
    ("modeldata/check_times", "r_count", "r_size"),
    ("DAAG/nassCDS", "ageOFocc", ""),
]


def splits(table: tuple[str, str, str]) -> Iterator[tuple[Any, Floats, Any, Any]]:
    """Yield up to 5,000 rows of a table, their response, and five ways to split them."""
    X, y = whole(table)
    kept = np.random.default_rng(0).permutation(len(y))[:5000]
    X, y = X.iloc[kept], y.to_numpy(float)[kept]
    for seen, new in ShuffleSplit(5, test_size=0.25, random_state=0).split(y):
        yield X, y, seen, new


def factors(flags: Namespace) -> None:
    quietly_on_one_thread()
    rows = []
    for table in MANY_LEVELS:
        scores = []
        for X, y, seen, new in splits(table):
            places = np.flatnonzero(X.dtypes == "category")
            codes = X.apply(lambda one: one.cat.codes if one.dtype == "category" else one)
            codes = codes.fillna(codes.median()).to_numpy(float)  # ranger takes no missing value.
            ours = X.fillna(X.median(numeric_only=True))
            each = zip((rfptest, ensemble), (ours.iloc, codes), strict=True)
            found = [
                forest_of(one, y, 50).fit(own[seen], y[seen]).predict(own[new]) for one, own in each
            ]
            found.append(ranger(codes[seen], y[seen], 50, codes[new], factors=places)[2])
            scores.append([r2_score(y[new], one) for one in found])
        n_levels = X.select_dtypes("category").nunique().max()
        rows.append([table[0].split("/")[1], f"{n_levels:,}", *np.mean(scores, axis=0)])
    header = [
        "held-out R²",
        "most levels",
        "rfptest",
        "scikit-learn, on codes",
        "ranger, ordering once",
    ]
    publish(PAGE, "factors", markdown(header, rows), flags.update_docs)


def intervals(flags: Namespace) -> None:
    quietly_on_one_thread()
    tables, ranges = [*CLASSIC[4:8], *CLASSIC[13:], *TIMED[1::4], MANY_LEVELS[3]], []
    for leaf in (1, 5):
        covered = []
        for table in tables:
            hits = []
            for X, y, seen, new in splits(table):
                forest = rfptest.RandomForestRegressor(min_samples_leaf=leaf, random_state=0)
                forest.fit(X.iloc[seen], y[seen])
                low, high = forest.predict_quantiles(X.iloc[new], [0.05, 0.95]).T
                hits.append(np.mean((low <= y[new]) & (y[new] <= high)))
            covered.append(np.mean(hits))
        print(leaf, np.round(covered, 3))
        ranges.append(f"{min(covered):.1%} to {max(covered):.1%}")
    text = (
        f"On {len(tables)} real tables, 90% intervals cover {ranges[0]} of held-out rows, "
        f"and {ranges[1]} with leaves of five."
    )
    publish(PAGE, "intervals", text, flags.update_docs)


if __name__ == "__main__":
    run_parts(__doc__, speed, memory, accuracy, factors, intervals)
