"""Helpers that the tests share."""

import os
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import stats

from rfptest._tree import Grower
from rfptest.engine.kernels import _paths
from rfptest.forests import grow

ROOT = Path(__file__).resolve().parents[1]

# Every statistical check allows this chance of failing by luck.
RISK = 0.001
# So many nulls fail a true level of 0.10 nineteen times in twenty.
POOLED = 660


caps_memory = pytest.mark.skipif(
    sys.platform != "linux" or "asan" in os.environ.get("LD_PRELOAD", ""),
    reason="a cap on the address space needs Linux, and ASan reserves terabytes",
)


def most_rejections(runs, level=0.05):
    """The largest count that a test of this level plausibly gives."""
    return int(stats.binom.isf(RISK, runs, level))


def fewest_rejections(runs, power):
    """The smallest count that a test of this power plausibly gives."""
    return int(stats.binom.ppf(RISK, runs, power))


def plausible_count(count, runs, chance):
    return stats.binomtest(int(count), runs, chance).pvalue > RISK


def count_rejections(pvalue_of, runs, level=0.05, label=""):
    """Call `pvalue_of(generator)` with seeds 0..runs - 1. Each label has streams of its own."""
    seeds = ([run, *label.encode()] for run in range(runs))
    return sum(pvalue_of(np.random.default_rng(seed)) <= level for seed in seeds)


def shared_file(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public data set {name} is not beside the project, in ../shared/data")
    return path


def simple(n=200, p=4, seed=0):
    """Normal features, of which only the first matters."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, p))
    return X, 2 * X[:, 0] + random.normal(size=n)


def messy(seed, n=None):
    """A random problem with ties, gaps, levels, weights and any kind of response."""
    random = np.random.default_rng(seed)
    n = n or int(random.choice([9, 30, 70, 140, 400]))
    columns, categorical = [], []
    for place in range(int(random.integers(2, 7))):
        kind = random.choice(["smooth", "tied", "skewed", "few", "many", "constant"])
        column = {
            "smooth": random.normal(size=n),
            "tied": random.integers(0, 6, n) / 10,
            "skewed": np.exp(8 * random.normal(size=n)),
            "few": random.integers(0, 4, n) * 1.0,
            "many": random.integers(0, random.choice([25, 50, 200]), n) * 1.0,
            "constant": np.ones(n),
        }[kind]
        if random.random() < 0.3:
            column[random.random(n) < 0.25] = np.nan
        categorical += [place] * (kind in ("few", "many"))
        columns.append(column)
    X = np.column_stack([random.normal(size=n), *columns])
    signal = X[:, 0] + np.isnan(X[:, 1]) + random.normal(size=n)
    ranks = np.argsort(np.argsort(signal))
    y = [signal, np.round(2 * signal), ranks % 2 == 0, np.array(list("abc"))[3 * ranks // n]][
        seed % 4
    ]
    weights = random.uniform(0.2, 3, n) if seed % 5 == 0 else None
    return X, y, weights, [place + 1 for place in categorical]


def same_numbers(first, second):
    """Tell whether two results agree bit for bit."""
    return first.table() == second.table()


@contextmanager
def plain_cart():
    """Grow trees by `_tree.pyx` alone, with no batch and no vector kernel."""
    with mock.patch.object(grow, "batch_grower", Grower):
        before = _paths.active_path()
        _paths.use_path("portable")
        try:
            yield
        finally:
            _paths.use_path(before)
