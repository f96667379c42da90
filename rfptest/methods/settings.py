"""Checks a call's options against each other and the data, and fills in the defaults."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfptest.arrays import Floats
from rfptest.checks import (
    check_choice,
    check_count,
    check_real,
    check_seed,
    is_integer,
    listing,
    suggest,
)
from rfptest.data.study import Group, Study
from rfptest.engine.bagging import Bagging, check_bagging, check_forests_fit, check_jobs
from rfptest.engine.learners import check_learner
from rfptest.limits import MAX_BLOCKS, MAX_PERMUTATIONS, MAX_REPEATS, check_memory
from rfptest.methods.block_defaults import block_bagging, count_versions, default_blocks
from rfptest.permute.outcome import ADJUSTMENTS, ALPHA, penalty
from rfptest.permute.swap import LOSSES, Loss
from rfptest.sampling.knockoff import check_covariance
from rfptest.sampling.mute import MUTINGS, Muting
from rfptest.sampling.supplied import SuppliedFunction, SuppliedTable, read_supplied

METHODS = ("trees", "blocks")
DEFAULT_PERMUTATIONS = 999

_SPLIT_OPTIONS = (
    "mtry",
    "min_leaf_fraction",
    "random_split_prob",
    "min_leaf_size",
    "min_split_size",
)
_NOT_FOR_BLOCKS = {
    "X_test": "it predicts every row from the other blocks; add the test rows to X",
    "test_size": "it predicts every row from the other blocks; leave test_size out",
    "learner": "it runs on rfptest's own trees; use method='trees'",
}


@dataclass(frozen=True)
class Settings:
    """Everything, besides the data, that decides a test's result."""

    method: str
    muting: Muting
    loss: Loss
    learner: Any
    covariance: Floats | None
    bagging: Bagging
    n_held: int
    """Rows, or clusters, to hold out."""
    n_blocks: int
    n_versions: int
    n_permutations: int
    n_repeats: int
    adjust: str
    seed: int
    bounds: tuple[float, float]
    """The values of a two-valued response."""
    n_jobs: int

    @property
    def min_pvalue(self) -> float:
        return min(1.0, penalty(1, "none", self.n_repeats) / (self.n_permutations + 1))

    def describe(self, study: Study) -> dict[str, Any]:
        """Return the settings, by their public names, as plain values."""
        described = {
            "method": self.method,
            "muting": name_of(self.muting),
            "loss": name_of(self.loss),
        }
        trees = self.bagging.describe()
        if self.learner is not None:
            trees = {name: trees[name] for name in ("n_trees", "subsample_size")}
            trees["learner"] = " ".join(repr(self.learner).split())
        data, classes = study.data, study.data.response.classes
        sizes = {"n_rows": len(data.rows), "n_columns": data.table.n_columns}
        if self.method == "blocks":
            sizes |= {"n_blocks": self.n_blocks, "n_versions": self.n_versions}
        elif study.test is not None:
            sizes["n_test_given"] = len(study.test.rows)
        else:
            sizes["test_size"] = self.n_held
        return {
            **described,
            **trees,
            **sizes,
            "n_clusters": study.n_clusters,
            "n_classes": len(classes) or None,
            "weighted": data.weights is not None,
            "n_permutations": self.n_permutations,
            "n_repeats": self.n_repeats,
            "seed": self.seed,
        }


def check_names(function: str, options: Mapping[str, Any], known: type) -> None:
    """Refuse an option that the function does not take."""
    for name in options:
        if name not in known.__annotations__:
            advice = suggest(name, known.__annotations__)
            if name in ("seed", "random_state"):
                advice = "did you mean 'rng'?"
            raise TypeError(f"{function}() has no option {name!r}; {advice}")


def check_loss(loss: Any, y: Floats) -> tuple[Loss, tuple[float, float]]:
    """Return the loss, and the two values of y if it is to be read as probabilities."""
    if callable(loss) or check_choice("loss", loss, LOSSES) != "log_loss":
        return loss, (0.0, 1.0)
    low, high = float(y.min()), float(y.max())
    if low >= 0 and high <= 1 and np.isin(y, (0, 1)).all():
        return loss, (0.0, 1.0)
    if low == high or not np.isin(y, (low, high)).all():
        raise ValueError(
            "loss='log_loss' needs classes, and y is numeric; use 'squared_error', "
            "or pass task='classification'"
        )
    return loss, (low, high)


def check_permutations(requested: Any, default: int, n_members: int) -> int:
    count = check_count(
        "n_permutations", default if requested is None else requested, 1, MAX_PERMUTATIONS
    )
    check_memory(count * (n_members / 4 + 48), f"{count:,} permutations", "lower n_permutations")
    return count


def resolve(X: Any, study: Study, groups: Sequence[Group], options: Mapping[str, Any]) -> Settings:
    """Check the options for testing each of `groups`."""
    given = {name: value for name, value in options.items() if value is not None}
    method = check_choice("method", given.get("method", "trees"), METHODS)
    table, y = study.data.table, study.data.response.values
    loss, bounds = check_loss(given.get("loss", "squared_error"), y)
    muting = _check_muting(X, study, groups, given)
    n_repeats = check_count("n_repeats", given.get("n_repeats", 1), 1, MAX_REPEATS)
    adjust = check_choice("adjust", options.get("adjust", "bh") or "none", ADJUSTMENTS)
    # Twice what lets one feature alone reach significance, in whole thousands.
    needed = 2 * penalty(len(groups), adjust, n_repeats) / ALPHA
    enough = min(1000 * math.ceil(needed / 1000) - 1, MAX_PERMUTATIONS)
    n_rows = len(study.data.rows)
    n_units = study.n_clusters or n_rows

    n_held = n_blocks = n_versions = 0
    if method == "blocks":
        _check_blocks_options(given, muting, loss)
        supplied = not isinstance(muting, str)
        n_permutations = check_permutations(given.get("n_permutations"), enough, 64)
        n_blocks = given.get(
            "n_blocks", default_blocks(n_units, max(n_permutations, enough), supplied)
        )
        n_blocks = _check_blocks(n_blocks, n_rows, n_units)
        n_versions = count_versions(n_blocks, n_units, supplied)
        n_permutations = min(n_permutations, n_versions**n_blocks - 1)
        bagging = block_bagging(given, n_rows, n_blocks, table.n_columns)
        copies = 16 * n_versions * n_rows * max(map(len, groups))
        check_memory(copies, "the muted copies", "test fewer columns at once, or fewer rows")
    else:
        if "n_blocks" in given:
            raise ValueError("n_blocks applies to method='blocks' only; set that, or leave it out")
        n_held = _check_test_size(given.get("test_size"), study, n_units)
        bagging = check_bagging(given, _fewest_training_rows(study, n_held), table.n_columns)
        n_permutations = check_permutations(given.get("n_permutations"), enough, bagging.n_trees)
    if "learner" in given:
        check_learner(given["learner"])
        if clash := [name for name in _SPLIT_OPTIONS if name in given]:
            raise ValueError(
                f"{listing(clash)} shapes our own trees; set it on the learner instead"
            )
    check_forests_fit(bagging, y.shape[1], n_blocks * n_versions or 2)
    covariance = given.get("covariance")
    return Settings(
        method=method,
        muting=muting,
        loss=loss,
        learner=given.get("learner"),
        covariance=None if covariance is None else check_covariance(covariance, table),
        bagging=bagging,
        n_held=n_held,
        n_blocks=n_blocks,
        n_versions=n_versions,
        n_permutations=n_permutations,
        n_repeats=n_repeats,
        adjust=adjust,
        seed=check_seed(given.get("rng")),
        bounds=bounds,
        n_jobs=check_jobs(given.get("n_jobs", 1 if "executor" in given else None)),
    )


def _check_muting(
    X: Any, study: Study, groups: Sequence[Group], given: Mapping[str, Any]
) -> Muting:
    muting, table = given.get("muting", "permute"), study.data.table
    knockoff = isinstance(muting, str) and muting == "knockoff"
    if "covariance" in given and not knockoff:
        raise ValueError("covariance applies to muting='knockoff' only; set that, or leave it out")
    if isinstance(muting, SuppliedTable | SuppliedFunction):
        return muting
    tested = list(dict.fromkeys(column for group in groups for column in group))
    if callable(muting):
        return SuppliedFunction(muting, X, table)
    if not isinstance(muting, str):
        return read_supplied(muting, table, [table.names.labels[c] for c in tested], "muting")
    if knockoff and study.clusters is not None:
        raise ValueError("Gaussian knockoffs ignore clusters; use muting='conditional'")
    if knockoff and (bad := [table.names.labels[c] for c in tested if table.fields[c].levels]):
        raise ValueError(
            f"Gaussian knockoffs cannot stand in for the categorical column {listing(bad)}; "
            "use muting='conditional'"
        )
    return check_choice("muting", muting, MUTINGS)


def _check_blocks_options(given: Mapping[str, Any], muting: Muting, loss: Loss) -> None:
    for name, reason in _NOT_FOR_BLOCKS.items():
        if name in given:
            raise ValueError(f"method='blocks' takes no {name}: {reason}")
    if muting in ("permute_per_tree", "drop"):
        raise ValueError(
            f"method='blocks' swaps the data with one muted copy, which muting={muting!r} "
            "does not make; use 'permute' or 'conditional'"
        )
    if loss != "squared_error":
        raise ValueError(
            "method='blocks' works on residuals, so its loss is squared error; "
            "leave loss out, or use method='trees'"
        )


def _check_blocks(requested: Any, n_rows: int, n_units: int) -> int:
    count = check_count("n_blocks", requested, 2, MAX_BLOCKS)
    if 2 * count > n_units:
        unit = "rows" if n_units == n_rows else "clusters"
        raise ValueError(
            f"too few {unit} for n_blocks={count}: each block needs two, and there are "
            f"{n_units}; lower n_blocks to {n_units // 2}"
        )
    return count


def _check_test_size(size: Any, study: Study, n_units: int) -> int:
    if study.test is not None:
        if size is not None:
            raise ValueError("give either test_size or X_test and y_test, not both")
        return 0
    if is_integer(size):
        return check_count("test_size, as a count,", size, 1, n_units - 2)
    share = check_real("test_size", 0.15 if size is None else size, 0, 1)
    count = max(round(share * n_units), 1)
    if share == 0 or count > n_units - 2:
        raise ValueError(
            f"test_size={share:g} leaves too few rows on one side; use a share such as 0.15"
        )
    return count


def _fewest_training_rows(study: Study, n_held: int) -> int:
    """With clusters, the training set's size varies: count it without the largest ones."""
    if study.clusters is None or not n_held:
        return len(study.data.rows) - n_held
    return int(np.sort(np.bincount(study.clusters[study.data.rows]))[:-n_held].sum())


def name_of(option: Any) -> str:
    if isinstance(option, SuppliedTable):
        return "supplied"
    function = option.function if isinstance(option, SuppliedFunction) else option
    return option if isinstance(option, str) else f"{getattr(function, '__name__', 'custom')}()"
