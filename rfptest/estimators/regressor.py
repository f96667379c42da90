"""The drop-in forest for numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import ensemble
from sklearn.metrics import r2_score
from sklearn.utils import check_array

from rfptest.data.containers import vector_source
from rfptest.data.encode import encode_like
from rfptest.estimators import public
from rfptest.estimators.drop_in import SHARED_DOC, DropIn
from rfptest.estimators.parameters import criterion_of
from rfptest.forests.quantiles import Quantiles
from rfptest.support.arrays import Flags, Floats
from rfptest.support.checks import DataWarning, warn


@public
class RandomForestRegressor(DropIn, ensemble.RandomForestRegressor):  # type: ignore[misc]
    __doc__ = f"""scikit-learn's forest for numbers, on rfptest's trees.

It takes factors and missing values as they come.

Parameters
----------
{SHARED_DOC}
"""
    _scikit_class = ensemble.RandomForestRegressor

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        criterion: str = "squared_error",
        max_depth: int | None = None,
        min_samples_split: float = 2,
        min_samples_leaf: float = 1,
        min_weight_fraction_leaf: float = 0.0,
        max_features: Any = 1.0,
        max_leaf_nodes: int | None = None,
        min_impurity_decrease: float = 0.0,
        bootstrap: bool = True,
        oob_score: Any = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        warm_start: bool = False,
        ccp_alpha: float = 0.0,
        max_samples: float | None = None,
        monotonic_cst: Any = None,
        categorical: Any = None,
        keep_data: bool = False,
    ) -> None:
        given = dict(locals())
        super().__init__(criterion=criterion)  # It renames a criterion that is deprecated.
        for name in set(self._get_param_names()) - {"criterion"}:
            setattr(self, name, given[name])

    def predict(self, X: Any) -> Floats:
        """Return the mean of the trees."""
        return self._shaped(self._means(X))

    def predict_quantiles(self, X: Any, quantiles: Any) -> Floats:
        """Return rows by quantiles, and by outputs if there are several.

        They come from the training rows that share a row's leaves, and are calibrated on the
        out-of-bag rows.
        """
        shares = np.atleast_1d(np.asarray(quantiles, float))
        if shares.ndim > 1 or not len(shares) or not ((shares >= 0) & (shares <= 1)).all():
            raise ValueError(
                f"quantiles must be from 0 to 1, as in [0.05, 0.95], not {quantiles!r}"
            )
        quantiles = self._once("quantiles", Quantiles)
        if not quantiles.is_calibrated:
            warn(
                "no row is out of the bag, so intervals may be too narrow; set bootstrap=True",
                DataWarning,
            )
        return self._shaped(quantiles.of(self._columns(X), shares, self._threads))

    def _compute_partial_dependence_recursion(self, grid: Any, target_features: Any) -> Floats:
        """scikit-learn's `partial_dependence` calls this, with the columns' own values."""
        forest, read = self._fitted, dict[int, Floats]()
        if any(field.n_levels for field in forest.fields) and not forest.inputs.codes:
            raise ValueError("this forest splits on sets of levels; pass method='brute'")
        for values, column in zip(np.transpose(grid), map(int, target_features), strict=True):
            field, source = forest.fields[column], vector_source(values.tolist(), "the grid")
            array = encode_like(forest.names.labels[column], source, field)
            read |= forest.inputs.read(column, array)
        cells, places = np.column_stack([*read.values()]).astype(np.float32), np.array([*read])
        total = np.zeros(len(grid))
        for member in self._scikit_trees:
            member.tree_.compute_partial_dependence(cells, places, total)
        return total / len(self)

    def _shaped(self, outputs: Floats) -> Floats:
        return outputs[..., 0] if self.n_outputs_ == 1 else outputs

    def _encoded(
        self, y: NDArray[Any], weights: Floats | None
    ) -> tuple[Floats, Floats | None, Any]:
        outputs = check_array(y, dtype=np.float64, order="C", copy=True, input_name="y")
        if criterion_of(self.criterion) == "poisson" and outputs.min() < 0:
            raise ValueError(
                "Some value(s) of y are negative which is not allowed for Poisson regression."
            )
        if criterion_of(self.criterion) == "poisson" and not outputs.any():
            raise ValueError(
                "Sum of y is not strictly positive which is necessary for Poisson regression."
            )
        return outputs, weights, None

    def _keep_out_of_bag(self, y: NDArray[Any], means: Floats, seen: Flags, scorer: Any) -> None:
        self.oob_prediction_ = self._shaped(means)
        scored = self._shaped(y.astype(float))[seen], self.oob_prediction_[seen]
        self.oob_score_ = (scorer or r2_score)(*scored) if seen.sum() > 1 else np.nan
