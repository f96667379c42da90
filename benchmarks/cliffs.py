"""Work that could grow faster than it should, each as a ratio of two times in one run."""

import subprocess
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import arguments, machine, markdown, mean_time, publish
from engine import friedman

import rfptest

Pair = tuple[str, Callable[[], Any], Callable[[], Any], int]
OPTIONS: dict[str, Any] = {"rng": 0, "n_jobs": 1}


def long(_: Namespace) -> Pair:
    X, y = friedman(100_000, 30, 0)
    every, one = (
        partial(test, X, y, **OPTIONS) for test in (rfptest.importance, rfptest.feature_test)
    )
    return "`importance` on 100,000 x 30; one `feature_test`", every, partial(one, 7), 2


def wider(method: str, n_columns: int) -> Pair:
    X = np.random.default_rng(0).normal(size=(200, n_columns + 1))
    y = 2 * X[:, 0] + 1.5 * X[:, 1] + X[:, -1]
    more, fewer = (
        partial(rfptest.importance, X[:, :count], y, method=method, **OPTIONS)
        for count in (n_columns, 500)
    )
    return f"{method} `importance` on 200 x {n_columns:,}; on 200 x 500", more, fewer, 1


def analysis(_: Namespace) -> Pair:
    X = np.random.default_rng(0).normal(size=(500, 1101))
    y = X[:, [0, 3, 6, -1]] @ [1, 0.7, 0.5, 1]

    def run(count: int) -> str:
        return str(rfptest.analyze(X[:, :count], y, **OPTIONS))

    return "`analyze` on 500 x 1,000; on 500 x 1,100", partial(run, 1000), partial(run, 1100), 2


def command(flags: Namespace) -> Pair:
    run = partial(subprocess.run, capture_output=True, check=True)
    words = ["-m", "rfptest", "importance", flags.data / "tables/mtcars.csv", "--target", "mpg"]
    ours, theirs = (
        partial(run, [sys.executable, *one]) for one in (words, ["-c", "import pandas"])
    )
    return '`rfptest importance` on mtcars.csv; `python -c "import pandas"`', ours, theirs, 7


def in_turn(longer: Callable[[], Any], shorter: Callable[[], Any]) -> tuple[float, float]:
    """Time both for as long, or else the shorter would be the likelier to meet a quiet spell."""
    seconds = mean_time(longer)
    return seconds, mean_time(shorter, seconds)


def main() -> None:
    parts: dict[str, Callable[[Namespace], Pair]] = {
        "long": long,
        "trees": lambda _: wider("trees", 2000),
        "blocks": lambda _: wider("blocks", 2000),
        "analysis": analysis,
        "command": command,
    }
    parser = arguments(__doc__, parts)
    parser.add_argument("data", type=Path, help="the folder of the public tables")
    flags, rows = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for name in flags.only:
        label, *runs, rounds = parts[name](flags)
        ours, against = np.min([in_turn(*runs) for _ in range(rounds)], axis=0)
        rows.append([label, ours, against, f"{ours / against:.1f}x"])
    table = markdown(["work; what it is set against", "seconds", "against", "ratio"], rows)
    publish("performance.md", "cliffs", f"{table}\n\nRun on: {machine()}.", flags.update_docs)


if __name__ == "__main__":
    main()
