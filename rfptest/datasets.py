"""Simulated data whose truth is known: the paper's four models, and two with dependent features.

Each generator returns a `Dataset`, which unpacks as `X, y`. The paper's X1 is column 0.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfptest.data.table import encode_table
from rfptest.forests.forest import Forest
from rfptest.support.arrays import Floats
from rfptest.support.checks import check_count, check_real, check_seed
from rfptest.support.limits import MAX_COLUMNS, MAX_ROWS

_ANY = 1e100


@dataclass(frozen=True)
class Dataset:
    """A simulated table.

    Attributes
    ----------
    X, y
        The features, as a float array, and the response.
    names
        A name for each column.
    categorical
        The columns that hold level codes. Pass it on as the option of that name.
    important
        The columns that y was made from.
    """

    X: Floats
    y: Floats
    names: tuple[str, ...]
    categorical: tuple[int, ...]
    important: tuple[int, ...]

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.X, self.y))

    def frame(self) -> Any:
        """Return X as a pandas frame with names and categorical columns."""
        import pandas as pd

        frame = pd.DataFrame(self.X, columns=list(self.names))
        return frame.astype({self.names[column]: "category" for column in self.categorical})


def model_1(n: int = 2000, *, beta: float = 10, sigma: float = 10, rng: Any = None) -> Dataset:
    """y = beta X1 + beta [X6 = 2] + noise, with X1..X5 uniform and X6..X10 in {1, 2, 3}.

    Parameters
    ----------
    n
        The number of rows.
    beta
        The strength of the signal. At 0, no column matters.
    sigma
        The standard deviation of the noise.
    rng
        A seed or a NumPy generator. None draws a new table each time.
    """
    X, noise = _mixed_features(n, sigma, rng)
    return _numbered(X, beta * (X[:, 0] + (X[:, 5] == 2)) + noise, range(5, 10), (0, 5))


def model_2(n: int = 2000, *, beta: float = 10, sigma: float = 10, rng: Any = None) -> Dataset:
    """y = beta (sin(pi [X7 = 2] X1) + 2 (X3 - 0.05)^2 + X4 + X2) + noise, on Model 1's X.

    Parameters
    ----------
    n
        The number of rows.
    beta
        The strength of the signal. At 0, no column matters.
    sigma
        The standard deviation of the noise.
    rng
        A seed or a NumPy generator. None draws a new table each time.
    """
    X, noise = _mixed_features(n, sigma, rng)
    signal = np.sin(np.pi * (X[:, 6] == 2) * X[:, 0]) + 2 * (X[:, 2] - 0.05) ** 2
    return _numbered(X, beta * (signal + X[:, 3] + X[:, 1]) + noise, range(5, 10), (0, 1, 2, 3, 6))


def model_3(n: int = 600, *, beta: float = 1, p: int = 500, rng: Any = None) -> Dataset:
    """P(y = 1) = expit(beta (X2 + X3 + X4 + X5)), with p AR(1) normals of correlation 0.15.

    Parameters
    ----------
    n
        The number of rows.
    beta
        The strength of the signal. At 0, no column matters.
    p
        The number of columns, 5 or more.
    rng
        A seed or a NumPy generator. None draws a new table each time.
    """
    random = _generator(n, rng)
    X = _autoregressive(n, check_count("p", p, 5, MAX_COLUMNS), 0.15, random)
    y = random.logistic(size=n) < beta * X[:, 1:5].sum(axis=1)
    return _numbered(X, y.astype(float), (), (1, 2, 3, 4))


class Model4:
    """The paper's fourth model: the truth is a forest fitted to real data.

    The forest is fitted once, on `n_fit` random rows of `X` and `y`. Calling the model
    draws other rows, and returns the forest's predictions plus noise.

    Parameters
    ----------
    X, y
        The real table and its response.
    proxies
        Maps a column to a noise level. A noisy copy of that column, which the forest never
        saw, is appended.
    n_fit
        The number of rows that the forest is fitted on. The rest are left to draw from.
    n_trees, mtry
        The size of that forest, and the number of candidates at each split.
    rng
        A seed or a NumPy generator, for the choice of rows and for the forest.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        proxies: Mapping[Any, float],
        *,
        n_fit: int = 5000,
        n_trees: int = 1000,
        mtry: int = 9,
        rng: Any = None,
    ) -> None:
        table = encode_table(X)
        random = _generator(table.n_rows, rng)
        fitted = np.zeros(table.n_rows)
        fitted[
            random.permutation(table.n_rows)[: check_count("n_fit", n_fit, 2, len(fitted) - 1)]
        ] = 1
        forest = Forest(
            n_trees=n_trees,
            subsample_size=max(int(0.632 * n_fit), 1),
            mtry=min(mtry, table.n_columns),
            min_split_size=6,
            rng=random,
        ).fit(X, y, sample_weight=fitted)
        truth = forest.predict_proba(X)[:, -1] if hasattr(forest, "classes_") else forest.predict(X)
        self._proxies = {table.names.find(name, "proxies"): sd for name, sd in proxies.items()}
        names = tuple(map(str, table.names.labels))
        self._pool = Dataset(
            np.column_stack(table.arrays).astype(float)[fitted == 0],
            truth[fitted == 0],
            names + tuple(f"{names[column]}_proxy" for column in self._proxies),
            tuple(column for column, count in enumerate(table.n_levels) if count),
            tuple(range(table.n_columns)),
        )

    def __call__(self, n: int = 2000, *, sigma: float = 0.05, rng: Any = None) -> Dataset:
        """Draw `n` rows with the seed `rng`, and add noise of standard deviation `sigma`."""
        random, pool = _generator(n, rng), self._pool
        rows = random.permutation(len(pool.y))[: check_count("n", n, 1, len(pool.y))]
        X = pool.X[rows]
        copies = [
            (X[:, column] + random.normal(0, sd, n)) / (np.nanstd(pool.X[:, column]) + sd)
            for column, sd in self._proxies.items()
        ]
        noise = random.normal(0, check_real("sigma", sigma, 0, _ANY), n)
        return replace(pool, X=np.column_stack([X, *copies]), y=pool.y[rows] + noise)


def chain(n: int = 500, *, rng: Any = None) -> Dataset:
    """y = X2 + sin(2 X6) + 0.3 X9 + noise, with ten AR(1) normals of correlation 0.8.

    Parameters
    ----------
    n
        The number of rows.
    rng
        A seed or a NumPy generator. None draws a new table each time.
    """
    random = _generator(n, rng)
    X = _autoregressive(n, 10, 0.8, random)
    y = X[:, 1] + np.sin(2 * X[:, 5]) + 0.3 * X[:, 8] + random.normal(size=n)
    return _numbered(X, y, (), (1, 5, 8))


def curve(n: int = 500, *, rng: Any = None) -> Dataset:
    """y = 2 |X2| + X6 + noise, with ten normals, but for X3 = X2^2 + noise, a useless proxy.

    Parameters
    ----------
    n
        The number of rows.
    rng
        A seed or a NumPy generator. None draws a new table each time.
    """
    random = _generator(n, rng)
    X = random.normal(size=(n, 10))
    X[:, 2] = X[:, 1] ** 2 + 0.5 * X[:, 2]
    return _numbered(X, 2 * np.abs(X[:, 1]) + X[:, 5] + random.normal(size=n), (), (1, 5))


def _generator(n: int, rng: Any) -> np.random.Generator:
    check_count("n", n, 1, MAX_ROWS)
    return np.random.default_rng(check_seed(rng))


def _mixed_features(n: int, sigma: float, rng: Any) -> tuple[Floats, Floats]:
    random = _generator(n, rng)
    X = np.hstack([random.random((n, 5)), random.integers(1, 4, (n, 5))])
    return X, random.normal(0, check_real("sigma", sigma, 0, _ANY), n)


def _autoregressive(n: int, p: int, rho: float, random: np.random.Generator) -> Floats:
    columns = random.normal(size=(p, n))
    columns[1:] *= np.sqrt(1 - rho**2)
    for column in range(1, p):
        columns[column] += rho * columns[column - 1]
    return columns.T


def _numbered(X: Floats, y: Floats, categorical: Any, important: tuple[int, ...]) -> Dataset:
    names = tuple(f"X{column + 1}" for column in range(X.shape[1]))
    return Dataset(X, y, names, tuple(categorical), important)
