"""What the two forests share. It comes before scikit-learn's class, and replaces its work."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import NDArray
from scipy.sparse import csr_matrix, issparse
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import check_array, check_consistent_length
from sklearn.utils.validation import check_is_fitted

from rfptest.data.alignment import check_aligned
from rfptest.data.encode import NUMBER
from rfptest.data.table import Table, encode_table, encode_table_like
from rfptest.engine._columns import Columns
from rfptest.engine.predict import leaves_of, predict_all, predict_mean
from rfptest.estimators.exports import (
    READ_ONLY,
    check_exportable,
    explanation_of,
    onnx_of,
    scikit_trees,
)
from rfptest.estimators.parameters import check_weights, draws_of, growth_of
from rfptest.estimators.subsampled import checked_table
from rfptest.forests.bootstrap import BootstrapForest
from rfptest.forests.importances import impurity_importances, permutation_importances
from rfptest.forests.inputs import SparseTable
from rfptest.forests.nodes import children_of
from rfptest.forests.out_of_bag import out_of_bag
from rfptest.support.arrays import Flags, Floats, Indices, index_range
from rfptest.support.checks import DataWarning, check_count, listing, warn
from rfptest.support.limits import MAX_TREES, check_memory
from rfptest.support.progress import showing

SHARED_DOC = """
n_estimators, criterion, max_depth, min_samples_split, min_samples_leaf, max_features
    As in scikit-learn, with its defaults.
min_weight_fraction_leaf, max_leaf_nodes, min_impurity_decrease, ccp_alpha, monotonic_cst
    The same.
bootstrap, max_samples, oob_score, n_jobs, random_state, verbose, warm_start
    The same. Weights are chances of being drawn, or weights in the trees without `bootstrap`.
categorical
    Columns to treat as unordered, besides those whose type says so.
keep_data
    Whether a pickle holds the training rows, which quantiles and out-of-bag importances need.
""".strip()
_LARGEST = 1e140  # Squares of y must stay finite.
# These are worked out when they are read, so a list of the attributes must not read them.
_ON_DEMAND = {"estimators_", "estimators_samples_", "feature_importances_", "oob_importances_"}


class DropIn:
    _scikit_class: ClassVar[type]
    get_params: Callable[..., dict[str, Any]]
    _validate_params: Callable[[], None]
    _validate_estimator: Callable[[], None]
    n_jobs: int | None
    keep_data: bool

    def _encoded(
        self, y: NDArray[Any], weights: Floats | None
    ) -> tuple[Floats, Floats | None, Any]:
        """Return the trees' outputs, the rows' weights, and any classes to balance by tree."""
        raise NotImplementedError

    def _keep_out_of_bag(self, y: NDArray[Any], means: Floats, seen: Flags, scorer: Any) -> None:
        raise NotImplementedError

    def _impurity_scale(self, n_columns: int) -> float:
        """Return scikit-learn's impurity over ours, for trees with so many outputs."""
        return 1 / self.n_outputs_

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Grow the trees. X may hold factors, dates and missing values."""
        self._validate_params()
        options, before = self.get_params(deep=False), dict(vars(self))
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
        y = check_array(y, ensure_2d=False, dtype=None, input_name="y")
        check_consistent_length(range(table.n_rows), y)
        if y.ndim == 2 and y.shape[1] == 1:
            message = "A column-vector y was passed when a 1d array was expected; ravel it"
            warn(message, DataConversionWarning)
        y = y.reshape(len(y), -1)
        self.n_outputs_: int = y.shape[1]
        outputs, weights, balanced = self._encoded(y, check_weights(sample_weight, len(y)))
        if np.abs(outputs).max() > _LARGEST:
            raise ValueError("y is too large to square; rescale it")
        if options["monotonic_cst"] is not None and y.shape[1] > 1:
            raise ValueError("Monotonicity constraints are not supported with multiple outputs.")
        draws = draws_of(options, len(y), weights, balanced)
        # With a column for each of two classes, the trees bound the first, and the user the second.
        scale, sign = self._impurity_scale(outputs.shape[1]), 1 if outputs.shape[1] == 1 else -1
        how = table, outputs, draws, n_trees, growth_of(options, table, scale, sign), self._threads
        with showing(bool(options["verbose"])):
            if old is None:
                self._forest: BootstrapForest = BootstrapForest.grown(*how)
            elif self._kinds != kinds or outputs.shape[1] != old.trees.n_outputs:
                raise ValueError(
                    "warm_start needs the outputs, classes and kind of criterion of the first fit; "
                    "pass those, or set warm_start=False"
                )
            else:
                self._forest = old.extended(*how)
        self._found: dict[str, Any] = {}
        self._validate_estimator()
        for name in [name for name in vars(self) if name.startswith("oob_") and name.endswith("_")]:
            delattr(self, name)
        if options["oob_score"]:
            self._score_out_of_bag(y, options["oob_score"])

    @property
    def _kinds(self) -> tuple[int, list[list[Any]]]:
        return self.n_outputs_, [one.tolist() for one in getattr(self, "_classes", ())]

    def _check_warm_start(self, n_trees: int) -> None:
        if n_trees < len(self):
            raise ValueError(
                f"n_estimators={n_trees} must be larger or equal to len(estimators_)={len(self)} "
                "when warm_start==True"
            )
        if n_trees == len(self):
            message = "Warm-start fitting without increasing n_estimators does not fit new trees."
            warn(message, UserWarning)

    def _score_out_of_bag(self, y: NDArray[Any], scorer: Any) -> None:
        training, numbers = self._forest.rows_for("oob_score")
        trees, columns = self._forest.trees, training.held_out
        means, counts, _ = out_of_bag(trees, columns, training.draws, self._threads, numbers)
        if not counts.all():
            warn(
                f"Some inputs do not have OOB scores: every tree drew {(counts == 0).sum():,} of "
                "the rows, which get NaN, so oob_score_ is less sure; raise n_estimators",
                UserWarning,
            )
        self._keep_out_of_bag(y, means, counts > 0, callable(scorer) and scorer)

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

    def to_sklearn(self) -> Any:
        """Return scikit-learn's own forest with these trees, for tools that take no other class."""
        check_exportable(self._fitted)
        theirs = self._scikit_class()
        theirs.set_params(**{name: getattr(self, name) for name in theirs.get_params(deep=False)})
        vars(theirs).update({name: one for name, one in vars(self).items() if name.endswith("_")})
        theirs.estimators_ = scikit_trees(self, self._forest, self._threads, frozen=False)
        return theirs

    def to_onnx(self) -> Any:
        """Return an ONNX model of float32 rows. skl2onnx alone would send every NaN one way."""
        return onnx_of(self.to_sklearn())

    def predict_trees(self, X: Any) -> Floats:
        """Return each tree's predictions: trees by rows, and by outputs or classes if several."""
        columns, trees = self._columns(X), self._fitted.trees
        cells = trees.n_trees * columns.n_rows * trees.n_outputs
        check_memory(8 * cells, "these predictions", "pass fewer rows at a time")
        each = predict_all(trees, columns, self._threads)
        return each[..., 0] if trees.n_outputs == 1 else each

    def explain(self, X: Any) -> Any:
        """Return the `Explanation` of SHAP's `TreeExplainer`, even where X has factors.

        With two classes, it is of the probability of the second.
        """
        return explanation_of(self._fitted, self._table(X), self._threads)

    @property
    def feature_importances_(self) -> Floats:
        """Each feature's share of the fall in impurity."""
        return np.array(self._once("impurity", impurity_importances))

    @property
    def oob_importances_(self) -> Floats:
        """The rise in a tree's out-of-bag squared error, or Brier score, as each is shuffled."""
        return np.array(self._once("permutation", permutation_importances))

    @property
    def estimators_(self) -> tuple[Any, ...]:
        """The trees as scikit-learn's own, for plots and other tools. They cannot be changed."""
        check_exportable(self._fitted)
        return self._scikit_trees

    @estimators_.setter
    def estimators_(self, _: Any) -> None:
        raise AttributeError(READ_ONLY)

    @property
    def _scikit_trees(self) -> tuple[Any, ...]:
        return self._once("trees", lambda *how: tuple(scikit_trees(self, *how)))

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

    def _means(self, X: Any) -> Floats:
        return predict_mean(self._fitted.trees, self._columns(X), self._threads)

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


def _is_sparse(X: Any) -> bool:
    """Tell whether X is a sparse matrix that can stay one, which it cannot with missing values."""
    is_numeric = issparse(X) and X.ndim == 2 and X.dtype.kind in "biuf"
    return is_numeric and not np.isnan(X.tocsr().data).any()
