"""What the two forests share. It comes before scikit-learn's class, and replaces its work."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import NDArray
from scipy.sparse import issparse
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import check_array, check_consistent_length, check_random_state
from sklearn.utils.validation import check_is_fitted

from rfptest.data.alignment import check_aligned
from rfptest.data.table import encode_table, encode_table_like
from rfptest.engine._columns import Columns
from rfptest.engine.plan import Rules
from rfptest.engine.predict import predict_all
from rfptest.estimators.exports import explanation_of, scikit_trees
from rfptest.estimators.subsampled import checked_table
from rfptest.forests.bagging import table_columns
from rfptest.forests.bootstrap import BootstrapForest
from rfptest.forests.out_of_bag import out_of_bag
from rfptest.forests.samples import Bootstrap
from rfptest.forests.summaries import (
    impurity_importances,
    permutation_importances,
)
from rfptest.support.arrays import Floats, Indices, index_range
from rfptest.support.checks import check_count, check_seed, is_integer, warn
from rfptest.support.limits import MAX_ROWS, MAX_TREES, check_memory
from rfptest.support.progress import showing

SHARED_DOC = """
n_estimators, max_depth, min_samples_split, min_samples_leaf, max_features
    As in scikit-learn, with its defaults.
bootstrap, max_samples, oob_score, n_jobs, random_state, verbose
    The same. Weights are chances of being drawn, or weights in the trees without `bootstrap`.
min_weight_fraction_leaf
    Taken only where no other least size is set, and the trees have no weights of their own.
criterion, max_leaf_nodes, min_impurity_decrease
    Only their defaults are taken.
warm_start, ccp_alpha, monotonic_cst
    The same.
categorical
    Columns to treat as unordered, besides those whose type says so.
""".strip()
_FIXED: dict[str, Any] = {
    "max_leaf_nodes": None,
    "min_impurity_decrease": 0.0,
    "warm_start": False,
    "ccp_alpha": 0.0,
    "monotonic_cst": None,
}
_LARGEST = 1e140  # Squares of y must stay finite.


class DropIn:
    _criteria: ClassVar[tuple[str, ...]]
    get_params: Callable[..., dict[str, Any]]
    _validate_params: Callable[[], None]
    n_jobs: int | None

    def _encoded(
        self, y: NDArray[Any], weights: Floats | None
    ) -> tuple[Floats, Floats | None, Any]:
        """Return the trees' outputs, the rows' weights, and any classes to balance by tree."""
        raise NotImplementedError

    def _keep_out_of_bag(self, y: NDArray[Any], means: Floats, scorer: Any) -> None:
        raise NotImplementedError

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Grow the trees. X may hold factors, dates and missing values."""
        options = self._checked_options()
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None")
        if issparse(y):
            raise ValueError("sparse multilabel-indicator for y is not supported. Make it dense")
        check_aligned(X, "X", {"y": y, "sample_weight": sample_weight})
        table = encode_table(checked_table(self, X, True), options["categorical"])
        y = check_array(y, ensure_2d=False, dtype=None, input_name="y")
        check_consistent_length(table.arrays[0], y)
        if y.ndim == 2 and y.shape[1] == 1:
            message = "A column-vector y was passed when a 1d array was expected; ravel it"
            warn(message, DataConversionWarning)
        y = y.reshape(len(y), -1)
        self.n_outputs_ = y.shape[1]
        outputs, weights, balanced = self._encoded(y, _weights(sample_weight, len(y)))
        if np.abs(outputs).max() > _LARGEST:
            raise ValueError("y is too large to square; rescale it")
        if weights is not None and not weights.any():
            raise ValueError("the weights are zero in every row; some weight must be positive")
        sampling = Bootstrap(
            len(y), _count_draws(options, len(y), weights), weights, balanced, _seed(options)
        )
        for name in [name for name in vars(self) if name.startswith("oob_") and name.endswith("_")]:
            delattr(self, name)
        n_trees = check_count("n_estimators", options["n_estimators"], 1, MAX_TREES)
        rules = _rules(options, len(y), table.n_columns), options["min_weight_fraction_leaf"]
        with showing(bool(options["verbose"])):
            self._forest = BootstrapForest(table, outputs, sampling, n_trees, *rules, self._threads)
        self._found: dict[str, Any] = {}
        if options["oob_score"]:
            columns = table_columns(self._forest.table)
            means, counts, _ = out_of_bag(self._forest.trees, columns, sampling, self._threads)
            means = np.nan_to_num(means)
            if not counts.all():
                warn("Some inputs do not have OOB scores; raise n_estimators", UserWarning)
            self._keep_out_of_bag(y, means, callable(scorer := options["oob_score"]) and scorer)
        return self

    def apply(self, X: Any) -> Indices:
        """Return the node that each row ends in, rows by trees."""
        return np.column_stack(list(self._fitted.leaves(self._columns(X), self._threads)))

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
    def estimators_(self) -> list[Any]:
        """The trees as scikit-learn's own, for plots and other tools. They take no factors."""
        return self._once("trees", partial(scikit_trees, self))

    @property
    def estimators_samples_(self) -> list[Indices]:
        """The rows that each tree drew."""
        sampling, trees = self._fitted.sampling, range(self._fitted.trees.n_trees)
        return [np.repeat(index_range(sampling.n_rows), sampling.counts(tree)) for tree in trees]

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

    def _table(self, X: Any) -> Any:
        known = self._fitted.table
        # scikit-learn's checks take longer than a prediction, so what they would pass skips them.
        plain = type(X) is np.ndarray and X.dtype.kind == "f" and X.shape[1:] == (known.n_columns,)
        if not (plain and len(X) and not known.names.given and not np.isinf(X).any()):
            X = checked_table(self, X, False)
        return encode_table_like(X, known.names, known.fields, "X")

    def _columns(self, X: Any) -> Columns:
        return table_columns(self._table(X))

    def _means(self, X: Any) -> Floats:
        return self._fitted.means(self._columns(X), self._threads)

    def _checked_options(self) -> dict[str, Any]:
        self._validate_params()
        options = self.get_params(deep=False)
        refused = [
            name for name, fixed in _FIXED.items() if not np.array_equal(options[name], fixed)
        ]
        if refused := refused + ["criterion"] * (options["criterion"] not in self._criteria):
            raise ValueError(
                f"{refused[0]}={options[refused[0]]!r} is not implemented in rfptest's forest; "
                "leave it at its default, or use scikit-learn's"
            )
        if not options["bootstrap"] and options["oob_score"]:
            raise ValueError("Out of bag estimation only available if bootstrap=True")
        if not options["bootstrap"] and options["max_samples"] is not None:
            raise ValueError(
                "`max_sample` cannot be set if `bootstrap=False`; leave one of them out"
            )
        return options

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

    def __getstate__(self) -> dict[str, Any]:
        fitted = (
            {"_forest": self._forest.saved(), "_found": {}} if self.__sklearn_is_fitted__() else {}
        )
        return vars(self) | fitted

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(state.get("_forest"), dict):  # Release 0.2 pickled the object itself.
            self._forest = BootstrapForest.__new__(BootstrapForest)
            self._forest.__setstate__(state["_forest"])


def _weights(sample_weight: Any, n_rows: int) -> Floats | None:
    if sample_weight is None:
        return None
    if isinstance(sample_weight, int | float | np.number):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n_rows,) or weights.min() < 0:
        raise ValueError(f"sample_weight must be {n_rows:,} numbers, one a row, and none negative")
    return np.array(weights)


def _seed(options: dict[str, Any]) -> int:
    state = options["random_state"]
    return check_seed(state if is_integer(state) else check_random_state(state).randint(2**31 - 1))


def _count_draws(options: dict[str, Any], n_rows: int, weights: Floats | None) -> int | None:
    wanted = options["max_samples"]
    if not options["bootstrap"] or wanted is None:
        return n_rows if options["bootstrap"] else None
    if not is_integer(wanted):
        wanted = max(int(wanted * (n_rows if weights is None else weights.sum())), 1)
    return check_count("max_samples", wanted, 1, MAX_ROWS)


def _rules(options: dict[str, Any], n_rows: int, n_columns: int) -> Rules:
    def count(name: str, least: int) -> int:
        size = options[name] if is_integer(options[name]) else math.ceil(options[name] * n_rows)
        return int(min(max(size, least), MAX_ROWS))

    wanted = options["max_features"]
    if not is_integer(wanted):
        named = {"sqrt": math.sqrt(n_columns), "log2": math.log2(n_columns), None: n_columns}
        wanted = named[wanted] if wanted in named else wanted * n_columns
    return Rules(
        mtry=min(max(int(wanted), 1), n_columns),
        min_leaf_size=count("min_samples_leaf", 1),
        min_split_size=count("min_samples_split", 2),
        max_depth=int(min(options["max_depth"] or Rules.max_depth, Rules.max_depth)),
    )
