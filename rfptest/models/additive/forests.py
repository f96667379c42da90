"""Out-of-bag predictions of our own forests, for the patterns that no list of terms holds."""

from collections.abc import Sequence

import numpy as np

from rfptest import tuning
from rfptest.engine._columns import Columns
from rfptest.engine.plan import Plan, Rules
from rfptest.forests.grow import grow
from rfptest.forests.out_of_bag import out_of_bag
from rfptest.forests.samples import Folds
from rfptest.support.arrays import Floats, Indices, index_range


class Bags(Folds):
    """The folds of these forests. `units` numbers sets of rows that must stay together, if any."""

    def __init__(
        self, n_rows: int, units: Indices | None, n_trees: int, n_parts: int, seed: int
    ) -> None:
        units = index_range(n_rows) if units is None else np.unique(units, return_inverse=True)[1]
        n_folds = min(n_parts, max(int(units.max()) + 1, 2))
        # On a long table, a subsample grows only as the square root of the rows.
        size = max(int(min(n_rows, (n_rows * tuning.SUBSAMPLE) ** 0.5) / n_folds), 2)
        super().__init__(units, n_folds, n_trees // n_parts, size, seed)


class Forest:
    """Trees on some inputs, of which half are tried at each split. `target` is outputs by rows."""

    def __init__(
        self,
        bags: Bags,
        inputs: Sequence[Floats],
        n_levels: Sequence[int],
        target: Floats,
        leaf_size: int,
    ) -> None:
        self._bags, self._columns, self._n_levels = bags, Columns(inputs, n_levels), n_levels
        rules = Rules(mtry=(len(inputs) + 1) // 2, min_leaf_size=leaf_size)
        y = np.ascontiguousarray(target.T, np.float64)
        self._trees = grow(Plan.of(self._columns, y, None, rules, bags.samples), 1)

    def predictions(
        self, inputs: Sequence[Floats] | None = None, deals: slice = slice(None)
    ) -> Floats:
        """Return each row's mean out-of-bag prediction, by the trees of some `deals`."""
        columns = self._columns if inputs is None else Columns(inputs, self._n_levels)
        chosen = index_range(self._trees.n_trees).reshape(-1, self._bags.n_folds)[deals].ravel()
        return out_of_bag(self._trees, columns, self._bags, 1, chosen).means.T

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean and the variance of each row's out-of-bag predictions, of one output."""
        means, _, variances = out_of_bag(self._trees, self._columns, self._bags, 1, spread=True)
        assert variances is not None
        return means[:, 0], variances[:, 0]
