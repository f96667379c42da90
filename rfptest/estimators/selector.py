"""A scikit-learn feature selector."""

import warnings
from typing import Any, Self

import narwhals as nw
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils._set_output import _get_output_config
from sklearn.utils.validation import check_is_fitted, validate_data

from rfptest.analysis.findings import choose_findings
from rfptest.analysis.steps import groups_of
from rfptest.api.features import importance
from rfptest.api.options import AnalysisOptions
from rfptest.data.alignment import check_aligned
from rfptest.data.loading import load_study
from rfptest.data.study import Group
from rfptest.estimators import public
from rfptest.support.arrays import Flags, Floats
from rfptest.support.checks import DataWarning, check_count, check_real
from rfptest.support.limits import MAX_COLUMNS


@public
class SignificanceSelector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Keep the features that matter.

    With no method or muting chosen, those are the columns of `rfptest.analyze`'s findings.
    Otherwise they are those whose adjusted p-value in `rfptest.importance` is at most `alpha`.

    Parameters
    ----------
    alpha
        The level: a false discovery rate, or with `adjust="holm"` a family-wise error rate.
    method, muting, adjust, n_jobs
        As in `rfptest.importance`. A muting, another adjustment, or any option that `analyze`
        does not take, makes the method default to "blocks".
    min_features
        The fewest columns to keep. If fewer pass, those with the smallest p-values make up the
        number, and are not significant.
    options
        Any other options of `rfptest.importance`, as a dict.
    random_state
        A seed, Generator or RandomState.

    Attributes
    ----------
    result_
        The whole `ImportanceResult`, of each feature by itself.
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
        method: str | None = None,
        muting: Any = None,
        adjust: str = "bh",
        min_features: int = 0,
        options: dict[str, Any] | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.method = method
        self.muting = muting
        self.adjust = adjust
        self.min_features = min_features
        self.options = options
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, clusters: Any = None, sample_weight: Any = None) -> Self:
        """Test every feature. `clusters` gives each row's site, patient or other unit."""
        check_real("alpha", self.alpha, 0, 1)
        check_count("min_features", self.min_features, 0, MAX_COLUMNS)
        if hasattr(X, "columns") and y is not None:  # Its types say which columns are categorical.
            validate_data(self, X, y, skip_check_array=True)
        else:
            check_aligned(X, "X", {"y": y, "clusters": clusters, "sample_weight": sample_weight})
            is_typed = getattr(getattr(y, "dtype", None), "name", "") == "category"
            X, plain = validate_data(
                self,
                X,
                y,
                dtype=None,
                accept_sparse="csc",
                ensure_all_finite="allow-nan",
                multi_output=True,
            )
            y = y if is_typed or hasattr(y, "columns") else plain
        options: Any = {
            "method": self.method,
            "muting": self.muting,
            "adjust": self.adjust,
            "rng": self.random_state,
            "n_jobs": self.n_jobs,
            "clusters": clusters,
            "sample_weight": sample_weight,
            **(self.options or {}),
        }
        chosen = {name for name, value in options.items() if value is not None}
        by_findings = options["adjust"] == "bh" and chosen <= {
            "adjust",
            *AnalysisOptions.__annotations__,
        }
        options["method"] = options["method"] or ("scores" if by_findings else "blocks")
        self.result_ = importance(X, y, **options)
        self._groups: tuple[list[Group], Floats] | None = None
        if by_findings and "covariates" not in chosen:  # Groups are formed from every column.
            self._test_groups(X, y, {**options, "rng": self.result_.seed, "checkpoint": None})
        frame = nw.from_native(X, pass_through=True)
        self._spread_over(list(getattr(frame, "columns", range(self.n_features_in_))))
        return self

    def transform(self, X: Any) -> Any:
        """Return the selected columns of X."""
        check_is_fitted(self)
        frame = nw.from_native(X, eager_only=True, pass_through=True)
        if not isinstance(frame, nw.DataFrame):
            return super().transform(X)
        wanted, places = _get_output_config("transform", self)["dense"], self.get_support(True)
        is_numeric = all(kind.is_numeric() for kind in frame.schema.values())
        if is_numeric and (wanted == "default" or not len(places)):
            return super().transform(X)
        # scikit-learn would first make one array of all the columns, which loses their types.
        validate_data(self, X, reset=False, skip_check_array=True)
        if not len(places):  # A frame without columns may have lost its rows.
            return np.empty((len(frame), 0))
        kept = frame[:, places.tolist()]
        if wanted == "default":
            return kept.to_numpy()
        return _as_pandas(kept) if wanted == "pandas" else kept.to_polars()

    def _test_groups(self, X: Any, y: Any, options: Any) -> None:
        """Keep every candidate's p-value, so that `alpha` can be changed without fitting again."""
        labels, pvalues = self.result_.features, self.result_.pvalues
        with warnings.catch_warnings(
            action="ignore", category=DataWarning
        ):  # They have been given.
            groups = groups_of(
                load_study(X, y, {k: v for k, v in options.items() if v is not None})
            )
            if named := {group: [labels[column] for column in group] for group in groups}:
                pvalues = np.append(pvalues, importance(X, y, named, **options).pvalues)
        self._groups = [*((column,) for column in range(len(labels))), *groups], pvalues

    def _spread_over(self, labels: list[Any]) -> None:
        """The result has a row for each test, in whatever order `features` gave."""
        result, places = self.result_, {label: place for place, label in enumerate(labels)}
        self.scores_, self.pvalues_, self._adjusted = np.full((3, len(labels)), np.nan)
        for test in result.ranking[::-1]:
            own = [places[label] for label in result.columns[test]]
            self.scores_[own], self.pvalues_[own] = result.z_scores[test], result.pvalues[test]
            self._adjusted[own] = result.pvalues_adjusted[test]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"min_features": 0, **state})
        if "result_" in state and "_adjusted" not in state:  # The first release saved it so.
            self._groups = None
            labels = getattr(self, "feature_names_in_", range(self.n_features_in_))
            chosen = (self.options or {}).get("features") is not None
            self._spread_over(list(labels if chosen else self.result_.features))

    def _get_support_mask(self) -> Flags:
        check_is_fitted(self)
        kept = self._significant()
        ranked = np.lexsort((-self.scores_, self.pvalues_, ~kept))
        kept[ranked[: self.min_features]] = True
        return kept

    def _significant(self) -> Flags:
        if self._groups is None:
            return np.less_equal(self._adjusted, self.alpha)
        groups, pvalues = self._groups
        found = [c for place in choose_findings(groups, pvalues, self.alpha) for c in groups[place]]
        return np.isin(range(self.n_features_in_), found)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _as_pandas(frame: nw.DataFrame[Any]) -> Any:
    """Integers and booleans with missing values get pandas' nullable types, and do not widen."""
    import pandas as pd

    converted = frame.to_pandas()
    if not frame.implementation.is_pandas():
        for name, kind in frame.schema.items():
            if (kind.is_integer() or kind == nw.Boolean) and frame[name].null_count():
                nullable = str(kind) if kind.is_integer() else "boolean"
                converted[name] = pd.array(frame[name].to_list(), nullable)
    return converted
