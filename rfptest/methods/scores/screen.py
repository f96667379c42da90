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
from rfptest.regression.terms import stacked
from rfptest.support.arrays import Floats
from rfptest.support.threads import check_cancelled

SCREENED_FROM = 1000  # columns
_N_DRAWS = 99
# With nothing given, this test is as sound as the full one, which then only refines it.
_PROMISING, _PROMISING_IF_EXACT = 0.05, 0.01
_MAX_GROUP, _MAX_PARTNERS = 40, 8
_PRODUCTS = 0.2
_CELLS_AT_ONCE = 1 << 16


class Screen:
    """`errors` are those of the response's full fit, whitened."""

    def __init__(self, response: ResponseFit, errors: Floats, seed: int, exact: bool) -> None:
        self._predictors, span = response.predictors, response.full.span
        self._fitted, n_rows = set(response.full.columns), span.n_rows
        self._span = Projection(span.basis.astype(np.float32), span.whiten)
        self._threshold = _PROMISING_IF_EXACT if exact else _PROMISING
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
        weights = WEIGHTS + [_PRODUCTS / (len(trends) or 1)] * len(trends)
        self._combination = Combination([1] * len(weights), weights, len(errors))
        self._statistics: dict[int, Floats] = {}

    def settle(self, groups: Sequence[Group], n_responses: int) -> dict[Group, Outcome]:
        """Return the outcomes of the groups that need no further test."""
        n_levels = self._predictors.table.n_levels
        groups = [
            group
            for group in groups
            if len(group) <= _MAX_GROUP
            and not any(n_levels[column] or column in self._fitted for column in group)
        ]
        wanted = [c for group in groups for c in group if c not in self._statistics]
        step = max(_CELLS_AT_ONCE // self._span.n_rows, 1)
        for some in (wanted[start : start + step] for start in range(0, len(wanted), step)):
            check_cancelled()
            self._statistics.update(zip(some, self._tested(some), strict=True))
        rows = np.reshape(list(map(self._of_group, groups)), (-1, _N_DRAWS + 1))
        observed, nulls = rows[:, 0], rows[:, 1:]
        pvalues = (rows >= reach_of(observed)[:, None]).mean(axis=1).tolist()
        z_scores = (observed - nulls.mean(axis=1)) / np.maximum(nulls.std(axis=1), 1e-4)
        each = zip(groups, pvalues, observed.tolist(), z_scores.tolist(), nulls, strict=True)
        return {
            group: Outcome(p, own, z, self._loss, self._loss, null, None, (1.0,) * n_responses)
            for group, p, own, z, null in each
            if p > self._threshold + 1e-9
        }

    def _of_group(self, group: Group) -> Floats:
        if len(group) == 1:
            return self._statistics[group[0]]
        return np.logaddexp.reduce([self._statistics[one] for one in group]) - np.log(len(group))

    def _tested(self, columns: list[int]) -> Floats:
        """Return each column's statistic, observed and then drawn."""
        variables, span = list(map(self._predictors.variable, columns)), self._span
        vectors = directions_of(*stacked(variables), self._partners).reshape(-1, span.n_rows)
        vectors = np.ascontiguousarray(span.whiten(vectors), np.float32)
        statistics = statistics_of(self._combination, vectors, span.basis, self._errors)
        return statistics[:, : _N_DRAWS + 1].copy()
