"""What the drop-in forests share: fitting, reading tables, importances and saving."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from scipy.sparse import csr_matrix, issparse
from sklearn.utils.validation import check_is_fitted

from rfptest.data.alignment import check_aligned
from rfptest.data.encode import NUMBER
from rfptest.data.table import Table, encode_table, encode_table_like
from rfptest.engine._columns import Columns
from rfptest.engine.predict import leaves_of
from rfptest.estimators.parameters import growth_of
from rfptest.estimators.subsampled import checked_table
from rfptest.forests.bootstrap import BootstrapForest
from rfptest.forests.importances import impurity_importances, permutation_importances
from rfptest.forests.inputs import SparseTable
from rfptest.forests.nodes import children_of
from rfptest.forests.samples import Bootstrap
from rfptest.support.arrays import Flags, Floats, Indices, index_range
from rfptest.support.checks import DataWarning, check_count, listing, warn
from rfptest.support.limits import MAX_TREES
from rfptest.support.progress import showing

# These are worked out when they are read, so a list of the attributes must not read them.
_ON_DEMAND = {"estimators_", "estimators_samples_", "feature_importances_", "oob_importances_"}


class Bootstrapped:
    get_params: Callable[..., dict[str, Any]]
    _validate_params: Callable[[], None]
    n_jobs: int | None
    keep_data: bool

    def _prepared(
        self, y: Any, n_rows: int, sample_weight: Any, options: dict[str, Any]
    ) -> tuple[Any, Floats, Bootstrap]:
        """Return y as it was read, the outputs that the trees are to fit, and their draws."""
        raise NotImplementedError

    def _finish(self, y: Any, scorer: Any) -> None:
        """Set the attributes of a grown forest. `scorer` is the value of `oob_score`."""
        raise NotImplementedError

    @property
    def _kinds(self) -> Any:
        """What a warm start must find unchanged in y."""
        raise NotImplementedError

    def _impurity_scale(self, n_columns: int) -> float:
        """Return scikit-learn's impurity over ours, for trees with so many outputs."""
        return 1.0

    def _options(self) -> dict[str, Any]:
        return self.get_params(deep=False)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Grow the trees. X may hold factors, dates and missing values."""
        self._validate_params()
        options, before = self._options(), dict(vars(self))
        try:
            self._fit(X, y, sample_weight, options)
        except BaseException:  # Half of a fit would not match the trees.
            vars(self).clear()
            vars(self).update(before)
            raise
        return self

    def _fit(self, X: Any, y: Any, sample_weight: Any, options: dict[str, Any]) -> None:
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None")
        if issparse(y):
            raise ValueError("sparse multilabel-indicator for y is not supported. Make it dense")
        check_aligned(X, "X", {"y": y, "sample_weight": sample_weight})
        n_trees = check_count("n_estimators", options["n_estimators"], 1, MAX_TREES)
        old = self._forest if options["warm_start"] and self.__sklearn_is_fitted__() else None
        if old is None:
            X, named = checked_table(self, X, True), options["categorical"]
            table = SparseTable.of(X) if named is None and _is_sparse(X) else encode_table(X, named)
        else:
            self._check_warm_start(n_trees)
            if n_trees == len(self) and (hasattr(self, "oob_score_") or not options["oob_score"]):
                return
            table, kinds = self._table_like(X), self._kinds
        y, outputs, draws = self._prepared(y, table.n_rows, sample_weight, options)
        # With a column for each of two classes, the trees bound the first, and the user the second.
        scale, sign = self._impurity_scale(outputs.shape[1]), 1 if outputs.shape[1] == 1 else -1
        how = table, outputs, draws, n_trees, growth_of(options, table, scale, sign), self._threads
        with showing(bool(options["verbose"])):
            if old is None:
                self._forest: BootstrapForest = BootstrapForest.grown(*how)
            elif self._kinds != kinds or outputs.shape[1] != old.trees.n_outputs:
                raise ValueError(
                    "warm_start needs the first fit's outputs, classes or times, and criterion; "
                    "pass those, or set warm_start=False"
                )
            else:
                self._forest = old.extended(*how)
        self._found: dict[str, Any] = {}
        for name in [name for name in vars(self) if name.startswith("oob_") and name.endswith("_")]:
            delattr(self, name)
        self._finish(y, options["oob_score"])

    def _check_warm_start(self, n_trees: int) -> None:
        if n_trees < len(self):
            raise ValueError(
                f"n_estimators={n_trees} must be larger or equal to len(estimators_)={len(self)} "
                "when warm_start==True"
            )
        if n_trees == len(self):
            message = "Warm-start fitting without increasing n_estimators does not fit new trees."
            warn(message, UserWarning)

    def apply(self, X: Any) -> Indices:
        """Return the node that each row ends in, rows by trees."""
        leaves = leaves_of(self._fitted.trees, self._columns(X), self._threads)
        return np.array(list(leaves), np.intp).T

    def decision_path(self, X: Any) -> tuple[Any, Indices]:
        """Return rows by the nodes of all trees, 1 on a row's paths; and each tree's first node."""
        leaves = self.apply(X)
        each = [children_of(self._fitted.trees, tree) for tree in range(len(self))]
        starts = np.cumsum([0, *map(len, each)])
        parents = np.full(starts[-1], -1)
        for start, children in zip(starts, each, strict=False):
            splits = np.flatnonzero(children >= 0)
            parents[start + children[splits, None] + [0, 1]] = start + splits[:, None]
        rows, nodes = np.arange(len(leaves)).repeat(len(self)), (leaves + starts[:-1]).ravel()
        steps = []
        while len(nodes):
            steps.append([rows, nodes])
            rows, nodes = np.array([rows, parents[nodes]])[:, parents[nodes] >= 0]
        cells = np.hstack(steps)
        return csr_matrix((np.ones_like(cells[0]), tuple(cells)), (len(leaves), starts[-1])), starts

    @property
    def feature_importances_(self) -> Floats:
        """Each feature's share of the fall in impurity."""
        return np.array(self._once("impurity", impurity_importances))

    @property
    def oob_importances_(self) -> Floats:
        """The rise in a tree's out-of-bag squared error, or Brier score, as each is shuffled."""
        return np.array(self._once("permutation", permutation_importances))

    @property
    def estimators_samples_(self) -> list[Indices]:
        """The rows that each tree drew. After a warm start on other rows, only the new trees'."""
        training, numbers = self._fitted.rows_for("estimators_samples_")
        rows = index_range(len(training.y))
        return [np.repeat(rows, training.draws.counts(tree)) for tree in numbers.tolist()]

    def _once(self, name: str, work: Callable[[BootstrapForest, int], Any]) -> Any:
        forest = self._fitted
        if name not in self._found:
            self._found[name] = work(forest, self._threads)
        return self._found[name]

    @property
    def _fitted(self) -> BootstrapForest:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        return self._forest

    @property
    def _threads(self) -> int:
        return int(effective_n_jobs(self.n_jobs))

    def _table_like(self, X: Any) -> Table | SparseTable:
        if _is_sparse(X) and self._is_numeric:
            return SparseTable.of(checked_table(self, X, False))
        return self._table(X)

    @property
    def _is_numeric(self) -> bool:
        return self._once("numeric", lambda forest, _: set(forest.fields) == {NUMBER})

    def _table(self, X: Any) -> Table:
        names, fields = self._fitted.names, self._forest.fields
        table = encode_table_like(checked_table(self, X, False), names, fields, "X")
        if unknown := [
            names.labels[column]
            for column, numbers in self._forest.inputs.codes.items()
            if 2 * np.count_nonzero(table.arrays[column] == len(numbers) - 1) > table.n_rows
        ]:
            warn(
                f"most values of {listing(unknown)} are levels that the forest never saw, so it "
                "cannot use them; check their spelling and type, or drop a column of IDs",
                DataWarning,
            )
        return table

    def _columns(self, X: Any) -> Columns:
        forest = self._fitted
        # The checks of a table take longer than a prediction, so what they would pass skips them.
        if type(X) is np.ndarray and X.dtype in (np.float32, np.float64) and self._is_numeric:
            fits = X.shape[1:] == (len(forest.fields),) and len(X) and not forest.names.given
            if fits and not np.isinf(X).any():
                return Columns(X.T)
        return forest.inputs.columns(self._table_like(X))

    def __sklearn_is_fitted__(self) -> bool:
        return "_forest" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.sparse = True
        return tags

    def __len__(self) -> int:
        return self._fitted.trees.n_trees

    def __bool__(self) -> bool:
        return True

    def __dir__(self) -> list[str]:
        return [
            name
            for name in object.__dir__(self)
            if name not in {*_ON_DEMAND, "_scikit_trees", "_is_numeric"}
        ]

    def __getstate__(self) -> dict[str, Any]:
        if not self.__sklearn_is_fitted__():
            return vars(self).copy()
        forest = self._forest.saved(self.keep_data, self._threads)
        return vars(self) | {"_forest": forest, "_found": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"keep_data": False} | state)
        if isinstance(state.get("_forest"), dict):  # Release 0.2 pickled the object itself.
            self._forest = BootstrapForest()
            self._forest.__setstate__(state["_forest"])

    def __copy__(self) -> Self:
        return self._copied(lambda value: value)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self._copied(partial(copy.deepcopy, memo=memo))

    def _copied(self, copier: Callable[[Any], Any]) -> Self:
        """A copy keeps the training rows, as a pickle does not. No fit changes a grown forest."""
        other, shared = type(self).__new__(type(self)), ("_forest", "_found")
        vars(other).update({k: v if k in shared else copier(v) for k, v in vars(self).items()})
        return other


def warn_of_rows_in_every_bag(seen: Flags) -> None:
    if not seen.all():
        warn(
            f"Some inputs do not have OOB scores: every tree drew {(~seen).sum():,} of the rows, "
            "which get NaN, so oob_score_ is less sure; raise n_estimators",
            UserWarning,
        )


def _is_sparse(X: Any) -> bool:
    """Tell whether X is a sparse matrix that can stay one, which it cannot with missing values."""
    is_numeric = issparse(X) and X.ndim == 2 and X.dtype.kind in "biuf"
    return is_numeric and not np.isnan(X.tocsr().data).any()
