"""The options of `method="trees"` that mean the same whatever is swapped."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rfptest.data.study import Group, Study
from rfptest.forests.bagging import SPLIT_OPTIONS
from rfptest.inference.base import Call, Described
from rfptest.inference.muted import MUTED_OPTIONS, MutedMethod
from rfptest.inference.muting.base import Muting
from rfptest.inference.trees.learners import check_columns_removable, check_learner
from rfptest.support.checks import check_count, check_real, is_integer, listing

# The groups of one task share work, and their muted copies are all in memory together.
_MAX_BYTES = 256_000_000


@dataclass(frozen=True)
class TreeMethod(MutedMethod):
    name = "trees"
    swap: ClassVar[str]
    options = MUTED_OPTIONS | {"swap", "learner", "X_test", "y_test", "test_weight", "test_size"}
    thread_per_task = False

    learner: Any
    n_held: int
    """Rows, or clusters, to hold out."""

    @abstractmethod
    def bytes_a_group(self, study: Study, groups: Sequence[Group]) -> int:
        """Return the memory that a task needs for each of its groups."""

    def groups_per_task(self, study: Study, groups: Sequence[Group]) -> int:
        if self.learner is not None:
            return 1
        return max(1, _MAX_BYTES // self.bytes_a_group(study, groups))

    def narrowed(self, options: dict[str, Any], study: Study, kept: list[int]) -> dict[str, Any]:
        table = study.data.table
        if self.learner is not None:
            check_columns_removable(self.learner, table.names, table.others(kept), "mediation_test")
        return super().narrowed(options, study, kept) | {"swap": self.swap}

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
        muting = {"muting": self.muting.name, "loss": self.loss.name}
        return {"swap": self.swap, **muting, **trees, **test}

    @staticmethod
    def rows_account(settings: Described) -> str:
        if "n_test_given" in settings:
            return f"; {settings['n_test_given']:,} separate test rows"
        unit = "clusters" if settings["n_clusters"] else "rows"
        return f"; {settings['test_size']:,} {unit} held out"


def check_bagged(call: Call, muting: Muting) -> Any:
    """Return the user's learner, if there is one and it suits the other options."""
    if (learner := call.options.get("learner")) is not None:
        check_learner(learner)
        if clash := [name for name in SPLIT_OPTIONS if name in call.options]:
            raise ValueError(
                f"{listing(clash)} shapes our own trees; set it on the learner instead"
            )
        names = call.study.data.table.names
        for group in call.groups if muting.removes else ():
            check_columns_removable(learner, names, group, f"muting={muting.name!r}")
    return learner


def check_test_size(size: Any, study: Study, n_kept: int) -> int:
    """Return how many units to hold out. At least `n_kept` must be left to train on."""
    n_units = study.n_units
    if study.test is not None:
        if size is not None:
            raise ValueError("give either test_size or X_test and y_test, not both")
        return 0
    if is_integer(size):
        return check_count("test_size, as a count,", size, 1, n_units - n_kept)
    share = check_real("test_size", 0.15 if size is None else size, 0, 1)
    count = max(round(share * n_units), 1)
    if share == 0 or count > n_units - n_kept:
        raise ValueError(
            f"test_size={share:g} leaves too few rows on one side; use a share such as 0.15"
        )
    return count


def fewest_training_rows(study: Study, n_held: int) -> int:
    """With clusters, the training set's size varies: count it without the largest ones."""
    if study.clusters is None or not n_held:
        return len(study.data.rows) - n_held
    return int(np.sort(np.bincount(study.clusters[study.data.rows]))[:-n_held].sum())
