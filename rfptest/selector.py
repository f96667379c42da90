"""A scikit-learn feature selector. This module alone needs scikit-learn."""

from typing import Any, Self

import narwhals as nw
import numpy as np

try:
    from sklearn.base import BaseEstimator
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils._set_output import _get_output_config
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "SignificanceSelector needs scikit-learn; install rfptest with its 'sklearn' extra"
    ) from error

from rfptest.api import importance
from rfptest.data.alignment import check_aligned
from rfptest.support.arrays import Flags
from rfptest.support.checks import check_real


class SignificanceSelector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Keep the features whose adjusted p-value is at most `alpha`.

    Parameters
    ----------
    alpha
        The level: a false discovery rate, or with `adjust="holm"` a family-wise error rate.
    method, muting, adjust, n_jobs
        As in `rfptest.importance`, but the method defaults to the exact one.
    options
        Any other options of `rfptest.importance`, as a dict.
    random_state
        A seed, Generator or RandomState.

    Attributes
    ----------
    result_
        The whole `ImportanceResult`.
    scores_, pvalues_
        Each column's z-score and unadjusted p-value, in the order of X; NaN if it was not
        tested. A column in several groups has those of the group with the smallest p-value.
    n_features_in_, feature_names_in_
        The columns that it was fitted on.
    """

    def __init__(
        self,
        alpha: float = 0.05,
        *,
        method: str = "blocks",
        muting: Any = "permute",
        adjust: str = "bh",
        options: dict[str, Any] | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.method = method
        self.muting = muting
        self.adjust = adjust
        self.options = options
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, clusters: Any = None) -> Self:
        """Test every feature. `clusters` gives each row's site, patient or other unit."""
        check_real("alpha", self.alpha, 0, 1)
        if hasattr(X, "columns") and y is not None:  # Its types say which columns are categorical.
            validate_data(self, X, y, skip_check_array=True)
        else:
            check_aligned(X, "X", {"y": y, "clusters": clusters})
            X, y = validate_data(self, X, y, dtype=None, ensure_all_finite="allow-nan")
        options: Any = {
            "method": self.method,
            "muting": self.muting,
            "adjust": self.adjust,
            "rng": self.random_state,
            "n_jobs": self.n_jobs,
            "clusters": clusters,
            **(self.options or {}),
        }
        self.result_ = importance(X, y, **options)
        frame = nw.from_native(X, pass_through=True)
        self._spread_over(list(getattr(frame, "columns", range(self.n_features_in_))))
        return self

    def transform(self, X: Any) -> Any:
        """Return the selected columns of X."""
        check_is_fitted(self)
        frame = nw.from_native(X, eager_only=True, pass_through=True)
        if not isinstance(frame, nw.DataFrame) or all(
            kind.is_numeric() for kind in frame.schema.values()
        ):
            return super().transform(X)
        # scikit-learn would first make one array of all the columns, which dates do not allow.
        validate_data(self, X, reset=False, skip_check_array=True)
        kept = frame[:, self.get_support(indices=True).tolist()]
        if _get_output_config("transform", self)["dense"] != "default":
            return kept.to_native()
        return kept.to_numpy() if kept.columns else np.empty((len(frame), 0))

    def _spread_over(self, labels: list[Any]) -> None:
        """The result has a row for each test, in whatever order `features` gave."""
        result, places = self.result_, {label: place for place, label in enumerate(labels)}
        self.scores_, self.pvalues_, self._adjusted = np.full((3, len(labels)), np.nan)
        for test in result.ranking[::-1]:
            own = [places[label] for label in result.columns[test]]
            self.scores_[own], self.pvalues_[own] = result.z_scores[test], result.pvalues[test]
            self._adjusted[own] = result.pvalues_adjusted[test]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "result_" in state and "_adjusted" not in state:  # The first release saved it so.
            labels = getattr(self, "feature_names_in_", range(self.n_features_in_))
            chosen = (self.options or {}).get("features") is not None
            self._spread_over(list(labels if chosen else self.result_.features))

    def _get_support_mask(self) -> Flags:
        check_is_fitted(self)
        return np.less_equal(self._adjusted, self.alpha)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
