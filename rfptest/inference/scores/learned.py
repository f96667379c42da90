"""The direction that a forest learns, for signals of any order."""

import numpy as np

from rfptest import tuning
from rfptest.data.study import Group
from rfptest.inference.scores.directions import Directions
from rfptest.models.additive.forests import Bags, Forest
from rfptest.models.additive.response import ResponseFit
from rfptest.models.additive.variables import rounded
from rfptest.models.dependence.tiles import units_of
from rfptest.support._random import permutation
from rfptest.support.arrays import Floats


class ResidualForest:
    """A forest on what the lasso leaves of the response: of its leading component, if several."""

    def __init__(self, response: ResponseFit, seed: int) -> None:
        table, units = response.study.data.table, units_of(response.study)
        # These are in random order, which settles ties between neighbours.
        self._rows = rows = permutation(seed, table.n_rows)[
            : response.predictors.approximations.sample
        ]
        residuals = response.family.residuals(response.fitted(response.full))[0].values
        residuals, strata = response.within(residuals)[:, rows], response.study.strata
        self._strata = [] if strata is None else [strata[rows]]
        self._axis = np.linalg.eigh(residuals @ residuals.T)[1][:, -1]
        self._columns = np.unique(response.fits[0].dictionary.paired.columns).tolist()
        self._inputs = [table.arrays[c][rows] for c in self._columns]
        self._forest = Forest(
            Bags(
                len(rows),
                None if units is None else units[rows],
                tuning.RESIDUAL_TREES,
                tuning.RESIDUAL_PARTS,
                seed,
            ),
            self._inputs,
            [table.n_levels[c] for c in self._columns],
            (self._axis @ residuals)[None],
            tuning.RESIDUAL_LEAF,
        )
        self._real, self._pooled = self._forest.predictions(), response.cells.pooled

    def add_direction(self, listed: Directions, group: Group, fitted: Floats) -> None:
        """Add the out-of-bag predictions with the real columns, less those with them muted.

        To mute them, each row takes the values of a neighbour in their fit from the others: the
        one above it for half of the trees, and the one below for the rest. Rows are first
        sorted by any strata.
        """
        if set(group).isdisjoint(self._columns):
            return
        order = np.lexsort([rounded(fitted[self._rows]), *self._strata])
        donors, direction = np.empty_like(order), np.zeros((1, len(fitted)), np.float32)
        muted = np.zeros_like(self._real)
        for half, neighbours in enumerate(
            (np.r_[order[1:], order[-1]], np.r_[order[0], order[:-1]])
        ):
            donors[order] = neighbours
            each = zip(self._columns, self._inputs, strict=True)
            inputs = [x[donors] if c in group else x for c, x in each]
            muted += self._forest.predictions(inputs, slice(half, None, 2)) / 2
        direction[:, self._rows] = self._real - muted
        listed.add(self._pooled(direction[0])[None], tuning.LEARNED)
        listed.signs = np.sign(self._axis)
