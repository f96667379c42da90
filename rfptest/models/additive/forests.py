"""Out-of-bag predictions of our own forests, for the patterns that no list of terms holds."""

from collections.abc import Sequence

import numpy as np

from rfptest import tuning
from rfptest.engine._columns import Columns
from rfptest.engine._route import Router
from rfptest.engine.plan import Plan, Rules
from rfptest.engine.predict import chunks, predict_each
from rfptest.forests.grow import grow
from rfptest.support._random import derive, derive_each, permutation
from rfptest.support.arrays import Flags, Floats, Indices, index_range

_UNITS, _ROWS, _SPLITS = range(3)


class Bags:
    """The rows that each tree draws. `units` numbers sets of rows that must stay together, if any.

    The units are dealt into `n_parts`, and a tree draws from each part, again and again. So every
    row is out of the bag for as many trees.
    """

    def __init__(
        self, n_rows: int, units: Indices | None, n_trees: int, n_parts: int, seed: int
    ) -> None:
        units = index_range(n_rows) if units is None else np.unique(units, return_inverse=True)[1]
        n_units, n_deals = int(units.max()) + 1, n_trees // n_parts
        self.n_parts = n_parts = min(n_parts, max(n_units, 2))
        deals = [permutation(derive(seed, _UNITS, deal), n_units) for deal in range(n_deals)]
        self.parts = (np.array(deals) % n_parts).astype(np.uint8)[:, units]
        """Deals by rows: the part that each row fell in."""
        # On a long table, a subsample grows only as the square root of the rows.
        size = max(int(min(n_rows, (n_rows * tuning.SUBSAMPLE) ** 0.5) / n_parts), 2)
        samples = []
        for deal, parts in enumerate(self.parts):
            order = permutation(derive(seed, _ROWS, deal), n_rows)
            each = (order[parts[order] == part][:size] for part in range(n_parts))
            samples += [rows if len(rows) else order[:size] for rows in each]
        self._rows, self._ends = np.concatenate(samples), np.cumsum([0, *map(len, samples)])
        self._seeds = derive_each(derive(seed, _SPLITS), len(samples))

    def seen(self, rows: slice) -> Flags:
        """Return trees by rows: those that a tree may have drawn, and so does not predict."""
        each = self.parts[:, None, rows] == np.arange(self.n_parts, dtype=np.uint8)[:, None]
        return each.reshape(len(self._seeds), -1)

    def plan(self, columns: Columns, target: Floats, rules: Rules) -> Plan:
        every, ends = index_range(columns.n_columns), self._ends.astype(np.int64)
        return Plan(
            columns=columns,
            y=np.ascontiguousarray(target.T, np.float64),
            weights=None,
            rules=rules,
            rows=self._rows,
            starts=ends[:-1],
            ends=ends[1:],
            seeds=self._seeds,
            column_sets=[every],
            set_of=np.zeros(len(self._seeds), np.int32),
            labels=every,
        )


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
        self._bags, self._inputs, self._n_levels = bags, inputs, n_levels
        rules = Rules(mtry=(len(inputs) + 1) // 2, min_leaf_size=leaf_size)
        self._trees = grow(bags.plan(Columns(inputs, n_levels), target, rules), 1)

    def predictions(
        self, inputs: Sequence[Floats] | None = None, deals: slice = slice(None)
    ) -> Floats:
        """Return each row's mean out-of-bag prediction, by the trees of some `deals`."""
        columns, trees = (
            Columns(self._inputs if inputs is None else inputs, self._n_levels),
            self._trees,
        )
        by_deal = index_range(trees.n_trees).reshape(-1, self._bags.n_parts)[deals]
        rows, chosen = index_range(columns.n_rows), by_deal.ravel()
        sums = np.zeros((1, len(rows), trees.n_outputs))
        for part in chunks(len(rows), columns.n_columns):
            router, seen = Router(columns, rows[part]), self._bags.seen(part)[chosen]
            router.predict(trees, chosen, 0 * chosen, sums[:, part], True, seen)
        return sums[0].T / (len(chosen) - len(by_deal))

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean and the variance of each row's out-of-bag predictions, of one output."""
        columns, trees = Columns(self._inputs, self._n_levels), self._trees
        rows, count = index_range(columns.n_rows), trees.n_trees - len(self._bags.parts)
        means, squares = np.empty((2, len(rows)))
        for part in chunks(len(rows), columns.n_columns + 4 * trees.n_trees):
            room = np.empty((trees.n_trees, len(rows[part]), 1))
            each = predict_each(trees, Router(columns, rows[part]), room, 1)[..., 0]
            each *= ~self._bags.seen(part)
            means[part], squares[part] = each.sum(axis=0) / count, np.einsum("tn,tn->n", each, each)
        return means, np.maximum(squares / count - means**2, 0)
