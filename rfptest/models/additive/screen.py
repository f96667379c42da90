"""Forward selection, which finds the columns of a wide table that are worth giving to the lasso.

It ranks a term by its partial correlation, so it sees past columns that are nearly alike.
"""

from collections.abc import Collection

import numpy as np

from rfptest import tuning
from rfptest.data.study import Group
from rfptest.models.additive.predictors import Predictors
from rfptest.models.additive.terms import among
from rfptest.models.additive.variables import unit_rows
from rfptest.support.arrays import Floats
from rfptest.support.threads import check_cancelled

_ROUNDING = 1e-4  # of a sum of squares, in single precision


class Screen:
    """Each column's plain terms, and its line."""

    def __init__(self, predictors: Predictors) -> None:
        variables, (owners, plain) = predictors.variables, predictors.plain
        numbers = [c for c in predictors.given.tolist() if variables[c].n_distinct > 2]
        lines = np.reshape([variables[c].clipped for c in numbers], (-1, predictors.n_rows))
        self._owners = np.concatenate([owners, numbers]).astype(np.int64)
        self._terms = np.vstack([plain, unit_rows(predictors.whitened(lines))])
        self._bar = tuning.SCREEN_PENALTY * (1 + np.log(predictors.n_columns))

    def __call__(self, target: Floats, excluded: Collection[int]) -> Group:
        """Return the columns chosen for a centred target, which is outputs by rows.

        Excluding a column that would not have been chosen changes no step.
        """
        terms, n_rows = self._terms, target.shape[1]
        products, room = terms @ target.T, 1.0 * ~among(self._owners, excluded)
        # Over several outputs, a gain by chance is nearer to its mean.
        bar = 1 + (self._bar - 1) / len(target) ** 0.5
        total = left = float(np.vdot(target, target))
        chosen: list[int] = []
        # The products of each term with an orthonormal basis of the chosen ones.
        overlaps = np.zeros((min(tuning.SCREENED, n_rows // tuning.ROWS_A_STEP), len(terms)))
        for step in range(len(overlaps) if len(terms) else 0):
            check_cancelled()
            gains = np.vecdot(products, products) / np.where(room > _ROUNDING, room, np.inf)
            best = int(gains.argmax())
            left -= gains[best]
            if gains[best] <= bar * max(left, _ROUNDING * total) / (n_rows - step - 2):
                break
            overlap = terms @ terms[best] - overlaps[:step, best] @ overlaps[:step]
            overlaps[step] = overlap / room[best] ** 0.5
            products = products - np.outer(overlaps[step], products[best] / room[best] ** 0.5)
            room -= overlaps[step] ** 2
            chosen.append(int(self._owners[best]))
        return tuple(sorted(set(chosen)))
