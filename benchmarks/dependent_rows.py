"""Rows in time and space: level, power, the notice, intervals, and cost."""

import multiprocessing
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import machine, markdown, mean_time, publish, rejections, run_parts, simulate, with_peak
from fields import NULL, WEAK, Field, fields
from numpy.random import Generator
from yardstick import NOISES, TRUTHS, plant, tables

import rfptest
from rfptest.analysis.neighbours import deferred_checks
from rfptest.data.loading import load_study
from rfptest.support.arrays import Floats

WITH_POWER = (
    "300 days, each correlated with the last",
    "a rough field at meuse's sites",
    "a rough field at 400 of forested's plots",
    "a smooth field there",
)
IN_FULL = (
    *WITH_POWER,
    "a random walk",
    "seasons over 25 years, monthly",
    "8 visits to 40 sites, with good and bad years",
    "presence and absence there",
    "long memory",
)
SCORES = {"method": "scores", "n_jobs": 1}


def pvalues(folder: Path, name: str, random: Generator) -> list[float]:
    field = fields(folder)[name]
    one, features = field(random), [NULL, WEAK][: 1 + (name in WITH_POWER)]
    found = rfptest.importance(one.X, one.y, features, rng=random, **SCORES, **one.options).pvalues
    return [*found, field.best_pvalue(one)] if name in WITH_POWER else list(found)


def level(flags: Namespace) -> None:
    rows = []
    for name, field in sorted(fields(flags.data).items(), key=lambda pair: pair[0] not in IN_FULL):
        runs = flags.runs // (1 if name in IN_FULL else 4 if len(field.root) < 1000 else 10)
        found = simulate(partial(pvalues, flags.data, name), runs, name)
        null, *powers = rejections(found)
        powers = [*powers, f"{powers[0] / powers[1]:.2f}"] if powers else [""] * 3
        rows.append([name, f"{runs:,}", null, rejections(found, 0.01)[0], *powers])
        print(*rows[-1], sep="; ", flush=True)
    shown = [[row[0], row[1], row[2], *row[4:6]] for row in rows if row[0] in WITH_POWER]
    rest = [row for row in rows if row[0] not in WITH_POWER]
    worst = max(rest, key=lambda row: row[2])
    shown.append(
        [f"{len(rest)} other kinds, on average", "", np.mean([r[2] for r in rest]), "", ""]
    )
    shown.append([f"the worst of those: {worst[0]}", *worst[1:3], "", ""])
    table = markdown(["errors", "runs", "level", "power", "best power"], shown)
    publish("evidence.md", "fields", table, flags.update_docs)


@cache
def needless_field(folder: Path, name: str, patterned: bool) -> Field:
    field = fields(folder)[name]
    covariance = field.covariance if patterned else np.eye(len(field.root))
    return Field(covariance, field.options, independent=True)


def with_and_without(folder: Path, name: str, patterned: bool, random: Generator) -> list[float]:
    one = needless_field(folder, name, patterned)(random)
    test = partial(rfptest.feature_test, one.X, one.y, WEAK, rng=0, **SCORES)
    return [test().pvalue, test(**one.options).pvalue]


def needless(flags: Namespace) -> None:
    rows, runs = [], flags.runs // 4
    for option, name in (("`time=`", WITH_POWER[0]), ("`coordinates=`", WITH_POWER[1])):
        for features, patterned in (("independent", False), ("patterned", True)):
            run = partial(with_and_without, flags.data, name, patterned)
            rows.append([option, features, *rejections(simulate(run, runs, name))])
    table = markdown(["option", "features", "power without", "power with"], rows)
    print(f"{runs} runs a row.\n\n{table}")


def is_noticed(X: Any, y: Any) -> bool:
    return any(check.is_clear for check in deferred_checks(load_study(X, y, {}))())


def noticed_field(folder: Path, name: str, random: Generator) -> bool:
    """A series keeps its order. A survey is shuffled, and has its coordinates as columns."""
    one = fields(folder)[name](random)
    X, rows = pd.DataFrame(one.X).add_prefix("feature "), np.arange(len(one.y))
    if (points := one.options.get("coordinates")) is not None:
        X[list(getattr(points, "columns", "xy"))] = np.asarray(points)
        rows = random.permutation(rows)
    return is_noticed(X.iloc[rows], one.y[rows])


def noticed_independent(folder: Path, order: str, random: Generator) -> bool:
    """Plant a response on a real table, and add a date and coordinates that play no part."""
    X = tables(folder)[random.integers(len(tables(folder)))][1]
    X = random.permutation(X)[:400]
    true, y = plant(X, random.choice(TRUTHS), random.choice([*NOISES, "strong"]), random)
    frame = pd.DataFrame(X).add_prefix("feature ")
    frame[["date", "lon", "lat"]] = random.random((len(y), 3))
    keys = {
        "shuffled": [random.random(len(y))],
        "sorted by the target": [y],
        "sorted by a feature that matters": [X[:, true[0]]],
        "sorted by a yes or no, then by the target": [y, X[:, true[0]] > np.median(X[:, true[0]])],
    }[order]
    frame["upper half"] = X[:, true[0]] > np.median(X[:, true[0]])
    rows = np.lexsort(keys)
    return is_noticed(frame.iloc[rows], y[rows])


def notice(flags: Namespace) -> None:
    def row(label: str, run: Any, runs: int) -> list[Any]:
        return [label, runs, simulate(partial(run, flags.data, label), runs, label).mean()]

    rows = [row(name, noticed_field, flags.runs // 5) for name in IN_FULL]
    for order in (
        "shuffled",
        "sorted by the target",
        "sorted by a feature that matters",
        "sorted by a yes or no, then by the target",
    ):
        label, *rest = row(order, noticed_independent, flags.runs // 2)
        rows.append([f"independent, {label}", *rest])
    print(markdown(["data", "runs", "noticed"], rows))


def described(folder: Path, name: str, random: Generator) -> list[float]:
    one = fields(folder)[name](random)
    analysis = rfptest.analyze(one.X[:, :3], one.y, rng=random, n_jobs=1, **one.options)
    true = np.array([1, 0, 9 / len(one.y)]) / (2 + 9 / len(one.y))
    inside = (analysis.effects_low <= true) & (true <= analysis.effects_high)
    width = analysis.effects_high[0] - analysis.effects_low[0]
    return [
        *inside[[0, WEAK, NULL]],
        width,
        analysis.pvalues_alone[NULL] <= 0.05,
        analysis.r_squared,
    ]


def intervals(flags: Namespace) -> None:
    runs = flags.runs // 10
    rows = [
        [name, *simulate(partial(described, flags.data, name), runs, name).mean(axis=0)]
        for name in WITH_POWER[:2]
    ]
    header = ["errors", "covers 0.5", "covers the weak effect", "covers 0", "width at 0.5"]
    table = markdown([*header, "level alone", "mean R²"], rows)
    print(f"{runs} runs a row.\n\n{table}")


def wavy(points: Floats, random: Generator) -> Floats:
    """Return a field as a sum of waves of many lengths, which takes no matrix."""
    waves = random.normal(size=(60, 2)) * np.geomspace(3, 100, 60)[:, None]
    return sum(np.cos(points @ wave + random.uniform(0, 7)) for wave in waves) / 30**0.5


def _cost(n: int) -> tuple[float, float]:
    random = np.random.default_rng(0)
    points = random.random((n, 2))
    drawn = np.array([wavy(points, random) + 0.3 * random.normal(size=n) for _ in range(6)]).T
    X, y = drawn[:, :5], drawn[:, 0] + drawn[:, 5]
    rfptest.importance(X[:99], y[:99], coordinates=points[:99], **SCORES)  # Loads the code.
    run = partial(rfptest.importance, X, y, coordinates=points, rng=0, **SCORES)
    return with_peak(partial(mean_time, run, 0))


def cost(flags: Namespace) -> None:
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        (short, small), (long, large) = pool.map(_cost, (10_000, 100_000))
    text = (
        f"With coordinates, `importance` on 100,000 rows and five features takes {long:.0f} s and "
        f"{large:.0f} MB on one thread: {long / short:.1f} times the time of 10,000 rows, and "
        f"{large / small:.1f} times the memory. Run on: {machine()}."
    )
    print(text)


if __name__ == "__main__":
    run_parts(__doc__, level, needless, notice, intervals, cost, data=True, runs=1000)
