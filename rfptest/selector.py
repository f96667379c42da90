"""A scikit-learn feature selector. This module alone needs scikit-learn."""

from typing import Any, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "SignificanceSelector needs scikit-learn; install rfptest with its 'sklearn' extra"
    ) from error

from rfptest.api import importance
from rfptest.arrays import Flags
from rfptest.checks import check_real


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
        Each feature's z-score and unadjusted p-value.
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
        self.scores_, self.pvalues_ = self.result_.z_scores, self.result_.pvalues
        return self

    def _get_support_mask(self) -> Flags:
        check_is_fitted(self)
        return np.less_equal(self.result_.pvalues_adjusted, self.alpha)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
