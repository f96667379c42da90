"""Algorithm 1's options, checked and described."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rfptest.data.study import Group, Study
from rfptest.forests.bagging import SPLIT_OPTIONS, check_bagging, check_forests_fit
from rfptest.methods.base import (
    Call,
    Common,
    Described,
    Test,
    check_permutations,
    check_permutations_fit,
)
from rfptest.methods.muted import MUTED_OPTIONS, MutedMethod, muting_account, stops_early
from rfptest.methods.trees.calibration import check_calibration
from rfptest.methods.trees.learners import check_columns_removable, check_learner
from rfptest.methods.trees.losses import Loss, check_loss
from rfptest.methods.trees.steps import TreeTest
from rfptest.muting.registry import check_muting
from rfptest.muting.simple import Permute, PermutePerTree
from rfptest.support.checks import check_count, check_real, is_integer, listing

# The groups of one task share work, and their muted copies are all in memory together.
_MAX_BYTES = 256_000_000
_MAX_STOPPING_TREES = 300  # The moments of the permutations cost the square of this.


@dataclass(frozen=True)
class Trees(MutedMethod):
    name = "trees"
    purpose = "the paper's test, the default"
    options = MUTED_OPTIONS | {"learner", "X_test", "y_test", "test_weight", "test_size"}
    thread_per_task = False

    loss: Loss
    learner: Any
    n_held: int
    """Rows, or clusters, to hold out."""

    @classmethod
    def from_call(cls, call: Call, common: Common) -> Self:
        study, options = call.study, call.options
        table, y = study.data.table, study.data.response.values
        loss = check_loss(options.get("loss"), y)
        # One shuffle of every column gives too many false positives.
        default = PermutePerTree if call.overall else Permute
        muting = check_muting(call.X, study, call.groups, options, default)
        n_held = _check_test_size(options.get("test_size"), study)
        bagging = check_bagging(options, _fewest_training_rows(study, n_held), table.n_columns)
        n_permutations = check_permutations(
            options.get("n_permutations"), common.enough_permutations(len(call.groups))
        )
        check_permutations_fit(n_permutations, bagging.n_trees / 4)
        if (learner := options.get("learner")) is not None:
            check_learner(learner)
            if clash := [name for name in SPLIT_OPTIONS if name in options]:
                raise ValueError(
                    f"{listing(clash)} shapes our own trees; set it on the learner instead"
                )
            for group in call.groups if muting.removes else ():
                check_columns_removable(learner, table.names, group, f"muting={muting.name!r}")
        stops = stops_early(call, n_permutations) and loss.is_linear
        stops = stops and bagging.n_trees <= _MAX_STOPPING_TREES
        check_forests_fit(bagging, y.shape[1], 2)
        return cls(common, n_permutations, muting, bagging, stops, loss, learner, n_held)

    def prepare(self, study: Study, seed: int, n_groups: int) -> Test:
        return TreeTest(study, self, seed, lone=n_groups == 1)

    def narrowed(self, options: dict[str, Any], study: Study, kept: list[int]) -> dict[str, Any]:
        table = study.data.table
        if self.learner is not None:
            check_columns_removable(self.learner, table.names, table.others(kept), "mediation_test")
        return super().narrowed(options, study, kept)

    def cautions(self, study: Study, groups: Sequence[Group]) -> list[str]:
        return check_calibration(study, groups, self.bagging, self.n_held, self.muting)

    def groups_per_task(self, study: Study, groups: Sequence[Group]) -> int:
        if self.learner is not None:
            return 1
        each = 48 * self.bagging.n_trees + 16 * study.data.table.n_rows * max(map(len, groups))
        each += 16 * self.n_permutations * (not self.loss.is_linear)
        return max(1, _MAX_BYTES // each)

    def user_code(self, study: Study, groups: Sequence[Group]) -> list[Any]:
        learner = [] if self.learner is None else [self.learner]
        loss = self.loss.probe(study.data.response.values)
        return [*super().user_code(study, groups), *loss, *learner]

    def own_settings(self, study: Study) -> dict[str, Any]:
        trees = self.bagging.describe()
        if self.learner is not None:
            trees = {name: trees[name] for name in ("n_trees", "subsample_size")}
            # A function's address changes from run to run, and a checkpoint would then not match.
            trees["learner"] = re.sub(
                r" at 0x[0-9a-fA-F]+", "", " ".join(repr(self.learner).split())
            )
        test = {"n_test_given": len(study.test.rows)} if study.test else {"test_size": self.n_held}
        return {"muting": self.muting.name, "loss": self.loss.name, **trees, **test}

    @staticmethod
    def null_hypothesis(settings: Described, subject: str | None) -> str:
        muted = "every feature" if subject is None else subject
        model = "ensemble" if "learner" in settings else "forest"
        return f"muting {muted} leaves the {model}'s test error unchanged"

    @staticmethod
    def account(settings: Described, independent: bool) -> str:
        return (
            f"trees (Algorithm 1); {settings['n_trees']:,} {settings.get('learner', 'trees')} "
            f"of {settings['subsample_size']:,} rows; {muting_account(settings)}"
        )

    @staticmethod
    def rows_account(settings: Described) -> str:
        if "n_test_given" in settings:
            return f"; {settings['n_test_given']:,} separate test rows"
        unit = "clusters" if settings["n_clusters"] else "rows"
        return f"; {settings['test_size']:,} {unit} held out"


def _check_test_size(size: Any, study: Study) -> int:
    n_units = study.n_units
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
