"""The wider set of problems on which the blocks method's defaults were chosen.

Effects of many shapes are planted on simulated features, and on real ones.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from problems import Problem

from rfptest.data.design import standardized
from rfptest.data.table import Table, encode_table

N_ROWS = 500
EFFECTS: dict[str, Callable[[Any], Any]] = {
    "a line": lambda X: 0.15 * X[:, 0],
    "a wave": lambda X: 0.3 * np.sin(3 * X[:, 0]),
    "a step in the top 5%": lambda X: 0.8 * (X[:, 0] > 1.65),
    "a product": lambda X: 0.3 * X[:, 0] * X[:, 1],
    "exclusive or": lambda X: 0.4 * np.sign(X[:, 0] * X[:, 5]),
}


def simulated(shape: str, random: Generator) -> Problem:
    X = random.normal(size=(N_ROWS, 10))
    return Problem(X, X[:, 1] + np.abs(X[:, 2]) + EFFECTS[shape](X) + random.normal(size=N_ROWS))


def real(table: Table, slopes: dict[str, float], random: Generator) -> Problem:
    X = np.column_stack(table.take(random.permutation(table.n_rows)[:N_ROWS]).arrays)
    y = sum(
        slope * standardized(X[:, table.names.find(name, "")]) for name, slope in slopes.items()
    )
    return Problem(
        X, y + random.normal(size=N_ROWS), {"categorical": np.flatnonzero(table.n_levels)}
    )


def planted_problems(folder: Path) -> dict[str, tuple[Any, int, str | None]]:
    """Return each problem's generator, the column to test, and the muting."""
    problems: dict[str, Any] = {shape: (partial(simulated, shape), 0, None) for shape in EFFECTS}
    for name, target, slopes, null in [
        ("forestfires", "area", {"temp": 1, "wind": 0.18}, "RH"),
        (
            "forested",
            "forested",
            {"elevation": 1, "precip_annual": 0.7, "roughness": 0.25},
            "temp_annual_min",
        ),
        ("ebird_bunting", "detected", {"elevation": 1, "deciduous": 0.7, "hours": 0.2}, "dev_high"),
    ]:
        table = encode_table(pd.read_csv(folder / f"{name}.csv").drop(columns=target))
        weak = list(slopes)[-1]
        for label, column in ((f"`{weak}`", weak), (f"`{null}` (null)", null)):
            make = partial(real, table, slopes)
            problems[f"{name}, {label}"] = (make, table.names.find(column, ""), "conditional")
    return problems
