"""`model_importance` beside hidimstat's CFI, on planted responses; and its speed."""

import contextlib
import io
import time
from argparse import Namespace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import yardstick
from common import markdown, publish, quietly_on_one_thread, run_parts

import rfptest


def _importance(peer: bool, case: yardstick.Case) -> dict[str, Any]:
    """LightGBM is fitted to half of the rows, and tested on the rest."""
    from lightgbm import LGBMRegressor

    (X, new), (y, truth) = ((one[::2], one[1::2]) for one in (case.X, case.y))
    model = LGBMRegressor(min_child_samples=5, n_jobs=1, verbose=-1).fit(X, y)
    if peer:
        from hidimstat import CFI

        test = CFI(model, feature_types="continuous", random_state=case.seed)
    start = time.process_time()
    if peer:
        with contextlib.redirect_stderr(io.StringIO()):
            test.fit(X, y).importance(new, truth)
        pvalues = test.pvalues_
    else:
        columns = range(new.shape[1])  # as CFI tests them, with no groups
        pvalues = rfptest.model_importance(
            model, new, truth, columns, rng=case.seed, n_jobs=1
        ).pvalues
    seconds, pvalues = time.process_time() - start, np.nan_to_num(pvalues, nan=1)
    each = {"true": pvalues[case.true], "null": np.delete(pvalues, case.true)}
    return {**yardstick.rates(case, pvalues), "seconds": seconds, **each}


def calibrated_power(results: pd.DataFrame) -> float:
    """Return the power at the cut-off that flags 5% of the null features."""
    cut = np.quantile(np.concatenate([*results["null"]]), 0.05)
    return float(np.mean([np.mean(one < cut) for one in results["true"]]))


def importance(flags: Namespace) -> None:
    rows = []
    for name, peer in (("`model_importance`", False), ("hidimstat's `CFI`", True)):
        runs = flags.runs // (1 + 4 * peer)
        weak, strong = (
            yardstick.measure(partial(_importance, peer), yardstick.tables(flags.data), runs, one)
            for one in (False, True)
        )
        first = weak[weak.seed < flags.runs // 5]
        rows.append([name, runs, weak.level.mean(), strong.level.mean(), first.power.mean()])
        rows[-1] += [calibrated_power(first), f"{first.seconds.mean():.2f}"]
    header = [
        "",
        "runs a table",
        "level",
        "level, strong",
        "power",
        "at a level of 0.05",
        "seconds",
    ]
    publish("forests.md", "importance", markdown(header, rows), flags.update_docs)


def speed(flags: Namespace) -> None:
    """Time 20,000 rows by 50 columns, beside `permutation_importance` with the same model."""
    from lightgbm import LGBMRegressor
    from sklearn.datasets import make_friedman1
    from sklearn.inspection import permutation_importance
    from sklearn.linear_model import Ridge

    quietly_on_one_thread()
    independent, y = make_friedman1(25_000, 50, noise=1, random_state=0)
    tables = {
        "independent": independent,
        "correlated": independent + np.roll(independent, 1, 1) / 2,
    }
    ours = partial(rfptest.model_importance, rng=0, n_jobs=1, progress=False)
    rows = []
    for (name, X), model in product(tables.items(), (LGBMRegressor(n_jobs=1, verbose=-1), Ridge())):
        model.fit(X[:5000], y[:5000])
        seconds = []
        for method in (ours, permutation_importance):
            start = time.process_time()
            method(model, X[5000:], y[5000:])
            seconds.append(time.process_time() - start)
        rows.append([type(model).__name__, name, *seconds, seconds[1] / seconds[0]])
    header = ["model", "columns", "CPU seconds", "`permutation_importance`", "our speed"]
    print(markdown(header, rows))


if __name__ == "__main__":
    run_parts(__doc__, importance, speed, data=True, runs=15)
