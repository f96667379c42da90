"""The keyword options of the tests, typed so that editors see them. See docs/reference.md."""

from collections.abc import Callable
from os import PathLike
from typing import Any, Literal, TypedDict


class Options(TypedDict, total=False):
    """Options of `feature_test`, `overall_test` and `mediation_test`."""

    method: Literal["trees", "blocks"]
    muting: Literal["permute", "permute_per_tree", "drop", "knockoff", "conditional"] | Any
    loss: Literal["squared_error", "absolute_error", "log_loss"] | Callable[[Any, Any], Any]
    learner: Any
    covariance: Any

    n_trees: int | None
    subsample_size: int | None
    mtry: int | None
    min_leaf_fraction: float | None
    random_split_prob: float | None
    min_leaf_size: int | None
    min_split_size: int | None

    categorical: Any
    task: Literal["auto", "regression", "classification"]
    sample_weight: Any
    clusters: Any
    X_test: Any
    y_test: Any
    test_weight: Any
    test_size: float | None

    n_permutations: int | None
    n_blocks: int | None
    n_repeats: int
    rng: Any

    n_jobs: int | None
    executor: Any
    progress: bool


class ImportanceOptions(Options, total=False):
    """Options of `importance`."""

    adjust: Literal["bh", "holm", "by", "none"]
    checkpoint: str | PathLike[str] | None
