"""What the forests for numbers and classes share. It comes before scikit-learn's class."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import check_array, check_consistent_length

from rfptest.engine.predict import predict_all, predict_mean
from rfptest.estimators.base import Bootstrapped, warn_of_rows_in_every_bag
from rfptest.estimators.exports import (
    READ_ONLY,
    check_exportable,
    explanation_of,
    onnx_of,
    scikit_trees,
)
from rfptest.estimators.parameters import check_weights, draws_of
from rfptest.forests.out_of_bag import out_of_bag
from rfptest.forests.samples import Bootstrap
from rfptest.support.arrays import Flags, Floats
from rfptest.support.checks import warn
from rfptest.support.limits import check_memory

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


class DropIn(Bootstrapped):
    _scikit_class: ClassVar[type]
    _validate_estimator: Callable[[], None]

    def _encoded(
        self, y: NDArray[Any], weights: Floats | None
    ) -> tuple[Floats, Floats | None, Any]:
        """Return the trees' outputs, the rows' weights, and any classes to balance by tree."""
        raise NotImplementedError

    def _keep_out_of_bag(self, y: NDArray[Any], means: Floats, seen: Flags, scorer: Any) -> None:
        raise NotImplementedError

    def _impurity_scale(self, n_columns: int) -> float:
        return 1 / self.n_outputs_

    def _prepared(
        self, y: Any, n_rows: int, sample_weight: Any, options: dict[str, Any]
    ) -> tuple[Any, Floats, Bootstrap]:
        y = check_array(y, ensure_2d=False, dtype=None, input_name="y")
        check_consistent_length(range(n_rows), y)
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
        return y, outputs, draws_of(options, len(y), weights, balanced)

    def _finish(self, y: Any, scorer: Any) -> None:
        self._validate_estimator()
        if scorer:
            training, numbers = self._forest.rows_for("oob_score")
            how = training.held_out, training.draws, self._threads, numbers
            means, counts, _ = out_of_bag(self._forest.trees, *how)
            warn_of_rows_in_every_bag(counts > 0)
            self._keep_out_of_bag(y, means, counts > 0, callable(scorer) and scorer)

    @property
    def _kinds(self) -> tuple[int, list[list[Any]]]:
        return self.n_outputs_, [one.tolist() for one in getattr(self, "_classes", ())]

    def _means(self, X: Any) -> Floats:
        return predict_mean(self._fitted.trees, self._columns(X), self._threads)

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
