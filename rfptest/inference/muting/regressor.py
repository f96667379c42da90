"""Predicts a target from all columns but some: an additive model, then an out-of-bag forest.

The additive model fits trends far better than small trees do, and the forest takes up the
interactions that it leaves. No fit reads an excluded column.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from rfptest.data.study import Group
from rfptest.data.table import Table
from rfptest.engine._ranks import Ranks
from rfptest.engine.plan import Plan, Rules
from rfptest.engine.predict import predict_mean
from rfptest.forests.bagging import table_columns
from rfptest.forests.grow import grow, rank_table, worth_ranking
from rfptest.inference.muting.additive import Additive
from rfptest.support._random import derive, derive_each, draw, permutation
from rfptest.support.arrays import Flags, Floats, Indices, index_range
from rfptest.support.cached import cached_property

_N_TREES = 32
_N_FOLDS = 16
_MAX_FORESTS = 4
_MUCH = 0.02  # A forest that explains this share of the errors is followed by another.
_FOCUS = 3  # the strongest columns, which get forests of their own where some interact
_LEAF_ROWS = 5
_FULL_SAMPLE = 500  # Past this many rows a tree, samples grow only as the square root of n.
# In a wider table, the forest reads only the columns that the additive model chose.
_NARROW = 32

_FOLDS, _HALVES, _ROWS, _SPLITS = range(4)


@dataclass(frozen=True)
class _Bags:
    fold: Indices
    trained: Flags
    rows: Indices
    starts: Indices
    ends: Indices


class Regressor:
    """Regressions on some rows of a table. `units` numbers their clusters, or the rows."""

    def __init__(self, table: Table, rows: Indices, units: Indices, seed: int, n_jobs: int) -> None:
        self._table, self._rows, self._units = table, rows, units
        self._seed, self._n_jobs = seed, n_jobs
        self._lock = threading.Lock()

    def __call__(self, target: Floats, excluded: Group) -> Floats:
        """Return the fit of `target`, which is rows by outputs."""
        return self.of(target)(excluded)[0]

    def of(self, target: Floats) -> Callable[[Group], tuple[Floats, list[int]]]:
        """Prepare to fit one target many times.

        The function returned gives the fit and the columns that mattered, the strongest
        first. In a wide table most exclusions change nothing, and share one fit.
        """
        with self._lock:
            additive = self._additive
        products = additive.products(target)
        wide = self._table.n_columns > _NARROW
        usual: dict[tuple[int, ...], Floats] = {}

        @cache
        def usual_choice(n_excluded: int) -> tuple[int, ...]:
            return additive.choose(target, products, (), n_excluded)

        def fit(excluded: Group) -> tuple[Floats, list[int]]:
            chosen = usual_choice(additive.count_terms(excluded)) if wide else ()
            if not wide or any(set(additive.terms[t].columns) & set(excluded) for t in chosen):
                chosen = additive.choose(target, products, excluded)
            used = list(dict.fromkeys(c for term in chosen for c in additive.terms[term].columns))
            fitted = usual.get(chosen)
            if fitted is None:
                fitted = additive.fit(target, products, chosen)
                columns = sorted(used) if wide else self._table.others(excluded)
                crossed = any(len(additive.terms[term].columns) > 1 for term in chosen)
                self._add_forests(target, fitted, columns, used[:_FOCUS] if crossed else [])
                if wide and chosen == usual_choice(0):
                    usual[chosen] = fitted
            return fitted, used

        return fit

    @cached_property
    def _additive(self) -> Additive:
        return Additive(self._table, self._rows)

    @cached_property
    def _bags(self) -> _Bags:
        """Give each tree half of the folds, in pairs of trees that share none."""
        n_units = int(self._units.max()) + 1
        n_folds = min(_N_FOLDS, n_units)
        fold = (permutation(derive(self._seed, _FOLDS), n_units) % n_folds)[self._units]
        orders = draw(derive(self._seed, _HALVES), index_range(n_folds), n_folds, _N_TREES // 2)
        trained = np.vstack([orders < n_folds // 2, orders >= n_folds // 2])
        size = int(np.sqrt(_FULL_SAMPLE * len(self._rows) / 2))
        samples = []
        for tree, folds in enumerate(trained):
            pool = self._rows.compress(folds.take(fold))
            samples.append(draw(derive(self._seed, _ROWS, tree), pool, min(size, len(pool)), 1)[0])
        ends = np.cumsum(list(map(len, samples)), dtype=np.int64)
        return _Bags(fold, trained, np.concatenate(samples), np.append(0, ends[:-1]), ends)

    @cached_property
    def _ranks(self) -> Ranks | None:
        table, drawn = self._table, len(self._bags.rows)
        if table.n_columns <= _NARROW and worth_ranking(
            table.n_rows, table.n_columns, drawn // _N_TREES, drawn
        ):
            return rank_table(table_columns(table), self._n_jobs)
        return None

    def _add_forests(
        self, target: Floats, fitted: Floats, columns: list[int], focus: list[int]
    ) -> None:
        """One forest leaves part of a strong pattern, so go on while they find much.

        Where columns are known to interact, forests on those few follow it more closely.
        """
        for stage, chosen in enumerate((focus, columns)):
            for turn in range(_MAX_FORESTS if chosen else 0):
                errors = target - fitted
                found = self.out_of_bag(errors, chosen, stage * _MAX_FORESTS + turn)
                fitted += found
                if np.square(found).sum() <= _MUCH * np.square(errors).sum():
                    break

    def out_of_bag(
        self, target: Floats, columns: list[int], turn: int, n_pairs: int = _N_TREES // 2
    ) -> Floats:
        """Return what some pairs of trees predict, shrunk by how well they do on unseen rows."""
        with self._lock:
            bags, ranks = self._bags, self._ranks
        table = self._table if ranks else self._table.select(columns)
        y = np.zeros((table.n_rows, target.shape[1]))
        y[self._rows] = target
        plan = Plan(
            columns=ranks.columns if ranks else table_columns(table),
            y=y,
            weights=None,
            rules=Rules(
                mtry=(len(columns) + 2) // 3 + (len(columns) > 1), min_leaf_size=_LEAF_ROWS
            ),
            rows=bags.rows,
            starts=bags.starts,
            ends=bags.ends,
            seeds=derive_each(derive(self._seed, _SPLITS, turn), _N_TREES),
            column_sets=[np.array(columns) if ranks else index_range(len(columns))],
            set_of=np.zeros(_N_TREES, np.int32),
            labels=index_range(table.n_columns),
        )
        used = np.flatnonzero(index_range(_N_TREES) % (_N_TREES // 2) < n_pairs)
        trees = grow(plan.only(used), self._n_jobs, ranks)
        guess = predict_mean(
            trees, plan.columns, self._rows, self._n_jobs, (bags.trained[used], bags.fold)
        )
        guess -= guess.mean(axis=0)
        size = float(np.einsum("nk,nk->", guess, guess))
        return (
            guess * np.clip(np.einsum("nk,nk->", guess, target) / size, 0, 1.5) if size else guess
        )
