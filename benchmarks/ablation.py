"""Takes each rule of the scores method out in turn, on the case that it is there for.

The workers are forked, and so inherit the change. Linux only.
"""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest import mock

import dependent_rows
import numpy as np
import real_tables
import responses
import scores
import yardstick
from common import arguments, markdown, publish, rejections, simulate
from numpy.random import Generator
from problems import PATTERNS, PROBLEMS, shared_pattern

import rfptest
from rfptest.support.arrays import Floats

Measure = Callable[[Path, int], float]
TUNING, COVARIANCE = "rfptest.tuning.", "rfptest.models.dependence.covariance."


class NoForest:
    """Its trees all predict the first input, which is the lasso's fit."""

    def __init__(self, bags: Any, inputs: list[Floats], *_: Any) -> None:
        self.moments = lambda: (inputs[0], np.ones(len(inputs[0])))


def rate(run: Callable[[Generator], Any], label: str, _: Path, runs: int) -> float:
    return float(rejections(simulate(run, runs, label)))


def pattern(name: str, n: int = 500) -> tuple[str, Measure]:
    run = partial(scores.pvalue, partial(shared_pattern, PATTERNS[name], n=n), 2)
    return f"level: the pattern {name}, {n} rows", partial(rate, run, name)


def problem(name: str, column: int) -> tuple[str, Measure]:
    return f"level: {name}", partial(rate, partial(scores.pvalue, PROBLEMS[name], column), name)


def field(name: str) -> tuple[str, Measure]:
    def measure(folder: Path, runs: int) -> float:
        run = partial(dependent_rows.pvalues, folder, name)
        return float(rejections(simulate(run, runs, name))[0])

    return f"level: {name}", measure


def real(label: str, part: Any, count: int, key: str) -> tuple[str, Measure]:
    return label, lambda *_: real_tables.measured(real_tables.scores, {part: count})["mean"][key]


def _planted(case: yardstick.Case) -> dict[str, float]:
    found = real_tables.scores(case.X, case.y, case.true.tolist(), case.seed)
    return {"power": np.mean(found <= 0.05)}


def planted(folder: Path, runs: int) -> float:
    return yardstick.measure(_planted, yardstick.tables(folder), runs // 10, False)["power"].mean()


def mean_alone(random: Generator) -> float:
    """The first feature raises a few values a great deal, and lowers the rest a little."""
    X = random.normal(size=(1000, 3))
    y = (
        X[:, 1]
        + random.normal(size=1000)
        + (X[:, 0] > 0) * (9 * (random.random(1000) < 0.06) - 0.2)
    )
    return real_tables.scores(X, y, [0], 0)[0]


def wave(random: Generator) -> float:
    X = random.normal(size=(300, 5))
    y = 0.3 * np.sin(3 * X[:, 0]) + X[:, 1] + random.normal(size=300)
    return real_tables.scores(X, y, [0], 0)[0]


def rare_events(random: Generator) -> float:
    """A rare flag, beside a rare class."""
    X = np.column_stack([random.random(200) < 0.05, random.normal(size=(200, 2))])
    return real_tables.scores(X, X[:, 1] + random.logistic(size=200) > 2.5, [0], 0)[0]


def jump_in_a_tail(random: Generator) -> float:
    problem = shared_pattern(lambda X: 4.0 * (X[:, 1] > 2), random)
    return real_tables.scores(problem.X, problem.y, [2], 0)[0]


def overlapping(random: Generator) -> float:
    """Only the rows where two levels meet in a covariate can tell the factor from it."""
    level, noise = random.integers(3, size=400), random.normal(size=(3, 400))
    X = np.column_stack([level, 3 * level + noise[0], noise[1]])
    y = 1.5 * (level == 2) + 0.3 * X[:, 1] + noise[2]
    return rfptest.feature_test(X, y, 0, categorical=[0], rng=random, **responses.SCORES).pvalue


def crossing(random: Generator) -> float:
    X, time, event = responses.censored_times(responses.CROSSING, random, 1200)
    return rfptest.feature_test(X, time, 0, event=event, rng=random, **responses.SCORES).pvalue


POWER = ("power: planted responses", planted)
RISK = real("level: a risk score", partial(real_tables.level, nulls=("score",)), 16, "score")
DEEP = real("power: a three-way signal", real_tables.deep, 4, "deep")
RARE = ("level: a rare flag and a rare class", partial(rate, rare_events, "rare"))
TAIL = ("level: a shared jump in a tail", partial(rate, jump_in_a_tail, "tail"))
OVERLAP = ("power: levels that overlap in a covariate", partial(rate, overlapping, "overlap"))
CROSSING = ("level: hazards that cross", partial(rate, crossing, "crossing"))
MEAN = ("power: a mean that moves in the tail", partial(rate, mean_alone, "mean"))
RULES: dict[str, tuple[dict[str, Any], tuple[str, Measure]]] = {
    "the forest of residuals": ({TUNING + "LEARNED": 0}, DEEP),
    "the forest of the feature": (
        {"rfptest.models.additive.confounding.Forest": NoForest},
        pattern("disc"),
    ),
    "the step tree": ({TUNING + "STEP_SPLITS": 0}, TAIL),
    "its faint steps": ({TUNING + "STEP_VARIANCE": 0}, pattern("stairs", 200)),
    "the fading of small steps": ({TUNING + "STEP_LEAF": 0}, OVERLAP),
    "the linear tree": ({TUNING + "SPLITS": 0}, pattern("switch")),
    "all adjustment for confounding": ({TUNING + "LEAST_SHARED": 1}, problem("an index", 2)),
    "the allowance for bias": ({TUNING + "BIAS": 0}, RISK),
    "the response's own scale": ({TUNING + "OWN_SCALE": 1e-12}, MEAN),
    "the floor on the variance": ({TUNING + "FLOOR": 0}, RARE),
    "Student's t": ({TUNING + "DEGREES": 1e9}, problem("a 100-level factor", 4)),
    "cosines": ({TUNING + "WAVES": 1e-12}, ("power: a wave", partial(rate, wave, "wave"))),
    "products": ({TUNING + "PRODUCTS": 1e-12}, POWER),
    "slopes that drift over follow-up": ({TUNING + "DRIFT": 0}, CROSSING),
    "seasons": (
        {COVARIANCE + "period_in": lambda *_, **__: None},
        field("seasons over 25 years, monthly"),
    ),
    "patches": ({COVARIANCE + "patchy": lambda _: []}, field("15 patches, whose edges all share")),
    "a grain": (
        {COVARIANCE + "with_a_grain": lambda *_: []},
        field("a field with a slanting grain, 5 to 1"),
    ),
    "ripples": ({COVARIANCE + "ripples": lambda _: []}, field("ridges and hollows")),
    "strips": ({COVARIANCE + "strips": lambda _: []}, field("rows and columns of a grid")),
}


def main() -> None:
    parser = arguments(__doc__, RULES)
    parser.add_argument("data", type=Path, help="the folder of the public tables")
    parser.add_argument("--runs", type=int, default=150)
    flags, rows = parser.parse_args(), []
    with_all = cache(lambda measure: measure(flags.data, flags.runs))
    for name in flags.only:
        changes, (label, measure) = RULES[name]
        rows.append([name, label, with_all(measure)])
        with ExitStack() as stack:
            for target, value in changes.items():
                stack.enter_context(mock.patch(target, value))
            rows[-1].append(measure(flags.data, flags.runs))
        print(*rows[-1], sep="; ", flush=True)
    table = markdown(["rule", "case", "with it", "without"], rows)
    publish("evidence.md", "ablation", table, flags.update_docs)


if __name__ == "__main__":
    main()
