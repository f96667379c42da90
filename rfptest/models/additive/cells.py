"""Rows with the same values, in a table of counts so large that its rows have `repeats`.

Whatever is amiss in such a row counts once for every observation that it stands for. In any other
study, nothing here changes anything.
"""

from collections.abc import Iterable

import numpy as np

from rfptest.data.study import Group, Study
from rfptest.models.additive.predictors import Predictors
from rfptest.models.families.base import Residuals
from rfptest.models.families.dispersion import effective_sizes
from rfptest.support.arrays import Floats, Indices


class Cells:
    def __init__(self, study: Study, predictors: Predictors) -> None:
        self._study, self._predictors = study, predictors

    def pooled(self, predictions: Floats) -> Floats:
        """Average a forest's predictions in each cell, so that no row has the luck of its trees."""
        if self._study.repeats is None:
            return predictions
        cells = self._of(range(self._predictors.n_columns))
        return (np.bincount(cells, predictions) / np.bincount(cells))[cells].astype(np.float32)

    def centred(self, scales: list[Residuals], group: Group) -> list[Residuals]:
        """Take out the means of the cells of the columns outside a group, as far as they are real.

        Millions of observations would show any pattern that the fit lacks. This is James and
        Stein's estimate of those patterns, and at its limit the test is Mantel and Haenszel's.
        """
        if (repeats := self._study.repeats) is None:
            return scales
        cells = self._of(c for c in self._predictors.given.tolist() if c not in group)
        weights = self._study.data.shares() * effective_sizes(self._study)

        def centred(values: Floats) -> Floats:
            sums = np.bincount(cells, weights * values)
            variances = np.bincount(cells, np.square(weights * values) / repeats)
            ratio = max(float(np.mean(np.square(sums) / (variances + 1e-300))), 1)
            return values - (1 - 1 / ratio) * (sums / np.bincount(cells, weights))[cells]

        return [one._replace(values=np.array(list(map(centred, one.values)))) for one in scales]

    def _of(self, columns: Iterable[int]) -> Indices:
        cells = np.zeros(self._predictors.n_rows, np.int64)
        for column in columns:
            codes = self._predictors.variables[column].codes
            cells = np.unique(cells * (int(codes.max()) + 1) + codes, return_inverse=True)[1]
        return cells
