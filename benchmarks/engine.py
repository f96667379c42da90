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

import numpy as np
import sklearn
from common import arguments, machine, markdown, mean_time, publish
from sklearn.tree import DecisionTreeRegressor

import rfptest
from rfptest import datasets
from rfptest.support.arrays import Floats

N_TREES = 250


@dataclass
class Case:
    name: str
    data: datasets.Dataset
    n: int
    k: int
    mtry: int
    rounds: int

    def __post_init__(self) -> None:
        X, y = np.ascontiguousarray(self.data.X), self.data.y
        self.X, self.y, self.X_test, self.y_test = (
            X[: self.n],
            y[: self.n],
            X[self.n :],
            y[self.n :],
        )
        self.options = {
            "subsample_size": self.k,
            "mtry": self.mtry,
            "min_leaf_fraction": 0,
            "random_split_prob": 0,
            "categorical": self.data.categorical,
        }

    def error(self, each: Floats) -> float:
        return float(np.mean((each.mean(axis=0) - self.y_test) ** 2))


def friedman(n: int, p: int, rng: int) -> datasets.Dataset:
    """Friedman's (1991) first function, on p uniform features."""
    random = np.random.default_rng(rng)
    X = random.random((n, p))
    y = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2 + 10 * X[:, 3]
    return datasets.Dataset(X, y + 5 * X[:, 4] + random.normal(size=n), (), (), (0, 1, 2, 3, 4))


def cases() -> list[Case]:
    return [
        Case(
            "Model 2: n 2,000, k 95, mtry 3, 100 test rows",
            datasets.model_2(2100, rng=1),
            2000,
            95,
            3,
            40,
        ),
        Case(
            "n 100,000, p 20, k 1,000, mtry 6, 10,000 test rows",
            friedman(110_000, 20, 2),
            100_000,
            1000,
            6,
            8,
        ),
        Case(
            "Model 3: n 600, p 500, k 46, mtry 166, 100 test rows",
            datasets.model_3(700, rng=3),
            600,
            46,
            166,
            15,
        ),
    ]


def ours(case: Case, seed: int = 0, n_jobs: int = 1) -> Floats:
    forest = rfptest.Forest(n_trees=N_TREES, rng=seed, n_jobs=n_jobs, **case.options)
    return forest.fit(case.X, case.y).predict_trees(case.X_test)


def scikit_trees(
    X: Floats, y: Floats, X_test: Floats, k: int, mtry: int, n_trees: int, seed: int
) -> Floats:
    """Bare trees on float32 subsamples with checks off: faster than scikit-learn's own forest."""
    random, state = np.random.default_rng(seed), np.random.RandomState(seed)
    each = np.empty((n_trees, len(X_test)))
    with sklearn.config_context(skip_parameter_validation=True, assume_finite=True):
        for tree in range(n_trees):
            rows = random.choice(len(y), k, replace=False)
            model = DecisionTreeRegressor(max_features=mtry, random_state=state)
            model.fit(X[rows], y[rows], check_input=False)
            each[tree] = model.tree_.predict(X_test)[:, 0]
    return each


@contextmanager
def ranger(case: Case) -> Iterator[Callable[[bool], tuple[float, float]]]:
    """Start R. Each call, given ranger's `save.memory`, returns one run's time and test error."""
    with tempfile.TemporaryDirectory() as folder:
        np.column_stack([case.data.X, case.data.y]).tofile(Path(folder) / "data.bin")
        numbers = [case.n, case.X.shape[1], N_TREES, case.k, case.mtry]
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
    narrow, narrow_test = case.X.astype(np.float32), case.X_test.astype(np.float32)
    scikit = partial(scikit_trees, narrow, case.y, narrow_test, case.k, case.mtry, N_TREES)
    rounds = []
    with ranger(case) as run_ranger:
        save_memory = min([False, True, False, True], key=lambda flag: run_ranger(flag)[0])
        # Turn about, so that a slow spell of the machine falls on all alike.
        for seed in range(case.rounds):
            two = mean_time(partial(ours, case, seed, 2))
            errors = [case.error(engine(seed)) for engine in (partial(ours, case), scikit)]
            with on_one_core(seed):
                times = [
                    mean_time(partial(engine, seed)) for engine in (scikit, partial(ours, case))
                ]
                rounds.append([two, *times, *run_ranger(save_memory), *errors])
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
    options = {"X_test": case.X_test, "y_test": case.y_test, "rng": 0, "n_jobs": 1, **case.options}
    runs = [partial(rfptest.feature_test, case.X, case.y, 2, **options), partial(ours, case)]
    test, trees = np.min([[mean_time(run) for run in runs] for _ in range(25)], axis=0)
    return (
        f"On Model 2, a whole `feature_test` with 999 permutations takes {1e3 * test:.1f} ms, "
        f"{test / trees:.2f} times its {N_TREES} trees alone."
    )


def main() -> None:
    options = arguments(__doc__).parse_args()
    if not shutil.which("Rscript"):
        raise SystemExit("this benchmark needs R with ranger (on Debian, r-cran-ranger)")
    header = ["work", "rfptest (µs a tree)", "ranger", "scikit-learn", "against the faster"]
    header += ["two threads", "test MSE against each"]
    work = cases()
    text = f"{markdown(header, map(compare, work))}\n\n{overhead(work[0])}\n\nRun on: {machine()}."
    publish("performance.md", "engine", text, options.update_docs)


if __name__ == "__main__":
    main()
