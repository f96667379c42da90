"""The terms by which a description says how the response changes with some columns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.data.study import Group
from rfptest.models.additive.lasso import Fit
from rfptest.models.additive.predictors import Predictors
from rfptest.models.additive.terms import PAIRED, STRIDE
from rfptest.models.additive.variables import Variable
from rfptest.results.curves import VOID
from rfptest.support.arrays import Floats, Indices


class Spline(NamedTuple):
    """A column's terms, by rows: those with free slopes, and the hinges, which are penalized."""

    free: Floats
    hinges: Floats


def spline_of(variable: Variable, n_knots: int) -> Spline:
    """Return a factor's levels, or a broken line on an axis halfway between values and ranks."""
    if variable.n_distinct <= 2:
        return Spline(variable.trends(), variable.trends()[:0])
    known, line = ~variable.missing, variable.line
    ordered, axis = np.sort(line[known]), (variable.clipped + variable.rank) / 2
    trimmed = int(tuning.TRIMMED * len(ordered))
    ordered = ordered[trimmed : len(ordered) - trimmed]
    # No slope is carried across a stretch with no data: the curve starts afresh beyond it.
    voids = ordered[:-1][np.diff(ordered) > VOID * (ordered[-1] - ordered[0])]
    steps = (line > voids[:, None])[: len(voids) * (variable.n_distinct > 1 / VOID + 1)] * known
    knots = np.linspace(axis.min(), axis.max(), n_knots + 2, dtype=np.float32)[1:-1, None]
    hinges = np.vstack([np.abs(axis - knots) * known / np.float32(n_knots**0.5), axis])
    return Spline(np.vstack([line, steps, variable.indicators()], dtype=np.float32), hinges)


def best_step(variable: Variable, residuals: Floats) -> Floats:
    """Return the step in a number at which a smooth fit's residuals have summed to the most."""
    if variable.n_distinct <= 2:
        return np.zeros((1, residuals.shape[1]), np.float32)
    sums = np.cumsum([np.bincount(variable.codes, row)[1:-1] for row in residuals], axis=1)
    return (variable.codes > 1 + np.square(sums).sum(axis=0).argmax()).astype(np.float32)[None]


def count_knots(n_rows: int, n_columns: int) -> int:
    return max(round(tuning.KNOTS * np.log(n_rows) / n_columns), tuning.LEAST_KNOTS)


class Interacting:
    """The terms in which a group acts with other columns.

    They are the products that the response's fit has, and what its inverse link adds: effects that
    add up in normal scores or log odds do not on the response's own scale.
    """

    def __init__(
        self,
        predictors: Predictors,
        fit: Fit,
        group: Group,
        index: Floats,
        link: Callable[[Floats], Floats] | None,
    ) -> None:
        """`index` is the whole fit, which `link` maps to a single output's mean."""
        self._predictors, self._group, self._link = predictors, group, link
        self.own = own = fit.only(fit.terms.reads(group))
        self.mains = own.only(~own.terms.is_product)
        self._main_effects = self.mains.fitted
        products = own.only(own.terms.is_product)
        self.n_products, self._slopes = len(products.terms), products.slopes
        self._keys, self._scales = products.terms.keys, products.terms.scales
        every = slice(None)
        self._offsets = self._products(every, every).mean(axis=1, keepdims=True)
        self._rest = index - own.fitted
        # The link also gets a linear effect, in case the lasso found none.
        self._trend = tuning.NUDGE * predictors.of_column(group[0]).paired.values[:1].sum(axis=0)
        self.values = self.at(every, every)

    def at(self, sources: Indices | slice, rows: Indices | slice) -> Floats:
        """Return the terms in some `rows`, had these the group's values of the rows `sources`."""
        products = self._products(sources, rows) - self._offsets
        if self._link is None:
            return products
        own, rest = self._main_effects[:, sources] + self._slopes @ products, self._rest[:, rows]
        usual, link = self._rest.mean(), self._link
        each = (own, self._trend[None, sources])
        added = [
            link(rest + one) - link(rest) - link(usual + one) + link(usual + 0 * one)
            for one in each
        ]
        return np.vstack([products, *added])

    def of_the_rest(self) -> Floats:
        """Return what the other columns give through the link, as a term of theirs."""
        return self._rest[:0] if self._link is None else self._link(self._rest)

    def _products(self, sources: Indices | slice, rows: Indices | slice) -> Floats:
        def factor(key: int) -> Floats:
            column, place = divmod(key, STRIDE)
            values = self._predictors.of_column(column).paired.values[place - PAIRED]
            return values[sources if column in self._group else rows]

        count = len(self._predictors.constant[rows])
        products = [factor(first) * factor(second) for first, second in self._keys.tolist()]
        return np.reshape(products, (-1, count)) * self._scales[:, None]
