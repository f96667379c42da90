"""Accumulated local effects (Apley and Zhu, 2016), each with a pointwise band.

A curve is linear in its description's slopes, so their covariance gives its band.
"""

from dataclasses import dataclass

import numpy as np

from rfptest import tuning
from rfptest.analysis.description import Description
from rfptest.analysis.slopes import quantile
from rfptest.models.additive.variables import Variable
from rfptest.support.arrays import Floats, Indices


@dataclass(frozen=True)
class LocalEffects:
    """The curve of a description's one column, at the values that it has in some rows."""

    described: Description
    variable: Variable
    rows: Indices
    """A row for each point, and then one in which the column is missing, if it has such a point."""
    n_known: int
    contrasts: Floats
    """Points by terms: how far a slope of 1 moves the curve."""
    unsure: Floats
    """The same for the variance of that, since a term's local means are only estimated."""

    @classmethod
    def of(cls, described: Description) -> "LocalEffects":
        response, mains = described.describer.response, described.mains
        variable = response.predictors.variables[described.columns[0]]
        known, missing = _points(variable), np.flatnonzero(variable.missing)
        has_term = 0 in variable.levels or (variable.is_factor and len(variable.levels) == 1)
        rows = np.append(known, missing[: int(len(missing) >= tuning.LEAST_SHOWN and has_term)])
        shares = response.study.data.shares() * (variable.is_factor or ~variable.missing)
        shares = shares / shares.sum()
        heights, unsure = _accumulated(described, variable, rows, len(known), shares)
        contrasts = np.vstack([mains[:, rows] - (mains @ shares)[:, None], heights]).T
        unsure = np.vstack([np.zeros((len(mains), len(rows))), unsure]).T
        return cls(described, variable, rows, len(known), contrasts, unsure)

    @property
    def heights(self) -> Floats:
        """Outputs by points, for the standardized response."""
        return self.described.slopes.values @ self.contrasts.T

    def covariance(self, output: int) -> Floats:
        """Return that of an output's heights."""
        slopes = self.described.slopes
        noise, even = slopes.noises[output], slopes.solution - slopes.shrinkage
        own, floor, shrunk = (
            self.contrasts @ one @ self.contrasts.T
            for one in (
                slopes.covariance([output]),
                tuning.FLOOR * noise * even,
                noise * slopes.shrinkage,
            )
        )
        more = np.maximum(floor.diagonal() - own.diagonal(), 0)
        return own + shrunk + np.diag(more + self.unsure @ np.square(slopes.values[output]))

    def reach(self, output: int) -> Floats:
        """Return how far an output's band reaches to either side."""
        variances = np.abs(self.covariance(output).diagonal())
        return tuning.WIDENING * quantile(self.described.slopes.n_free) * np.sqrt(variances)


def rows_at(variable: Variable, count: int) -> Indices:
    """Return a row at each of so many quantiles of a number, but for the very ends."""
    known = np.flatnonzero(~variable.missing)
    ordered = known[np.argsort(variable.codes[known], kind="stable")]
    shares = np.linspace(tuning.TRIMMED, 1 - tuning.TRIMMED, count)
    return _distinct(variable, ordered[np.ceil(shares * len(ordered)).astype(np.intp) - 1])


def _distinct(variable: Variable, rows: Indices) -> Indices:
    return rows[np.unique(variable.codes[rows], return_index=True)[1]]


def _points(variable: Variable) -> Indices:
    """Return a row for each level, the commonest first; or for values spread along a number."""
    row_of = np.zeros(variable.codes.max() + 1, np.intp)
    row_of[variable.codes] = np.arange(len(variable.codes))
    if variable.is_factor:
        levels = variable.levels if len(variable.levels) > 1 else np.unique(variable.codes)[:2]
        return row_of[levels[levels > 0]]
    if variable.n_distinct <= tuning.FEW_VALUES:
        return row_of[1:]
    if (
        len(rows := rows_at(variable, tuning.CURVE_QUANTILES)) == 1
    ):  # Nearly all rows have one value.
        rows = np.r_[row_of[1], rows, row_of[-1]]
    even = np.linspace(variable.line[rows[0]], variable.line[rows[-1]], tuning.CURVE_POINTS)[1:-1]
    return _distinct(
        variable, np.r_[rows, row_of[1 + variable.line[row_of[1:]].searchsorted(even)]]
    )


def _accumulated(
    described: Description, variable: Variable, rows: Indices, n_known: int, shares: Floats
) -> tuple[Floats, Floats]:
    """Return the interacting terms' effects, terms by points, and the variances of those.

    Between two values of a number, a term changes as it does in the rows that lie there. For a
    level, it takes its mean over all the rows.
    """
    interacting, n_rows = described.interacting, len(shares)
    heights, variances = np.zeros((2, len(interacting.values), len(rows)))
    n_ordered = 0 if variable.is_factor or n_known < 2 else n_known
    for point in range(n_ordered, len(rows) if len(heights) else 0):
        changes = interacting.at(np.full(n_rows, rows[point]), slice(None)) - interacting.values
        heights[:, point], variances[:, point] = changes @ shares, changes.var(axis=1) / n_rows
    if not n_ordered or not len(heights):
        return heights, variances
    # A row on the border of two stretches counts half in each.
    codes, count, every = variable.codes[rows[1 : n_known - 1]], n_known - 1, np.arange(n_rows)
    stretch = np.r_[codes.searchsorted(variable.codes), codes.searchsorted(variable.codes, "right")]
    every, halves = np.tile(every, 2), np.tile(shares / 2, 2)
    changes = interacting.at(rows[stretch + 1], every) - interacting.at(rows[stretch], every)
    sizes = np.bincount(stretch, halves, count) + 1e-300
    means, squares = (
        np.array([np.bincount(stretch, halves * row, count) for row in one]) / sizes
        for one in (changes, np.square(changes))
    )
    spreads = np.maximum(squares - means**2, 0) / np.maximum(
        sizes * np.count_nonzero(shares) - 1, 1
    )
    passed = np.tri(count + 1, count, -1)
    weights = (passed - sizes @ (passed[1:] + passed[:-1]) / 2).T
    heights[:, :n_known], variances[:, :n_known] = means @ weights, spreads @ np.square(weights)
    return heights, variances
