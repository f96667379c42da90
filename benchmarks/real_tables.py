"""The scores method and `analyze` on real tables, with their real responses.

The tables are those of R's packages, as Vincent Arel-Bundock's Rdatasets collects them.
docs/evidence.md describes each measure.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from common import arguments, machine, markdown, publish, quietly_on_one_thread
from scipy import stats
from sklearn import datasets, ensemble
from tables import CLASSIC, LARGE, TIMED, complete_rows, whole

import rfptest
from rfptest.support.arrays import Floats
from rfptest.support.threads import usable_cores

SIZES, NULLS, RUNS = (80, 250, 800), ("copy", "blend", "score"), 8
Test = Callable[[pd.DataFrame, Floats, list[Any], int], Floats]


def scores(X: pd.DataFrame, y: Floats, columns: list[Any], seed: int) -> Floats:
    return rfptest.importance(X, y, columns, method="scores", rng=seed, n_jobs=1).pvalues


def unit(values: Any) -> Any:
    return (values - values.mean()) / (values.std() or 1)


def linear_fit(X: pd.DataFrame, y: Floats) -> tuple[Floats, int]:
    design = np.c_[np.ones(len(y)), pd.get_dummies(X).astype(float).apply(unit)]
    slopes, _, rank, _ = np.linalg.lstsq(design, y, rcond=1e-9)
    return design @ slopes, rank


def least_squares(X: pd.DataFrame, y: Floats, columns: list[Any], seed: int) -> Floats:
    fitted, rank = linear_fit(X, y)
    noise, pvalues = np.square(y - fitted).sum() / (len(y) - rank), []
    for without, fewer in (linear_fit(X.drop(columns=column), y) for column in columns):
        lost = max(rank - fewer, 1)
        ratio = np.square(fitted - without).sum() / lost / noise
        pvalues.append(stats.f.sf(ratio, lost, len(y) - rank))
    return np.array(pvalues)


def level(test: Test, place: int, nulls: tuple[str, ...] = NULLS) -> Iterator[tuple[str, float]]:
    """Add columns that are null by construction, one at a time, to samples of a table."""
    X, y = complete_rows(LARGE[place], 8000)
    third = len(y) // 3
    model = ensemble.HistGradientBoostingRegressor(max_iter=60, max_depth=4, random_state=0)
    X, y, risk = X[third:], y[third:], model.fit(X[:third], y[:third]).predict(X[third:])
    for size, run in product(SIZES, range(RUNS)):
        random = np.random.default_rng([place, size, run])
        drawn = random.choice(len(y), min(size, len(y)), replace=False)
        some = X.iloc[drawn].reset_index(drop=True)
        names = random.permutation(some.select_dtypes("number").columns)
        ranks = (stats.rankdata(some[names], axis=0) - 0.5) / len(drawn)
        numbers = list(map(unit, stats.norm.ppf(ranks.T)))
        blend = sum(column * random.choice([-1, 1]) for column in numbers[:3])
        if run < 2 and nulls == NULLS:
            yield "found", np.mean(test(some, y[drawn], list(some), run) <= 0.05)
        for kind, values in zip(NULLS, (numbers[-1], blend, risk[drawn]), strict=True):
            added = some.assign(null=unit(values) + 0.5 * random.normal(size=len(drawn)))
            if kind in nulls:
                yield kind, test(added, y[drawn], ["null"], run)[0] <= 0.05


def plain(test: Test, place: int) -> Iterator[tuple[str, float]]:
    """Redraw y from a table's own least-squares fit, and test the features clear in it."""
    X, y = complete_rows(CLASSIC[place], 400)
    fitted, clear = linear_fit(X, y)[0], X.columns[least_squares(X, y, list(X), 0) < 1e-4].tolist()
    for run in range(RUNS if clear else 0):
        noise = np.random.default_rng([place, run]).normal(size=len(y)) * (y - fitted).std()
        yield from (("plain", pvalue <= 0.05) for pvalue in test(X, fitted + noise, clear, run))


def steady(test: Test, place: int) -> Iterator[tuple[str, float]]:
    """Drop a row, add a column of noise, or reverse and negate the columns."""
    (X, y), random = complete_rows((LARGE + CLASSIC)[place], 300), np.random.default_rng(place)
    kept, names = np.arange(len(y)) != random.integers(len(y)), list(X)
    mirrored = X.assign(**{name: -X[name] for name in X.select_dtypes("number")})[names[::-1]]
    before = np.maximum(test(X, y, names, 0), 0.005)
    noisy = X.assign(noise=random.normal(size=len(y)))
    for changed in ((X[kept], y[kept]), (noisy, y), (mirrored, y)):
        low, high = np.sort([before, np.maximum(test(*changed, names, 0), 0.005)], axis=0)
        yield from (("jumps", jumped) for jumped in (high > 5 * low)[low <= 0.05])


def deep(test: Test, run: int) -> Iterator[tuple[str, float]]:
    """y is a product of three columns, or of their signs. The fourth is a proxy of the first."""
    random = np.random.default_rng(run)
    X = random.normal(size=(3000, 8))
    X[:, 3] = 0.7 * X[:, 0] + 0.7 * X[:, 3]
    y = 1.3 * (X[:, :3] if run % 2 else np.sign(X[:, :3])).prod(axis=1) + random.normal(size=3000)
    pvalues = test(pd.DataFrame(X), y, list(range(8)), run)
    yield from (("deep", np.mean(pvalues[:3] <= 0.01)), ("beside", np.mean(pvalues[3:] <= 0.05)))


PARTS = {level: len(LARGE), plain: len(CLASSIC), steady: len(LARGE + CLASSIC), deep: 12}
MEASURES = {
    "copy": "level: a noisy copy of one column",
    "blend": "level: a noisy blend of three",
    "score": "level: a noisy risk score",
    "jumps": "small p-values that move fivefold",
    "found": "a table's own columns found",
    "plain": "clear linear effects found",
    "deep": "a three-way signal's columns found, at 0.01",
    "beside": "level: the columns beside those",
}


def _listed(part: Any, test: Test, place: int) -> list[tuple[str, float]]:
    return list(part(test, place))


def measured(test: Test, parts: dict[Any, int]) -> pd.DataFrame:
    """Return each measure's mean, and its count."""
    with ProcessPoolExecutor(usable_cores(), initializer=quietly_on_one_thread) as pool:
        each = [pool.map(partial(_listed, part, test), range(n)) for part, n in parts.items()]
        found = pd.DataFrame([pair for part in each for pairs in part for pair in pairs])
    return found[1].astype(float).groupby(found[0]).agg(["mean", "count"])


def tests() -> tuple[str, str]:
    ours, theirs = (measured(test, PARTS)["mean"] for test in (scores, least_squares))
    rows = [[label, ours[key], theirs[key]] for key, label in MEASURES.items()]
    return "evidence.md", markdown(["", "scores", "least squares"], rows)


def timed_tables() -> Iterator[tuple[str, pd.DataFrame, pd.Series]]:
    yield from ((table[0].split("/")[1], *whole(table)) for table in TIMED)
    X, y = datasets.load_digits(return_X_y=True, as_frame=True)
    yield "digits", X, y.astype(str)
    random = np.random.default_rng(0)
    correlation = 0.7 ** np.abs(np.subtract.outer(range(200), range(200)))
    X = random.multivariate_normal(np.zeros(200), correlation, 1000)
    y = X[:, :180:6] @ random.choice([-1, 1], 30) + 3 * random.normal(size=1000)
    yield "thirty lines, simulated", pd.DataFrame(X), pd.Series(y)


def speed() -> tuple[str, str]:
    """The forest's time is ten times that of 50 trees."""
    quietly_on_one_thread()
    rows, ratios = [], []
    str(rfptest.analyze(*whole(CLASSIC[0]), rng=0))  # Loads the code.
    for name, X, y in timed_tables():
        codes = X.apply(lambda column: column.cat.codes if column.dtype == "category" else column)
        is_number = y.dtype.kind in "if"
        peer = ensemble.RandomForestRegressor if is_number else ensemble.RandomForestClassifier
        start = time.process_time()
        peer(50, max_features=1 / 3).fit(codes, y)
        middle = time.process_time()
        str(rfptest.analyze(X, y, rng=0, n_jobs=1))
        ours = time.process_time() - middle
        ratios.append(10 * (middle - start) / ours)
        rows.append([name, f"{len(X):,} x {X.shape[1]}", f"{ours:.1f}", f"{ratios[-1]:.1f}x"])
    rows.append(["**geometric mean**", "", "", f"**{stats.gmean(ratios):.1f}x**"])
    table = markdown(["table", "size", "`analyze` (s)", "against the forest"], rows)
    return "performance.md", f"{table}\n\nRun on: {machine()}."


def main() -> None:
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (tests, speed)}
    flags = arguments(__doc__, parts).parse_args()
    for name in flags.only:
        page, text = parts[name]()
        publish(page, f"real {name}", text, flags.update_docs)


if __name__ == "__main__":
    main()
