"""`Forest` under scikit-learn's contract: as a regressor, and as a classifier."""

import inspect
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from rfptest.data.alignment import check_aligned
from rfptest.data.encode import NUMBER, Field
from rfptest.data.response import Response, as_outputs, encode_response, encode_weights
from rfptest.data.study import weighted_rows
from rfptest.data.table import Table, encode_table
from rfptest.estimators import public
from rfptest.forests.bagging import PAPER_DEFAULTS
from rfptest.forests.forest import Forest
from rfptest.support.arrays import Floats, Indices
from rfptest.support.checks import DataWarning, warn

# Whole weights stand for repeated rows, up to this mean.
_MOST_REPEATS = 10


def checked_table(estimator: Any, X: Any, reset: bool) -> Any:
    """Check X as scikit-learn does. A frame stays one, since its types say what is categorical."""
    if hasattr(X, "columns"):
        return validate_data(estimator, X, reset=reset, skip_check_array=True)
    return validate_data(
        estimator,
        X,
        reset=reset,
        dtype=None,
        accept_sparse=("csr", "csc"),
        ensure_all_finite="allow-nan",
    )


class _Estimator(BaseEstimator):  # type: ignore[misc]
    """
    Parameters
    ----------
    n_trees, subsample_size, mtry, min_leaf_fraction, random_split_prob
        As in `Forest`, with the paper's defaults. Its small subsamples suit testing; for
        prediction, use `RandomForestRegressor` or `RandomForestClassifier`.
    min_leaf_size, min_split_size, categorical, n_jobs
        As in `Forest`.
    oob_score
        Whether `fit` also predicts each row by the trees that did not draw it; or a function
        `score(y, prediction)` to judge that by.
    random_state
        A seed, Generator or RandomState. The order of the rows plays no part.

    Attributes
    ----------
    forest_
        The fitted `Forest`.
    n_features_in_, feature_names_in_
        The columns that it was fitted on.
    """

    def __init__(
        self,
        *,
        n_trees: int = PAPER_DEFAULTS["n_trees"],
        subsample_size: float | None = None,
        mtry: int | None = None,
        min_leaf_fraction: float = PAPER_DEFAULTS["min_leaf_fraction"],
        random_split_prob: float = PAPER_DEFAULTS["random_split_prob"],
        min_leaf_size: int = PAPER_DEFAULTS["min_leaf_size"],
        min_split_size: int = PAPER_DEFAULTS["min_split_size"],
        categorical: Any = None,
        oob_score: Any = True,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_trees = n_trees
        self.subsample_size = subsample_size
        self.mtry = mtry
        self.min_leaf_fraction = min_leaf_fraction
        self.random_split_prob = random_split_prob
        self.min_leaf_size = min_leaf_size
        self.min_split_size = min_split_size
        self.categorical = categorical
        self.oob_score = oob_score
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Grow the trees.

        Whole weights that average up to 10 count as that many copies of a row. Any others count
        in splits and leaves, as in `Forest`.
        """
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None"
            )
        check_aligned(X, "X", {"y": y, "sample_weight": sample_weight})
        table = encode_table(checked_table(self, X, True), self.categorical)
        y = column_or_1d(y, warn=True)
        check_consistent_length(table.arrays[0], y)
        response, weights = self._encoded(y), encode_weights(sample_weight, table.n_rows)
        pool, copies = _in_order(table, response), _copies(sample_weight)
        if copies is not None:
            pool = np.repeat(pool, copies[pool])
        else:
            pool = pool[np.isin(pool, weighted_rows(table.n_rows, weights))]
        options = self.get_params()
        options["rng"], scorer = options.pop("random_state"), options.pop("oob_score")
        self.forest_ = Forest(**options)._grow(
            table, response, weights if copies is None else None, pool
        )
        for name in [name for name in vars(self) if name.startswith("oob_") and name.endswith("_")]:
            delattr(self, name)
        if scorer:
            means = self.forest_._out_of_bag(table)
            seen = ~np.isnan(means[:, 0])
            if not seen.all():
                message = f"every tree drew {np.count_nonzero(~seen):,} of the rows, so they have "
                warn(message + "no out-of-bag prediction; lower subsample_size", DataWarning)
            predicted = self._keep_out_of_bag(means)[seen]
            if np.count_nonzero(seen) < 2 or (weights is not None and not weights[seen].any()):
                self.oob_score_ = np.nan
            elif callable(scorer):
                self.oob_score_ = scorer(y[seen], predicted)
            else:
                shares = None if weights is None else weights[seen]
                self.oob_score_ = self._scorer(y[seen], predicted, sample_weight=shares)
        return self

    def _means(self, X: Any) -> Floats:
        check_is_fitted(self, "forest_")
        return self.forest_._mean(checked_table(self, X, False))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.sparse = True
        return tags


@public
class ForestRegressor(RegressorMixin, _Estimator):  # type: ignore[misc]
    __doc__ = f"""A random forest for numbers, on tables with factors and missing values.

{inspect.getdoc(_Estimator)}
oob_prediction_, oob_score_
    Each training row's out-of-bag prediction, and their R squared.
"""
    _scorer = staticmethod(r2_score)

    def predict(self, X: Any) -> Floats:
        """Return the mean of the trees."""
        return self._means(X)[:, 0]

    def _encoded(self, y: NDArray[Any]) -> Response:
        y = check_array(y, ensure_2d=False, dtype=np.float64, order="C", input_name="y")
        return encode_response(y, len(y)) if np.ptp(y) else Response(y[:, None], NUMBER)

    def _keep_out_of_bag(self, means: Floats) -> Floats:
        self.oob_prediction_ = means[:, 0]
        return self.oob_prediction_


@public
class ForestClassifier(ClassifierMixin, _Estimator):  # type: ignore[misc]
    __doc__ = f"""A random forest for classes, on tables with factors and missing values.

{inspect.getdoc(_Estimator)}
classes_
    The labels, sorted.
oob_decision_function_, oob_score_
    Each training row's out-of-bag probabilities, and their accuracy.
"""
    _scorer = staticmethod(accuracy_score)

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the likeliest class."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(self, X: Any) -> Floats:
        """Return rows by `classes_`."""
        return self._chances(self._means(X))

    def _chances(self, means: Floats) -> Floats:
        return (
            np.hstack([1 - means, means])[:, : len(self.classes_)] if means.shape[1] == 1 else means
        )

    def _encoded(self, y: NDArray[Any]) -> Response:
        check_classification_targets(check_array(y, ensure_2d=False, dtype=None, input_name="y"))
        self.classes_, codes = np.unique(y, return_inverse=True)
        field = Field("categorical", tuple(self.classes_.tolist()))
        return Response(as_outputs(1.0 * codes, field), field)

    def _keep_out_of_bag(self, means: Floats) -> NDArray[Any]:
        self.oob_decision_function_ = self._chances(means)
        return self.classes_[self.oob_decision_function_.argmax(axis=1)]


def _copies(sample_weight: Any) -> Indices | None:
    """Return weights, which have been checked, as counts if they are."""
    if sample_weight is None:
        return None
    weights = np.ravel(np.asarray(sample_weight, np.float64))
    are_counts = not (weights % 1).any() and weights.mean() <= _MOST_REPEATS
    return weights.astype(np.intp) if are_counts else None


def _in_order(table: Table, response: Response) -> Indices:
    """Sort the rows by their cells, reading only as many columns as it takes to break the ties."""
    ranks = np.zeros(table.n_rows, np.int64)
    for column in (*response.values.T, *table.arrays):
        places = np.unique(column, return_inverse=True)[1]
        distinct, ranks = np.unique(ranks * table.n_rows + places, return_inverse=True)
        if len(distinct) == table.n_rows:
            break
    return np.argsort(ranks, kind="stable").astype(np.int32)
