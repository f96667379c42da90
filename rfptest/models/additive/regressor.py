"""Predicts a target from all the columns but some: the lasso, a refit, then out-of-bag forests.

The exact tests rest on one invariant: a fit does not depend on the excluded columns' rows.
"""

import threading
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from rfptest import tuning
from rfptest.data.study import Group
from rfptest.data.table import Table
from rfptest.models.additive.approximations import Approximations
from rfptest.models.additive.forests import Bags, Forest
from rfptest.models.additive.lasso import Fit, lasso, reading
from rfptest.models.additive.predictors import Predictors, Variables
from rfptest.models.additive.refit import linked, refit, smoothed
from rfptest.models.additive.screen import Screen
from rfptest.models.additive.terms import Terms
from rfptest.models.dependence.whitening import Whitening
from rfptest.support._random import derive, permutation
from rfptest.support.arrays import Floats, Indices, index_range
from rfptest.support.blas import one_blas_thread
from rfptest.support.cached import cached_property

_SAMPLE, _BAGS = range(2)
# A fit's values, rows by outputs, and the columns that mattered, the strongest first.
Fitted = tuple[Floats, list[int]]


class Regressor:
    """Regressions on some rows of a table. `units` numbers their clusters, or the rows.

    A `rough` one has no splines, and so does not wait for SciPy to load.
    """

    def __init__(
        self, table: Table, rows: Indices, units: Indices, seed: int, rough: bool = False
    ) -> None:
        self._table, self._rows, self._units = table, rows, units
        self._seed, self._rough, self._lock = seed, rough, threading.Lock()

    def __call__(self, target: Floats, excluded: Group) -> Floats:
        """Return the fit of `target`, which is rows by outputs."""
        return self.of(target)(excluded)[0]

    def of(self, target: Floats) -> Callable[[Group], Fitted]:
        """Prepare to fit one target many times. In a wide table, most exclusions share one fit."""
        with self._lock, one_blas_thread(with_scipy=False):
            predictors, bags = self._shared
            centred = np.array((target - target.mean(axis=0)).T, order="C")
            scale = float(np.linalg.norm(centred)) / len(target) ** 0.5 or 1.0
            unit = (centred / scale).astype(np.float32)
            sampled = predictors.whitened(unit[:, self._sample])
            screen = self._screen if predictors.approximations.neighbours else None

        def finished(fit: Fit, columns: Sequence[int]) -> Fitted:
            return target - scale * self._residuals(fit, unit, bags, columns).T, _strongest(fit)

        def fit_on(columns: Group) -> Fitted:
            dictionary = predictors.dictionary_of(columns)
            return finished(lasso(predictors, dictionary, sampled, reading(())), columns)

        @cache
        def usual_columns(screen: Screen) -> Group:
            return screen(sampled, ())

        shared = cache(fit_on)

        def without(excluded: Group) -> Fitted:
            with one_blas_thread(with_scipy=False):
                if screen is None:
                    dictionary = predictors.for_response(sampled)
                    fit = lasso(predictors, dictionary, sampled, reading(excluded))
                    return finished(fit, self._table.others(excluded))
                if set(usual := usual_columns(screen)).isdisjoint(excluded):
                    return shared(usual)
                return fit_on(screen(sampled, excluded))

        return without

    @cached_property
    def _sample(self) -> Indices:
        """The places among the rows of those on which the lasso chooses its terms."""
        order = permutation(derive(self._seed, _SAMPLE), len(self._rows))
        return np.sort(order[: tuning.LASSO_ROWS])

    @cached_property
    def _variables(self) -> Variables:
        is_whole = np.array_equal(self._rows, index_range(self._table.n_rows))
        return Variables(self._table if is_whole else self._table.take(self._rows))

    @cached_property
    def _shared(self) -> tuple[Predictors, Bags]:
        variables, n_rows, n_columns = self._variables, len(self._rows), self._table.n_columns
        if len(self._sample) < n_rows:
            variables = Variables(variables.table.take(self._sample))
        approximations = Approximations.of(n_rows, n_columns)
        predictors = Predictors(variables, range(n_columns), Whitening(), approximations)
        bags = Bags(n_rows, self._units, tuning.BOOST_TREES, 2, derive(self._seed, _BAGS))
        return predictors, bags

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self._shared[0])

    def _residuals(self, fit: Fit, target: Floats, bags: Bags, columns: Sequence[int]) -> Floats:
        """Refit the lasso's terms on every row. Then add splines, and forests on some columns."""
        predictors, n_rows, n_levels = self._shared[0], len(self._sample), self._table.n_levels
        values = fit.terms.values if n_rows == len(self._rows) else self._extended(fit)
        order = np.argsort(-fit.strengths, kind="stable")
        clear = fit.terms[order[fit.strengths[order] * n_rows > tuning.RELEVANT]]
        variables = (self._variables[column] for column in columns if not n_levels[column])
        left = refit(fit, values, [one.line for one in variables if one.n_distinct > 1], target)
        if len(clear) and not self._rough:
            pairs = dict.fromkeys(map(tuple, clear.columns[~predictors.is_linear(clear)].tolist()))
            left = linked(target, smoothed(self._variables, list(pairs), fit, values, left))
        # Where columns interact, forests on the strongest few follow that more closely.
        if clear.is_product.any():
            left = self._boosted(bags, left, _strongest(fit)[: tuning.FOCUS])
        return self._boosted(bags, left, columns)

    def _extended(self, fit: Fit) -> Floats:
        """Return terms by all rows. A column's functions are read at the next value sampled."""
        values = np.ones((len(fit.terms), len(self._rows)), np.float32)
        for column in fit.columns:
            codes = self._variables[column].codes
            order = np.argsort(codes[self._sample], kind="stable")
            counts = np.bincount(codes[self._sample], minlength=codes.max() + 1)
            donors = order[np.minimum(counts.cumsum() - counts, len(order) - 1)][codes]
            own = Terms.joined(self._shared[0].of_column(column))
            for key, function in zip(own.keys[:, 0], own.values, strict=True):
                for place in np.flatnonzero((fit.terms.keys == key).any(axis=1)):
                    values[place] *= function.take(donors)
        values -= values.mean(axis=1, keepdims=True)
        return values

    def _boosted(self, bags: Bags, left: Floats, columns: Sequence[int]) -> Floats:
        """Take forests' predictions from some residuals, for as long as each finds much."""
        table = self._variables.table
        inputs = [table.arrays[c] for c in columns], [table.n_levels[c] for c in columns]
        for _ in range(tuning.BOOSTS if columns else 0):
            found = Forest(bags, *inputs, left, tuning.BOOST_LEAF).predictions()
            found -= found.mean(axis=1, keepdims=True)
            # The predictions are out of bag, so their slope says how far to believe them.
            slope = np.vdot(found, left) / (np.vdot(found, found) or 1.0)
            found *= np.clip(slope, 0, tuning.BOOST_SLOPE)
            before, left = left, left - found
            if np.vdot(found, found) <= tuning.BOOST_GAIN * np.vdot(before, before):
                break
        return left


def _strongest(fit: Fit) -> list[int]:
    columns = fit.columns
    chi_squares = fit.chi_squares(max(columns, default=0) + 1)
    return sorted(columns, key=lambda column: -chi_squares[column])
