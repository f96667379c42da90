"""The drop-in forest for numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import ensemble
from sklearn.metrics import r2_score
from sklearn.utils import check_array

from rfptest.estimators import public
from rfptest.estimators.drop_in import SHARED_DOC, DropIn
from rfptest.forests.summaries import quantiles_of
from rfptest.support.arrays import Floats


@public
class RandomForestRegressor(DropIn, ensemble.RandomForestRegressor):  # type: ignore[misc]
    __doc__ = f"""scikit-learn's forest for numbers, on rfptest's trees.

It takes factors and missing values as they come, and keeps a copy of its training rows.

Parameters
----------
{SHARED_DOC}
"""
    _criteria = ("squared_error", "friedman_mse")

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
    ) -> None:
        given = dict(locals())
        super().__init__()
        for name in self._get_param_names():
            setattr(self, name, given[name])

    def predict(self, X: Any) -> Floats:
        """Return the mean of the trees."""
        return self._shaped(self._means(X))

    def predict_quantiles(self, X: Any, quantiles: Any) -> Floats:
        """Return rows by quantiles, and by outputs if there are several.

        They are those of the training rows that share a row's leaves, so give the leaves a few
        rows, as with `min_samples_leaf=5`.
        """
        shares = np.atleast_1d(np.asarray(quantiles, float))
        if shares.ndim > 1 or not len(shares) or not ((shares >= 0) & (shares <= 1)).all():
            raise ValueError(
                f"quantiles must be from 0 to 1, as in [0.05, 0.95], not {quantiles!r}"
            )
        return self._shaped(quantiles_of(self._fitted, self._columns(X), shares, self._threads))

    def _shaped(self, outputs: Floats) -> Floats:
        return outputs[..., 0] if self.n_outputs_ == 1 else outputs

    def _encoded(
        self, y: NDArray[Any], weights: Floats | None
    ) -> tuple[Floats, Floats | None, Any]:
        return check_array(y, dtype=np.float64, order="C", copy=True, input_name="y"), weights, None

    def _keep_out_of_bag(self, y: NDArray[Any], means: Floats, scorer: Any) -> None:
        self.oob_prediction_ = self._shaped(means)
        self.oob_score_ = (scorer or r2_score)(self._shaped(self._forest.y), self.oob_prediction_)
