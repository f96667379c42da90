"""Second-order Gaussian model-X knockoffs (Candes, Fan, Janson and Lv, 2018).

Only the tested columns need a knockoff. A fresh draw from their Gaussian law given
the other columns is one, and it is as unlike the original as exchangeability allows.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest.data.design import commonest, filled, level_codes, location_scale, standardized
from rfptest.data.study import Group, Part, Study
from rfptest.data.table import Table
from rfptest.inference.muting.base import Muted, Muter, Muting
from rfptest.support.arrays import Floats, Indices
from rfptest.support.checks import listing
from rfptest.support.limits import check_memory

_MAX_INDICATORS = 50
_MIN_SHRINKAGE = 1e-6


@dataclass(frozen=True)
class Knockoff(Muting):
    name, description = "knockoff", "replaced by Gaussian knockoffs"
    many_copies = True
    options = ("covariance",)

    covariance: Floats | None = None

    @classmethod
    def from_options(cls, study: Study, tested: list[int], options: dict[str, Any]) -> Muting:
        table = study.data.table
        if study.clusters is not None:
            raise ValueError("Gaussian knockoffs ignore clusters; use muting='conditional'")
        if bad := [table.names.labels[c] for c in tested if table.fields[c].levels]:
            raise ValueError(
                f"Gaussian knockoffs cannot stand in for the categorical column {listing(bad)}; "
                "use muting='conditional'"
            )
        given = options.get("covariance")
        return cls(None if given is None else _check_covariance(given, table))

    def select(self, columns: Sequence[int]) -> Muting:
        if self.covariance is None:
            return self
        return Knockoff(self.covariance[np.ix_(columns, columns)])

    def arrays(self) -> Iterable[Floats]:
        return () if self.covariance is None else (self.covariance,)

    def fit(self, part: Part) -> Any:
        return _Gaussian(part.table, part.rows, self.covariance)

    def mute(self, muter: Muter, group: Group, whole: Group, seed: int) -> Muted:
        copies = muter.model.draw(group, muter.shuffler.n_copies, seed)
        return muter.replaced(group, muter.real(group), copies)


def _check_covariance(covariance: Any, table: Table) -> Floats:
    """Return a given covariance of the table's columns as an array."""
    if any(table.n_levels):
        raise ValueError("a covariance cannot describe categorical columns; leave covariance out")
    labels = list(table.names.labels)
    if table.names.given and set(getattr(covariance, "columns", ())) == set(labels):
        order = [list(covariance.columns).index(label) for label in labels]
        covariance = np.asarray(covariance)[np.ix_(order, order)]
    matrix = np.asarray(covariance, dtype=float)
    if matrix.shape != (table.n_columns,) * 2:
        raise ValueError(
            f"covariance must be {table.n_columns} by {table.n_columns}, not {matrix.shape}"
        )
    if np.isfinite(matrix).all() and (np.diag(matrix) > 0).all():
        correlation = _correlation(matrix)
        if np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > 1e-12:
            return matrix
    raise ValueError("covariance must be finite, symmetric and positive definite")


class _Gaussian:
    """A Gaussian model of some rows of a table."""

    def __init__(self, table: Table, rows: Indices, covariance: Floats | None) -> None:
        self._table, self._rows = table, rows
        width = table.n_columns + sum(min(count, _MAX_INDICATORS) for count in table.n_levels)
        check_memory(
            8 * width * (3 * width + 2 * len(rows)), "knockoffs", 'use muting="conditional"'
        )
        # Regressor j is column j, or zeros if that is categorical; level indicators follow.
        numeric, indicators = np.zeros((table.n_columns, len(rows))), []
        self._centres, self._scales = np.zeros(table.n_columns), np.ones(table.n_columns)
        for column, array in enumerate(table.arrays):
            if table.n_levels[column]:
                codes = level_codes(array[rows])
                levels = commonest(codes, _MAX_INDICATORS)[1:]
                indicators += [standardized((codes == level) * 1.0) for level in levels]
                continue
            values = filled(array[rows])
            self._centres[column], self._scales[column] = location_scale(values)
            if covariance is not None:
                self._scales[column] = np.sqrt(covariance[column, column])
            numeric[column] = (values - self._centres[column]) / self._scales[column]
        self._design = np.vstack([numeric, *indicators])
        correlation = _shrunken(self._design) if covariance is None else _correlation(covariance)
        self._precision = np.linalg.inv(correlation)

    def draw(self, group: Group, n_copies: int, seed: int) -> list[Floats]:
        """Return each column's knockoffs, copies by rows. Missing values stay missing."""
        tested = list(group)
        spread = np.linalg.inv(self._precision[np.ix_(tested, tested)])
        residual = np.einsum("ij,jn->in", spread @ self._precision[tested], self._design)
        noise = np.random.default_rng(seed).standard_normal((n_copies, *residual.shape))
        drawn = (
            self._design[tested] - residual + np.linalg.cholesky((spread + spread.T) / 2) @ noise
        )
        return [
            np.where(
                np.isnan(self._table.arrays[column][self._rows]),
                np.nan,
                self._centres[column] + self._scales[column] * values,
            )
            for column, values in zip(group, drawn.swapaxes(0, 1), strict=True)
        ]


def _correlation(covariance: Floats) -> Floats:
    scales = np.sqrt(np.diag(covariance))
    return covariance / scales / scales[:, None]


def _shrunken(design: Floats) -> Floats:
    """Estimate the correlation as Ledoit and Wolf (2004) do: invertible for any n and p.

    Unlike scikit-learn's, it keeps a unit diagonal where a regressor is all zeros.
    """
    width, n = design.shape
    sample = design @ design.T / n
    noise = (np.mean((design**2).sum(axis=0) ** 2) - (sample**2).sum()) / n
    np.fill_diagonal(sample, 0)
    signal = (sample**2).sum()
    shrinkage = np.clip(noise / signal, _MIN_SHRINKAGE, 1) if signal else 1
    return (1 - shrinkage) * sample + np.eye(width)
