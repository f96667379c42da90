"""The columns of a tested group that have anything of their own."""

import numpy as np

from rfptest.data.study import Group
from rfptest.regression.dictionary import unit_rows
from rfptest.regression.lines import Lines
from rfptest.regression.predictors import MAX_DENSE, Predictors
from rfptest.regression.terms import Factor, Variable
from rfptest.support.arrays import Floats, index_range

_MAX_TARGETS = 4
_OUTLYING = 5.5  # standard deviations


class Tested:
    """A column that is constant, or a function of given ones outside the group, adds nothing."""

    def __init__(self, predictors: Predictors, group: Group) -> None:
        self._predictors, self._group = predictors, set(group)
        self._alone = predictors.are_none(self._group)
        variables = [one for one in map(predictors.variable, sorted(group)) if one.mains]
        self.variables: list[Variable] = predictors.kept(
            ("tested", frozenset(group)),
            lambda: [one for one in variables if self._alone or not self._is_fixed(one)],
        )

    def targets(self) -> Floats:
        """Return the few vectors that the other columns are to be taken out of."""
        predictors = self._predictors
        vectors = [row for one in ([] if self._alone else self.variables) for row in _trends(one)]
        if len(vectors) <= _MAX_TARGETS:
            return np.reshape(vectors, (-1, predictors.n_rows))
        # Of many, take the combinations that the other columns predict best.
        whitened = self._centred(vectors)
        near = predictors.neighbours(self._group, self._group) if predictors.is_wide else ()
        others, places = predictors.dense(self._group, near)
        overlaps = others.products(whitened)[places].T
        return np.linalg.svd(overlaps, full_matrices=False)[0].T[:_MAX_TARGETS] @ np.array(vectors)

    def _centred(self, vectors: list[Floats]) -> Floats:
        return self._predictors.constant.residual(self._predictors.whiten(np.array(vectors)))

    def _is_fixed(self, variable: Variable) -> bool:
        """Tell whether another column has the same ranks, or a sum of others the same values."""
        predictors = self._predictors
        own = unit_rows(self._centred([main.values() for main in variable.mains]))
        is_number = len(variable.distinct) > 1
        near = predictors.neighbours(variable.columns, self._group)
        twin = predictors.variable(next(iter(near))) if near else None
        if twin and is_number and np.array_equal(twin.gaps, variable.gaps):
            overlap = abs(twin.rank @ variable.rank) / (variable.rank @ variable.rank)
            if overlap > 1 - 1e-12:
                return True
        lines = predictors.lines[1]
        if len(lines) <= min(MAX_DENSE, predictors.n_rows - 3):
            others, places = predictors.dense(self._group, ())
        else:
            others = Lines(lines[predictors.lines_of(near)[: predictors.n_rows // 2]])
            places = index_range(len(others.matrix))
        if not len(places):
            return False
        products = others.products(own)[places]
        slopes = np.linalg.solve(others.among(places) + 1e-10 * np.eye(len(places)), products)
        return bool((1 - (slopes * products).sum(axis=0) < 1e-7).all())


def _trends(variable: Variable) -> list[Floats]:
    """A number with a long tail is drawn in, halfway to its ranks."""
    trends = [main.values() for main in variable.mains]
    if len(variable.distinct) > 2 and np.abs(variable.line).max() > _OUTLYING:
        trends[0] = (Factor(variable, "clipped").values() + variable.rank) / 2
    return trends
