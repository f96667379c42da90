"""Times growing and predicting, tree by tree, against ranger and scikit-learn.

Every engine grows fully, on one thread, with the same k and mtry. Our time covers the
public calls, input checks included. The peers get their fastest input, prepared untimed.
Each time is the best of several rounds. Linux only.
"""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from subprocess import PIPE
from typing import Any

import numpy as np
import pandas as pd
import sklearn
from common import arguments, machine, markdown, mean_time, publish
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

import rfptest
from rfptest import datasets
from rfptest.support.arrays import Floats

N_TREES = 250


@dataclass
class Case:
    """The peers get the table as numbers, with levels as ordered codes, and no weights."""

    name: str
    table: Any
    target: Any
    n: int
    k: int
    mtry: int
    rounds: int
    categorical: Any = None
    weights: Floats | None = None

    def __post_init__(self) -> None:
        self.n_classes = 0 if self.target.dtype.kind == "f" else len(set(self.target))
        self.codes = np.unique(self.target, return_inverse=True)[1] * 1.0
        self.codes = self.codes if self.n_classes else self.target
        self.numbers = np.ascontiguousarray(
            pd.DataFrame(self.table).apply(
                lambda one: one if one.dtype.kind in "fi" else one.astype("category").cat.codes
            ),
            float,
        )
        self.X, self.X_test, self.y = (
            self.table[: self.n],
            self.table[self.n :],
            self.target[: self.n],
        )
        self.options = {
            "subsample_size": self.k,
            "mtry": self.mtry,
            "min_leaf_fraction": 0,
            "random_split_prob": 0,
            "categorical": self.categorical,
        }

    def error(self, each: Floats) -> float:
        """Return the squared error; for classes, that of their shares of the votes."""
        truth = self.codes[self.n :]
        if self.n_classes and (self.n_classes > 2 or each.ndim == 3):
            truth = np.eye(self.n_classes)[truth.astype(int)]
        return float(np.mean((each.mean(axis=0) - truth) ** 2))


def friedman(n: int, p: int, rng: int) -> datasets.Dataset:
    """Friedman's (1991) first function, on p uniform features."""
    random = np.random.default_rng(rng)
    X = random.random((n, p))
    y = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2 + 10 * X[:, 3]
    return datasets.Dataset(X, y + 5 * X[:, 4] + random.normal(size=n), (), (), (0, 1, 2, 3, 4))


def cases(folder: Path) -> list[Case]:
    def real(name: str, target: str) -> tuple[Any, Any]:
        frame = pd.read_csv(folder / name).sample(frac=1, random_state=0)
        return frame.drop(columns=target), frame[target].to_numpy(str)

    model_2, model_3 = datasets.model_2(2100, rng=1), datasets.model_3(700, rng=3)
    second = partial(Case, table=np.ascontiguousarray(model_2.X), target=model_2.y, n=2000, k=95)
    X, y = friedman(22_000, 20, 4)
    fifths = np.array([*"abcde"])[np.digitize(y, np.quantile(y, [0.2, 0.4, 0.6, 0.8]))]
    vehicle, kinds = real("tables/vehicle.csv", "Class")
    weights = np.random.default_rng(5).uniform(0.5, 2, 2000)
    return [
        second(
            "Model 2: n 2,000, k 95, mtry 3, 100 test rows",
            mtry=3,
            rounds=60,
            categorical=model_2.categorical,
        ),
        Case(
            "n 100,000, p 20, k 1,000, mtry 6, 10,000 test rows",
            *friedman(110_000, 20, 2),
            100_000,
            1000,
            6,
            3,
        ),
        Case(
            "Model 3: n 600, p 500, k 46, mtry 166, 100 test rows",
            np.ascontiguousarray(model_3.X),
            model_3.y * 1.0,
            600,
            46,
            166,
            6,
        ),
        Case(
            "vehicle.csv: 4 classes, k 51, mtry 6, 127 test rows",
            vehicle.to_numpy(float),
            kinds,
            719,
            51,
            6,
            12,
        ),
        Case(
            "n 20,000, p 20, 5 classes, k 380, mtry 6, 2,000 test rows",
            X,
            fifths,
            20_000,
            380,
            6,
            5,
        ),
        Case(
            "n 2,000, p 10, k 95, mtry 3, weights, 100 test rows",
            *friedman(2100, 10, 6),
            2000,
            95,
            3,
            12,
            weights=weights,
        ),
        Case(
            "forested.csv, as a pandas frame: k 185, mtry 6, 1,066 test rows",
            *real("forested.csv", "forested"),
            6041,
            185,
            6,
            20,
        ),
    ]


def ours(case: Case, seed: int = 0, n_jobs: int = 1) -> Floats:
    forest = rfptest.Forest(n_trees=N_TREES, rng=seed, n_jobs=n_jobs, **case.options)
    return forest.fit(case.X, case.y, case.weights).predict_trees(case.X_test)


def scikit_trees(
    X: Floats,
    y: Floats,
    X_test: Floats,
    k: int,
    mtry: int,
    n_trees: int,
    seed: int,
    n_classes: int = 0,
) -> Floats:
    """Bare trees on float32 subsamples with checks off: faster than scikit-learn's own forest."""
    random, state = np.random.default_rng(seed), np.random.RandomState(seed)
    each = np.zeros((n_trees, len(X_test), n_classes or 1))
    kind = DecisionTreeClassifier if n_classes else DecisionTreeRegressor
    with sklearn.config_context(skip_parameter_validation=True, assume_finite=True):
        for tree in range(n_trees):
            rows = random.choice(len(y), k, replace=False)
            model = kind(max_features=mtry, random_state=state)
            model.fit(X[rows], y[rows], check_input=False)
            seen = model.classes_.astype(int) if n_classes else slice(None)
            each[tree][:, seen] = model.tree_.predict(X_test)
    return each if n_classes else each[:, :, 0]


@contextmanager
def ranger(case: Case) -> Iterator[Callable[[bool], tuple[float, float]]]:
    """Start R. Each call, given ranger's `save.memory`, returns one run's time and test error."""
    with tempfile.TemporaryDirectory() as folder:
        np.column_stack([case.numbers, case.codes]).tofile(Path(folder) / "data.bin")
        numbers = [case.n, case.X.shape[1], N_TREES, case.k, case.mtry, case.n_classes]
        command = ["Rscript", Path(__file__).with_name("ranger.R"), folder, *map(str, numbers)]
        with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True) as r:

            def run(save_memory: bool) -> tuple[float, float]:
                os.sched_setaffinity(r.pid, os.sched_getaffinity(0))
                print(str(save_memory).upper(), file=r.stdin, flush=True)
                seconds, error = r.stdout.readline().split()
                return float(seconds), float(error)

            yield run


@contextmanager
def on_one_core(turn: int) -> Iterator[None]:
    """Cores of a shared machine differ in speed, so each round puts all engines on the next one."""
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[turn % len(cores)]})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def compare(case: Case) -> list[str]:
    narrow, narrow_test = np.split(case.numbers.astype(np.float32), [case.n])
    sizes = (case.k, case.mtry, N_TREES)
    scikit = partial(
        scikit_trees, narrow, case.codes[: case.n], narrow_test, *sizes, n_classes=case.n_classes
    )
    rounds = []
    with ranger(case) as run_ranger:
        # Turn about, so that a slow spell of the machine falls on all alike.
        for seed in range(case.rounds):
            two = mean_time(partial(ours, case, seed, 2))
            errors = [case.error(engine(seed)) for engine in (partial(ours, case), scikit)]
            with on_one_core(seed):
                times = [
                    mean_time(partial(engine, seed)) for engine in (scikit, partial(ours, case))
                ]
                rounds.append([two, *times, *min(map(run_ranger, (False, True))), *errors])
    two, scikit_time, one, ranger_time = np.min(rounds, axis=0)[:4]
    ranger_error, error, scikit_error = np.mean(rounds, axis=0)[4:]
    return [
        case.name,
        *(f"{1e6 * time / N_TREES:,.1f}" for time in (one, ranger_time, scikit_time)),
        f"**{min(ranger_time, scikit_time) / one:.1f}x**",
        f"{one / two:.2f}x",
        f"{error / ranger_error - 1:+.1%}, {error / scikit_error - 1:+.1%}",
    ]


def overhead(case: Case) -> str:
    """Time a whole test against the same number of trees grown and predicted alone."""
    options = {
        "swap": "trees",
        "X_test": case.X_test,
        "y_test": case.target[case.n :],
        "rng": 0,
        "n_jobs": 1,
        **case.options,
    }
    runs = [partial(rfptest.feature_test, case.X, case.y, 2, **options), partial(ours, case)]
    test, trees = np.min([[mean_time(run) for run in runs] for _ in range(25)], axis=0)
    return (
        f"On Model 2, Algorithm 1 with 999 permutations takes {1e3 * test:.1f} ms, "
        f"{test / trees:.2f} times its {N_TREES} trees alone."
    )


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("data", type=Path, help="the folder of the public tables")
    options = parser.parse_args()
    if not shutil.which("Rscript"):
        raise SystemExit("this benchmark needs R with ranger (on Debian, r-cran-ranger)")
    header = ["work", "rfptest (µs a tree)", "ranger", "scikit-learn", "against the faster"]
    header += ["two threads", "test MSE against each"]
    work = cases(options.data)
    text = f"{markdown(header, map(compare, work))}\n\n{overhead(work[0])}\n\nRun on: {machine()}."
    publish("performance.md", "engine", text, options.update_docs)


if __name__ == "__main__":
    main()
