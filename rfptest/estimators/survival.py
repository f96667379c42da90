"""The drop-in forest for censored times."""

from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import ensemble
from sklearn.base import BaseEstimator

from rfptest.data.censored import Censored
from rfptest.engine._columns import Columns
from rfptest.estimators import public
from rfptest.estimators.base import Bootstrapped, warn_of_rows_in_every_bag
from rfptest.estimators.parameters import check_weights, draws_of
from rfptest.forests.samples import Bootstrap
from rfptest.forests.survival import Outcomes, concordance, martingale_residuals
from rfptest.support.arrays import Floats, index_range
from rfptest.support.limits import check_memory

_FIXED = {
    "criterion": "squared_error",
    "monotonic_cst": None,
    "min_impurity_decrease": 0.0,
    "ccp_alpha": 0.0,
}


@public
@dataclass(frozen=True, eq=False)
class StepFunction:
    """A curve to call at any times.

    Attributes
    ----------
    x, y
        It takes the value `y[k]` from the time `x[k]` on.
    start
        Its value before the first.
    """

    x: Floats
    y: Floats
    start: float

    @property
    def domain(self) -> tuple[float, float]:
        """The times that the data speak of. Past them, the curve keeps its last value."""
        return 0.0, float(self.x[-1])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StepFunction) and all(
            map(np.array_equal, astuple(self), astuple(other))
        )

    def __call__(self, x: Any) -> Any:
        places = self.x.searchsorted(_check_times(x), "right")
        return np.where(places, self.y[places - 1], self.start)[()]


@public
class RandomSurvivalForest(Bootstrapped, BaseEstimator):  # type: ignore[misc]
    """scikit-survival's forest for censored times, on rfptest's trees.

    It takes factors and missing values as they come. y is a structured array of the status, true
    for an event, and the time.

    Parameters
    ----------
    n_estimators, max_depth, min_samples_split, min_samples_leaf, min_weight_fraction_leaf
        As in scikit-survival, with its defaults.
    max_features, max_leaf_nodes, bootstrap, oob_score, n_jobs, random_state, verbose
        The same.
    warm_start, max_samples
        The same. A warm start needs the rows of the first fit.
    low_memory
        Has no effect, since curves are made on demand.
    categorical, keep_data
        As in `RandomForestRegressor`.
    """

    _parameter_constraints = ensemble.RandomForestRegressor._parameter_constraints | {
        "oob_score": ["boolean"],
        "low_memory": ["boolean"],
    }

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        max_depth: int | None = None,
        min_samples_split: float = 6,
        min_samples_leaf: float = 3,
        min_weight_fraction_leaf: float = 0.0,
        max_features: Any = "sqrt",
        max_leaf_nodes: int | None = None,
        bootstrap: bool = True,
        oob_score: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        warm_start: bool = False,
        max_samples: float | None = None,
        low_memory: bool = False,
        categorical: Any = None,
        keep_data: bool = False,
    ) -> None:
        given = dict(locals())
        for name in self._get_param_names():
            setattr(self, name, given[name])

    def predict(self, X: Any) -> Floats:
        """Return each row's risk: its chance of the event so far, summed over the times of events.

        scikit-survival sums the cumulative hazard. Ours is not damped by a mean over small leaves,
        so its noisy tail would decide the order.
        """
        return self._predict(self._columns(X))[0]

    def score(self, X: Any, y: Any) -> float:
        """Return Harrell's concordance of the risks with y."""
        y, risks = Censored.of(y), self.predict(X)
        if len(risks) != len(y.times):
            raise ValueError(f"X has {len(risks):,} rows, and y has {len(y.times):,}; match them")
        return concordance(y, risks)

    def predict_survival_function(
        self, X: Any, return_array: bool = False, *, times: Any = None
    ) -> NDArray[Any]:
        """Return a `StepFunction` for each row: the Kaplan-Meier curve of those in its leaves.

        With `return_array`, return rows by `unique_times_`; and given `times`, rows by those.
        """
        return self._curves(X, return_array, times, True)

    def predict_cumulative_hazard_function(
        self, X: Any, return_array: bool = False, *, times: Any = None
    ) -> NDArray[Any]:
        """The same as `predict_survival_function`, of the Nelson-Aalen curves."""
        return self._curves(X, return_array, times, False)

    def _curves(self, X: Any, return_array: bool, times: Any, survival: bool) -> NDArray[Any]:
        columns = self._columns(X)
        if not isinstance(return_array, bool | np.bool_):
            raise TypeError("return_array must be True or False; pass any times as times=")
        asked = self.unique_times_ if times is None else _check_times(times).ravel()
        check_memory(
            8 * columns.n_rows * len(asked), "these curves", "pass times=, or fewer rows at a time"
        )
        rising = np.sort(asked)
        curves = self._predict(columns, rising, survival)[1]
        if times is not None:
            return curves[:, rising.searchsorted(asked)]
        if return_array:
            return curves
        return np.array([StepFunction(asked, curve, float(survival)) for curve in curves])

    def _predict(
        self, columns: Columns, times: Any = (), survival: bool = False, skipped: Any = None
    ) -> tuple[Floats, Floats]:
        numbered = self._once("numbered", lambda forest, _: forest.trees.numbered(0, len(self)))
        how = np.asarray(times, float), survival, self._threads, skipped
        return self._outcomes.predict(numbered, columns, *how)

    def _options(self) -> dict[str, Any]:
        return super()._options() | _FIXED

    def _prepared(
        self, y: Any, n_rows: int, sample_weight: Any, options: dict[str, Any]
    ) -> tuple[Any, Floats, Bootstrap]:
        y = Censored.of(y)
        if len(y.times) != n_rows:
            raise ValueError(f"X has {n_rows:,} rows, and y has {len(y.times):,}; match them")
        weights = check_weights(sample_weight, n_rows)
        if weights is not None and (weights == 1).all():
            weights = None
        draws = draws_of(options, n_rows, weights, None)
        self.unique_times_: Floats = np.unique(y.times)
        self.n_outputs_ = len(self.unique_times_)
        # Rows drawn once grow a forest as good as rows repeated do, and far sooner.
        draws = replace(draws, counts_once=weights is None)
        return y, martingale_residuals(y, weights)[:, None], draws

    @property
    def _kinds(self) -> Any:
        return self.unique_times_.tobytes()

    def _finish(self, y: Any, scorer: Any) -> None:
        training, _ = self._forest.rows_for("fit")
        self._outcomes = Outcomes.of(self._forest.trees, training, y, self._threads)
        self.is_event_time_ = self._outcomes.is_event_time
        if scorer:
            drawn = training.draws.seen(index_range(len(self)), len(y.times))
            risks, seen = self._predict(training.held_out, skipped=drawn)[0], ~drawn.all(axis=0)
            warn_of_rows_in_every_bag(np.asarray(seen))
            self.oob_prediction_ = np.where(seen, risks, np.nan)
            self.oob_score_ = concordance(Censored(y.times[seen], y.events[seen]), risks[seen])

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_outcomes" in state:
            state["_outcomes"] = tuple(self._outcomes)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_outcomes" in state:
            self._outcomes = Outcomes(*state["_outcomes"])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _check_times(times: Any) -> Floats:
    if not (np.asarray(times).dtype.kind in "iufO" and (np.asarray(times, float) >= 0).all()):
        raise ValueError("times must be numbers from 0 up, in the units of y")
    return np.asarray(times, float)
