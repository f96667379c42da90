"""Level and power on real tables: the features are real, and the response is planted on a few.

Every other feature is null given those few, however well it stands in for them. Weak signals
measure power. Strong ones try the level, since what a fit misses leaks into their proxies.
"""

from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import markdown, publish, quietly_on_one_thread, run_parts
from numpy.random import Generator
from peers_on_tables import cficv_pvalues, least_squares_pvalues, r_pvalues
from scipy.stats import false_discovery_control, rankdata

import rfptest
from rfptest.analysis.findings import choose_findings
from rfptest.analysis.steps import groups_of
from rfptest.data.loading import load_study
from rfptest.support.arrays import Floats, Indices
from rfptest.support.threads import usable_cores

LEFT_OUT = {
    "tables/mtcars": ["mpg"],
    "tables/uscrime": ["y"],
    "tables/airquality": [],
    "tables/meuse": ["dist.m"],
    "tables/pbc": ["id", "time", "status"],
    "tables/pima": [],
    "forestfires": ["area"],
    "tables/vehicle": [],
    "forested": [],
}
MOST_ROWS = 1000
TRUTHS = ("shapes", "trees", "many")
NOISES = ("normal", "uneven", "heavy", "binary", "counts")

Tables = list[tuple[str, Floats]]


@dataclass(frozen=True)
class Case:
    labels: dict[str, str]
    X: Floats
    y: Floats
    true: Indices
    seed: int


@cache
def tables(folder: Path, most: int = MOST_ROWS) -> Tables:
    found = []
    for name, left_out in LEFT_OUT.items():
        frame = pd.read_csv(folder / f"{name}.csv").drop(columns=left_out)
        frame = frame.select_dtypes("number").dropna()
        frame = frame.sample(min(len(frame), most), random_state=0)
        found.append((Path(name).name, frame.to_numpy(float)))
    return found


def unit(values: Floats) -> Floats:
    return (values - values.mean()) / (values.std() or 1)


def shape(x: Floats, partner: Floats, random: Generator) -> Any:
    """A line, a step, a hump or a product."""
    rank = unit(rankdata(x))
    kind = random.choice(["line", "line", "step", "hump", "product"]) if len(set(x)) > 4 else "line"
    if kind == "step":
        return rank > random.uniform(-0.7, 0.7)
    if kind == "hump":
        return np.exp(-(rank**2))
    return rank * unit(rankdata(partner)) if kind == "product" else np.clip(unit(x), -3, 3)


def branch(x: Floats, partner: Floats, random: Generator) -> Any:
    """A tree of two splits: a step in x, on one side of a cut in its partner."""

    def side(values: Floats) -> Any:
        return unit(rankdata(values)) * random.choice([-1, 1]) > random.uniform(-0.7, 0.3)

    step = side(x)
    both = step & side(partner)
    return both if min(both.mean(), (step & ~both).mean()) > 0.1 else step


def plant(X: Floats, truth: str, noise: str, random: Generator) -> tuple[Indices, Floats]:
    """Return the columns that matter, and y. Noise grows with the rows, so no table is too easy."""
    n, p = X.shape
    true = random.choice(p, p // 2 if truth == "many" else 3, replace=False)
    effect = {"shapes": shape, "trees": branch, "many": lambda x, *_: rankdata(x)}[truth]
    parts = [effect(X[:, j], X[:, k], random) for j, k in zip(true, np.roll(true, 1), strict=True)]
    signal = sum(unit(part * 1.0) * random.choice([-1, 1]) for part in parts)
    if noise == "strong":  # The features explain 80% of y.
        return true, 2 * unit(signal) + random.normal(size=n)
    signal = signal * np.sqrt(40 / n) * (0.7 if truth == "many" else 1)
    if noise == "counts":
        rates = np.exp(np.clip(0.6 * signal, -4, 3) + 0.4 * random.normal(size=n))
        return true, random.poisson(rates) * 1.0
    errors = random.standard_t(3, n) / 1.3 if noise == "heavy" else random.normal(size=n)
    if noise == "uneven":
        errors *= np.exp(0.5 * unit(rankdata(X[:, true[0]])) - 0.25)
    y = signal + errors
    return true, (y > np.quantile(y, random.uniform(0.5, 0.8))) * 1.0 if noise == "binary" else y


def cases(some: Tables, runs: int, strong: bool) -> Iterator[Case]:
    for place, (name, X) in enumerate(some):
        for run in range(runs):
            truth, noise = TRUTHS[run % 3], "strong" if strong else NOISES[run % 5]
            true, y = plant(X, truth, noise, np.random.default_rng([place, run]))
            yield Case({"table": name, "truth": truth, "noise": noise}, X, y, true, run)


def rates(case: Case, pvalues: Any) -> dict[str, Any]:
    """`found` and `FDR` are after Benjamini-Hochberg at 0.05."""
    p = np.nan_to_num(np.asarray(pvalues, float), nan=1)
    null, found = np.delete(p, case.true), false_discovery_control(p) <= 0.05
    return {
        **case.labels,
        "seed": case.seed,
        "level": np.mean(null <= 0.05),
        "level at 0.01": np.mean(null <= 0.01),
        "power": np.mean(p[case.true] <= 0.05),
        "found": found[case.true].mean(),
        "FDR": np.delete(found, case.true).sum() / max(found.sum(), 1),
    }


def ours(case: Case) -> dict[str, Any]:
    """Run the tests of `analyze`, without its effects and shapes."""
    n_columns = case.X.shape[1]
    groups = [*((c,) for c in range(n_columns)), *groups_of(load_study(case.X, case.y, {}))]
    named = {group: list(group) for group in groups}
    options = {"method": "scores", "rng": case.seed, "n_jobs": 1}
    pvalues = rfptest.importance(case.X, case.y, named, **options).pvalues
    found = [set(groups[place]) for place in choose_findings(groups, pvalues, 0.05)]
    return {
        **rates(case, pvalues[:n_columns]),
        "in a finding": np.mean([any(c in one for one in found) for c in case.true]),
        "a finding alone": np.mean([{c} in found for c in case.true]),
        "FDR of findings": sum(one.isdisjoint(case.true) for one in found) / max(len(found), 1),
    }


def least_squares(case: Case) -> dict[str, Any]:
    return rates(case, least_squares_pvalues(case.X, case.y))


def mgcv(case: Case) -> dict[str, Any]:
    return rates(case, r_pvalues("gam.R", case.X, case.y))


def hidimstat(case: Case) -> dict[str, Any]:
    return rates(case, cficv_pvalues(case.X, case.y, case.seed))


def measure(method: Callable[[Case], Any], some: Tables, runs: int, strong: bool) -> pd.DataFrame:
    with ProcessPoolExecutor(usable_cores(), initializer=quietly_on_one_thread) as pool:
        return pd.DataFrame(pool.map(method, cases(some, runs, strong), chunksize=3))


def means(results: pd.DataFrame) -> pd.DataFrame:
    results = results.drop(columns="seed")
    views = [results.groupby(key, sort=False).mean(numeric_only=True) for key in ("table", "truth")]
    views += [results.groupby("noise", sort=False).mean(numeric_only=True)]
    return pd.concat([*views, results.mean(numeric_only=True).to_frame("**all**").T])


def scores(flags: Namespace) -> None:
    weak = means(measure(ours, tables(flags.data), flags.runs, False))
    strong = means(measure(importance, tables(flags.data), flags.runs // 3, True))
    findings = means(measure(ours, tables(flags.data), flags.runs // 12, True)).iloc[-1]
    table = weak.join(strong["level"].rename("level, strong")).astype(object).fillna("")
    overall = strong.iloc[-1]
    print(table.to_string())
    table = table.drop(index=[*TRUTHS, *NOISES], columns=["level at 0.01", "a finding alone"])
    each = table.iloc[:-1].astype(float)
    rows = [["all tables", *table.iloc[-1]], ["the least", *each.min()], ["the most", *each.max()]]
    text = (
        f"{markdown(['weak signals', *table.columns], rows)}\n\nWith strong signals, "
        f"the level at 0.01 is {overall['level at 0.01']:.3f}, and the false discovery rate is "
        f"{overall['FDR']:.3f} for `importance`. For findings it is "
        f"{findings['FDR of findings']:.3f}, over {flags.runs // 12} runs a table."
    )
    publish("evidence.md", "yardstick", text, flags.update_docs)


def long(flags: Namespace) -> None:
    """The same on more rows of one table."""
    some = [(f"{n:,}", dict(tables(flags.data, n))["forested"]) for n in (2500, 7107)]
    weak, strong = (means(measure(importance, some, flags.runs // 2, one)) for one in (False, True))
    table = weak.join(strong[["level", "level at 0.01", "FDR"]].add_suffix(", strong"))[: len(some)]
    print(markdown(["rows", *table.columns], table.itertuples()))


def peers(flags: Namespace) -> None:
    def scores_alone(runs: int) -> pd.DataFrame:
        return measure(importance, tables(flags.data), runs, False)

    own, rows = scores_alone(flags.peer_runs), []
    for name, method, runs in (
        ("least squares, t-tests", least_squares, flags.peer_runs),
        ("mgcv's `bam`", mgcv, flags.peer_runs),
        ("hidimstat's `CFICV`", hidimstat, flags.slow_peer_runs),
    )[: 2 + bool(flags.slow_peer_runs)]:
        if not rows or rows[-1][1] != runs:
            rows.append(["**scores**", runs, *means(own[own.seed < runs]).iloc[-1]])
        rows.append([name, runs, *means(measure(method, tables(flags.data), runs, False)).iloc[-1]])
        # Publish as we go, since the last peer takes the longest by far.
        table = markdown(["weak signals", "runs a table", *means(own).columns], rows)
        publish("evidence.md", "peers", table, flags.update_docs)


def importance(case: Case) -> dict[str, Any]:
    result = rfptest.importance(case.X, case.y, method="scores", rng=case.seed, n_jobs=1)
    return rates(case, result.pvalues)


if __name__ == "__main__":
    run_parts(__doc__, scores, long, peers, data=True, runs=90, peer_runs=15, slow_peer_runs=0)
