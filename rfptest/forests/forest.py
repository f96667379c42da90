"""The random forest as an estimator."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rfptest.data.alignment import check_aligned
from rfptest.data.encode import Field
from rfptest.data.response import (
    Response,
    column_like,
    encode_response,
    encode_response_like,
    encode_weights,
)
from rfptest.data.study import weighted_rows
from rfptest.data.table import Table, encode_table, encode_table_like
from rfptest.engine._columns import Columns
from rfptest.engine.inspect import Tree, open_tree
from rfptest.engine.plan import Samples
from rfptest.engine.predict import predict_all, predict_mean
from rfptest.forests.bagging import (
    PAPER_DEFAULTS,
    check_bagging,
    check_forests_fit,
    check_jobs,
    plan_forest,
    table_columns,
)
from rfptest.forests.estimator import Estimator, NotFittedError
from rfptest.forests.grow import grow
from rfptest.forests.out_of_bag import out_of_bag
from rfptest.forests.saved import check_format, opened, saved
from rfptest.support.arrays import Floats, Indices
from rfptest.support.checks import check_count, check_seed
from rfptest.support.limits import check_memory

# The layout of a pickled forest. Any change to it needs a migration in __setstate__.
_PICKLE_FORMAT = 1


class Forest(Estimator):
    """A forest of subsampled, randomized CART trees, for numbers or classes.

    The paper's small subsamples suit testing. For prediction, use `RandomForestRegressor` or
    `RandomForestClassifier`.

    Parameters
    ----------
    n_trees
        The number of trees, B.
    subsample_size
        The rows that each tree draws without replacement, k, as a count or a share. By default
        floor(n^0.6).
    mtry
        The candidate features at each split, by default a third of them. One that
        allows no split of the node, such as a constant one, does not count.
    min_leaf_fraction
        Each child gets at least this share of its parent's rows, rounded up.
    random_split_prob
        The chance that a node has one random candidate in place of `mtry`.
    min_leaf_size, min_split_size
        The fewest rows in a leaf, and in a node that is split.
    categorical
        Columns to treat as unordered, besides those whose type says so.
    task
        "auto" takes text, booleans and categories for classes, and numbers for numbers.
        "classification" takes numbers for classes too, and "regression" takes ordered
        categories for their ranks.
    rng
        A seed or a Generator. One seed gives one forest, on any machine and thread count.
    n_jobs
        Threads; by default all usable cores.

    Attributes
    ----------
    seed_
        Pass it as `rng` to grow the same forest again.
    subsample_size_, mtry_
        The values used.
    subsamples_
        The rows that each tree drew, trees by rows.
    classes_
        The labels, sorted, if the response had classes.
    n_features_in_, n_rows_in_
        The columns, and the rows of positive weight, that it was fitted on.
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
        task: str = "auto",
        rng: Any = None,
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
        self.task = task
        self.rng = rng
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Grow the trees. Weights count in splits and leaves; a row of weight 0 is never drawn."""
        table = encode_table(X, self.categorical)
        check_aligned(X, "X", {"y": y, "sample_weight": sample_weight})
        if table.n_rows < 2:
            raise ValueError("X has too few rows: a forest needs at least 2, and it has 1 sample")
        response = encode_response(y, table.n_rows, self.task)
        weights = encode_weights(sample_weight, table.n_rows)
        return self._grow(table, response, weights, weighted_rows(table.n_rows, weights))

    def _grow(
        self, table: Table, response: Response, weights: Floats | None, pool: Indices
    ) -> Self:
        bagging = check_bagging(vars(self), len(pool), table.n_columns)
        check_forests_fit(bagging, response.values.shape[1], 1)
        n_jobs, seed = check_jobs(self.n_jobs), check_seed(self.rng)
        plan = plan_forest(table, response.values, weights, bagging, pool, seed)
        self._trees = grow(plan, n_jobs)
        self._names, self._fields, self._response = table.names, table.fields, response.field
        self.seed_ = seed
        self.subsample_size_, self.mtry_ = bagging.subsample_size, bagging.rules.mtry
        self.subsamples_ = plan.samples.rows.reshape(bagging.n_trees, -1)
        self.n_features_in_, self.n_rows_in_ = table.n_columns, len(pool)
        return self

    @property
    def classes_(self) -> NDArray[Any]:
        self._check_fitted()
        levels = self._response.classes
        if not levels:
            raise AttributeError("y was numeric, so there are no classes; see the option `task`")
        return np.array(levels, dtype=object if len(set(map(type, levels))) > 1 else None)

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the mean of the trees, or the likeliest class."""
        self._check_fitted()
        if self._response.classes:
            return self.classes_[self.predict_proba(X).argmax(axis=1)]
        return self._mean(X)[:, 0] + self._response.origin

    def predict_proba(self, X: Any) -> Floats:
        """Return rows by `classes_`."""
        self._check_fitted()
        if not self._response.classes:
            raise ValueError("y was numeric; for probabilities, fit with task='classification'")
        mean = self._mean(X)
        return np.hstack([1 - mean, mean]) if mean.shape[1] == 1 else mean

    def predict_trees(self, X: Any) -> Floats:
        """Return each tree's predictions, trees by rows.

        With two classes they are probabilities of the second. With more, a last axis
        runs over `classes_`.
        """
        columns = self._columns(X)
        cells = self._trees.n_trees * columns.n_rows * self._trees.n_outputs
        check_memory(8 * cells, "these predictions", "pass fewer rows at a time")
        each = predict_all(self._trees, columns, check_jobs(self.n_jobs))
        if self._response.origin:
            each += self._response.origin
        return each[:, :, 0] if self._trees.n_outputs == 1 else each

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R squared, or the accuracy for classes. A class not seen in training is a miss."""
        mean = self._mean(X)
        check_aligned(X, "X", {"y": y, "sample_weight": sample_weight})
        weights = encode_weights(sample_weight, len(mean))
        if self._response.classes:
            likeliest = mean[:, 0] > 0.5 if mean.shape[1] == 1 else mean.argmax(axis=1)
            places = column_like(y, len(mean), self._response, "y", "X")
            return float(np.average(likeliest == places, 0, weights))
        truth = encode_response_like(y, len(mean), self._response, "y", "X").values
        error = np.average((truth - mean) ** 2, 0, weights)[0]
        spread = np.average((truth - np.average(truth, 0, weights)) ** 2, 0, weights)[0]
        return float(1 - error / spread) if spread else float(error == 0)

    def tree(self, index: int) -> Tree:
        """Return one tree's nodes, their sizes and the rows it drew."""
        self._check_fitted()
        count = self._trees.n_trees
        index = check_count("the tree's index", index, -count, count - 1) % count
        return open_tree(self._trees, index, self.subsamples_[index], self._fields)

    def _mean(self, X: Any) -> Floats:
        columns = self._columns(X)
        return predict_mean(self._trees, columns, check_jobs(self.n_jobs))

    def _out_of_bag(self, table: Table) -> Floats:
        """Predict each training row by the trees that did not draw it. NaN if all did."""
        n_trees, size = self.subsamples_.shape
        bags = Samples.end_to_end(
            self.subsamples_.ravel(), [size] * n_trees, np.zeros(n_trees, np.uint64)
        )
        return out_of_bag(self._trees, table_columns(table), bags, check_jobs(self.n_jobs)).means

    def _columns(self, X: Any) -> Columns:
        self._check_fitted()
        return table_columns(encode_table_like(X, self._names, self._fields, "X"))

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("this Forest is not fitted yet; call fit(X, y) first")

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_trees")

    def __sklearn_tags__(self) -> Any:
        from sklearn import utils

        classes = self.task == "classification" or hasattr(self, "classes_")
        return utils.Tags(
            estimator_type="classifier" if classes else "regressor",
            target_tags=utils.TargetTags(required=True),
            classifier_tags=utils.ClassifierTags() if classes else None,
            regressor_tags=None if classes else utils.RegressorTags(),
            input_tags=utils.InputTags(allow_nan=True, categorical=True, string=True),
        )

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "format": _PICKLE_FORMAT}
        if self.__sklearn_is_fitted__():
            parts = saved(self._trees, self._names, self._fields) | {
                "response": vars(self._response)
            }
            state |= {f"_{name}": part for name, part in parts.items()}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        check_format(vars(self).pop("format"), _PICKLE_FORMAT)
        if "_trees" in state:
            parts = opened(state["_trees"], state["_names"], state["_fields"])
            self._trees, self._names, self._fields = parts
            self._response = Field(**state["_response"])
