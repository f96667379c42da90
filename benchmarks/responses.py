"""Censored times, several responses and interactions, beside R's survival and mgcv."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import markdown, publish, rejections, run_parts, simulate
from numpy.random import Generator
from peers_on_tables import r_pvalues

import rfptest
from rfptest.support.arrays import Floats

PAGE = "evidence.md"
N_ROWS = 300
SCORES = {"method": "scores", "n_jobs": 1}
Shape = Callable[[Floats], Any]

CROSSING = "null: the same, beside hazards that cross"
# The first feature's effect on the log hazard, and whether times are rounded to 12 values.
HAZARDS: dict[str, tuple[Shape, bool]] = {
    "null: it affects only censoring": (lambda X: 0, False),
    "null: the same, beside a curved effect, with ties": (lambda X: np.abs(X[:, 1]) - 0.8, True),
    CROSSING: (lambda X: 0, False),
    "a line": (lambda X: 0.3 * X[:, 0], False),
    "a line, with ties": (lambda X: 0.3 * X[:, 0], True),
    "a quadratic": (lambda X: 0.2 * (X[:, 0] ** 2 - 1), False),
}


def correlated(random: Generator, correlation: float, n_rows: int = N_ROWS) -> Floats:
    """Five features, of which the first two are correlated."""
    X = random.normal(size=(n_rows, 5))
    X[:, 0] = correlation * X[:, 1] + (1 - correlation**2) ** 0.5 * X[:, 0]
    return X


def censored_times(name: str, random: Generator, n: int = N_ROWS) -> tuple[Floats, Floats, Any]:
    effect, tied = HAZARDS[name]
    X = correlated(random, 0.5, n)
    until_event = (random.exponential(size=n) / np.exp(0.7 * X[:, 1] + effect(X))) ** 0.7
    if name == CROSSING:
        until_event = random.exponential(size=n) ** np.exp(0.7 * X[:, 1])
    until_loss = 2 * random.exponential(size=n) / np.exp(X[:, 0] + 0.3 * X[:, 1])
    time, event = np.minimum(until_event, until_loss), until_event <= until_loss
    if tied:  # Rows are seen only at visits.
        seen, left = np.ceil(until_event * 6), np.minimum(np.ceil(until_loss * 6), 12)
        time, event = np.minimum(seen, left), seen <= left
    return X, time, event


def censored(name: str, random: Generator) -> list[float]:
    X, time, event = censored_times(name, random)
    ours = rfptest.feature_test(X, time, 0, event=event, rng=random, **SCORES).pvalue
    return [ours, r_pvalues("survival.R", X, time, event)[0]]


def survival(flags: Namespace) -> None:
    rows = []
    for name in HAZARDS:
        found = simulate(partial(censored, name), flags.runs, name)
        rows.append([name, *rejections(found), rejections(found, 0.01)[0]])
    table = markdown(["the feature", "scores", "Cox's line", "scores at 0.01"], rows)
    publish(PAGE, "survival", f"{flags.runs:,} runs a row.\n\n{table}", flags.update_docs)


def additive(X: Floats) -> Floats:
    return np.sin(1.5 * X[:, 0]) + 0.5 * X[:, 1] ** 2 + 0.5 * X[:, 2]


def normal(mean: Floats, random: Generator) -> Floats:
    return mean + random.normal(size=len(mean))


PAIRS: dict[str, tuple[Shape, Callable[[Floats, Generator], Any]]] = {
    "null: curved effects": (additive, normal),
    "null: a step, and strong curves": (lambda X: 2 * additive(X) + 3 * (X[:, 0] > 0.4), normal),
    "null: uneven noise": (
        additive,
        lambda mean, r: mean + r.normal(size=N_ROWS) * np.exp(mean / 3),
    ),
    "null: classes": (additive, lambda mean, r: mean + r.logistic(size=N_ROWS) > 0.5),
    "null: counts": (additive, lambda mean, r: r.poisson(np.exp(mean.clip(max=5) / 2))),
    "a product": (lambda X: additive(X) + 0.4 * X[:, 0] * X[:, 1], normal),
    "a corner": (lambda X: additive(X) + 1.5 * (X[:, 0] > 0) * (X[:, 1] > 0), normal),
    "a slope that flips": (lambda X: additive(X) + 0.4 * X[:, 0] * np.sign(X[:, 1]), normal),
}


def paired(name: str, with_peer: bool, random: Generator) -> float:
    X, (mean, respond) = correlated(random, 0.7), PAIRS[name]
    y = respond(mean(X), random)
    if with_peer:
        return r_pvalues("tensor.R", X, y)[0]
    return rfptest.interaction_test(X, y, 0, 1, rng=random, n_jobs=1).pvalue


def interactions(flags: Namespace) -> None:
    rows, few = [], flags.runs // 5
    for name, (_, respond) in PAIRS.items():
        runs = flags.runs if name.startswith("null") else few
        ours = simulate(partial(paired, name, False), runs, name)
        peer: Any = ""
        if respond is normal and name != "null: a step, and strong curves":
            peer = rejections(simulate(partial(paired, name, True), few, name))
        rows.append([name, f"{runs:,}", rejections(ours), peer])
    table = markdown(["the pair", "runs", "`interaction_test`", f"mgcv's `ti`, {few} runs"], rows)
    publish(PAGE, "interactions", table, flags.update_docs)


def community(random: Generator) -> list[bool]:
    """Counts of 12 species, common to rare, that share a hidden cause.

    The second feature acts on every species, the third on the two commonest, and the first on none.
    """
    X = correlated(random, 0.7)[:150]
    logs = np.linspace(1.5, -2, 12) + 0.5 * random.normal(size=(150, 1))
    logs += X[:, 1:2] * random.normal(0, 0.5, 12) + 0.25 * X[:, 2:3] * (np.arange(12) < 2)
    result = rfptest.importance(
        X, random.poisson(np.exp(logs)), [0, 2], rng=random, adjust="none", **SCORES
    )
    named = set(result.acts_on[1])
    return [*(result.pvalues <= 0.05), bool(named & {0, 1}), bool(named - {0, 1})]


def several(flags: Namespace) -> None:
    runs = flags.runs // 2
    level, power, right, wrong = simulate(community, runs, "community").mean(axis=0)
    text = (
        f"In {runs} runs, the proxy is flagged in {level:.3f} and the weak feature in {power:.3f}. "
        f"`acts_on` names one of its two species in {right:.3f}, and any other in {wrong:.3f}."
    )
    publish(PAGE, "several", text, flags.update_docs)


if __name__ == "__main__":
    run_parts(__doc__, survival, interactions, several, runs=1000)
