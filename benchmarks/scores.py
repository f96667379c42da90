"""The scores method and `analyze`: hard null cases, intervals, real responses and wide tables."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from itertools import product, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import markdown, publish, rejections, run_parts, simulate
from numpy.random import Generator
from problems import PATTERNS, PROBLEMS, Problem, shared_pattern
from sklearn import datasets
from validity import LEVEL, POWER, Cell

import rfptest
from rfptest.support.arrays import Floats
from rfptest.support.words import joined

SHORT, LONG = (50, 100, 200, 500), 20_000


def pvalue(make: Callable[..., Problem], column: int | None, random: Generator) -> float:
    problem = make(random, beta=0) if column is None else make(random)
    test = (
        rfptest.overall_test if column is None else partial(rfptest.feature_test, features=column)
    )
    return test(
        problem.X, problem.y, method="scores", rng=random, n_jobs=1, **problem.options
    ).pvalue


def row(cell: Cell, runs: int) -> list[Any]:
    """The data sets are those on which validity.py runs the other methods."""
    pvalues = simulate(partial(pvalue, PROBLEMS[cell.problem], cell.column), runs, cell.problem)
    return [Cell(cell.problem, cell.column).label, rejections(pvalues), rejections(pvalues, 0.01)]


def level(flags: Namespace) -> None:
    cells = [cell for cell in LEVEL if not cell.n_trees]
    cells += [Cell(name, 2) for name in ("a total", "an index", "sure classes")]
    nulls = [row(one, flags.runs) for one in cells]
    print(markdown(["null case", "at 0.05", "at 0.01"], nulls))
    print(markdown(["power", "at 0.05", "at 0.01"], (row(one, flags.runs) for one in POWER)))
    label, worst, _ = max(nulls, key=lambda one: one[1])
    text = (
        f"Over {len(nulls)} cases of {flags.runs:,} runs each, the level is "
        f"{np.mean([one[1] for one in nulls]):.3f}, and {np.mean([one[2] for one in nulls]):.3f} "
        f"at 0.01. The highest is {worst:.3f} ({label})."
    )
    publish("evidence.md", "level", text, flags.update_docs)


def patterns(flags: Namespace) -> None:
    rows, runs = [], flags.runs // 3
    for name, pattern in PATTERNS.items():
        each = (partial(pvalue, partial(shared_pattern, pattern, n=n), 2) for n in SHORT)
        rows.append([name, *(rejections(simulate(run, runs, name)) for run in each)])
    table = markdown(["rows", *PATTERNS], zip(SHORT, *(row[1:] for row in rows), strict=True))
    publish("evidence.md", "patterns", f"{runs} runs a cell.\n\n{table}", flags.update_docs)


def long(flags: Namespace) -> None:
    """The sharp patterns take the longest by far, and get fewer runs."""
    cells = [Cell(name, 2) for name in ("wave", "ridge", "gate")]
    runs = [flags.runs // 3] * len(cells)
    cells += [
        cell
        for cell in LEVEL
        if not cell.n_trees and cell.problem not in ("Model 2, n 60", "Model 2, n 5,000")
    ]
    rows = []
    for cell, count in zip_longest(cells, runs, fillvalue=flags.runs):
        run = partial(pvalue, partial(PROBLEMS[cell.problem], n=LONG), cell.column)
        label = Cell(cell.problem, cell.column).label.replace(", n 500", "")
        rows.append([label, count, rejections(simulate(run, count, cell.problem))])
    print(markdown(["null case, 20,000 rows", "runs", "at 0.05"], rows))


def known_effects(kind: str, n: int, random: Generator) -> tuple[Floats, Floats, Floats]:
    """Return X, y, and the true effects of the first three columns. The last three have none."""
    X, noise = random.normal(size=(n, 6)), random.normal(size=n)
    if kind == "lines, with a proxy":
        X[:, 3] = 0.8 * X[:, 0] + 0.6 * X[:, 3]
        lost = np.array([0.36, 0.25, 0.04])
        return X, X[:, :3] @ [1, 0.5, 0.2] + noise, lost / (1.29 + 1)
    if kind == "a wave, a step, a bowl":
        y = np.sin(2 * X[:, 0]) + (X[:, 1] > 0) + 0.3 * X[:, 2] ** 2 + noise
        lost = np.array([(1 - np.exp(-8)) / 2, 0.25, 0.18])
        return X, y, lost / (lost.sum() + 1)
    if kind == "a product, heavy tails":
        y = 0.7 * X[:, 0] * X[:, 1] + 0.5 * X[:, 2] + random.standard_t(5, n) * 0.6**0.5
        return X, y, np.array([0.49, 0.49, 0.25]) / (0.49 + 0.25 + 1)
    if kind in ("log-normal", "counts"):  # The mean is an exponential, with a long tail.
        slopes = np.array([0.6, 0.4, 0.3])
        mean, square = np.exp(X[:, :3] @ slopes), np.exp(2 * slopes @ slopes)
        lost, spread = square * -np.expm1(-(slopes**2)), square - square**0.5
        if kind == "counts":
            return X, 1.0 * random.poisson(mean), lost / (spread + square**0.25)
        return X, mean * np.exp(noise / 2 - 1 / 8), lost / (spread + square * np.expm1(1 / 4))
    slopes = np.array([2, 1, 0.3])
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    weights = np.einsum("i,j,k->ijk", *[weights / weights.sum()] * 3)
    chances = 1 / (1 + np.exp(-np.stack(np.meshgrid(*[nodes] * 3, indexing="ij"), -1) @ slopes))
    means = [
        (chances * weights).sum(j, keepdims=True) / weights.sum(j, keepdims=True) for j in range(3)
    ]
    lost = np.array([((chances - mean) ** 2 * weights).sum() for mean in means])
    return X, X[:, :3] @ slopes + random.logistic(size=n) > 0, lost / 0.25


def covered(kind: str, n: int, random: Generator) -> Floats:
    X, y, true = known_effects(kind, n, random)
    analysis, true = rfptest.analyze(X, y, rng=random, n_jobs=1), np.r_[true, 0, 0, 0]
    inside = (analysis.effects_low <= true) & (true <= analysis.effects_high)
    return np.array([inside, analysis.effects_high - analysis.effects_low, true])


def intervals(flags: Namespace) -> None:
    rows, shares, runs = [], [], flags.runs // 10
    for kind in (
        "lines, with a proxy",
        "a wave, a step, a bowl",
        "a product, heavy tails",
        "log-normal",
        "counts",
        "two classes",
    ):
        for n in (200, 2000):
            inside, width, true = simulate(partial(covered, kind, n), runs, f"{kind} {n}").mean(
                axis=0
            )
            shares.append(inside[:3].mean())
            cells = [f"{inside[j]:.2f} ({width[j]:.3f})" for j in range(3)]
            effects = ", ".join(f"{one:.2f}" for one in true[:3])
            rows.append(
                [
                    kind,
                    effects,
                    f"{n:,}",
                    *cells,
                    f"{inside[3:].mean():.2f} ({width[3:].mean():.3f})",
                ]
            )
    table = markdown(
        ["model", "true effects", "rows", "first", "second", "third", "no effect"], rows
    )
    print(table)
    text = (
        f"Over {len(rows)} settings of {runs} runs, 95% intervals cover {np.mean(shares):.3f} of "
        f"the true effects that are not 0, and {min(shares):.3f} in the worst setting."
    )
    publish("evidence.md", "intervals", text, flags.update_docs)


def real_tables(folder: Path) -> dict[str, tuple[pd.DataFrame, Any]]:
    found = {}
    for name, target in (
        ("penguins_raw", "Species"),
        ("penguins_raw", "Sex"),
        ("penguins_raw", "Body Mass (g)"),
        ("ebird_bunting", "detected"),
        ("forested", "forested"),
        ("forestfires", "area"),
        ("tables/mtcars", "mpg"),
        ("tables/uscrime", "y"),
        ("tables/airquality", "Ozone"),
        ("tables/meuse", "zinc"),
        ("tables/sonar", "Class"),
        ("tables/pima", "diabetes"),
        ("tables/vehicle", "Class"),
    ):
        frame = pd.read_csv(folder / f"{name}.csv")
        found[f"{Path(name).name}: {target}"] = frame, frame.pop(target)
    for name in ("iris", "wine", "diabetes", "breast_cancer"):
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True, as_frame=True)
        found[name.replace("_", " ")] = X, y if name == "diabetes" else y.astype("category")
    return found


def real(flags: Namespace) -> None:
    rows = []
    for name, (X, y) in real_tables(flags.data).items():
        first, second = (rfptest.analyze(X, y, rng=seed) for seed in (0, 1))
        found = [
            f"{{{joined(one.columns, 3)}}}" if one.columns[1:] else joined(one.columns)
            for one in first.findings
        ]
        agreement = np.mean(np.array(first.verdicts) == second.verdicts)
        rows.append(
            [name, f"{first.r_squared:.2f}", joined(found, 5) or "none", f"{agreement:.2f}"]
        )
    table = markdown(["response", "R²", "findings, largest first", "seeds agree"], rows)
    print(table)


def copy_pvalue(X: pd.DataFrame, y: Any, random: Generator) -> float:
    """Add a noisy copy of the ranks of a random numeric column, which is null given that."""
    ranks = X.select_dtypes("number").rank(pct=True).fillna(0.5)
    copy = ranks.iloc[:, random.integers(ranks.shape[1])] + random.normal(size=len(X)) / 7
    return rfptest.feature_test(
        X.assign(copy=copy), y, "copy", method="scores", rng=random, n_jobs=1
    ).pvalue


def copies(flags: Namespace) -> None:
    found = {}
    for name, (X, y) in real_tables(flags.data).items():
        found[name] = simulate(partial(copy_pvalue, X[y.notna()], y.dropna()), flags.runs, name)
    found["**all**"] = np.concatenate(list(found.values()))
    rows = [[name, rejections(own), rejections(own, 0.01)] for name, own in found.items()]
    text = f"{flags.runs} runs a table.\n\n{markdown(['response', 'at 0.05', 'at 0.01'], rows)}"
    print(text)


def wide_run(shared: float, n_levels: int, random: Generator) -> list[float]:
    """The columns come in tens, which share so much of their variance. Three of them matter."""
    X = random.normal(size=(200, 2000)) * (1 - shared) ** 0.5
    X += random.normal(size=(200, 200)).repeat(10, axis=1) * shared**0.5
    if n_levels:
        X = np.clip(np.round(X), -(n_levels // 2), n_levels // 2)
    y = X[:, 0] + 1.2 * np.abs(X[:, 10]) + 0.4 * X[:, 20] + random.normal(size=200)
    categorical = [n_levels > 0] * X.shape[1]
    result = rfptest.importance(
        X, y, method="scores", categorical=categorical, rng=random, n_jobs=1
    )
    null, found = np.delete(result.pvalues, [0, 10, 20]), set(result.significant())
    proxies = np.delete(result.pvalues[:30], [0, 10, 20])
    false = len(found - {0, 10, 20}) / max(len(found), 1)
    levels = rejections(null), rejections(null, 0.001), rejections(proxies)
    return [*levels, false, rejections(result.pvalues[[0, 10, 20]], 0.001)]


def wide(flags: Namespace) -> None:
    runs = flags.runs // 15
    rows = []
    for n_levels, shared in product((0, 5), (0, 0.6)):
        rates = simulate(partial(wide_run, shared, n_levels), runs, f"wide {shared}").mean(axis=0)
        rows.append([f"{n_levels} levels" if n_levels else "numbers", f"{shared:g}", *rates])
    header = [
        "columns",
        "correlation",
        "level",
        "at 0.001",
        "level of the 27 neighbours",
        "FDR",
        "power at 0.001",
    ]
    print(f"{runs} runs a row.\n\n{markdown(header, rows)}")


if __name__ == "__main__":
    run_parts(__doc__, level, patterns, copies, long, intervals, real, wide, data=True, runs=400)
