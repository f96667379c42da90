"""A quick first test, of many columns of a very wide table at once.

It has fewer directions and draws, and takes out only the response's fit. A group that it finds
promising gets the full test. Any other keeps this test's p-value, which is then above the
threshold. So a small p-value has passed both, and is no likelier than under the full test alone.
"""

from collections.abc import Sequence

import numpy as np

from rfptest.data.study import Group
from rfptest.methods.outcome import Outcome
from rfptest.methods.scores._combine import Combination
from rfptest.methods.scores._screen import WEIGHTS, directions_of, statistics_of
from rfptest.methods.scores.draws import Draws
from rfptest.methods.scores.pvalue import reach_of
from rfptest.regression.dictionary import unit_rows
from rfptest.regression.response_fit import ResponseFit
from rfptest.regression.span import Projection
from rfptest.regression.terms import PAIRED_LEVELS, stacked, values_of
from rfptest.support.arrays import Floats
from rfptest.support.threads import check_cancelled

SCREENED_FROM = 1000  # columns
_N_DRAWS = 99
# The lower threshold serves where no p-value between the two can mislead. With nothing given, this
# test is as sound as the full one. An analysis reports a group only if its p-value is far smaller.
_PROMISING, _VERY_PROMISING = 0.05, 0.01
_MAX_GROUP, _MAX_PARTNERS = 40, 8
_PRODUCTS, _JOINT = 0.2, 2 / 3
_CELLS_AT_ONCE = 1 << 16


class Screen:
    """`errors` are those of the response's full fit, whitened."""

    def __init__(self, response: ResponseFit, errors: Floats, seed: int, exact: bool) -> None:
        self._predictors, span = response.predictors, response.full.span
        self._fitted, n_rows = set(response.full.columns), span.n_rows
        self._span = Projection(span.basis.astype(np.float32), span.whiten)
        self._exact = exact
        self._loss = float(np.square(errors).mean())
        orders = np.vstack([np.arange(n_rows), *Draws(n_rows, seed).permutations(0, _N_DRAWS)])
        drawn = (errors / span.whiten.roots)[:, orders].swapaxes(0, 1).reshape(-1, n_rows)
        drawn = unit_rows(span.residual(drawn * span.whiten.roots)) * span.n_free**0.5
        # Outputs by rows by draws, with spare draws to fill the last vector.
        self._errors = np.zeros((len(errors), n_rows, -(-len(orders) // 8) * 8), np.float32)
        self._errors[..., : len(orders)] = drawn.reshape(len(orders), -1, n_rows).transpose(1, 2, 0)
        partners = map(self._predictors.variable, response.full.columns[:_MAX_PARTNERS])
        trends = np.reshape([one.trend[0].values() for one in partners if one.trend], (-1, n_rows))
        self._partners = (trends - trends.mean(axis=1, keepdims=True)).astype(np.float32)
        self._statistics: dict[int, Floats] = {}

    def settle(
        self, groups: Sequence[Group], n_responses: int, reports_groups: bool
    ) -> dict[Group, Outcome]:
        """Return the outcomes of the groups that need no further test."""
        groups = [one for one in groups if len(one) <= _MAX_GROUP and self._fitted.isdisjoint(one)]
        by_levels: dict[int, list[int]] = {}
        for column in dict.fromkeys(c for one in groups for c in one if c not in self._statistics):
            variable = self._predictors.variable(column)
            n_levels = 0 if variable.codes is None else len(variable.mains)
            by_levels.setdefault(n_levels, []).append(column)
        for n_levels, wanted in by_levels.items():
            step = max(_CELLS_AT_ONCE // self._span.n_rows // (1 + n_levels // 8), 1)
            for some in (wanted[start : start + step] for start in range(0, len(wanted), step)):
                check_cancelled()
                self._statistics.update(zip(some, self._tested(some, n_levels), strict=True))
        rows = np.reshape(list(map(self._of_group, groups)), (-1, _N_DRAWS + 1))
        observed, nulls = rows[:, 0], rows[:, 1:]
        pvalues = (rows >= reach_of(observed)[:, None]).mean(axis=1).tolist()
        z_scores = (observed - nulls.mean(axis=1)) / np.maximum(nulls.std(axis=1), 1e-4)
        each = zip(groups, pvalues, observed.tolist(), z_scores.tolist(), nulls, strict=True)
        return {
            group: Outcome(p, own, z, self._loss, self._loss, null, None, (1.0,) * n_responses)
            for group, p, own, z, null in each
            if p > self._threshold(len(group) == 1 or reports_groups) + 1e-9
        }

    def _threshold(self, is_reported: bool) -> float:
        return _PROMISING if is_reported and not self._exact else _VERY_PROMISING

    def _of_group(self, group: Group) -> Floats:
        if len(group) == 1:
            return self._statistics[group[0]]
        return np.logaddexp.reduce([self._statistics[one] for one in group]) - np.log(len(group))

    def _tested(self, columns: list[int], n_levels: int) -> Floats:
        """Return the statistic, observed and then drawn, of numbers or of columns of `n_levels`."""
        variables, span = list(map(self._predictors.variable, columns)), self._span
        if n_levels:  # Each level alone, all together, and the commonest with each partner.
            mains = [(main,) for one in variables for main in one.mains]
            levels = values_of(mains, span.n_rows, np.float32).reshape(len(columns), n_levels, -1)
            levels -= levels.mean(axis=2, keepdims=True)
            paired = levels[:, :PAIRED_LEVELS, None] * self._partners
            vectors = np.hstack([levels, levels, *paired.swapaxes(0, 1)])
            sizes = [*[1] * n_levels, n_levels]
            weights = [*[(1 - _JOINT) / n_levels] * n_levels, _JOINT]
        else:
            vectors = directions_of(*stacked(variables), self._partners)
            sizes, weights = [1] * len(WEIGHTS), WEIGHTS
        count = vectors.shape[1] - sum(sizes)
        weights = weights + [_PRODUCTS / (count or 1)] * count
        combination = Combination(sizes + [1] * count, weights, len(self._errors))
        vectors = np.ascontiguousarray(span.whiten(vectors.reshape(-1, span.n_rows)), np.float32)
        statistics = statistics_of(combination, vectors, span.basis, self._errors)
        return statistics[:, : _N_DRAWS + 1].copy()
